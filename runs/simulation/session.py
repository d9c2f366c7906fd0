"""The result files of one closed-loop run, whoever owns the clock."""

from contextlib import ExitStack
from dataclasses import asdict
from math import inf
from pathlib import Path
from time import monotonic
from typing import Any

from spillback.networks.sumo.network import Network
from spillback.plugin.loop import ControlLoop, Listener, Period
from spillback.runs.metrics.scores import Scores
from spillback.runs.output.folders import claim, summary_of, write_summary
from spillback.runs.output.geometry import MAP, measure, write_geometry
from spillback.runs.output.group_recorder import GroupRecorder
from spillback.runs.output.misfits import Misfits
from spillback.runs.output.reading_recorder import ReadingRecorder, SignalRecorder
from spillback.runs.output.recorder import COLUMNS, CommandRecorder, EstimateRecorder
from spillback.runs.output.results import Result, Sheets
from spillback.runs.simulation.corridors import find_corridors
from spillback.runs.simulation.meter_log import METERS, MeterLog, meter_summaries
from spillback.runs.simulation.missed_traffic import MissedTraffic
from spillback.runs.simulation.speed_map import SPEEDS, SpeedMap
from spillback.runs.simulation.traffic_log import TRAFFIC, TrafficLog
from spillback.runs.simulation.trajectories import TRAJECTORIES, Trajectories

SUMO_FOLDER = "sumo"
EPISODES = "after-load"
"""Where an attachment puts its results after a `loadState`."""
_WRITE_EVERY_S = 0.05
"""On the wall clock. A killed process loses only this much, and a fast run writes in bulk."""


class Session:
    """Listens to a started loop. Until it is closed, the folder is locked and marked partial.

    `network` gives the report its map. `clock_offset_s` is the time of day at the loop's time 0.
    """

    def __init__(
        self,
        loop: ControlLoop,
        folder: Path | None,
        overwrite: bool = False,
        network: Network | None = None,
        clock_offset_s: float = 0.0,
    ) -> None:
        self._loop, self._folder = loop, folder
        self._clock = {"clock_offset_s": clock_offset_s} if clock_offset_s else {}
        geometry = measure(loop.scenario, loop.layout, network) if network else None
        self._scores = Scores(loop.estimation.quantities)
        self._sheets = Sheets(folder)
        self._backlog: list[Period] = []
        self._write_at_s = -inf
        with ExitStack() as cleanup:
            if folder:
                names = *COLUMNS, SPEEDS, METERS, TRAFFIC, TRAJECTORIES, MAP, SUMO_FOLDER, EPISODES
                cleanup.enter_context(claim(folder, names, overwrite, kind="run"))
                head = summarise(loop, self._scores, "partial", "The run did not reach its end.")
                write_summary(folder, head | self._clock | {"metrics": {}, "link_metrics": {}})
                if geometry:
                    write_geometry(folder, geometry)
            cleanup.callback(self._sheets.close)
            open_table, quantities = self._sheets.open, self._scores.quantities
            self._groups = GroupRecorder(open_table, quantities, loop.links)
            self._traffic = TrafficLog(self._sheets.open(TRAFFIC), loop.scenario.period_s)
            missed, misfits = MissedTraffic(loop), Misfits()
            self._listeners: list[Listener] = [
                self._scores,
                EstimateRecorder(open_table, quantities),
                self._groups,
                CommandRecorder(open_table),
                SignalRecorder(open_table),
                *([ReadingRecorder(open_table)] if loop.scenario.raw_readings else []),
                self._traffic,
                missed,
                misfits,
            ]
            loop.listeners.append(self._backlog.append)
            loop.note_sources += [missed.notes, misfits.notes]
            self._speed_map = SpeedMap(self._sheets.open(SPEEDS), loop)
            self._meter_log = MeterLog(self._sheets.open(METERS), loop.metering)
            corridors = find_corridors({n: asdict(x) for n, x in loop.links.items()}, geometry)
            self._trajectories = Trajectories(self._sheets.open(TRAJECTORIES), loop, corridors)
            self._cleanup = cleanup.pop_all()

    def after_period(self) -> None:
        self._speed_map.snapshot_if_due()
        self._meter_log.write_if_due()
        self._trajectories.sample_if_due()
        if monotonic() >= self._write_at_s:
            self._record_backlog()
            self._sheets.flush()
            self._write_at_s = monotonic() + _WRITE_EVERY_S

    def close(self, status: str = "done", message: str = "") -> Result:
        """Write the summary and the report. `status` is `done`, `partial` or `gridlock`."""
        with self._cleanup:
            self._loop.finish()
            self._record_backlog()
            self._traffic.write_interval()
            summary = summarise(self._loop, self._scores, status, message) | self._clock
            result = self._sheets.result(summary | {"group_scores": self._groups.scores()})
            if self._folder:
                write_summary(self._folder, result.summary)
                _write_report(self._folder)
        return result

    def _record_backlog(self) -> None:
        """One listener at a time, which keeps its code and its data in the processor's cache."""
        periods = self._backlog.copy()
        self._backlog.clear()
        for listener in self._listeners:
            for period in periods:
                listener(period)


def _write_report(folder: Path) -> None:
    """The imports are late, since a run in a batch writes no report."""
    from spillback.runs.reports.page import write_report
    from spillback.runs.simulation.report import page

    write_report(folder, page)


def summarise(loop: ControlLoop, scores: Scores, status: str, message: str) -> dict[str, Any]:
    """`rmse`, `mae` and `bias` among the metrics are those of the driving estimator."""
    driver = {k: v for k, v in scores.of(loop.driver).items() if k in ("rmse", "mae", "bias")}
    metrics = loop.metrics() | driver | {"missing_readings": scores.missing_readings}
    return summary_of(
        "run",
        simulator=loop.simulator.version,
        status=status,
        message=message,
        notes=list(dict.fromkeys(note for source in loop.note_sources for note in source())),
        seed=loop.seed,
        policy=str(loop.policy),
        estimators=loop.estimation.quantities,
        start_s=loop.start_s,
        end_s=loop.time_s,
        metrics={name: round(value, 4) for name, value in metrics.items()},
        scores=scores.overall(),
        link_metrics=loop.link_metrics(),
        meters=meter_summaries(loop.metering),
        link_scores=scores.by_link(),
        links={name: asdict(link) for name, link in loop.links.items()},
        scenario=loop.scenario.tables(),
    )
