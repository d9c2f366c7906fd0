"""What an estimator is given: a link's geometry once, and a reading every period.

Units are SI. Occupancy is a share from 0 to 1. NaN means that a value is missing.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf, nan
from typing import NamedTuple

from spillback.estimators.bounds import clip, is_sound
from spillback.estimators.errors import InputError, unknown

QUEUED_BELOW_M_S = 10 / 3.6
"""A vehicle slower than 10 km/h is queued. A metered queue creeps, so zero would miss it."""

SENSORS = {
    "entry": "entry loops",
    "mid": "mid-link loops",
    "exit": "exit loops",
    "pulses": "loops that report each pulse",
    "signal": "the state of the signal at the exit",
    "upstream_signal": "the state of the signal at the entry",
    "meter": "the meter's rate",
    "probes": "probe vehicles",
}


def station_names(mids: int) -> list[str]:
    """A link's stations in order, such as entry, mid, mid2, exit."""
    return ["entry", *(f"mid{n + 1 if n else ''}" for n in range(mids)), "exit"]


@dataclass(frozen=True)
class Link:
    """An on-ramp or a signal approach, from its entry loops to its exit loops."""

    name: str
    length_m: float
    lanes: float = 1
    """The mean over the link's length, so a turn pocket adds a fraction."""
    speed_limit_m_s: float = 50 / 3.6
    vehicle_length_m: float = 5.0
    gap_m: float = 2.5
    """Between standing vehicles."""
    loop_length_m: float = 0.0
    mid_m: tuple[float, ...] = ()
    """Each mid-link station's distance from the entry, in order. By default, half way."""
    sensors: frozenset[str] = frozenset({"entry", "mid", "exit"})
    downstream: Mapping[str, float] = field(default_factory=dict)
    """The links that this one feeds, each with the share of its exit lanes that lead there."""
    probe_share: float = nan
    """The share of vehicles that are probes, as known from history."""

    def __post_init__(self) -> None:
        for name in ("length_m", "lanes", "speed_limit_m_s", "vehicle_length_m"):
            if not 0 < getattr(self, name) < inf:
                raise InputError(f"link '{self.name}': {name} must be above 0, and finite.")
        for name in ("gap_m", "loop_length_m"):
            if not 0 <= getattr(self, name) < inf:
                raise InputError(f"link '{self.name}': {name} must be 0 or more, and finite.")
        sensors = frozenset([self.sensors] if isinstance(self.sensors, str) else self.sensors)
        for sensor in sorted(sensors - SENSORS.keys()):
            raise unknown("sensor", sensor, SENSORS, f"link '{self.name}'")
        half_way_m = (self.length_m / 2,) if "mid" in sensors else ()
        object.__setattr__(self, "sensors", sensors)  # whatever collection was given
        object.__setattr__(self, "mid_m", tuple(self.mid_m) or half_way_m)

    def __eq__(self, other: object) -> bool:
        """From Python 3.13, the generated one finds an unknown `probe_share` unequal to itself."""
        return isinstance(other, Link) and vars(self) == vars(other)

    @property
    def storage_veh(self) -> float:
        """How many vehicles fit when all stand."""
        return self.length_m * self.lanes / (self.vehicle_length_m + self.gap_m)

    @property
    def free_flow_s(self) -> float:
        """The time from entry to exit at the speed limit."""
        return self.length_m / self.speed_limit_m_s

    def clip(self, vehicles: float) -> float:
        """The nearest count that the link can hold."""
        return clip(vehicles, 0.0, self.storage_veh)

    def count_from_occupancy(self, occupancy: float) -> float:
        """The count if the whole link were as covered as the loop (Vigos et al. 2008, eq. 10).

        A vehicle covers a loop over its own length plus the loop's (their section 4.5).
        """
        return occupancy * self.length_m * self.lanes / (self.vehicle_length_m + self.loop_length_m)


class Pulse(NamedTuple):
    """A vehicle's front reaching a loop."""

    time_s: float
    speed_m_s: float = nan
    lane: int = 0


class Station(NamedTuple):
    """One period's report from the loops that lie side by side across the road."""

    count_veh: float = nan
    """Summed over the lanes."""
    occupancy: float = nan
    """The mean over the lanes."""
    speed_m_s: float = nan
    """The mean over the vehicles counted."""
    pulses: tuple[Pulse, ...] | None = None
    """In time order. None from loops that report only totals, and when the report is lost."""
    lane_counts_veh: tuple[float, ...] = ()
    lane_occupancies: tuple[float, ...] = ()
    lane_speeds_m_s: tuple[float, ...] = ()

    @classmethod
    def across(
        cls,
        counts_veh: Sequence[float],
        occupancies: Sequence[float],
        speeds_m_s: Sequence[float] = (),
        pulses: tuple[Pulse, ...] | None = None,
    ) -> "Station":
        """From each lane's values. A total is missing if any lane's value is."""
        timed_veh = total_m_s = 0.0
        for count_veh, speed_m_s in zip(counts_veh, speeds_m_s, strict=False):
            if count_veh > 0 and speed_m_s >= 0:
                timed_veh += count_veh
                total_m_s += count_veh * speed_m_s
        return cls(
            sum(counts_veh) if counts_veh else nan,
            sum(occupancies) / len(occupancies) if occupancies else nan,
            total_m_s / timed_veh if timed_veh else nan,
            pulses,
            tuple(counts_veh),
            tuple(occupancies),
            tuple(speeds_m_s),
        )


class SignalSpan(NamedTuple):
    """A stretch of time over which the link's signals do not change."""

    start_s: float
    end_s: float
    green: float = nan
    """The share of the link's exit lanes that have green. Yellow counts as red."""
    upstream_green: float = nan
    """The same for the straight movement into the link."""


def span_at(spans: Sequence[SignalSpan], time_s: float) -> SignalSpan:
    """The span that holds the moment, or the nearest. Its shares are NaN if there is none."""
    for span in spans:
        if time_s < span.end_s:
            return span
    return spans[-1] if spans else SignalSpan(time_s, time_s)


class ProbeReport(NamedTuple):
    """A probe vehicle's message. It may arrive later than `time_s`."""

    vehicle: str
    time_s: float
    position_m: float
    """From the link's entry. NaN in a vehicle's last report, its first after leaving."""
    speed_m_s: float


class Reading(NamedTuple):
    """All that a link's sensors said in the period that ends at `time_s`."""

    time_s: float
    period_s: float
    entry: Station = Station()
    mid: tuple[Station, ...] = ()
    """One for each of the link's `mid_m`."""
    exit: Station = Station()
    signal: tuple[SignalSpan, ...] = ()
    """Spans that cover the period. Empty without a signal, and while the link is metered."""
    meter_rate_veh_h: float = nan
    """The rate commanded over the period. NaN while the link is not metered."""
    probes: tuple[ProbeReport, ...] = ()

    @property
    def mid_occupancy(self) -> float:
        """The mean over the mid-link stations that reported."""
        known = [station.occupancy for station in self.mid if 0 <= station.occupancy <= 1]
        return sum(known) / len(known) if known else nan

    @property
    def net_inflow_veh(self) -> float:
        """Vehicles in less vehicles out. Zero unless both ends reported."""
        return net_inflow_veh(self.entry, self.exit)


def net_inflow_veh(start: Station, end: Station) -> float:
    """What the stretch between two stations has gained. Zero unless both reported."""
    in_veh, out_veh = start.count_veh, end.count_veh
    return in_veh - out_veh if is_sound(in_veh) and is_sound(out_veh) else 0.0
