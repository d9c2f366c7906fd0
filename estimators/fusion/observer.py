"""Newell's observer, who stands at a station and numbers the vehicles that pass."""

from spillback.estimators.fusion.curves import Curve
from spillback.estimators.fusion.road import Road

STATES = 4
SHORTEST_M = 0.1  # two stations may lie at one place


class Observer:
    """One station: its states, the section up to the next station, and what it has seen."""

    def __init__(self, road: Road, index: int, count_noise: float) -> None:
        stations = len(road.stations_m)
        self.number, self.flow, self.bias, self.weight = range(index, STATES * stations, stations)
        """Where its states are in the belief. `model` says what they mean."""
        self.count_noise = count_noise
        """The variance that its loops add for each vehicle, which is learnt."""

        self.place_m, *further_m = road.stations_m[index:]
        section_m = max(further_m[0] - self.place_m, SHORTEST_M) if further_m else 0.0
        self.storage_veh = section_m * road.jam_veh_m
        self.travel_s, self.wave_s = section_m / road.speed_m_s, section_m / road.wave_m_s
        self.restart(0.0)

    def restart(self, time_s: float) -> None:
        self.curve = Curve(time_s)
        """All who have passed: as estimated up to the step under way, and as counted in it."""
        self.begin_step()

    def begin_step(self) -> None:
        self.start_veh = self.curve.total
        self.passed_veh = 0.0
        """The curve's growth in the step: the count and the recount, or else a guess."""
        self.counted_veh = 0.0
        self.recounted_veh = 0.0
        """How many more the occupancy suggests."""
        self.variance = 0.0
        """From making up for lanes that gave no count."""
        self.blind_s = 0.0
        """The time with no count at all."""
        self.watched_s = self.covered_s = 0.0
        """The time with an occupancy, and the part of it that the mean lane was covered."""
        self.fullest_s = 0.0
        """The same for the lane that was covered longest."""
