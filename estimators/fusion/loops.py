"""One station's loops, and what they say once the faulty ones are left out."""

from collections.abc import Callable
from math import nan

from spillback.estimators.bounds import clip
from spillback.estimators.fusion.observer import Observer
from spillback.estimators.readings import Station

LEAST_SEEN = 0.2  # of a station's traffic: less cannot stand for the whole
SHARES_MEMORY_VEH = 400.0  # at which the lanes' usual counts are halved

# A loop chatters at once if it counts more than this in a lane, and in time if it keeps it up.
BURST_VEH, BURST_VEH_S = 3.0, 1.2
MOST_VEH_S = 0.75
CLEAR_VEH_S, COVERED_VEH_S = 0.4, 1.5  # with no occupancy, and more for each unit of it
CHATTER_VEH = 6.0  # the excess that proves it
CHATTER_WRONG_VEH = 2 * CHATTER_VEH  # what it may have added by then
MOST_EXCESS_VEH = 3 * CHATTER_VEH  # so that it can be worked off

Mark = tuple[list[float], list[float], int]
"""A review: each station's total count, the model's state, and how many reviews came before."""


class Loop:
    def __init__(self) -> None:
        self.fault = ""
        self.occupancy = 0.0
        self.usual_veh = 1.0
        """Its recent count while the whole station worked, which gives its share."""
        self.new_veh = self.new_covered_s = 0.0
        """Since the last review."""
        self.excess_veh = 0.0
        """A cumulative sum of what it counted beyond what a lane could have carried."""
        self.mark: Mark | None = None
        """How things stood when it last counted."""
        self.offered_veh = 0.0
        """The stop line's total when there was last nobody to use it."""


class Loops:
    def __init__(
        self, observer: Observer, lanes: float, on_change: Callable[[Observer, str, float], None]
    ) -> None:
        """`on_change` is told of each new verdict, and how many vehicles the count may be off."""
        self.observer, self._road_lanes, self._on_change = observer, lanes, on_change
        self.lanes: list[Loop] = []
        """Empty until the station first reports. A station's total counts as one loop."""
        self._lanes_each = 1.0
        self.total_veh = self.recent_veh = self.reviewed_veh = 0.0
        """For `Health`: all that its sound loops counted, the recent flow, and the last total."""

    @property
    def is_witness(self) -> bool:
        """Whether all its loops are there and believed."""
        return bool(self.lanes) and not any(loop.fault for loop in self.lanes)

    def take_clear(self) -> bool:
        """Note that nothing was on the loops, and tell whether that can be believed."""
        for loop in self.lanes:
            if loop.fault:
                return False
            loop.occupancy = 0.0
        return bool(self.lanes)

    def screen(self, station: Station, period_s: float) -> tuple[float, float, float]:
        """The station's count, the share of it that was seen, and its occupancy, or NaN."""
        counts_veh, occupancies = station.lane_counts_veh, station.lane_occupancies
        if not counts_veh:
            if not station.count_veh >= 0.0:
                return nan, 0.0, station.occupancy if 0.0 <= station.occupancy <= 1.0 else nan
            counts_veh = (station.count_veh,)
        size = len(counts_veh)
        if len(occupancies) != size:
            occupancies = (station.occupancy,) * size
        if len(self.lanes) != size:
            self._lay(size)

        most_veh = (BURST_VEH + BURST_VEH_S * period_s) * self._lanes_each
        total_veh = usual_veh = seen_veh = covered = watching = 0.0
        for lane, loop in enumerate(self.lanes):
            count_veh = counts_veh[lane]
            loop.occupancy = occupancy = occupancies[lane]
            usual_veh += loop.usual_veh
            if count_veh > most_veh:
                loop.new_veh += most_veh
                loop.excess_veh = MOST_EXCESS_VEH
                self.judge(loop, "chattering")
            elif count_veh > 0.0:
                loop.new_veh += count_veh
                loop.new_covered_s += period_s * occupancy if occupancy >= 0.0 else period_s
                if loop.fault and loop.fault != "chattering":
                    self.judge(loop, "")
            elif count_veh != 0.0:  # a lost report is no silence
                loop.mark = None
            if not loop.fault:
                if count_veh >= 0.0:
                    total_veh += count_veh
                    seen_veh += loop.usual_veh
                if 0.0 <= occupancy <= 1.0:
                    covered += occupancy
                    watching += 1.0
        seen = seen_veh / usual_veh
        if size > self._road_lanes:  # some share a lane, or are unused
            covered *= size / self._road_lanes
        occupancy = covered / watching if watching else nan
        return total_veh / seen if seen > LEAST_SEEN else nan, seen, occupancy

    def learn_shares(self) -> None:
        """Add the new counts to the usual ones, unless a loop is faulty."""
        total_veh = 0.0
        for loop in self.lanes:
            if loop.fault:
                return
            total_veh += loop.usual_veh
        for loop in self.lanes:
            if total_veh > SHARES_MEMORY_VEH:  # half way back to the start, so none reaches 0
                loop.usual_veh = 0.5 * (loop.usual_veh + 1.0)
            loop.usual_veh += loop.new_veh

    def check_chatter(self, loop: Loop, since_s: float, others_veh_s: float) -> None:
        """`others_veh_s` is the most that the other stations leave room for."""
        lane_veh_s = min(CLEAR_VEH_S + COVERED_VEH_S * loop.new_covered_s / since_s, MOST_VEH_S)
        most_veh = min(lane_veh_s * self._lanes_each, others_veh_s) * since_s
        loop.excess_veh = clip(loop.excess_veh + loop.new_veh - most_veh, 0.0, MOST_EXCESS_VEH)
        if loop.excess_veh > CHATTER_VEH:
            self.judge(loop, "chattering", CHATTER_WRONG_VEH)
        elif not loop.excess_veh:
            self.judge(loop, "")

    def judge(self, loop: Loop, fault: str, wrong_veh: float = 0.0) -> None:
        if fault != loop.fault:
            loop.fault = fault
            self._on_change(self.observer, fault, wrong_veh)

    def _lay(self, size: int) -> None:
        """The station reports for the first time, or by other lanes than before."""
        for loop in self.lanes:
            self.judge(loop, "")
        self.lanes = [Loop() for _ in range(size)]
        self._lanes_each = self._road_lanes if size == 1 else 1.0
