"""Turns a policy's wishes into lights that are always safe."""

from collections.abc import Iterator, Mapping
from math import inf

from spillback.controllers.signals.base import GREEN, Approach, SignalPolicy, Stage, ending
from spillback.controllers.signals.calls import Call
from spillback.controllers.signals.group_policy import GroupPolicy
from spillback.estimators.bounds import SLACK_S

_NEWCOMER_S = 20.0  # after a long rest in green, the policy has this long to serve who comes


class Sequencer:
    """Shows only the junction's own stages, with yellow and all-red between them.

    A green lasts between its minimum and its maximum, and no movement with traffic is starved.
    """

    def __init__(self, policy: SignalPolicy, stage: int, time_s: float) -> None:
        self.policy, self.junction = policy, policy.junction
        stages = self.junction.stages
        self.stage = self._wanted = stage
        """The stage that has green, or that the clearance now showing leads to."""
        self.state = self._green = stages[stage].state
        self._built_in = policy if isinstance(policy, GroupPolicy) else None
        self._rests = bool(self._built_in and self._built_in.rests_in_green)
        self._since_s = self._green_from_s = time_s  # of the state, and of the stage's green
        self._called_s = inf if self._rests else time_s  # the maximum green runs from here
        self._change: list[tuple[str, float]] = []  # the states still to show, and for how long
        self._served_s = [time_s] * len(stages)
        self._red_from_s = [time_s] * len(self.state)
        keys = ((turn.link, turn.lane_group) for each in stages for turn in each.turns)
        self._calls = {key: Call(*key, time_s) for key in keys}
        self._greens = [_calls_by_signal_group(each, self._calls) for each in stages]
        self._unwatched = [n for n, each in enumerate(stages) if each.planned_s and not each.turns]
        self._list_the_waiting()

    @property
    def is_changing(self) -> bool:
        """A yellow or an all-red is showing."""
        return bool(self._change)

    def green_s(self, time_s: float) -> float:
        """How long `stage` has had green."""
        return 0.0 if self._green_from_s > time_s else time_s - self._green_from_s

    def consult(self, time_s: float, links: Mapping[str, Approach]) -> None:
        """Ask the policy, with new estimates."""
        self.observe(time_s, links)
        self.ask(time_s, links)

    def observe(self, time_s: float, links: Mapping[str, Approach]) -> None:
        """Signals that plan together must all observe a reading before any is asked."""
        for call in self._calls.values():
            call.note(time_s, links)
        if self._built_in:
            self._built_in.observe(time_s, None if self._change else self.stage, links)
            self._built_in.green_s = self.green_s(time_s)

    def ask(self, time_s: float, links: Mapping[str, Approach]) -> None:
        if not self._change:
            wanted = self.policy.choose(self.stage, time_s - self._green_from_s, links)
            if wanted not in range(len(self.junction.stages)):
                raise ValueError(f"{type(self.policy).__name__} chose no stage, but {wanted!r}")
            self._wanted = int(wanted)

    def advance(self, time_s: float, tick_s: float) -> str:
        """The state to show until the next call, `tick_s` from now."""
        shown_s = time_s - self._since_s + SLACK_S
        if self._change:
            if shown_s < self._change[0][1]:
                return self.state
            del self._change[0]
        else:
            if self._called_s == inf and self._is_anyone_waiting():
                self._called_s = time_s
            if shown_s < self.junction.stages[self.stage].min_green_s:
                return self.state
            following = self._following(time_s, tick_s)
            green = self._less_held(following, time_s)
            if following == self.stage and green == self._green:
                return self.state
            self._begin_change(following, green, time_s)
        self._since_s = time_s
        self.state = self._change[0][0] if self._change else self._green
        if not self._change and self._green_from_s == inf:
            self._green_from_s = time_s
            self._called_s = inf if self._rests else time_s
        return self.state

    def _begin_change(self, following: int, green: str, time_s: float) -> None:
        """Yellow and red for each group that loses its green, or its right of way."""
        junction, ends = self.junction, ending(self.state, green)
        is_plain = following != self.stage and green == junction.stages[following].state
        longest_s = junction.yellow_s, junction.all_red_s
        times_s = junction.clearance_s(self.stage, following) if is_plain else longest_s
        lights = zip(self.state, ends, strict=True)
        red = "".join("r" if end else now for now, end in lights)
        steps = zip((_yellow(self.state, ends), red), times_s, strict=True)
        self._change = [(state, s) for state, s in steps if s and any(ends)]
        for group, light in enumerate(self.state):
            if light in GREEN:
                self._red_from_s[group] = time_s
        if following != self.stage:
            self._served_s[self.stage], self._green_from_s = time_s, inf
        self.stage = self._wanted = following
        self._green = green
        self._list_the_waiting()

    def _list_the_waiting(self) -> None:
        """What the stage leaves waiting: the signal groups with red, and the permitted turns."""
        stages, shown = self.junction.stages, self.junction.stages[self.stage].state
        self._reds = [
            {group: calls for group, calls in greens.items() if shown[group] not in GREEN}
            for greens in self._greens
        ]
        self._protects = [
            [
                call
                for n, calls in greens.items()
                if shown[n] + each.state[n] == "gG"
                for call in calls
            ]
            for each, greens in zip(stages, self._greens, strict=True)
        ]
        reds = {group: calls for each in self._reds for group, calls in each.items()}
        self._red_calls = {call for calls in reds.values() for call in calls}
        self._is_recalled = not all(reds.values())
        self._permitted_calls = {call for calls in self._protects for call in calls}
        self._oldest_red_s = min((self._red_from_s[group] for group in reds), default=inf)

    def _following(self, time_s: float, tick_s: float) -> int:
        """The stage for the next tick: the policy's, unless a limit says otherwise."""
        stages, shown = self.junction.stages, self.junction.stages[self.stage]
        is_over = time_s - self._called_s + tick_s > shown.max_green_s + SLACK_S
        is_planned = not shown.turns and time_s - self._green_from_s + SLACK_S < shown.planned_s
        if (is_planned and not is_over) or len(stages) == 1:
            return self.stage
        following = self._starved(time_s)
        if following is None:
            following = self._wanted
        if following == self.stage and is_over:
            if self._rests and not self._is_anyone_waiting():
                self._called_s = inf
            else:
                following = min(
                    self._others(), key=lambda n: (not self._is_called(n), self._age(n))
                )
        return following if following == self.stage else self._in_order(following)

    def _others(self) -> list[int]:
        """The other stages, in the plan's order from the present one."""
        size = len(self.junction.stages)
        return [(self.stage + step) % size for step in range(1, size)]

    def _age(self, stage: int) -> tuple[float, float]:
        """Lowest for the stage whose waiting movement has had red for longest."""
        reds_from_s = (self._red_from_s[group] for group in self._waiting(stage))
        return min(reds_from_s, default=inf), self._served_s[stage]

    def _in_order(self, wanted: int) -> int:
        """The first stage on the way to `wanted` that may not be skipped."""
        order, state = self.junction.stage_order, self.junction.stages[wanted].state
        for other in self._others() if order != "free" else ():
            if other == wanted or order == "strict":
                return other
            if any(state[group] not in GREEN for group in self._waiting(other)):
                return other
        return wanted

    def _waiting(self, stage: int) -> list[int]:
        """The signal groups that have red and traffic now, and green in this stage."""
        reds = self._reds[stage].items()
        return [n for n, calls in reds if not calls or any(call.has_traffic for call in calls)]

    def _is_called(self, stage: int) -> bool:
        greens = self._greens[stage].values()
        return not greens or any(not calls or any(c.has_traffic for c in calls) for calls in greens)

    def _is_anyone_waiting(self) -> bool:
        for call in self._red_calls:
            if call.has_traffic:
                return True
        return self._is_recalled

    def _starved(self, time_s: float) -> int | None:
        """The stage for the movements that have waited too long, if there are any."""
        for stage in self._unwatched:
            if stage != self.stage and self._is_due(stage, time_s):
                return stage
        from_s, oldest_s = time_s - self.junction.max_red_s, self._oldest_red_s
        for call in self._permitted_calls:
            oldest_s = call.moved_s if call.moved_s < oldest_s else oldest_s
        if oldest_s >= from_s:
            return None
        starved = {n: list(self._starved_from_s(n, time_s)) for n in self._others()}
        stages = [stage for stage, times_s in starved.items() if times_s]
        return min(stages, key=lambda n: (min(starved[n]), -len(starved[n])), default=None)

    def _starved_from_s(self, stage: int, time_s: float) -> Iterator[float]:
        """Since when each of a stage's starved movements has waited."""
        from_s = time_s - self.junction.max_red_s
        for group, calls in self._reds[stage].items():
            red_from_s = self._red_from_s[group]
            may_wait = (self._may_wait(call, time_s, red_from_s) for call in calls)
            if red_from_s < from_s and (not calls or any(may_wait)):
                yield red_from_s
        if self._served_s[stage] < from_s:  # a permitted turn may never find a gap
            yield from (call.moved_s for call in self._protects[stage] if call.moved_s < from_s)

    def _may_wait(self, call: Call, time_s: float, red_from_s: float) -> bool:
        """With no maximum green, only a presence zone would find a vehicle that was missed."""
        if not self._rests:
            return call.has_traffic or call.is_in_doubt(time_s, red_from_s)
        has_waited = time_s - call.moved_s > min(_NEWCOMER_S, self.junction.max_red_s)
        return has_waited or not call.has_zones or call.is_in_doubt(time_s, red_from_s)

    def _is_due(self, stage: int, time_s: float) -> bool:
        """No policy can speak for a stage that serves no link, so it keeps its planned red."""
        junction = self.junction
        clearance_s = junction.yellow_s + junction.all_red_s
        cycle_s = sum(other.planned_s + clearance_s for other in junction.stages)
        planned_red_s = cycle_s - junction.stages[stage].planned_s - clearance_s
        return time_s - self._served_s[stage] + SLACK_S > min(planned_red_s, junction.max_red_s)

    def _less_held(self, stage: int, time_s: float) -> str:
        """A stage's state, with red for the movements that the policy holds back."""
        state = self.junction.stages[stage].state
        if not (self._built_in and self._built_in.held):
            return state
        lights, from_s = list(state), time_s - self.junction.max_red_s
        for group in self._built_in.held:
            if self.state[group] in GREEN or self._red_from_s[group] > from_s:
                lights[group] = "r"
        return "".join(lights)


def _yellow(state: str, ends: list[bool]) -> str:
    """If a permitted turn ends too, those it gives way to get `Y`, a yellow with right of way.

    With `y` for both, SUMO lets the faster go first, and they can collide where they merge.
    """
    lights = list(zip(state, ends, strict=True))
    major = "Y" if ("g", True) in lights else "y"
    return "".join(now if not end else major if now == "G" else "y" for now, end in lights)


def _calls_by_signal_group(
    stage: Stage, calls: Mapping[tuple[str, str], Call]
) -> dict[int, list[Call]]:
    """For each signal group with green. One that no link watches has none, and is always called."""
    unplaced = [] if stage.serves_others else [t for t in stage.turns if t.signal_group < 0]
    is_watched = stage.turns and not stage.serves_others
    found = {}
    for group in (group for group, light in enumerate(stage.state) if light in GREEN):
        turns = [turn for turn in stage.turns if turn.signal_group == group] or unplaced
        if turns or not is_watched:
            found[group] = [calls[turn.link, turn.lane_group] for turn in turns]
    return found
