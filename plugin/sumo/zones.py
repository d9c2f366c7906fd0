"""Presence zones in SUMO: lane-area detectors, or their like where none can be added."""

from collections.abc import Callable, Iterator
from typing import Any

from spillback.networks.layout import Layout, LinkSite, ZoneSite
from spillback.plugin.sensors.tracing import TracedZone
from spillback.plugin.sumo.calls import direct


def detected(sumo: Any) -> Callable[[str], int]:
    """From a lane-area detector to the number of vehicles in it."""
    return direct(sumo.lanearea.getLastStepVehicleNumber)


def traced(sumo: Any, layout: Layout) -> Callable[[str], int]:
    """The same, where only the model's own detectors exist."""
    own = detected(sumo)
    zones = {
        zone.detector: _SumoZone(sumo, site, zone)
        for site in layout.links.values()
        for zone in site.zones
        if zone and not zone.is_own
    }
    return lambda detector: zones[detector].count() if detector in zones else own(detector)


class _SumoZone(TracedZone[str]):
    def __init__(self, sumo: Any, site: LinkSite, zone: ZoneSite) -> None:
        super().__init__(zone.length_m)
        self._ask, self._on_lane = sumo.vehicle, sumo.lane.getLastStepVehicleIDs
        line_m = site.lanes[zone.lane] + sumo.lane.getLength(zone.lane)
        self._to_line_m = {
            lane: line_m - start_m
            for lane, start_m in site.lanes.items()
            if site.stop_lane_of[lane] == zone.lane
            if line_m - start_m - sumo.lane.getLength(lane) < zone.length_m
        }

    def approaching(self) -> Iterator[tuple[str, float, float]]:
        for lane, to_line_m in self._to_line_m.items():
            for vehicle in reversed(self._on_lane(lane)):
                to_go_m = to_line_m - self._ask.getLanePosition(vehicle)
                yield vehicle, to_go_m, self._ask.getDistance(vehicle)
                if to_go_m >= self.length_m:
                    break

    def elsewhere(self, vehicles: set[str]) -> Iterator[tuple[str, float, float]]:
        for vehicle in vehicles.intersection(self._ask.getIDList()):
            yield vehicle, self._ask.getDistance(vehicle), self._ask.getLength(vehicle)
