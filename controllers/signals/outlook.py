"""What `predictive` expects at one junction, in the tables that the planner takes."""

from collections.abc import Collection, Mapping
from math import ceil

import numpy as np
from numpy.typing import NDArray

from spillback.controllers.signals.base import Approach, Stage
from spillback.controllers.signals.forecast import Array, LinkForecast
from spillback.controllers.signals.group_policy import GroupPolicy
from spillback.controllers.signals.lane_groups import Group, unblocked
from spillback.controllers.signals.releases import Board, Release
from spillback.estimators.bounds import SLACK_S

REPLAN_S = 4.0
"""A plan is made again after this long at the latest, and half way to a planned change."""

_CALL_VEH = 0.3  # a green is ended only for this many vehicles that have been detected...
_FASTER = 1.05  # ...and that another stage would discharge this much faster
_NO_ROOM = 0.9  # the share of its discharge that a group loses to a full link ahead
_ROOM = 0.7  # a queue spills back at this share of the storage, less a vehicle in each lane
_LEAST_ROOM_VEH = 0.3
# What each vehicle beyond that adds to its own delay: on any link, on one that a signal feeds, and
# more again, over the square of a lane's storage, where that signal is close.
_SPILL, _SPILL_FED, _SPILL_CLOSE = 0.5, 2.0, 16.0
_SLOWEST_VEH_S = 0.2
_MOST_WAITS = 4.0  # times `patience_s`, beyond which a group's weight grows no more
# Of the vehicles that wait beyond the first few, this share will outlast the plan.
_BACKLOG, _BACKLOG_FROM_VEH = 0.5, 15.0


