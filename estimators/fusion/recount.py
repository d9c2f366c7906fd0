"""A second opinion on a station's count, from its pulses' timing and its occupancy."""

from math import inf

from spillback.estimators.fusion.road import Road
from spillback.estimators.readings import Station

ECHO_S = 0.45  # no vehicle follows another this closely

TRACED_S = 2.5  # readings up to this long show each vehicle's time on the loop
STILL_ON = 0.8  # the occupancy, of what was possible, that leaves a vehicle on the loop
PULSE_ROUNDING_S, COVER_ROUNDING_S = 1e-3, 0.01

SLOWEST = 0.4  # of the free speed: below this, time on the loop says little about numbers
LEAST_M_S, MOST_M_S = 1.0, 100.0  # a speed outside these is not used
ABSURD_VEH = 1e4
MOST_VEH, MOST_SHARE = 1.6, 0.8  # a greater excess than their sum is a queue, not a miscount
MEMORY_VEH = 300.0
PRIOR_S = 2.0  # the given vehicle length weighs as much as this time on the loop


class Recount:
    """The filter learns for itself how much of this to believe."""

    def __init__(self, road: Road) -> None:
        self.caught = False
        """Whether a loop has surely counted a vehicle twice, or missed one."""
        self._pulsed_s: dict[int, float] = {}
        self._seen_on_s: dict[int, float] = {}
        """By lane: when its last pulse was, and when a vehicle was last left on its loop."""
        self._speed_m_s, self._slowest_m_s = road.speed_m_s, SLOWEST * road.speed_m_s
        self._cover_m = road.free_cover_s * road.speed_m_s
        self._covered_s = self._due_s = PRIOR_S
        """The time covered and the time expected, whose ratio makes up for unknown lengths."""

    def without_echoes(self, station: Station) -> Station:
        """A long vehicle can break into two pulses."""
        kept, echo_lanes, pulsed_s = [], [], self._pulsed_s
        for pulse in station.pulses or ():
            time_s, lane = pulse.time_s, pulse.lane
            is_close = lane in pulsed_s and 0.0 <= time_s - pulsed_s[lane] < ECHO_S
            if is_close and pulse.speed_m_s >= 0.0 and 0 <= lane < len(station.lane_counts_veh):
                echo_lanes.append(lane)
            else:
                kept.append(pulse)
                pulsed_s[lane] = time_s
        if not echo_lanes:
            return station
        self.caught = True
        counts = [veh - echo_lanes.count(lane) for lane, veh in enumerate(station.lane_counts_veh)]
        return station._replace(
            count_veh=sum(counts), pulses=tuple(kept), lane_counts_veh=tuple(counts)
        )

    def more_veh(self, station: Station, occupancy: float, start_s: float, end_s: float) -> float:
        """How many more vehicles than were counted seem to have passed."""
        if end_s - start_s > TRACED_S:
            return self._from_time_covered(station, occupancy * (end_s - start_s))
        return 0.0 if station.pulses is None else self._from_trace(station, start_s, end_s)

    def _from_trace(self, station: Station, start_s: float, end_s: float) -> float:
        """A loop that was clear and is now covered, with no pulse, has missed a vehicle."""
        missed_veh, seen_on_s = 0.0, self._seen_on_s
        for lane, occupancy in enumerate(station.lane_occupancies):
            if not occupancy > 0.0:
                continue
            pulsed_s = self._pulsed_s.get(lane, -inf)
            if pulsed_s < start_s - PULSE_ROUNDING_S and seen_on_s.get(lane) != start_s:
                # A vehicle that changes lane, or drives between two, covers both loops.
                if sum(station.lane_occupancies) == occupancy and start_s not in seen_on_s.values():
                    missed_veh += 1.0
                    self.caught = True
                seen_on_s[lane] = end_s
                continue
            possible_s = end_s - (pulsed_s if pulsed_s > start_s else start_s)
            if occupancy * (end_s - start_s) >= STILL_ON * possible_s - COVER_ROUNDING_S:
                seen_on_s[lane] = end_s
        return missed_veh

    def _from_time_covered(self, station: Station, covered_s: float) -> float:
        """vehicles = time covered / (length / speed)"""
        count_veh, pulses = station.count_veh, station.pulses
        speeds_m_s = [pulse.speed_m_s for pulse in pulses] if pulses else [station.speed_m_s]
        if 0.0 <= (slowest_m_s := min(speeds_m_s)) < MOST_M_S:
            self._speed_m_s = slowest_m_s
        if self._speed_m_s < self._slowest_m_s or not count_veh < ABSURD_VEH:
            return 0.0
        paces_s_m = 0.0
        for speed_m_s in speeds_m_s:
            paces_s_m += 1.0 / (speed_m_s if LEAST_M_S < speed_m_s < MOST_M_S else self._speed_m_s)
        each_s = self._cover_m * paces_s_m / len(speeds_m_s)
        more_veh = covered_s / each_s * self._due_s / self._covered_s - count_veh
        if more_veh > MOST_VEH + MOST_SHARE * count_veh:
            return 0.0
        kept = MEMORY_VEH / (MEMORY_VEH + count_veh)
        self._covered_s = kept * self._covered_s + covered_s
        self._due_s = kept * self._due_s + each_s * count_veh
        return more_veh
