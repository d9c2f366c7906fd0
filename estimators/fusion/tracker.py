"""Hands each reading to the compiled filter, and makes an estimate of what comes back."""

from math import inf, nan
from typing import TYPE_CHECKING

import numpy as np

from spillback.estimators.base import Estimate
from spillback.estimators.bounds import SHORTEST_PERIOD_S
from spillback.estimators.fusion.health import FAULTS
from spillback.estimators.fusion.inputs import signal_row, station_row, zones_row
from spillback.estimators.fusion.outputs import BINS, HEAD, ROW_LENGTH
from spillback.estimators.fusion.probes import Probes
from spillback.estimators.fusion.state import (
    HYPOTHESIS,
    MOST_HYPOTHESES,
    followed_groups,
    new_state,
)
from spillback.estimators.fusion.steps import step_totals, step_vehicles
from spillback.estimators.links import station_names
from spillback.estimators.readings import Reading, Station
from spillback.estimators.records import EMPTY

if TYPE_CHECKING:
    from spillback.estimators.fusion.estimator import Fusion

LONGEST_S = 900.0
"""After a longer reading or gap, the traffic is forgotten."""
LATEST_S = 1e11
"""A later time is no time, and its reading is passed over."""
SHORT_S, PULSED_S = 5.0, 60.0
"""Vehicles are followed one by one up to these periods: from totals, and from pulses."""
REST_S = 30.0
"""An empty, silent link is looked at this often, to bring its demand up to date."""
SLOWER = 1.15
"""The prior of a free travel time, over the time at the speed limit."""
USUAL_PROBE_SHARE = 0.1
"""For a link with probes and no loops, whose `probe_share` is not known."""
PACKING_SD = 0.07
"""The prior of the packing, where vehicles are followed one by one."""

_ABSENT = Station()
_new = tuple.__new__  # it takes a third of the time of the class's own


def _is_silent(reading: Reading) -> bool:
    if reading.entry.count_veh != 0.0 or reading.exit.count_veh > 0.0 or reading.probes:
        return False
    for station in reading.mid:
        if station.count_veh > 0.0 or station.occupancy > 0.0:
            return False
    return 1.0 not in [zone.present for zone in reading.zones]


