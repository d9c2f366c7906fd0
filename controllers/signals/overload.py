"""Sharing out the green at a junction that has more traffic than it can pass.

The least delay within a short horizon comes from serving the approach with the most lanes. The
other queues then grow out of sight, back through the junctions before them. So while a queue
outlasts its greens, the stages come in the plan's order, and each queue is owed the green that the
model's own plan gives it. This follows the stabilising rule of Lämmer and Helbing (2008).
"""

from collections.abc import Sequence

from spillback.controllers.signals.base import Junction
from spillback.controllers.signals.lane_groups import Group

WITHIN_S = 4
"""The vehicles that are due within this time keep a green in use."""

_IN_USE, _LEAST_VEH = 0.5, 0.8  # ...if they would take this share of it, and are this many
_WELL = 0.7  # a stage serves a group well at this share of its best rate
_CYCLES, _LEAST_S = 1.5, 120.0  # a queue that has stood for both of these is an overload...
_LONG_VEH = 5.0  # ...if it is this long

Rates = Sequence[Sequence[float]]
"""Of discharge, by stage and group."""


class Overload:
    """It lasts while some lane group has a long queue that no green has cleared."""

    def __init__(self, junction: Junction, groups: Sequence[Group], time_s: float) -> None:
        self._stages, self._groups = junction.stages, groups
        cycle_s = sum(
            each.planned_s + sum(junction.clearance_s(n, (n + 1) % len(self._stages)))
            for n, each in enumerate(self._stages)
        )
        self._outlasts_s = max(_CYCLES * cycle_s, _LEAST_S)
        self._queued_from_s = [time_s] * len(groups)
        self._left_behind: set[int] = set()  # they have had green, and still have a queue
        self.rows: set[int] = set()
        """The places of the groups that are overloaded."""

    def observe(self, time_s: float, stage: int | None) -> None:
        for row, group in enumerate(self._groups):
            count_veh = group.estimate.value
            is_gone = count_veh < 1 or group.is_clear
            if not is_gone and stage is not None and group.turns[stage]:
                self._left_behind.add(row)
                is_short = count_veh < _LONG_VEH * group.lanes
                is_gone = is_short and group.due_veh(time_s + WITHIN_S) <= 1
            if is_gone:
                self._queued_from_s[row] = time_s
                self.rows.discard(row)
                self._left_behind.discard(row)
            elif count_veh > _LONG_VEH and time_s - self._queued_from_s[row] > self._outlasts_s:
                self.rows.add(row)

    def owed(
        self,
        stage: int,
        green_s: float,
        due_veh: Sequence[float],
        called: Sequence[int],
        rates: Rates,
        usual_rates: Rates,
    ) -> int | None:
        """The stage that is to have green, or None if no stage could use one.

        `rates` are those of now, which are under the usual ones where the way ahead is blocked.
        """
        well = [_WELL * max(each) for each in zip(*usual_rates, strict=True)]
        unserved = {row for row, rate in enumerate(usual_rates[stage]) if rate < well[row]}

        def uses(row: int, other: int) -> bool:
            rate = rates[other][row]
            return rate > well[row] and due_veh[row] >= max(_IN_USE * WITHIN_S * rate, _LEAST_VEH)

        if users := {row for row in range(len(due_veh)) if uses(row, stage)}:
            may_run_on = users & self.rows and not unserved & self._left_behind
            if may_run_on or green_s < self._stages[stage].planned_s:
                return stage
        for step in range(1, len(rates)):
            other = (stage + step) % len(rates)
            for row in called:
                if uses(row, other) or (row in unserved and rates[other][row] > well[row]):
                    return other
        return None
