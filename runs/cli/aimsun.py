from pathlib import Path
from typing import Annotated

import typer

from spillback.runs.cli.shared import Estimators, Policy


def command(
    scenario: Annotated[str, typer.Argument(help="A TOML file whose edges are section ids.")],
    policy: Policy = None,
    estimator: Estimators = None,
    seed: Annotated[
        int | None,
        typer.Option(metavar="N", help="For the sensors. By default, the replication's."),
    ] = None,
    units: Annotated[
        str | None, typer.Option(metavar="U", help="metric or english. By default, the model's.")
    ] = None,
    results: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where runs write. By default, beside the scenario."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.py", help="By default, beside the scenario.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a file that this command wrote.")
    ] = False,
) -> None:
    """Write the file that runs a scenario inside Aimsun Next."""
    from spillback.runs.aimsun.module import write_aimsun_module

    path = write_aimsun_module(
        scenario,
        policy=policy,
        estimators=estimator or (),
        seed=seed,
        units=units,
        results=results,
        out=out,
        overwrite=overwrite,
    )
    print(f"Wrote {path.absolute()}")
    print('In Aimsun, open the scenario and add that file on the tab "Aimsun Next APIs".')
    print("This back end has been tested against a stand-in, and has not run in Aimsun itself.")
