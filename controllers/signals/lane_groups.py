"""What a junction learns of each lane group: its flow, and how fast each stage discharges it.

A stage discharges a group at its saturation flow, times two shares:

    efficiency    the vehicles that left while a queue had green, over what that time could pass
    moving        the share of its lanes whose first vehicle is not standing on green now

So a permitted turn, a shared or little-used lane and a blocked exit need no model of their own.
"""

from math import exp
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from spillback.controllers.signals.base import TRAFFIC_VEH, Approach, Junction, Turn
from spillback.controllers.signals.calls import stop_lanes
from spillback.estimators.base import Estimate
from spillback.estimators.bounds import SLACK_S

Share = TypeVar("Share", float, NDArray[np.float64])

MOST_VEH = 1e6
"""An estimate beyond this is as good as missing."""

_PERMITTED = 0.6  # a permitted turn's share of the saturation flow, until it has been measured
_RUN_VEH = 5  # a typical green's vehicles in one lane, and the weight of that first guess
_LEAST_EFFICIENCY, _MOST_EFFICIENCY = 0.02, 1.1
_EVEN_EFFICIENCY = 0.8  # of a group whose lanes are all used
_QUEUE_VEH, _QUEUE_WITHIN_S = 1.8, 4.0  # this many that are due this soon keep a green busy
_COVERED = 0.9  # a zone that is on for this share of a period has a vehicle standing on it
_PULL_AWAY_S = 3.0  # the head of a queue that stands for longer on green is blocked
_BLOCKED_S = 2.0  # after this much longer, it is as likely to stay as to go
_RECOVERY_S = 30.0
_ZONES_CLEAR_S, _GREEN_CLEAR_S = 3.0, 6.0
_FLOW_MEMORY_S, _EFFICIENCY_MEMORY_S = 600.0, 1800.0
_FIRST_FLOW_VEH_S, _FIRST_FLOW_WEIGHT_S = 0.03, 30.0  # for each lane
_NOBODY = Estimate(0.0)


