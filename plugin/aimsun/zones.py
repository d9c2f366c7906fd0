"""Presence zones where the model has no detector, traced from the vehicles' positions."""

from collections.abc import Iterator

from spillback.networks.layout import LinkSite, ZoneSite
from spillback.plugin.aimsun.traffic import Traffic
from spillback.plugin.sensors.tracing import TracedZone


class AimsunZone(TracedZone[int]):
    def __init__(self, traffic: Traffic, site: LinkSite, zone: ZoneSite) -> None:
        super().__init__(zone.length_m)
        self._traffic = traffic
        self._section, _, lane = zone.lane.partition("_")
        self._lane, self._line_m = int(lane), site.link.length_m - site.lanes[self._section]

    def approaching(self) -> Iterator[tuple[int, float, float]]:
        for vehicle in self._traffic.on_section(self._section):
            if vehicle.lane == self._lane and (to_go_m := self._line_m - vehicle.position_m) > 0:
                yield vehicle.id, to_go_m, vehicle.driven_m

    def elsewhere(self, vehicles: set[int]) -> Iterator[tuple[int, float, float]]:
        for number in vehicles:
            if vehicle := self._traffic.anywhere(number):
                yield number, vehicle.driven_m, self._traffic.length_m(number)
