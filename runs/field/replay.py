"""Estimators on recorded data, through the same code as the live loop."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

from spillback.estimators.baselines import Oracle
from spillback.estimators.errors import InputError
from spillback.plugin import catalogue
from spillback.plugin.garbage import rarely_collected
from spillback.plugin.loop import Period
from spillback.plugin.own_code import describe
from spillback.runs.field.calibration.file import Calibration, read_calibration
from spillback.runs.field.feed import Feed, Paths, Replayer, listed_paths
from spillback.runs.field.report import page
from spillback.runs.field.run_feed import run_feed, run_folder
from spillback.runs.field.site_feed import read_site_files, site_feed
from spillback.runs.metrics.scores import Scores
from spillback.runs.output.folders import (
    REPORT,
    SUMMARY,
    claim,
    errors_name,
    summary_of,
    write_summary,
)
from spillback.runs.output.group_recorder import GroupRecorder
from spillback.runs.output.misfits import Misfits
from spillback.runs.output.overwriting import refuse_to_replace
from spillback.runs.output.progress import Progress
from spillback.runs.output.recorder import ESTIMATE_TABLES, EstimateRecorder
from spillback.runs.output.results import Result, RunError, Sheets
from spillback.runs.reports.page import write_report

_STEPS_BETWEEN_PROGRESS = 2000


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

    With `out`, the result files and the report go there. `progress` is called with the recorded
    seconds done and in all. Raises InputError for bad input, or RunError if an estimator fails.
    """
    fitted = read_calibration(Path(calibration)) if calibration else Calibration(estimators={})
    feed = _read_feed([Path(site), *listed_paths(data)])
    names = [estimators] if isinstance(estimators, str) else estimators or feed.estimators
    where = f"{site} with {calibration}" if calibration else str(site)
    replayer = Replayer(feed, names, fitted.estimators, where)
    for name in names:
        if not feed.has_truth and catalogue.estimators.find(name, feed.tables) is Oracle:
            raise InputError(f"{site}: '{name}' needs the truth, which the data lack.")
    scores, misfits = Scores(replayer.quantities), Misfits()
    notes = [*feed.notes, *_notes_on_calibration(fitted, feed, names)]

    def summary(why_partial: str) -> dict[str, Any]:
        figures = scores.of(names[0])
        return summary_of(
            "replay",
            status="partial" if why_partial else "done",
            message=why_partial,
            name=feed.name,
            files=feed.files,
            calibration=calibration,
            notes=[*notes, *misfits.notes()],
            estimators=replayer.quantities,
            metrics={k: round(figures[k], 4) for k in ("rmse", "mae", "bias") if k in figures},
            scores=scores.overall(),
            link_scores=scores.by_link(),
            **feed.summary_entries,
            links={name: asdict(link) for name, link in feed.links.items()},
        )

    folder = None if out is None else Path(out)
    sheets = Sheets(folder)
    with ExitStack() as cleanup:
        if folder:
            inputs = [*feed.files, *listed_paths(calibration or ())]
            refuse_to_replace(inputs, [folder / n for n in (SUMMARY, REPORT, *ESTIMATE_TABLES)])
            cleanup.enter_context(claim(folder, ESTIMATE_TABLES, overwrite, kind="replay"))
            write_summary(folder, summary("The replay did not reach its end."))
        cleanup.callback(sheets.close)
        recorder = EstimateRecorder(sheets.open, replayer.quantities, ",timestamp")
        groups = GroupRecorder(sheets.open, replayer.quantities, feed.links, ",timestamp")
        with errors_name(folder), rarely_collected():
            failure = _play(feed, replayer, scores, (recorder, groups, misfits), progress)
        result = sheets.result(summary(failure) | {"group_scores": groups.scores()})
        if folder:
            write_summary(folder, result.summary)
            write_report(folder, page)
    if failure:
        raise RunError(result)
    return result


def _read_feed(files: list[Path]) -> Feed:
    if folder := run_folder(files):
        return run_feed(folder)
    return site_feed(read_site_files(files), files)


def _play(
    feed: Feed,
    replayer: Replayer,
    scores: Scores,
    recorders: Sequence[Callable[[Period, str], None]],
    progress: Progress | None,
) -> str:
    """Follow the feed to its end. If an estimator fails first, return what happened."""
    for index, step in enumerate(feed.steps()):
        try:
            estimates = replayer.follow(step)
        except Exception as error:
            when = step.timestamp or f"{step.time_s:g} s"
            return f"The replay stopped at {when}.\n{describe(error)}"
        if not step.bridges_gap:
            period = Period(
                step.time_s, step.readings, estimates, step.truth, group_truth=step.group_truth
            )
            scores.add_errors(period)
            for recorder in recorders:
                recorder(period, f",{step.timestamp}")
        if progress and index % _STEPS_BETWEEN_PROGRESS == 0:
            progress(step.time_s - feed.start_s, feed.end_s - feed.start_s)
    return ""


def _notes_on_calibration(fitted: Calibration, feed: Feed, names: Sequence[str]) -> Iterator[str]:
    unfitted = [
        name
        for name in dict.fromkeys(names)
        if not fitted.estimators.keys() & {name, feed.tables.get(name, {}).get("use")}
    ]
    if fitted.estimators and unfitted:
        yield f"The calibration has nothing for {', '.join(unfitted)}."
    if not (fit := fitted.fit):
        return
    if fit.site not in feed.links:
        yield f"The calibration was fitted to another site, {fit.site}."
    elif feed.has_truth and (seen := set(fit.days) & set(feed.days)):
        yield (
            f"The calibration was fitted to {len(seen)} of these {len(feed.days)} days, so the "
            "scores flatter it. Its file gives its error on days left out."
        )