class Tracker:
    def __init__(self, fusion: "Fusion") -> None:
        link = self._link = fusion.link
        self._states = new_state(link, fusion.without)
        s = self._states.view(np.recarray)[0]
        s.count_noise, s.capacity_scale = fusion.count_noise, fusion.capacity_scale
        s.storage_scale = fusion.storage_scale
        s.packing, s.packing_var = fusion.storage_scale, (PACKING_SD * fusion.storage_scale) ** 2
        s.usual_travel_s[:] = (s.stream_m + 1.0) / s.speed_m_s * SLOWER * fusion.travel_scale
        s.travel_s[:], s.evidence_scale[:], s.entry_gain = s.usual_travel_s, 1.0, 1.0
        if "probes" in link.sensors:
            s.probe_share = link.probe_share if 0 < link.probe_share <= 1 else USUAL_PROBE_SHARE
        self._mids = int(s.exit) - 1
        self._groups = [group.name for group in followed_groups(link)]
        self._only_group = link.groups[0].name if len(link.groups) == 1 else None
        self._rows = np.zeros(2 * MOST_HYPOTHESES + 1, HYPOTHESIS)
        self._row, self._out, self._bins = np.zeros(128), np.zeros(ROW_LENGTH), np.zeros(BINS)
        self._health_changes, self._health = 0.0, EMPTY
        self._by_vehicle: bool | None = None
        self.restart()

    def restart(self) -> None:
        self._probes = Probes(self._link)
        self._end_s = self._rests_until_s = -inf
        unknown = Estimate(0.0, 0.0, self._link.storage_veh)
        also = {"queue": unknown, "wait_s": Estimate(0.0), "spillback_chance": Estimate(0.0)}
        self._estimate = unknown._replace(also=also)

    def update(self, reading: Reading) -> Estimate:
        end_s, period_s = reading.time_s, reading.period_s
        gap_s = end_s - period_s - self._end_s
        if (
            end_s < self._rests_until_s
            and -SHORTEST_PERIOD_S < gap_s < SHORTEST_PERIOD_S < period_s
            and _is_silent(reading)
        ):
            self._end_s = end_s
        elif SHORTEST_PERIOD_S < period_s <= LONGEST_S and -LATEST_S < end_s < LATEST_S:
            if is_new := not -0.5 * period_s < gap_s < LONGEST_S:
                self.restart()
                self._choose_filter(period_s)
            elif gap_s > 0.5 * period_s:
                self._step(Reading(end_s - period_s, gap_s), False)
            self._step(reading, is_new)
        return self._estimate

    def _choose_filter(self, period_s: float) -> None:
        if self._by_vehicle is None:
            sensors = self._link.sensors
            longest_s = PULSED_S if "pulses" in sensors else SHORT_S
            self._by_vehicle = period_s <= longest_s and bool(sensors & {"entry", "mid", "exit"})

    def _step(self, reading: Reading, is_new: bool) -> None:
        end_s, probes = reading.time_s, self._probes
        events = probes.events(reading.probes, end_s) if reading.probes or probes.on_link else ()
        row = [end_s - reading.period_s, end_s, reading.meter_rate_veh_h, len(probes.on_link)]
        mids = reading.mid
        if len(mids) != self._mids:
            mids = (*mids, *[_ABSENT] * self._mids)[: self._mids]
        for station in reading.entry, *mids, reading.exit:
            row += station_row(station)
        row += zones_row(reading)
        if self._groups:
            for name in self._groups:
                row += signal_row(reading.group_signals.get(name, reading.signal))
        else:
            row += signal_row(reading.group_signals.get(self._only_group or "", reading.signal))
        row.append(len(events) // 4)
        row += events
        if len(row) > len(self._row):
            self._row = np.zeros(2 * len(row))
        self._row[: len(row)] = row
        out = self._out
        if self._by_vehicle:
            step_vehicles(self._states, self._rows, self._row, out, self._bins, is_new)
        else:
            step_totals(self._states, self._row, out, self._bins, is_new)
        self._end_s = end_s
        self._estimate = self._read_answer(out[: int(out[0])].tolist())

    def _read_answer(self, out: list[float]) -> Estimate:
        """`outputs.HEAD` describes the row."""
        if out[1] != self._health_changes:
            self._health_changes, self._health = out[1], self._name_faults()
        self._rests_until_s = self._end_s + REST_S if out[2] else -inf
        also = {
            "queue": _new(Estimate, (out[6], out[7], out[8], EMPTY, EMPTY, EMPTY, (), nan)),
            "wait_s": _new(Estimate, (out[9], out[10], out[11], EMPTY, EMPTY, EMPTY, (), nan)),
            "spillback_chance": _new(Estimate, (out[12], nan, nan, EMPTY, EMPTY, EMPTY, (), nan)),
        }
        at = HEAD + 1 + int(out[HEAD])
        arrivals = tuple(zip(out[HEAD + 1 : at : 2], out[HEAD + 2 : at : 2]))  # noqa: B905
        groups = {}
        if self._only_group is not None:
            own: tuple[object, ...] = out[3], out[4], out[5], also, EMPTY, EMPTY, arrivals, out[13]
            groups[self._only_group] = _new(Estimate, own)
        elif self._by_vehicle:
            for name in self._groups:
                end = at + 5 + int(out[at + 4])
                due = tuple(zip(out[at + 5 : end : 2], out[at + 6 : end : 2]))  # noqa: B905
                own = out[at], out[at + 1], out[at + 2], EMPTY, EMPTY, EMPTY, due, out[at + 3]
                groups[name], at = _new(Estimate, own), end
        whole = out[3], out[4], out[5], also, self._health, groups, arrivals, out[13]
        return _new(Estimate, whole)

    def _name_faults(self) -> dict[str, str]:
        faults, names = self._states["fault"][0], station_names(self._mids)
        health = {
            f"{names[station]}_{lane}": FAULTS[faults[station, lane]]
            for station, lane in zip(*faults.nonzero(), strict=True)
        }
        return health | ({"model": "misfit"} if self._states["is_misfit"][0] else {})
