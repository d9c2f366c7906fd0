"""Two signals a few car lengths apart, planned as one junction.

The short links between them store almost nothing, so a green is of use only with the right green at
the other signal. A joint stage is one stage of each, and it discharges a lane group only as far as
the other signal lets that traffic through.

The two can also lock each other up for good. If both send a platoon at a turn that must give way,
each turn's queue overflows and blocks the other turn. So such a joint stage is not used if others
serve all its traffic, and the second signal holds its green until the first one's is through.
"""

from itertools import product
from math import inf

import numpy as np
from numpy.typing import NDArray

from spillback.controllers.signals.base import TRAFFIC_VEH, ending
from spillback.controllers.signals.forecast import Array
from spillback.controllers.signals.lane_groups import Group, unblocked
from spillback.controllers.signals.outlook import REPLAN_S, Outlook, backlog_veh, calls, time_to_s

_SHORT_M = 30.0
_OPEN = 0.6  # a short link that discharges at this share of its best rate holds nobody up
_MOST_STOPPED = 0.3  # no joint stage sends more of a group's traffic than this into a red
_FEEDS = 0.2  # the share of a group's traffic that makes it a feeder of a short link
_LONGEST_LAG_S, _YELLOW_RUN_S = 6.0, 2.0  # vehicles still cross for this long into a yellow
_INNER_WEIGHT = 2.0  # a vehicle that stands between the two is in the way of others
_OUT_OF_STEP_S = 6  # if one minimum green has this much longer to run, the other signal goes alone
_SOON = 0.8  # of the longest red
_LONGEST_CHANGE_S = 30.0  # a limit in the sequencer may keep a signal from the stage that it wants

Joint = tuple[int, ...]
"""A stage of each signal."""


def short_links(start: Outlook, end: Outlook) -> set[str]:
    """Those from one signal to another."""
    names = {group.link_name for group in end.policy.groups if group.link.length_m < _SHORT_M}
    return names.intersection(after.name for after in start.policy.next_links)


