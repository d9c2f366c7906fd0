"""A signal policy that plans ahead."""

from collections.abc import Mapping
from math import inf

import numpy as np

from spillback.controllers.signals.base import Approach
from spillback.controllers.signals.group_policy import SATURATION_HEADWAY_S, GroupPolicy
from spillback.controllers.signals.outlook import REPLAN_S, Outlook, backlog_veh, calls, time_to_s
from spillback.controllers.signals.overload import WITHIN_S, Overload
from spillback.controllers.signals.pair import Pair, short_links
from spillback.controllers.signals.releases import Board
from spillback.estimators.bounds import usable_period_s
from spillback.estimators.parameters import parameter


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
    _pair: Pair | None = None

    def saturation_headway_s(self) -> float:
        return self.headway_s

    def meet(self, time_s: float, links: Mapping[str, Approach]) -> None:
        from spillback.controllers.signals.planner import plan  # numba is slow to import

        super().meet(time_s, links)
        self._plan = plan
        board = {} if self.board is None else self.board
        self._outlook: Outlook = Outlook(self, board, self.horizon_s, self.patience_s)
        self._overload = Overload(self.junction, self.groups, time_s)
        self._departures = np.zeros_like(self._outlook.arrivals)
        self._called_from_s, self._planned_s, self._replan_s = 0.0, -inf, -inf
        self._pair_up()

    def _pair_up(self) -> None:
        """Plan as one with a close signal, if short links join the two both ways."""
        own = self._outlook
        for other in (feed.source for forecast in own.forecasts for feed in forecast.feeds):
            if not isinstance(other, Predictive) or other is self or other._pair:
                continue
            if short_links(own, other._outlook) and short_links(other._outlook, own):
                self._pair = other._pair = Pair(other._outlook, own, self.stop_s)
                return

    def observe(self, time_s: float, stage: int | None, links: Mapping[str, Approach]) -> None:
        super().observe(time_s, stage, links)
        self._outlook.observe(time_s, links)
        self._overload.observe(time_s, stage)

    def relearn(self, time_s: float, since_s: float, links: Mapping[str, Approach]) -> None:
        super().relearn(time_s, since_s, links)
        self._outlook.relearn()
        if self._pair:
            self._pair.relearn()

    def choose(self, stage: int, green_s: float, links: Mapping[str, Approach]) -> int:
        self.read(links)
        if not self.groups:
            return stage
        reading = links[self.groups[0].link_name].reading
        time_s, period_s = reading.time_s, max(round(usable_period_s(reading.period_s)), 1)
        if self._pair:
            return self._pair.choose(self._outlook, stage, time_s, period_s)
        earliest_s = time_to_s(self.junction.stages[stage].min_green_s, green_s)
        if earliest_s >= period_s:
            self._called_from_s, self._replan_s = 0.0, -inf
        elif time_s >= self._replan_s:
            return self._decide(stage, green_s, time_s, earliest_s, period_s)
        return stage

    def _decide(
        self, stage: int, green_s: float, time_s: float, earliest_s: int, period_s: int
    ) -> int:
        outlook = self._outlook
        rates = outlook.rates_now()
        called, wanted = calls(outlook.known_veh(), rates, stage)
        longest_s = self._called_from_s + self.junction.stages[stage].max_green_s
        latest_s = max(int(min(longest_s - green_s, self.horizon_s)), period_s)
        if not wanted:
            self._called_from_s, latest_s = green_s, self.horizon_s
            if not outlook.releases or time_s < self._planned_s + REPLAN_S:
                return stage
        outlook.look_ahead(time_s)
        may_follow, owed = outlook.in_order(called), None
        if not wanted or self.junction.stage_order != "strict":
            may_follow[stage] &= [other in wanted for other in range(len(rates))]
        if self._overload.rows and wanted:
            due_veh = outlook.arrivals[:, : WITHIN_S + 1].sum(axis=1).tolist()
            owed = self._overload.owed(stage, green_s, due_veh, called, rates, outlook.usual_rates)
            if owed == stage:
                earliest_s = max(earliest_s, period_s)
            elif owed is not None:
                may_follow[stage], latest_s = np.arange(len(rates)) == owed, 0
        following, change_s = self._plan(
            outlook.arrivals,
            np.array(rates),
            outlook.costs,
            outlook.clearances_s,
            outlook.min_greens_s,
            may_follow,
            stage,
            earliest_s,
            latest_s,
            period_s,
            float(self.stop_s),
            backlog_veh(outlook.arrivals),
            self._departures,
        )
        self._planned_s = time_s
        self._replan_s = time_s + min(change_s / 2, REPLAN_S) if wanted and owed is None else -inf
        outlook.announce(time_s, stage, self._departures)
        return following if change_s < period_s else stage