class Group:
    """A lane group at a junction's stop line."""

    def __init__(
        self, junction: Junction, link: str, name: str, approach: Approach, headway_s: float
    ) -> None:
        self.link, self.name, self.headway_s = approach.link, name, headway_s
        self.link_name = link
        self.turns = [
            [turn for turn in stage.turns if (turn.link, turn.lane_group) == (link, name)]
            for stage in junction.stages
        ]
        """Those that have green, by stage."""
        self.movements: dict[tuple[int, str | None], float] = {}
        """The lanes of each, by its signal group and the link that it leads to."""
        for turns in self.turns:
            for key in map(_movement, turns):
                lanes = sum(turn.lanes for turn in turns if _movement(turn) == key)
                self.movements[key] = max(lanes, self.movements.get(key, 0.0))
        place = next((group for group in self.link.groups if group.name == name), None)
        self.places = stop_lanes(approach, name)
        self.lanes = max(sum(self.movements.values()), 1e-3)
        self.storage_veh = place.storage_veh if place else self.link.storage_veh
        self.saturation_veh_s = self.lanes / headway_s
        self.shares: dict[str | None, float] = {}
        """Of its traffic, by the link that it goes on to."""
        for (_, to_link), lanes in self.movements.items():
            self.shares[to_link] = self.shares.get(to_link, 0.0) + lanes / self.lanes
        self.estimate = _NOBODY
        self.left_veh = 0.0
        """In the last period."""
        self.is_present = False
        """A presence zone is on."""
        self.is_blocked = False
        """A link that much of its traffic goes on to is nearly full."""
        self.red_s = 0.0
        """How long its traffic has waited for a vehicle to leave."""
        self.wait_s = self._spent_veh_s = 0.0
        """About how long the first of its vehicles has waited."""
        self.moving = [1.0] * len(self.turns)
        self._left_veh, self._busy_s = [0.0] * len(self.turns), [0.0] * len(self.turns)
        self._standing_s = dict.fromkeys(self.places or (0,), 0.0)
        self._counted_veh = _FIRST_FLOW_VEH_S * _FIRST_FLOW_WEIGHT_S * self.lanes
        self._counted_s = _FIRST_FLOW_WEIGHT_S
        zones_m = [m for n, m in enumerate(self.link.zones_m) if n in self.places]
        self._has_zones, self._clear_s = bool(zones_m) and all(zones_m), 0.0
        self._stage: int | None = None
        self._green_s = self._count_veh = self._phantom_veh = self._believed_veh = 0.0
        self.is_recovering = False
        self.relearn(0.0)

    @property
    def flow_veh_s(self) -> float:
        return self._counted_veh / self._counted_s

    @property
    def is_clear(self) -> bool:
        """Nobody waits at its stop line: its zones are off, or its green goes unused."""
        return self._clear_s >= (_ZONES_CLEAR_S if self._has_zones else _GREEN_CLEAR_S)

    def rate_veh_s(self, stage: int) -> float:
        """How fast a stage would discharge its queue now."""
        return self.saturation_veh_s * self.efficiency[stage] * self.moving[stage]

    def read(self, approach: Approach) -> None:
        """Take the latest estimate. One that is missing counts as a vehicle in each lane."""
        estimate = approach.group(self.name)
        if not 0 <= estimate.value < MOST_VEH:
            estimate = Estimate(0.0 if estimate.value < 0 else self.lanes)
        self.estimate = estimate

    def due_veh(self, by_s: float) -> float:
        """The vehicles that wait, or will have arrived by then. With no arrivals, all there are."""
        return max(_due_veh(self.estimate, by_s), self.is_present)

    def observe(self, approach: Approach, stage: int | None, period_s: float) -> None:
        """Learn from a period in which `stage` had green, or None had."""
        before, reading, health = self.estimate, approach.reading, approach.estimate.health
        was_present = self.is_present or self.left_veh > 0 or not self._has_zones
        self.read(approach)
        if stage != self._stage:
            self._stage, self._green_s = stage, 0.0
            self._standing_s = dict.fromkeys(self._standing_s, 0.0)
        self._green_s += period_s
        counts_veh, zones = reading.exit.lane_counts_veh, reading.zones
        left_veh, is_present, was_on = 0.0, False, False
        for lane in self.places:
            if lane < len(counts_veh) and counts_veh[lane] > 0:
                is_distrusted = health and f"exit_{lane}" in health
                left_veh += 0.0 if is_distrusted else min(counts_veh[lane], period_s)
            is_on = lane < len(zones) and zones[lane].present > 0
            is_on = is_on and not (health and f"zone_{lane}" in health)
            is_present = is_present or is_on
            was_on = was_on or (lane < len(zones) and zones[lane].occupancy != 0)
        self.left_veh, self.is_present = left_veh, is_present
        has_green = stage is not None and bool(self.turns[stage])
        is_counted = not health or not any(f"exit_{lane}" in health for lane in self.places)
        has_passed = left_veh or (was_on and not is_counted)
        is_unused = not (is_present or has_passed) and (has_green or self._has_zones)
        self._clear_s = self._clear_s + period_s if is_unused else 0.0
        is_empty = has_green and self.is_clear and self._green_s > _PULL_AWAY_S
        is_empty = is_empty and (is_counted or self._has_zones)
        if self.estimate.arrivals and (is_empty or self._phantom_veh):
            self._drop_phantoms(reading.time_s, is_empty)
        elif self._phantom_veh:
            self._phantom_veh = 0.0
        has_traffic = is_present or self.estimate.value >= TRAFFIC_VEH
        if is_counted:
            self._counted_veh += left_veh
            self._counted_s += period_s
        elif has_green:  # with no count, take it that a green moves its queue
            left_veh = max(left_veh, min(self.estimate.value, self.saturation_veh_s * period_s))
        if has_traffic or self.wait_s:
            self._age(has_traffic, left_veh, period_s)
        if self.is_recovering:
            kept = 0.0 if left_veh else exp(-period_s / _RECOVERY_S)
            self.moving = [1 - kept * (1 - share) for share in self.moving]
            self.is_recovering = min(self.moving) < 0.99
        if stage is not None and has_green and is_counted and (has_traffic or left_veh):
            self._watch_stop_line(approach, stage, period_s)
            is_fair = was_present and self._green_s > _PULL_AWAY_S and not self.is_blocked
            soon_s = reading.time_s - period_s + _QUEUE_WITHIN_S
            if is_fair and before.value >= _QUEUE_VEH and _due_veh(before, soon_s) >= _QUEUE_VEH:
                self._left_veh[stage] += left_veh
                self._busy_s[stage] += period_s

    def _drop_phantoms(self, time_s: float, is_empty: bool) -> None:
        """Whoever the estimate has waiting at an empty stop line on green is not there.

        They are left out until the estimator drops them too, or until they turn up.
        """
        estimate = self.estimate
        if is_empty:
            self._phantom_veh = _due_veh(estimate, time_s + 1)
        else:
            dropped_veh = max(self._believed_veh - self.left_veh - estimate.value, 0.0)
            dropped_veh += self.left_veh  # it may have been one of them, only late
            self._phantom_veh = min(max(self._phantom_veh - dropped_veh, 0.0), estimate.value)
        self._believed_veh, skip_veh, arrivals = estimate.value, self._phantom_veh, []
        for at_s, veh in estimate.arrivals if skip_veh else ():
            if veh > skip_veh:
                arrivals.append((at_s, veh - skip_veh))
            skip_veh = max(skip_veh - veh, 0.0)
        if self._phantom_veh:
            count_veh = max(estimate.value - self._phantom_veh, 0.0)
            self.estimate = Estimate(count_veh, arrivals=(*arrivals,) or ((time_s, 0.0),))

    def _age(self, has_traffic: bool, left_veh: float, period_s: float) -> None:
        """The first vehicle has been there about twice as long as the mean."""
        self.red_s = self.red_s + period_s if has_traffic and not left_veh else 0.0
        if has_traffic and (count_veh := self.estimate.value):
            kept = (count_veh / (count_veh + left_veh)) ** 2  # those that left were the first
            if count_veh < self._count_veh:  # and so for those that the estimate dropped
                kept = min(kept, count_veh / self._count_veh)
            self._spent_veh_s = kept * self._spent_veh_s + count_veh * period_s
            first_s = 2 * self._spent_veh_s / count_veh - self.link.free_flow_s
            self.wait_s = max(first_s, self.red_s, SLACK_S)
        else:
            self._spent_veh_s, self.wait_s = 0.0, self.red_s
        self._count_veh = self.estimate.value

    def _watch_stop_line(self, approach: Approach, stage: int, period_s: float) -> None:
        """Find the lanes whose first vehicle stands still on green."""
        counts_veh, zones = approach.reading.exit.lane_counts_veh, approach.reading.zones
        used = moving = 0.0
        for lane in self.places:
            if lane >= len(counts_veh) or lane >= len(zones) or not zones[lane].occupancy >= 0:
                continue
            if counts_veh[lane] != 0 or zones[lane].occupancy < _COVERED:
                self._standing_s[lane] = 0.0
                used += zones[lane].occupancy > 0
                moving += zones[lane].occupancy > 0
                continue
            self._standing_s[lane] += period_s
            blocked_s = max(self._standing_s[lane] - _PULL_AWAY_S, 0.0)
            used += 1
            moving += 1 / (1 + (blocked_s / _BLOCKED_S) ** 2)
        if moving < used:
            self.moving[stage], self.is_recovering = moving / used, True

    def relearn(self, since_s: float) -> None:
        """Forget a little, and bring the efficiencies up to date."""
        kept = exp(-since_s / _FLOW_MEMORY_S)
        self._counted_veh, self._counted_s = self._counted_veh * kept, self._counted_s * kept + 1e-9
        kept = exp(-since_s / _EFFICIENCY_MEMORY_S)
        self._left_veh = [left_veh * kept for left_veh in self._left_veh]
        self._busy_s = [busy_s * kept for busy_s in self._busy_s]
        self.efficiency = [self._efficiency(stage) for stage in range(len(self.turns))]
        used = min(max(self.efficiency) / _EVEN_EFFICIENCY, 1.0)
        self.used_storage_veh = self.storage_veh * max(used, 1 / max(self.lanes, 1.0))
        """What fits in the lanes that drivers use. A low efficiency shows that some lie empty."""

    def share_of(self, turns: list[Turn]) -> float:
        """The share of its traffic that makes these turns."""
        share = 0.0
        for turn in turns:
            lanes = sum(n for (_, to_link), n in self.movements.items() if to_link == turn.to_link)
            share += self.shares[turn.to_link] * turn.lanes / max(lanes, 1e-3)
        return min(share, 1.0)

    def _efficiency(self, stage: int) -> float:
        if not (turns := self.turns[stage]):
            return 0.0
        is_whole = len(set(map(_movement, turns))) == len(self.movements)
        guess = 1.0 if is_whole else max(unblocked(self.share_of(turns)), _LEAST_EFFICIENCY)
        guess *= 1 - (1 - _PERMITTED) * self.share_of([turn for turn in turns if turn.permitted])
        left_veh = self._left_veh[stage]
        taken_veh = _RUN_VEH / guess + self._busy_s[stage] * self.saturation_veh_s
        return min((_RUN_VEH + left_veh) / taken_veh, _MOST_EFFICIENCY)


def unblocked(green_share: Share) -> Share:
    """The share of a green that a shared lane uses, if the first with red holds up the rest."""
    used = green_share
    for _ in range(_RUN_VEH - 1):
        used = green_share * (1 + used)
    return used / _RUN_VEH


def _due_veh(estimate: Estimate, by_s: float) -> float:
    if not estimate.arrivals:
        return estimate.value
    return sum(veh for at_s, veh in estimate.arrivals if at_s <= by_s and 0 < veh < MOST_VEH)


def _movement(turn: Turn) -> tuple[int, str | None]:
    return turn.signal_group, turn.to_link