class Outlook:
    """Its tables have a row for each of the policy's lane groups."""

    def __init__(
        self, policy: GroupPolicy, board: Board, horizon_s: int, patience_s: float
    ) -> None:
        self.policy, self._board, self._patience_s = policy, board, patience_s
        rows: dict[str, dict[int, Group]] = {}
        for row, group in enumerate(policy.groups):
            rows.setdefault(group.link_name, {})[row] = group
        self.forecasts = [
            LinkForecast(own, board.setdefault(name, []), horizon_s) for name, own in rows.items()
        ]
        self.releases = [Release(after, policy) for after in policy.next_links]
        for release in self.releases:
            board.setdefault(release.after.name, []).append(release)
        junction, stages = policy.junction, range(len(policy.junction.stages))
        clearances_s = [
            [sum(map(ceil, junction.clearance_s(a, b))) for b in stages] for a in stages
        ]
        self.clearances_s = np.array(clearances_s, np.int64)
        self.min_greens_s = np.array(list(map(_least_green_s, junction.stages)), np.int64)
        self.arrivals = np.zeros((len(policy.groups), horizon_s))
        self._any_order = ~np.eye(len(stages), dtype=bool)
        self.relearn()

    def observe(self, time_s: float, links: Mapping[str, Approach]) -> None:
        for forecast in self.forecasts:
            forecast.observe(links[forecast.link_name], self.policy.period_s)
        for release in self.releases:
            release.observe(time_s, self.policy.period_s)

    def relearn(self) -> None:
        """All that changes only as the policy learns."""
        groups, stages = self.policy.groups, range(len(self.min_greens_s))
        self.usual_rates = [[g.saturation_veh_s * g.efficiency[n] for g in groups] for n in stages]
        """By stage and group."""
        shares = [[g.shares.get(to.name, 0.0) for g in groups] for to in self.policy.next_links]
        self._shares = np.array(shares)
        self.costs = np.zeros((4, len(groups)))  # in the planner's order of rows
        for row, group in enumerate(groups):
            close = _SPILL_CLOSE / max(group.storage_veh / group.lanes, 1.5) ** 2
            self.costs[1, row] = _SPILL_FED + close if self._board[group.link_name] else _SPILL
            self.costs[2, row] = max(_ROOM * group.storage_veh - group.lanes, _LEAST_ROOM_VEH)
            self.costs[3, row] = max(_SLOWEST_VEH_S, *(rates[row] for rates in self.usual_rates))
        for release in self.releases:
            release.relearn()
        for forecast in self.forecasts:
            forecast.relearn()

    def known_veh(self) -> list[float]:
        """Each group's vehicles that have been detected, here or upstream."""
        known_veh = [0.0] * len(self.arrivals)
        for forecast in self.forecasts:
            forecast.count_known(known_veh)
        return known_veh

    def rates_now(self, open_links: Collection[str] = ()) -> list[list[float]]:
        """The usual rates, less what is held back, stands on green, or has no room ahead.

        `open_links` are taken to have room, as ramps are.
        """
        policy = self.policy
        rooms: dict[Group, float] = {}
        for after in policy.next_links:
            if after.blocked and not (
                after.name in policy.junction.ramps or after.name in open_links
            ):
                for group in after.feeders:
                    lost = _NO_ROOM * after.blocked * (1 - unblocked(1 - group.shares[after.name]))
                    rooms[group] = max(rooms.get(group, 1.0) - lost, 0.0)
        rates = self.usual_rates
        for row, group in enumerate(policy.groups):
            if policy.held or group.is_recovering or group in rooms:
                rates = [each.copy() for each in rates] if rates is self.usual_rates else rates
                for stage, each in enumerate(rates):
                    each[row] = policy.rate_veh_s(group, stage) * rooms.get(group, 1.0)
        return rates

    def in_order(self, called: list[int]) -> NDArray[np.bool_]:
        """From each stage, those that may come next while these groups have traffic."""
        rates, order = self.usual_rates, self.policy.junction.stage_order
        size = len(rates)
        may_follow = self._any_order.copy()
        for before in range(size) if order != "free" else ():
            passed: set[int] = set()  # the groups that a skipped stage would have served
            for step in range(1, size):
                after = (before + step) % size
                is_fair = all(rates[after][row] for row in passed)
                may_follow[before, after] = is_fair and (step == 1 or order == "skipping")
                passed.update(n for n in called if rates[after][n] and not rates[before][n])
        return may_follow

    def weight(self, group: Group) -> float:
        """Its delay counts for more, the longer its first vehicle has waited."""
        return 1 + min(group.wait_s / self._patience_s, _MOST_WAITS) ** 2

    def look_ahead(self, time_s: float) -> None:
        """Bring `arrivals` and the weights in `costs` up to date."""
        weights = list(map(self.weight, self.policy.groups))
        for forecast in self.forecasts:
            forecast.fill(time_s, self.arrivals)
            forecast.weigh(weights)
        self.costs[0] = weights

    def announce(self, time_s: float, stage: int, departures: Array) -> None:
        """Tell the next signals what a plan will send them."""
        if self.releases:
            planned_veh = self._shares @ departures
            for row, release in enumerate(self.releases):
                release.announce(time_s, stage, planned_veh[row])


def calls(
    known_veh: list[float], rates: list[list[float]], stage: int
) -> tuple[list[int], set[int]]:
    """The groups with traffic, and the stages that would serve one of them better than this."""
    called = [row for row, veh in enumerate(known_veh) if veh >= _CALL_VEH]
    now = rates[stage]
    better = (n for row in called for n, each in enumerate(rates) if each[row] > _FASTER * now[row])
    return called, set(better)


def backlog_veh(arrivals: Array) -> float:
    """The vehicles that will outlast a plan, and so be delayed by each clearance in it."""
    return _BACKLOG * max(sum(arrivals[:, 0].tolist()) - _BACKLOG_FROM_VEH, 0.0)


def time_to_s(least_s: float, green_s: float) -> int:
    """The whole seconds until a green has lasted `least_s`."""
    return max(ceil(least_s - green_s - SLACK_S), 0)


def _least_green_s(stage: Stage) -> int:
    """A stage that serves no link keeps its planned green."""
    planned_s = 0.0 if stage.turns else min(stage.planned_s, stage.max_green_s)
    return ceil(max(stage.min_green_s, planned_s, 1))
