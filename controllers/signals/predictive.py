"""A signal policy that plans ahead."""

from collections.abc import Mapping
from math import ceil, inf

import numpy as np
from numpy.typing import NDArray

from spillback.controllers.signals.base import Approach, Stage
from spillback.controllers.signals.forecast import LinkForecast
from spillback.controllers.signals.group_policy import SATURATION_HEADWAY_S, GroupPolicy
from spillback.controllers.signals.interlock import SHORT_M, Interlock
from spillback.controllers.signals.lane_groups import Group, unblocked
from spillback.controllers.signals.overload import WITHIN_S, Overload
from spillback.controllers.signals.releases import Board, Release
from spillback.estimators.bounds import SLACK_S, usable_period_s
from spillback.estimators.parameters import parameter

_CALL_VEH = 0.3  # a green is ended only for this many vehicles that have been detected...
_FASTER = 1.05  # ...and that another stage would discharge this much faster
_REPLAN_S = 4.0  # at the latest; and half way to a planned change
_NO_ROOM = 0.9  # the share of its discharge that a group loses to a full link ahead
_ROOM = 0.7  # a queue spills back at this share of the storage, less a vehicle in each lane
_LEAST_ROOM_VEH = 0.3
_SLOWEST_VEH_S = 0.2
_MOST_WAITS = 4.0  # times `patience_s`, beyond which a group's weight grows no more
# What each vehicle beyond that adds to its own delay: on any link, on one that a signal feeds, and
# more again, over the square of a lane's storage, where that signal is close.
_SPILL, _SPILL_FED, _SPILL_CLOSE = 0.5, 2.0, 16.0
# Of the vehicles that wait beyond the first few, this share will outlast the plan.
_BACKLOG, _BACKLOG_FROM_VEH = 0.5, 15.0


