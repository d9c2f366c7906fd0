"""One run on SUMO."""

import shutil
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from spillback.estimators.errors import InputError
from spillback.networks.scenario.loading import load_scenario
from spillback.networks.scenario.schema import Scenario
from spillback.networks.sumo.installation import SumoError
from spillback.plugin.garbage import rarely_collected
from spillback.plugin.loop import ControlLoop
from spillback.plugin.own_code import describe
from spillback.plugin.sumo.drive import Drive, launch
from spillback.plugin.sumo.files import COPIES, Prepared, own_seed, prepare, scratch_root
from spillback.runs.output.folders import errors_name
from spillback.runs.output.progress import Progress
from spillback.runs.output.results import Result, RunError
from spillback.runs.simulation.session import SUMO_FOLDER, Session

MOST_SEED = 2**31 - 1
GRIDLOCK = "Gridlock: {} vehicles were still on the road when clearance_s ran out."


def run(
    scenario: str | Path | Scenario,
    *,
    policy: str | None = None,
    estimators: str | Sequence[str] = (),
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    gui: bool = False,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Simulate a scenario. The first estimator drives the policy, and the others watch.

    With `out`, the result files and the report go there. `progress` is called with the simulated
    seconds done and planned. The seed is by default 1, or for a user's model its own.
    Raises InputError before the run, or RunError if it stops early.
    """
    names = [estimators] if isinstance(estimators, str) else estimators
    folder = None if out is None else Path(out)
    loaded = load_scenario(scenario, overrides)
    seed = own_seed(loaded) if seed is None else seed
    session, status, message = None, "partial", "Interrupted."
    with (
        assemble(loaded, seed, policy, names) as (loop, prepared),
        _deferred_interrupt() as interrupted,
    ):
        try:
            with launch(loop, prepared, "gui" if gui else "libsumo") as drive:
                session = Session(loop, folder, overwrite, prepared.model.net)
                for time_s in drive:
                    session.after_period()
                    if progress:
                        progress(time_s - loop.start_s, drive.planned_end_s - loop.start_s)
                    if interrupted.is_set():
                        break
                else:
                    status, message = outcome(drive, loop)
        except Exception as error:
            if session is None:
                raise
            message = failure(error, loop)
        assert session is not None
        try:
            if folder:
                ignore = shutil.ignore_patterns(COPIES)
                shutil.copytree(prepared.folder, folder / SUMO_FOLDER, ignore=ignore)
        finally:
            result = session.close(status, message)
    if interrupted.is_set() and status != "done":
        raise KeyboardInterrupt
    if status != "done":
        raise RunError(result)
    return result


@contextmanager
def assemble(
    scenario: Scenario, seed: int, policy: str | None, estimators: Sequence[str]
) -> Iterator[tuple[ControlLoop, Prepared]]:
    """The loop and SUMO's files, ready to launch. Most bad input is refused here."""
    if not 0 <= seed <= MOST_SEED:
        raise InputError(f"the seed must be from 0 to {MOST_SEED}, not {seed}.")
    temporary = TemporaryDirectory(
        prefix="spillback-", dir=scratch_root(), ignore_cleanup_errors=True
    )
    with temporary as scratch, rarely_collected():
        folder = Path(scratch, SUMO_FOLDER)  # its copy would be private, as the scratch folder is
        folder.mkdir()
        with errors_name(Path(scratch).parent):
            prepared = prepare(scenario, seed, folder)
        yield ControlLoop(scenario, prepared.layout, seed, policy, estimators), prepared


def outcome(drive: Drive, loop: ControlLoop) -> tuple[str, str]:
    """The status and the message of a run that reached its end."""
    return ("gridlock", GRIDLOCK.format(loop.present_veh)) if drive.is_gridlocked else ("done", "")


def failure(error: Exception, loop: ControlLoop) -> str:
    """Why a run stopped, with the simulated time."""
    is_explained = isinstance(error, SumoError | InputError)
    cause = f" {error}" if is_explained else f"\n{describe(error)}"
    return f"The run stopped at {loop.time_s:g} s.{cause}"


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Ctrl-C ends the run between periods, so that the tables stay whole. A second ends it now."""
    interrupted = threading.Event()

    def note(*_: object) -> None:
        if interrupted.is_set():
            raise KeyboardInterrupt
        interrupted.set()

    is_main = threading.current_thread() is threading.main_thread()
    kinds = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    before = {kind: signal.signal(kind, note) for kind in kinds}
    try:
        yield interrupted
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)
