"""A loop or a presence zone that the model lacks, worked out from the positions of vehicles."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Generic, NamedTuple, TypeVar

from spillback.plugin.simulator import ActiveCounts, DetectorCounts

Vehicle = TypeVar("Vehicle")


class Move(NamedTuple):
    """A vehicle's front between two looks, during which it is taken to move steadily."""

    from_m: float
    to_m: float
    from_s: float
    to_s: float
    length_m: float
    speed_m_s: float


class TracedLoop:
    def __init__(self, at_m: float, length_m: float) -> None:
        self.at_m, self.end_m = at_m, at_m + length_m
        self.pulses: list[tuple[float, float]] = []
        self._occupied_s = 0.0

    def take_in(self, move: Move) -> None:
        clear_m = self.end_m + move.length_m
        if move.to_m < self.at_m or move.from_m >= clear_m:
            return
        if move.to_m <= move.from_m:
            self._occupied_s += move.to_s - move.from_s
            return
        pace_s_m = (move.to_s - move.from_s) / (move.to_m - move.from_m)
        self._occupied_s += pace_s_m * (min(move.to_m, clear_m) - max(move.from_m, self.at_m))
        self.count(move)

    def count(self, move: Move) -> None:
        """Give a pulse if the vehicle's front has reached the loop, but no occupancy."""
        if move.from_m < self.at_m <= move.to_m:
            pace_s_m = (move.to_s - move.from_s) / (move.to_m - move.from_m)
            self.pulses.append((move.from_s + pace_s_m * (self.at_m - move.from_m), move.speed_m_s))

    def close_period(self, start_s: float, end_s: float) -> DetectorCounts:
        pulses = sorted((max(time_s, start_s), speed_m_s) for time_s, speed_m_s in self.pulses)
        occupancy = min(self._occupied_s / (end_s - start_s), 1.0)
        self.pulses, self._occupied_s = [], 0.0
        return DetectorCounts(pulses, occupancy)


def close_period(loops: Mapping[str, TracedLoop], start_s: float, end_s: float) -> ActiveCounts:
    closed = ((name, loop.close_period(start_s, end_s)) for name, loop in loops.items())
    return ActiveCounts((name, seen) for name, seen in closed if seen.pulses or seen.occupancy)


class TracedZone(ABC, Generic[Vehicle]):
    """A vehicle is in the zone from when its front enters until its rear has passed the line."""

    def __init__(self, length_m: float) -> None:
        self.length_m = length_m
        self._lines_m: dict[Vehicle, float] = {}
        """For each vehicle that is in the zone or next to enter, its odometer at the line."""

    def count(self) -> int:
        lines_m, inside = {}, 0
        for vehicle, to_go_m, driven_m in self.approaching():
            lines_m[vehicle] = driven_m + to_go_m
            inside += to_go_m < self.length_m
        gone = self._lines_m.keys() - lines_m.keys()
        for vehicle, driven_m, vehicle_m in self.elsewhere(gone) if gone else ():
            if 0 <= driven_m - self._lines_m[vehicle] < vehicle_m:
                lines_m[vehicle] = self._lines_m[vehicle]
                inside += 1
        self._lines_m = lines_m
        return inside

    @abstractmethod
    def approaching(self) -> Iterable[tuple[Vehicle, float, float]]:
        """At least those in the zone or next to enter: each, how far it has to go, its odometer."""

    @abstractmethod
    def elsewhere(self, vehicles: set[Vehicle]) -> Iterable[tuple[Vehicle, float, float]]:
        """Those that are still in the network: each, its odometer and its length."""
