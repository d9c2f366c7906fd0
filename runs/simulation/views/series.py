"""A run's tables as arrays over time, at no more detail than a page can hold."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

from spillback.runs.output.columns import Numbers, Places, read_columns, read_whole
from spillback.runs.reports.clock import Clock
from spillback.runs.simulation.traffic_log import TRAFFIC, periods_an_interval

_MOST_FRAMES = 360
_MOST_FRAMES_OF_ALL_LINKS = 60_000
_MOST_POINTS = 1500
_MOST_POINTS_OF_ALL_LINES = 1_200_000
_LONGEST_EVEN_SPACING_S = 10
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_ROUNDING = 1e-6
_FIGURES = "estimate", "lower", "upper", "truth"


@dataclass
class Run:
    """A run's folder. The map shows it in frames: a whole number of traffic.csv's intervals."""

    folder: Path
    summary: Mapping[str, Any]

    def __post_init__(self) -> None:
        summary = self.summary
        self.links: dict[str, Any] = summary["links"]
        self.start_s: float = summary["start_s"]
        self.period_s: float = summary["scenario"]["period_s"]
        self.end_s: float = summary["end_s"]
        if self.end_s <= self.start_s:  # a killed run keeps the summary that it began with
            parts = read_columns(self.folder / "estimates.csv", {}, ["time_s"])
            ends_s = [float(times_s.max(initial=0)) for _, (times_s,) in parts]
            self.end_s = max([self.start_s + self.period_s, *ends_s])
        self.clock = Clock.of({**summary, "end_s": self.end_s})
        self.driver, self.quantity = next(iter(summary["estimators"].items()))
        interval_s = periods_an_interval(self.period_s) * self.period_s
        most = min(_MOST_FRAMES, _MOST_FRAMES_OF_ALL_LINKS / len(self.links))
        self.frame_s = interval_s * ceil((self.end_s - self.start_s) / interval_s / most)
        self.frames = ceil((self.end_s - self.start_s) / self.frame_s - _ROUNDING)

    def slot(self, times_s: Numbers, length_s: float, slots: int) -> Places:
        """Which of the run's spans of that length each period or interval ends in."""
        places = np.ceil((times_s - self.start_s) / length_s - _ROUNDING).astype(np.intp) - 1
        return np.clip(places, 0, slots - 1)

    def by_frame(self, links: Places, times_s: Numbers, values: Numbers) -> Numbers:
        """The sums, with a row for each link and a column for each frame."""
        cells = links * self.frames + self.slot(times_s, self.frame_s, self.frames)
        sums = np.bincount(cells, values, len(self.links) * self.frames)
        return sums.astype(float).reshape(-1, self.frames)

    def most_by_frame(self, links: Places, times_s: Numbers, values: Numbers) -> Numbers:
        most = np.full((len(self.links), self.frames), np.nan)
        np.fmax.at(most, (links, self.slot(times_s, self.frame_s, self.frames)), values)
        return most

    @cached_property
    def traffic(self) -> dict[str, Numbers]:
        """The columns of traffic.csv, by link and frame. Empty for a folder that has none."""
        numbers = "time_s", "max_queue_veh", "spillback_s", "delay_veh_s"
        (links,), columns = read_whole(self.folder / TRAFFIC, {"link": self.links}, numbers)
        if not links.size:
            return {}
        times_s, queues_veh, spillbacks_s, delays_veh_s = columns
        return {
            "max_queue_veh": self.most_by_frame(links, times_s, queues_veh),
            "spillback_s": self.by_frame(links, times_s, spillbacks_s),
            "delay_veh_s": self.by_frame(links, times_s, delays_veh_s),
        }

    @cached_property
    def estimates(self) -> "Estimates":
        return Estimates(self)


