"""From a site's clean rows to the readings that the live loop would have made."""

from collections.abc import Iterator
from functools import partial
from itertools import repeat, zip_longest
from math import inf, isnan, nan
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spillback.estimators.readings import Reading, SignalSpan, Station
from spillback.runs.field.data.join import SiteData
from spillback.runs.field.data.units import si_factors
from spillback.runs.field.feed import Feed, Step
from spillback.runs.field.site import StationColumns

_ROWS_AT_A_TIME = 5000
_MOST_FLOW_OVER_RATE = 1.5  # miscounting loops and drivers who run the red explain less


def site_feed(data: SiteData, files: list[Path]) -> Feed:
    site = data.site
    return Feed(
        name=site.name,
        files=files,
        links={site.name: site.link},
        steps=partial(_steps, data),
        start_s=float(data.time_s[0]) - data.period_s,
        end_s=float(data.time_s[-1]),
        estimators=["fusion"],
        tables=site.estimators,
        has_truth="count" in data.truth,
        days=sorted(set(data.days.tolist())),
        notes=[*data.notes, *_notes_on_columns(data), *_notes_on_values(data)],
        summary_entries={
            "period_s": data.period_s,
            "rows": len(data.time_s),
            "data": dict(data.repairs),
            "loops": list(_loop_means(data)),
            "site": site.model_dump(exclude_none=True),
        },
    )


def _steps(data: SiteData) -> Iterator[Step]:
    link = data.site.name
    for start in range(0, len(data.time_s), _ROWS_AT_A_TIME):
        rows = slice(start, start + _ROWS_AT_A_TIME)
        truths = {quantity: column[rows].tolist() for quantity, column in data.truth.items()}
        timestamps, gaps = _as_texts(data.timestamps[rows]), data.missing_before[rows].tolist()
        for row, (reading, missing) in enumerate(zip(_readings(data, rows), gaps, strict=True)):
            if 0 < missing < inf:
                yield from _bridge(link, reading, int(missing))
            truth = {quantity: column[row] for quantity, column in truths.items()}
            after_gap = missing == inf and start + row > 0
            yield Step(reading.time_s, {link: reading}, {link: truth}, timestamps[row], after_gap)


def _as_texts(stamps: pd.DatetimeIndex) -> list[str]:
    """ISO 8601 with a space, which spreadsheets read. Empty for data without dates."""
    if stamps.hasnans:
        return [""] * len(stamps)
    return [stamp.isoformat(" ") for stamp in stamps.to_pydatetime()]


def _bridge(link: str, after: Reading, periods: int) -> Iterator[Step]:
    """The steps of a short gap, in which every loop's values are missing."""
    entry, *mid, exit_ = (
        Station.across([nan] * len(station.lane_counts_veh), [nan] * len(station.lane_occupancies))
        for station in (after.entry, *after.mid, after.exit)
    )
    for periods_before in range(periods, 0, -1):
        time_s = after.time_s - periods_before * after.period_s
        blank = Reading(time_s, after.period_s, entry, tuple(mid), exit_)
        yield Step(time_s, {link: blank}, {link: {}}, bridges_gap=True)


def _readings(data: SiteData, rows: slice) -> Iterator[Reading]:
    columns, period_s = data.site.columns, data.period_s
    stations = {name: _stations(data, own, rows) for name, own in columns.stations.items()}
    entries, exits = (stations.pop(name, repeat(Station())) for name in ("entry", "exit"))
    mids = zip(*stations.values(), strict=True) if stations else repeat(())
    rates, greens = (
        data.values[name][rows].tolist() if name else repeat(nan)
        for name in (columns.meter_rate, columns.green)
    )
    for time_s, entry, mid, exit_, rate_veh_h, green in zip(
        data.time_s[rows].tolist(), entries, mids, exits, rates, greens, strict=False
    ):
        signal = () if isnan(green) else (SignalSpan(time_s - period_s, time_s, green),)
        yield Reading(time_s, period_s, entry, mid, exit_, signal, rate_veh_h or nan)


def _stations(data: SiteData, columns: StationColumns, rows: slice) -> Iterator[Station]:
    factors = si_factors(data.site, data.period_s)

    def by_lane(names: list[str]) -> Iterator[Any]:
        lanes = [(data.values[name][rows] * factors[name]).tolist() for name in names]
        return zip(*lanes, strict=True) if lanes else repeat(())

    return map(Station.across, *map(by_lane, columns))


def _loop_means(data: SiteData) -> Iterator[dict[str, Any]]:
    """What each loop reported over all rows. This shows an unused lane or a miscounting end."""
    factors = si_factors(data.site, data.period_s)

    def mean(name: str | None) -> float:
        return float(pd.Series(data.values[name]).mean()) * factors[name] if name else nan

    for station, columns in data.site.columns.stations.items():
        for lane, (count, occupancy) in enumerate(zip_longest(columns.counts, columns.occupancies)):
            names = [name for name in (count, occupancy) if name]
            yield {
                "loop": f"{station}_{lane}",
                "columns": names,
                "flow_veh_h": mean(count) * 3600 / data.period_s,
                "occupancy_pct": mean(occupancy) * 100,
                "missing_pct": 100 * float(np.isnan([data.values[n] for n in names]).mean()),
            }


def _notes_on_columns(data: SiteData) -> Iterator[str]:
    for name in data.site.columns.numbers:
        if name not in data.values:
            yield f"No file has the true values' column '{name}', so they are not scored."
        elif np.isnan(data.values[name]).all():
            yield f"Column '{name}' has no values. If it is not in use, take it off the site file."
    for name, columns in data.site.columns.stations.items():
        is_mid = name.startswith("mid")
        if not (columns.occupancies if is_mid else columns.counts):
            kind = "occupancy" if is_mid else "count"
            yield f"Station {name} has no {kind} column, which the published filters rely on."


def _notes_on_values(data: SiteData) -> Iterator[str]:
    """Signs that the site file does not describe the data."""
    columns, storage_veh = data.site.columns, data.site.link.storage_veh
    if data.repairs["missing_rows"] + data.repairs["uneven_steps"] > len(data.time_s) / 4:
        yield f"Many rows do not follow each other at {data.period_s:g} s. Is that their period?"
    if "count" in data.truth and (data.truth["count"] > storage_veh).mean() > 0.01:
        yield (
            f"True counts often exceed the {storage_veh:.0f} vehicles that fit. "
            "Check length_m, lanes, vehicle_length_m and gap_m."
        )
    if columns.meter_rate and columns.exit_count:
        factors = si_factors(data.site, data.period_s)
        passed_veh = sum(data.values[name] * factors[name] for name in columns.exit_count)
        allowed_veh = data.values[columns.meter_rate] * data.period_s / 3600
        known = (allowed_veh > 0) & np.isfinite(passed_veh)
        if np.sum(passed_veh, where=known) > _MOST_FLOW_OVER_RATE * allowed_veh[known].sum():
            yield (
                "Far more vehicles leave than the meter's rate allows. Check that column "
                f"'{columns.meter_rate}' is in veh/h, over all lanes together."
            )
