"""Estimates against the truth, summed as the periods come."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from math import isfinite, isnan, nan, sqrt
from operator import itemgetter
from typing import Any

from spillback.estimators.base import Estimate
from spillback.plugin.loop import Period

_COUNT = itemgetter(0)


class ErrorSums:
    """One estimator's errors at one place. Periods in which nothing changes are added at once."""

    __slots__ = ("_estimate", "_own", "_own_only", "_repeats", "_sums", "_truth")

    def __init__(self, own: str, own_only: bool = False) -> None:
        self._own, self._own_only, self._repeats = own, own_only, 0.0
        self._estimate = Estimate(nan)
        self._truth: Mapping[str, float] = {}
        self._sums: dict[str, list[float]] = {}

    def add(self, estimate: Estimate, truth: Mapping[str, float]) -> None:
        if truth is self._truth and (estimate is self._estimate or estimate == self._estimate):
            self._repeats += 1.0
        else:
            self.sums()
            self._estimate, self._truth, self._repeats = estimate, truth, 1.0

    def sums(self) -> dict[str, list[float]]:
        """By quantity: periods, truth, error, its size and its square, intervals, hits, width."""
        if self._repeats and (truths := self._truth):
            if self._own in truths:
                self._add_up(self._own, self._estimate)
            for quantity, estimate in () if self._own_only else self._estimate.also.items():
                if quantity in truths:
                    self._add_up(quantity, estimate)
        self._repeats = 0.0
        return self._sums

    def _add_up(self, quantity: str, estimate: Estimate) -> None:
        periods, truth = self._repeats, float(self._truth[quantity])
        if isfinite(error := estimate.value - truth):
            sums = self._sums.get(quantity) or self._sums.setdefault(quantity, [0.0] * 8)
            sums[0] += periods
            sums[1] += periods * truth
            sums[2] += periods * error
            sums[3] += periods * abs(error)
            sums[4] += periods * error * error
            if (lower := estimate.lower) <= (upper := estimate.upper):
                sums[5] += periods
                if lower <= truth <= upper:
                    sums[6] += periods
                sums[7] += periods * (upper - lower)


class Scores:
    """A listener. `quantities` gives each estimator's own quantity.

    `own_only` saves the time of scoring the further quantities that an estimator gives.
    """

    def __init__(self, quantities: Mapping[str, str], own_only: bool = False) -> None:
        self.quantities = quantities
        self.missing_readings = 0
        """Reports that a loop should have sent, and did not."""
        self._errors = {
            estimator: defaultdict[str, ErrorSums](partial(ErrorSums, own, own_only))
            for estimator, own in quantities.items()
        }

    def add_errors(self, period: Period) -> None:
        truth = period.truth
        for estimator, by_link in period.estimates.items():
            errors = self._errors[estimator]
            for link, estimate in by_link.items():
                errors[link].add(estimate, truth[link])

    def __call__(self, period: Period) -> None:
        self.add_errors(period)
        stations = list(period.motorway.values())
        for reading in period.readings.values():
            stations += reading.entry, reading.exit
            stations += reading.mid
        if isnan(sum(map(_COUNT, stations))):
            for station in stations:
                self.missing_readings += sum(map(isnan, station.lane_counts_veh))

    @property
    def _sums(self) -> dict[tuple[str, str, str], list[float]]:
        return {
            (estimator, quantity, link): sums
            for estimator, by_link in self._errors.items()
            for link, errors in by_link.items()
            for quantity, sums in errors.sums().items()
        }

    def by_link(self) -> list[dict[str, Any]]:
        """A row for each estimator, quantity and link."""
        return [
            {"estimator": estimator, "quantity": quantity, "link": link} | figures(sums)
            for (estimator, quantity, link), sums in self._sums.items()
        ]

    def overall(self) -> list[dict[str, Any]]:
        """A row for each estimator and quantity, over all links."""
        pooled = defaultdict(list)
        for (estimator, quantity, _), sums in self._sums.items():
            pooled[estimator, quantity].append(sums)
        return [
            {"estimator": estimator, "quantity": quantity}
            | figures([sum(column) for column in zip(*links, strict=True)])
            for (estimator, quantity), links in pooled.items()
        ]

    def of(self, estimator: str) -> dict[str, float]:
        """An estimator's figures for its own quantity, over all links. Empty with no truth."""
        key = estimator, self.quantities[estimator]
        for row in self.overall():
            if (row.pop("estimator"), row.pop("quantity")) == key:
                return row
        return {}


def figures(sums: list[float]) -> dict[str, float]:
    periods, truth, error, absolute, squared, intervals, hits, width = sums
    return {
        "rmse": sqrt(squared / periods),
        "mae": absolute / periods,
        "bias": error / periods,
        "mean_truth": truth / periods,
        "coverage_pct": 100 * hits / intervals if intervals else nan,
        "interval_width": width / intervals if intervals else nan,
    }
