"""What the built-in signal policies share: lane groups, turning shares, and care for ramps."""

from collections.abc import Mapping
from typing import ClassVar

from spillback.controllers.signals.base import Approach, SignalPolicy
from spillback.controllers.signals.guess import ArrivalGuess
from spillback.controllers.signals.lane_groups import Group, unblocked
from spillback.controllers.signals.ramp_hold import RampHold
from spillback.controllers.signals.turning import NextLink, balance
from spillback.estimators.bounds import is_sound, usable_period_s
from spillback.estimators.parameters import parameter

SATURATION_HEADWAY_S = 1.9

_RELEARN_S = 60.0
_MUCH, _NEARLY_FULL = 0.2, 0.5  # a group that sends this share into a link this blocked is held up


class GroupPolicy(SignalPolicy):
    """The sequencer shows it every reading, also during a clearance, so that it can learn."""

    hold_for_ramps: bool = parameter(
        False, "Show red to the movements into a metered ramp that is about to spill back"
    )
    ramp_full_pct: float = parameter(
        90.0,
        "That hold begins when the ramp has this share of the creeping queue that fits",
        gt=0,
        le=100,
    )

    rests_in_green: ClassVar[bool] = False
    """The maximum green runs only while someone else waits."""

    groups: tuple[Group, ...] = ()
    next_links: tuple[NextLink, ...] = ()
    held: frozenset[int] = frozenset()
    """The signal groups that are to stay red, whatever the stage."""
    period_s = 0.0
    stage: int | None = None
    """That which had green at the last reading, or None in a clearance."""
    green_s = 0.0
    """How long it had had green."""
    _guesses: tuple[ArrivalGuess, ...] = ()
    _holds: tuple[RampHold, ...] = ()
    _relearned_s: float | None = None
    _is_read = False

    def saturation_headway_s(self) -> float:
        return SATURATION_HEADWAY_S

    def meet(self, time_s: float, links: Mapping[str, Approach]) -> None:
        """Set up the lane groups, which takes their links."""
        turns = [turn for stage in self.junction.stages for turn in stage.turns]
        names = dict.fromkeys((turn.link, turn.lane_group) for turn in turns if turn.link in links)
        headway_s = self.saturation_headway_s()
        self.groups = tuple(
            Group(self.junction, link, n, links[link], headway_s) for link, n in names
        )
        own = dict.fromkeys(group.link_name for group in self.groups)
        by_link = ([group for group in self.groups if group.link_name == name] for name in own)
        self._guesses = tuple(map(ArrivalGuess, by_link))
        after = dict.fromkeys(name for group in self.groups for name in group.shares)
        self.next_links = tuple(NextLink(n, self.groups, time_s) for n in after if n and n in links)
        ramps = sorted(self.junction.ramps & links.keys()) if self.hold_for_ramps else []
        self._holds = tuple(RampHold(name, self.groups, self.ramp_full_pct) for name in ramps)
        self._relearned_s = time_s

    def read(self, links: Mapping[str, Approach]) -> None:
        """Bring the groups' estimates up to date, if `choose` is called without a sequencer."""
        if self._relearned_s is None:
            self.meet(0.0, links)
        for group in () if self._is_read else self.groups:
            group.read(links[group.link_name])
        self._is_read = False

    def observe(self, time_s: float, stage: int | None, links: Mapping[str, Approach]) -> None:
        """Learn from a reading. `stage` is None during a clearance."""
        if self._relearned_s is None:
            self.meet(time_s, links)
        self.stage = stage
        if not self.groups:
            return
        period_s = self.period_s = usable_period_s(links[self.groups[0].link_name].reading.period_s)
        blocked = {
            group
            for after in self.next_links
            if after.blocked > _NEARLY_FULL
            for group in after.feeders
            if group.shares[after.name] > _MUCH
        }
        for group in self.groups:
            group.is_blocked = group in blocked
            is_held = self.held and any(n in self.held for n, _ in group.movements)
            group.observe(links[group.link_name], None if is_held else stage, period_s)
        for guess in self._guesses:
            guess.amend(time_s, period_s, links[guess.link_name])
        self._is_read = True
        for after in self.next_links:
            after.observe(time_s - period_s / 2, links)
        if (since_s := time_s - (self._relearned_s or 0.0)) >= _RELEARN_S:
            self._relearned_s = time_s
            self.relearn(time_s, since_s, links)
        if self._holds:
            for hold in self._holds:
                hold.observe(links)
            self.held = frozenset(group for hold in self._holds for group in hold.held)

    def relearn(self, time_s: float, since_s: float, links: Mapping[str, Approach]) -> None:
        for after in self.next_links:
            after.relearn(time_s, since_s, links)
        for group in self.groups:
            balance(group)
            group.relearn(since_s)

    def rate_veh_s(self, group: Group, stage: int) -> float:
        """How fast a stage would discharge a group, with what is held back for ramps."""
        rate_veh_s = group.rate_veh_s(stage)
        if self.held and (held := [t for t in group.turns[stage] if t.signal_group in self.held]):
            free = [turn for turn in group.turns[stage] if turn not in held]
            return rate_veh_s * unblocked(group.share_of(free))
        return rate_veh_s


def fullness(approach: Approach) -> float:
    """The share of a link's storage that is taken, or 0 if that is not known."""
    count_veh = approach.estimate.value
    return min(count_veh / approach.storage_veh, 1.0) if is_sound(count_veh) else 0.0