class Estimates:
    """One period in `stride` of each drawn series, and the driving estimator's error in all."""

    def __init__(self, run: Run) -> None:
        self._run, own = run, run.summary["estimators"]
        scored = {(row["estimator"], row["quantity"]) for row in run.summary["scores"]}
        quantities = dict.fromkeys([*own.values(), "queue"])
        self.series = [(e, q) for q in quantities for e in own if own[e] == q or (e, q) in scored]
        """Each estimator and quantity. The driver's own comes first."""
        self.groups = [
            (name, group["name"])
            for name, link in run.links.items()
            for group in link.get("groups", ())
            if len(link["groups"]) > 1
        ]
        lines = len(_FIGURES) * (len(self.series) * len(run.links) + len(self.groups))
        self._periods = ceil((run.end_s - run.start_s) / run.period_s - _ROUNDING)
        self.stride = ceil(self._periods / min(_MOST_POINTS, _MOST_POINTS_OF_ALL_LINES / lines))
        self.times_s = run.start_s + run.period_s * np.arange(1, self._periods + 1, self.stride)
        # Evenly spaced samples that are far apart would beat against a signal's cycle.
        spread = self.stride if self.stride * run.period_s > _LONGEST_EVEN_SPACING_S else 1
        self._taken = (np.arange(self.times_s.size) * _GOLDEN_RATIO % 1 * spread).astype(int)
        self.of_links = self._blank(len(run.links), len(self.series))
        """By link, series, figure and time. The figures are the estimate, its bounds, the truth."""
        self.of_groups = self._blank(len(self.groups))
        self._written: dict[str, int] = {}
        """Each drawn time as the tables write it, with its place."""
        self._read_links()
        self._read_groups()

    def _blank(self, *shape: int) -> Numbers:
        return np.full((*shape, len(_FIGURES), self.times_s.size), np.nan)

    def _read_links(self) -> None:
        run = self._run
        estimators, quantities = (list(dict.fromkeys(x)) for x in zip(*self.series, strict=True))
        series_of = np.full((len(estimators), len(quantities)), -1)
        for place, (estimator, quantity) in enumerate(self.series):
            series_of[estimators.index(estimator), quantities.index(quantity)] = place
        squares, counts = np.zeros((2, len(run.links), run.frames))
        texts = {"quantity": quantities, "estimator": estimators, "link": run.links}
        parts = read_columns(run.folder / "estimates.csv", texts, ("time_s", *_FIGURES))
        for (of_quantity, of_estimator, links), (times_s, *figures) in parts:
            series = series_of[of_estimator, of_quantity]
            points, skipped = np.divmod(run.slot(times_s, run.period_s, self._periods), self.stride)
            rows = (skipped == self._taken[points]) & (series >= 0)
            self.of_links[links[rows], series[rows], :, points[rows]] = np.transpose(figures)[rows]
            drawn_s, firsts = np.unique(times_s[rows], return_index=True)
            self._written.update(
                zip(map("{:.14g}".format, drawn_s), points[rows][firsts], strict=True)
            )
            errors = figures[0] - figures[-1]
            rows = (series == 0) & np.isfinite(errors)
            squares += run.by_frame(links[rows], times_s[rows], errors[rows] ** 2)
            counts += run.by_frame(links[rows], times_s[rows], np.ones(rows.sum()))
        self.rmse = np.sqrt(squares / np.where(counts, counts, np.nan))
        """By link and frame."""

    def _read_groups(self) -> None:
        if not self.groups:
            return
        run = self._run
        links, names = (list(dict.fromkeys(x)) for x in zip(*self.groups, strict=True))
        group_of = np.full((len(links), len(names)), -1)
        link_places, name_places = ({x: n for n, x in enumerate(xs)} for xs in (links, names))
        for place, (link, name) in enumerate(self.groups):
            group_of[link_places[link], name_places[name]] = place
        texts = {"time_s": list(self._written), "quantity": [run.quantity]}
        texts |= {"estimator": [run.driver], "link": links, "group": names}
        points = np.array(list(self._written.values()), np.intp)
        for codes, figures in read_columns(run.folder / "groups.csv", texts, _FIGURES):
            groups = group_of[codes[-2], codes[-1]]
            rows = groups >= 0
            self.of_groups[groups[rows], :, points[codes[0]][rows]] = np.transpose(figures)[rows]
