"""Naming the links whose loops missed most of their traffic, since their estimates mean little."""

from collections import defaultdict
from collections.abc import Iterator

from spillback.estimators.links import Link
from spillback.estimators.readings import Station
from spillback.plugin.loop import ControlLoop, Period
from spillback.runs.output.formatting import listed

_FEWEST_VEH = 10  # fewer say nothing about the loops
_MOST_NAMED = 10


class MissedTraffic:
    """A listener. It sets each station's count against the vehicles that truly left the link."""

    def __init__(self, loop: ControlLoop) -> None:
        self._loop = loop
        self._link_of = {
            each.detector: name
            for name, site in loop.layout.links.items()
            for station in site.stations
            if station.role != "motorway"
            for each in station.loops
        }
        self._counts_veh: dict[str, dict[str, float]] = {
            role: defaultdict(float) for role in ("entry", "mid", "exit")
        }

    def __call__(self, period: Period) -> None:
        assert period.detected
        entry, mid, exit_ = self._counts_veh.values()
        for name in set(map(self._link_of.get, period.detected.counts)):
            if name is not None:
                reading = period.readings[name]
                entry[name] += _counted_veh(reading.entry)
                exit_[name] += _counted_veh(reading.exit)
                mid[name] += max(map(_counted_veh, reading.mid), default=0)

    def notes(self) -> Iterator[str]:
        metrics, tables = self._loop.link_metrics(), self._loop.scenario.links
        links = self._loop.links
        for role, counts_veh in self._counts_veh.items():
            missed = [
                f"'{name}' ({counts_veh[name]:.0f} of {served_veh:.0f})"
                for name, table in tables.items()
                if role in table.loops and not (role == "mid" and _bypasses_mid(links[name]))
                if (served_veh := metrics[name]["served_veh"]) >= _FEWEST_VEH
                if counts_veh[name] < served_veh / 2
            ]
            if missed:
                yield (
                    f"The {role} loops missed most of the traffic on "
                    f"{listed(missed, most=_MOST_NAMED)}, so do not trust the estimates there. "
                    "Either they are faulty, or vehicles begin or end their trips between the "
                    "stations (departPos, arrivalPos), or use lanes that have no loop."
                )


def _bypasses_mid(link: Link) -> bool:
    """Whether traffic from or to a side road can use the link and pass no mid-link loop."""
    joins_later = max(link.side_entries_m, default=0) > link.mid_m[-1]
    return joins_later or min(link.side_exits_m, default=link.length_m) < link.mid_m[0]


def _counted_veh(station: Station) -> float:
    """A lost report counts nobody."""
    if station.count_veh >= 0:
        return station.count_veh
    return sum(count for count in station.lane_counts_veh if count > 0)
