"""Estimators on recorded data, through the same code as the live loop."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

from spillback.estimators.baselines import Oracle
from spillback.estimators.errors import InputError
from spillback.plugin import catalogue
from spillback.plugin.loop import Period
from spillback.runs.field.calibration import Calibration, read_calibration
from spillback.runs.field.own_run import run_source
from spillback.runs.field.record import read_record
from spillback.runs.field.rows import site_source
from spillback.runs.field.site import read_site
from spillback.runs.field.source import Replayer, Source
from spillback.runs.folders import REPORT, SUMMARY, claim, summary_of, write_summary
from spillback.runs.overwriting import refuse_to_replace
from spillback.runs.recorder import EstimateRecorder
from spillback.runs.results import Result, Sheets
from spillback.runs.scores import Scores
from spillback.runs.single import RunError

Paths = str | Path | Iterable[str | Path]
Progress = Callable[[float, float], None]

_FILES = ("estimates.csv", "health.csv")
_STEPS_BETWEEN_NEWS = 2000


def replay(
    site: str | Path,
    data: Paths = (),
    *,
    estimators: str | Sequence[str] = (),
    calibration: str | Path | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Run estimators on a site's data files, or on a run's folder given in place of `site`.

    With `out`, the result files and the report go there. Raises InputError for bad input, or
    RunError if an estimator fails.
    """
    from spillback.runs.reports.dispatch import write_report

    source = _source(Path(site), listed_paths(data))
    fitted = read_calibration(Path(calibration)) if calibration else Calibration(estimators={})
    names = [estimators] if isinstance(estimators, str) else estimators or source.estimators
    where = f"{site} with {calibration}" if calibration else str(site)
    replayer = Replayer(source, names, fitted.estimators, where)
    scores = Scores(replayer.quantities)
    head = {
        "name": source.name,
        "files": source.files,
        "calibration": calibration,
        "notes": _notes(source, replayer, fitted),
    }

    def summary(status: str, message: str) -> dict[str, Any]:
        figures = scores.of(names[0])
        return summary_of(
            "replay",
            status=status,
            message=message,
            **head,
            estimators=replayer.quantities,
            metrics={k: round(figures[k], 4) for k in ("rmse", "mae", "bias") if k in figures},
            scores=scores.overall(),
            link_scores=scores.by_link(),
            **source.facts,
            links={name: asdict(link) for name, link in source.links.items()},
        )

    folder = None if out is None else Path(out)
    sheets = Sheets(folder)
    with ExitStack() as cleanup:
        if folder:
            inputs = [*source.files, *([Path(calibration)] if calibration else [])]
            refuse_to_replace(inputs, [folder / name for name in (SUMMARY, REPORT, *_FILES)])
            cleanup.enter_context(claim(folder, _FILES, overwrite, kind="replay"))
            write_summary(folder, summary("partial", "The replay did not reach its end."))
        cleanup.callback(sheets.close)
        writer = EstimateRecorder(sheets.open, replayer.quantities, ",timestamp")
        message = _play(source, replayer, scores, writer, progress)
        result = sheets.result(summary("partial" if message else "done", message))
        if folder:
            write_summary(folder, result.summary)
            write_report(folder)
    if message:
        raise RunError(result)
    return result


def listed_paths(paths: Paths) -> list[Path]:
    return [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]


def _source(site: Path, data: list[Path]) -> Source:
    given = [site, *data]
    for path in given:
        folder = path if path.is_dir() else path.parent
        is_part = path.name in (SUMMARY, "readings.csv") and (folder / SUMMARY).is_file()
        if (path is site and path.is_dir()) or is_part:
            if any(other != folder and other.parent != folder for other in given):
                raise InputError(f"{folder}: a run's folder needs no other file. Name it alone.")
            return run_source(folder)
    return site_source(read_record(read_site(site), data), given)


def _notes(source: Source, replayer: Replayer, calibration: Calibration) -> list[str]:
    """What the reader of the scores should know."""
    notes = list(source.notes)
    for name in replayer.quantities:
        if not source.has_truth and catalogue.estimators.find(name, source.tables) is Oracle:
            raise InputError(f"{source.files[0]}: '{name}' needs the truth, which the data lack.")
    if calibration.estimators:
        names = [(name, source.tables.get(name, {}).get("use")) for name in replayer.quantities]
        if unfitted := [pair[0] for pair in names if not calibration.estimators.keys() & pair]:
            notes.append(f"The calibration has nothing for {', '.join(unfitted)}.")
    if fit := calibration.fit:
        if fit.site not in source.links:
            notes.append(f"The calibration was fitted to another site, {fit.site}.")
        elif source.has_truth and (seen := set(fit.days) & set(source.days)):
            notes.append(
                f"The calibration was fitted to {len(seen)} of these {len(source.days)} days, so "
                "the scores flatter it. Its file gives its error on days left out."
            )
    return notes


def _play(
    source: Source,
    replayer: Replayer,
    scores: Scores,
    writer: EstimateRecorder,
    progress: Progress | None,
) -> str:
    """Why it stopped early, if it did."""
    first_s = None
    for index, step in enumerate(source.steps()):
        try:
            estimates = replayer.follow(step)
        except Exception as error:
            when = step.timestamp or f"{step.time_s:g} s"
            return f"The replay stopped at {when}.\n{catalogue.describe(error)}"
        if step.recorded:
            period = Period(step.time_s, step.readings, estimates, step.truth)
            scores(period)
            writer(period, f",{step.timestamp}")
        first_s = step.time_s if first_s is None else first_s
        if progress and index % _STEPS_BETWEEN_NEWS == 0:
            progress(step.time_s - first_s, source.end_s - first_s)
    return ""