class Pair:
    """Its tables have the first signal's lane groups, and then the second's."""

    def __init__(self, first: Outlook, second: Outlook, stop_s: float) -> None:
        from spillback.controllers.signals.planner import plan  # numba is slow to import

        self._plan, self._stop_s = plan, float(stop_s)
        self._sides = sides = first, second
        self._links = sorted(short_links(first, second) | short_links(second, first))
        self._groups = [*first.policy.groups, *second.policy.groups]
        self._inner = [[g for g in x.policy.groups if g.link_name in self._links] for x in sides]
        self._joints: list[Joint] = list(product(*(range(len(x.min_greens_s)) for x in sides)))
        self._stages = np.array(self._joints).T
        a, b = self._stages
        self._clearances_s = np.maximum(
            first.clearances_s[np.ix_(a, a)], second.clearances_s[np.ix_(b, b)]
        )
        self._min_greens_s = np.maximum(first.min_greens_s[a], second.min_greens_s[b])
        self._may_lock = np.array([self._can_lock(joint) for joint in self._joints])
        self._from: Joint = ()
        self._to: Joint = ()  # while a change is under way
        self._asked_s = self._changed_s = self._called_s = self._replan_s = -inf
        self.relearn()

    def _can_lock(self, joint: Joint) -> bool:
        """Each signal feeds the other, past a turn of its own that must give way."""
        return all(
            any(turn.permitted for group in inner for turn in group.turns[stage])
            and any(turn.to_link in self._links for g in x.policy.groups for turn in g.turns[stage])
            for x, inner, stage in zip(self._sides, self._inner, joint, strict=True)
        )

    def relearn(self) -> None:
        groups, links = self._groups, self._links
        self._into = np.array([[g.shares.get(name, 0.0) for g in groups] for name in links])
        """The share of each group's traffic that enters each short link."""
        flows = np.array(
            [[(g.link_name == n) * (g.flow_veh_s + 1e-9) for g in groups] for n in links]
        )
        self._out_of = flows / flows.sum(axis=1, keepdims=True)
        """The share of each short link's traffic that leaves by each group."""
        alone = self._alone([side.usual_rates for side in self._sides])
        self._best = alone.max(axis=0)
        stopped = self._stopped(alone)
        usual = alone * unblocked(1 - stopped)
        is_fit = ~np.any((alone > 0) & (stopped > _MOST_STOPPED), axis=1) & ~self._may_lock
        if self._sides[0].policy.junction.stage_order != "free":
            cycling = self._less_dead_ends(is_fit)
            is_fit = cycling if usual[cycling].any(axis=0).all() else is_fit
        left_out = ~usual[is_fit].any(axis=0)
        needed = usual[:, left_out].argmax(axis=0)  # the best for each group that those leave out
        self._allowed: list[int] = sorted({*np.flatnonzero(is_fit).tolist(), *needed.tolist()})

    def _less_dead_ends(self, is_fit: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """In the plans' order, some fit joint stages lead only to unfit ones."""
        may_follow = ~np.eye(len(is_fit), dtype=bool)
        for side, stages in zip(self._sides, self._stages, strict=True):
            may_follow &= (stages - stages[:, None]) % len(side.min_greens_s) <= 1
        for _ in self._joints:
            is_fit = is_fit & may_follow[:, is_fit].any(axis=1)
        return is_fit

    def _alone(self, rates: list[list[list[float]]]) -> Array:
        """The rates by joint stage and group, if neither signal held the other up."""
        return np.hstack([np.array(each)[n] for each, n in zip(rates, self._stages, strict=True)])

    def _stopped(self, alone: Array) -> Array:
        """The share of each group's traffic that the other signal stops, by joint stage."""
        passing = (alone / self._best) @ self._out_of.T
        stopped: Array = np.maximum(1 - passing / _OPEN, 0.0) @ self._into
        return np.minimum(stopped, 1.0)

    def choose(self, side: Outlook, stage: int, time_s: float, period_s: int) -> int:
        """The stage for one of the two, which shows `stage`. Both have observed this reading."""
        if time_s > self._asked_s:
            self._asked_s = time_s
            shown = tuple(x.policy.stage for x in self._sides if x.policy.stage is not None)
            if shown == self._to or time_s - self._changed_s > _LONGEST_CHANGE_S:
                self._to = ()
            if not self._to and len(shown) == len(self._sides):
                following = self._decide(shown, time_s, period_s)
                if following != shown:
                    self._from, self._to, self._changed_s = shown, following, time_s
        place = self._sides.index(side)
        if not self._to or self._must_lag(place, stage, time_s - self._changed_s):
            return stage
        return self._to[place]

    def _must_lag(self, place: int, stage: int, since_s: float) -> bool:
        """The change would stop vehicles that are between the two signals, or about to be."""
        stages = self._sides[place].policy.junction.stages
        ends = ending(stages[stage].state, stages[self._to[place]].state)
        other, fed_in = self._sides[1 - place].policy, self._from[1 - place]

        def is_coming(inner: Group) -> bool:
            return any(
                group.left_veh or (group.is_present and since_s < _YELLOW_RUN_S)
                for group in other.groups
                if group.turns[fed_in] and group.shares.get(inner.link_name, 0.0) > _FEEDS
            )

        return since_s < _LONGEST_LAG_S and any(
            group.is_present or group.estimate.value >= TRAFFIC_VEH or is_coming(group)
            for group in self._inner[place]
            if any(ends[turn.signal_group] for turn in group.turns[stage])
        )

    def _decide(self, shown: Joint, time_s: float, period_s: int) -> Joint:
        sides = list(zip(self._sides, shown, strict=True))
        waits_s = [time_to_s(side.min_greens_s[n], side.policy.green_s) for side, n in sides]
        now = self._joints.index(shown)
        is_barred = now not in self._allowed
        is_out_of_step = max(waits_s) - min(waits_s) >= (1 if is_barred else _OUT_OF_STEP_S)
        earliest_s = min(waits_s) if is_out_of_step else max(waits_s)
        if earliest_s >= period_s:
            self._called_s, self._replan_s = time_s, -inf
            return shown
        if time_s < self._replan_s and not is_barred:
            return shown
        kept = [now, *(joint for joint in self._allowed if joint != now)]
        alone = self._alone([side.rates_now(self._links) for side in self._sides])[kept]
        rates = alone * unblocked(1 - self._stopped(alone))
        arrivals, costs, known_veh = self._look_ahead(time_s)
        called, wanted = calls(known_veh, rates.tolist(), 0)
        may_follow = self._in_order(kept, called)
        if wanted or is_barred:
            in_order = set(np.flatnonzero(may_follow[0]).tolist())
            # An order may lead there only by way of another. If it leads nowhere, the sequencers
            # will go through the stages between.
            is_direct = wanted and wanted <= in_order
            wanted = wanted if is_direct else in_order or set(range(1, len(kept)))
        overdue = wanted & self._overdue(rates)
        wanted = overdue or wanted
        if is_out_of_step:
            held = waits_s.index(max(waits_s))
            wanted = {n for n in wanted if self._joints[kept[n]][held] == shown[held]}
        latest_s = arrivals.shape[1]
        if not wanted:
            self._called_s = time_s
        elif is_barred or overdue:
            latest_s = 0
        else:  # end before a maximum green does, which would part the two
            longest_s = min(side.policy.junction.stages[n].max_green_s for side, n in sides)
            left_s = longest_s - self._min_greens_s[now] - period_s - (time_s - self._called_s)
            latest_s = int(min(max(left_s, 0), latest_s))
        may_follow[:, 0] &= not is_barred
        may_follow[0] = [n in wanted for n in range(len(kept))]
        departures = np.zeros_like(arrivals)
        following, change_s = self._plan(
            arrivals,
            rates,
            costs,
            self._clearances_s[np.ix_(kept, kept)],
            self._min_greens_s[kept],
            may_follow,
            0,
            earliest_s,
            latest_s,
            period_s,
            self._stop_s,
            backlog_veh(arrivals),
            departures,
        )
        self._replan_s = time_s + min(change_s / 2, REPLAN_S) if wanted else -inf
        departures += self._out_of.T @ (self._into @ departures)
        split = len(self._sides[0].arrivals)
        for (side, stage), own in zip(sides, (departures[:split], departures[split:]), strict=True):
            side.announce(time_s, stage, own)
        return self._joints[kept[following]] if change_s < period_s else shown

    def _overdue(self, rates: Array) -> set[int]:
        """The rows of `rates` for a group whose own sequencer would soon part the two for it."""
        reds_s = [0.0 if rates[0, row] else group.red_s for row, group in enumerate(self._groups)]
        if max(reds_s) < _SOON * self._sides[0].policy.junction.max_red_s:
            return set()
        return set(np.flatnonzero(rates[:, reds_s.index(max(reds_s))]).tolist())

    def _in_order(self, kept: list[int], called: list[int]) -> NDArray[np.bool_]:
        """From each joint stage, those for which each signal stays or keeps to its order."""
        may_follow, first_row = ~np.eye(len(kept), dtype=bool), 0
        for side, stages in zip(self._sides, self._stages[:, kept], strict=True):
            rows = range(first_row, first_row := first_row + len(side.arrivals))
            own = side.in_order([row - rows.start for row in called if row in rows])
            may_follow &= own[np.ix_(stages, stages)] | (stages[:, None] == stages)
        return may_follow

    def _look_ahead(self, time_s: float) -> tuple[Array, Array, list[float]]:
        """Traffic that has yet to enter a short link counts only at the first of its stop lines."""
        known_veh = []
        for side, inner in zip(self._sides, self._inner, strict=True):
            side.look_ahead(time_s)
            own_veh = side.known_veh()
            for group in inner:
                row = side.policy.groups.index(group)
                side.arrivals[row] = 0.0
                side.arrivals[row, 0] = own_veh[row] = max(group.estimate.value, group.is_present)
                side.costs[:2, row] = _INNER_WEIGHT * side.weight(group), 0.0
            known_veh += own_veh
        arrivals = np.vstack([side.arrivals for side in self._sides])
        return arrivals, np.hstack([side.costs for side in self._sides]), known_veh