class Predictive(GroupPolicy):
    """Plans the next stages for the least delay, from the arrivals that it expects."""

    horizon_s: int = parameter(45, "How far ahead it plans", ge=15, le=180)
    headway_s: float = parameter(
        SATURATION_HEADWAY_S,
        "Between vehicles that leave one lane's queue, until it has measured them",
        ge=0.5,
        le=10,
    )
    stop_s: float = parameter(
        2.0, "The delay that a stop counts for, beyond its wait", ge=0, le=120, tune=(0, 10)
    )
    patience_s: float = parameter(
        200.0, "A lane group's delay counts double after this long a wait", ge=1, tune=(30, 300)
    )
    hold_for_ramps: bool = parameter(
        True, "Show red to the movements into a metered ramp that is about to spill back"
    )

    rests_in_green = True

    board: Board | None = None
    """Junctions that are given the same one learn of each other's plans."""

    def saturation_headway_s(self) -> float:
        return self.headway_s

    def meet(self, time_s: float, links: Mapping[str, Approach]) -> None:
        from spillback.controllers.signals.planner import plan  # numba is slow to import

        super().meet(time_s, links)
        self._plan = plan
        self._join({} if self.board is None else self.board, links)
        junction, stages = self.junction, range(len(self.junction.stages))
        clearances_s = [
            [sum(map(ceil, junction.clearance_s(a, b))) for b in stages] for a in stages
        ]
        self._clearances_s = np.array(clearances_s, np.int64)
        self._min_greens_s = np.array(list(map(_least_green_s, junction.stages)), np.int64)
        self._any_order = ~np.eye(len(stages), dtype=bool)
        self._arrivals = np.zeros((len(self.groups), self.horizon_s))
        self._departures = np.zeros_like(self._arrivals)
        self._called_from_s, self._planned_s, self._replan_s = 0.0, -inf, -inf
        self._overload = Overload(junction, self.groups, time_s)
        self._tabulate()

    def _join(self, board: Board, links: Mapping[str, Approach]) -> None:
        rows: dict[str, dict[int, Group]] = {}
        for row, group in enumerate(self.groups):
            rows.setdefault(group.link_name, {})[row] = group
        self._forecasts = [
            LinkForecast(own, board.setdefault(name, []), self.horizon_s)
            for name, own in rows.items()
        ]
        self._releases = [Release(after) for after in self.next_links]
        for release in self._releases:
            board.setdefault(release.after.name, []).append(release)
        outward = [
            each for each in self._releases if links[each.after.name].link.length_m < SHORT_M
        ]
        inward = [each.feeds for each in self._forecasts if each.link.length_m < SHORT_M]
        inner = [group for group in self.groups if group.link.length_m < SHORT_M]
        self._interlock = Interlock(outward, inward, inner) if outward and inward else None
        self._board = board

    def observe(self, time_s: float, stage: int | None, links: Mapping[str, Approach]) -> None:
        super().observe(time_s, stage, links)
        for forecast in self._forecasts:
            forecast.observe(links[forecast.link_name], self.period_s)
        for release in self._releases:
            release.observe(time_s, self.period_s)
        self._overload.observe(time_s, stage)
        if self._interlock:
            self.lagging = self._interlock.lagging(stage, time_s)

    def relearn(self, time_s: float, since_s: float, links: Mapping[str, Approach]) -> None:
        super().relearn(time_s, since_s, links)
        self._tabulate()

    def _tabulate(self) -> None:
        """All that changes only as it learns."""
        groups, stages = self.groups, range(len(self.junction.stages))
        self._rates = [[g.saturation_veh_s * g.efficiency[n] for g in groups] for n in stages]
        shares = [[group.shares.get(to.name, 0.0) for group in groups] for to in self.next_links]
        self._shares = np.array(shares)
        self._costs = np.zeros((4, len(groups)))  # in the planner's order of rows
        for row, group in enumerate(groups):
            close = _SPILL_CLOSE / max(group.storage_veh / group.lanes, 1.5) ** 2
            self._costs[1, row] = _SPILL_FED + close if self._board[group.link_name] else _SPILL
            self._costs[2, row] = max(_ROOM * group.storage_veh - group.lanes, _LEAST_ROOM_VEH)
            self._costs[3, row] = max(_SLOWEST_VEH_S, *(rates[row] for rates in self._rates))
        for release in self._releases:
            release.relearn()
        for forecast in self._forecasts:
            forecast.relearn()

    def choose(self, stage: int, green_s: float, links: Mapping[str, Approach]) -> int:
        self.read(links)
        if not self.groups:
            return stage
        reading = links[self.groups[0].link_name].reading
        time_s, period_s = reading.time_s, max(round(usable_period_s(reading.period_s)), 1)
        earliest_s = max(ceil(self.junction.stages[stage].min_green_s - green_s - SLACK_S), 0)
        following = stage
        if earliest_s >= period_s:
            self._called_from_s, self._replan_s = 0.0, -inf
        elif time_s >= self._replan_s or self._interlock:
            following = self._decide(stage, green_s, time_s, earliest_s, period_s)
        if self._interlock:
            self._interlock.announce(following, time_s)
        return following

    def _decide(
        self, stage: int, green_s: float, time_s: float, earliest_s: int, period_s: int
    ) -> int:
        known_veh = [0.0] * len(self.groups)
        for forecast in self._forecasts:
            forecast.count_known(known_veh)
        called = [row for row, veh in enumerate(known_veh) if veh >= _CALL_VEH]
        rates = self._rates_now()
        wanted = {
            other
            for row in called
            for other, each in enumerate(rates)
            if each[row] > _FASTER * rates[stage][row]
        }
        longest_s = self._called_from_s + self.junction.stages[stage].max_green_s
        latest_s = max(int(min(longest_s - green_s, self.horizon_s)), period_s)
        barred = self._interlock.barred(stage, len(rates), time_s) if self._interlock else set()
        if barred:
            wanted -= barred
            if stage in barred:
                wanted, latest_s = set(range(len(rates))) - barred, 0
        if not wanted:
            self._called_from_s, latest_s = green_s, self.horizon_s
            if not self._releases or time_s < self._planned_s + _REPLAN_S:
                return stage
        waits = [min(group.wait_s / self.patience_s, _MOST_WAITS) for group in self.groups]
        weights = [1 + wait**2 for wait in waits]
        for forecast in self._forecasts:
            forecast.fill(time_s, self._arrivals)
            forecast.weigh(weights)
        self._costs[0] = weights
        may_follow, owed = self._may_follow(stage, called, wanted), None
        if self._overload.rows and wanted and latest_s:
            due_veh = self._arrivals[:, : WITHIN_S + 1].sum(axis=1).tolist()
            owed = self._overload.owed(stage, green_s, due_veh, called, rates, self._rates)
            if owed == stage:
                earliest_s = max(earliest_s, period_s)
            elif owed is not None and owed not in barred:
                may_follow[stage] = np.arange(len(rates)) == owed
                latest_s = 0
        following, change_s = self._plan(
            self._arrivals,
            np.array(rates),
            self._costs,
            self._clearances_s,
            self._min_greens_s,
            may_follow,
            stage,
            earliest_s,
            latest_s,
            period_s,
            float(self.stop_s),
            _BACKLOG * max(float(self._arrivals[:, 0].sum()) - _BACKLOG_FROM_VEH, 0.0),
            self._departures,
        )
        self._planned_s = time_s
        self._replan_s = time_s + min(change_s / 2, _REPLAN_S) if wanted and owed is None else -inf
        if self._releases:
            planned_veh = self._shares @ self._departures
            for row, release in enumerate(self._releases):
                release.announce(time_s, stage, planned_veh[row])
        return following if change_s < period_s else stage

    def _rates_now(self) -> list[list[float]]:
        """By stage and group, less what is held back, stands on green, or has no room ahead."""
        rooms: dict[Group, float] = {}
        for after in self.next_links:
            if after.blocked and after.name not in self.junction.ramps:
                for group in after.feeders:
                    lost = _NO_ROOM * after.blocked * (1 - unblocked(1 - group.shares[after.name]))
                    rooms[group] = max(rooms.get(group, 1.0) - lost, 0.0)
        rates = self._rates
        for row, group in enumerate(self.groups):
            if self.held or group.is_recovering or group in rooms:
                rates = [each.copy() for each in rates] if rates is self._rates else rates
                for stage, each in enumerate(rates):
                    each[row] = self.rate_veh_s(group, stage) * rooms.get(group, 1.0)
        return rates

    def _may_follow(self, stage: int, called: list[int], wanted: set[int]) -> NDArray[np.bool_]:
        """From each stage, those that may come next. The first change is to one that is wanted."""
        rates, size, order = self._rates, len(self._rates), self.junction.stage_order
        may_follow = self._any_order.copy()
        for before in range(size) if order != "free" else ():
            passed: set[int] = set()  # the groups that a skipped stage would have served
            for step in range(1, size):
                after = (before + step) % size
                is_fair = all(rates[after][row] for row in passed)
                may_follow[before, after] = is_fair and (step == 1 or order == "skipping")
                passed.update(n for n in called if rates[after][n] and not rates[before][n])
        for other in range(size):
            if other not in wanted and not (wanted and order == "strict"):
                may_follow[stage, other] = False
        return may_follow


def _least_green_s(stage: Stage) -> int:
    """A stage that serves no link keeps its planned green."""
    planned_s = 0.0 if stage.turns else min(stage.planned_s, stage.max_green_s)
    return ceil(max(stage.min_green_s, planned_s, 1))
