"""Running a signal policy on every junction that a link ends at."""

from collections.abc import Iterator, Mapping

from spillback.controllers.signals.base import GREEN, Approach, FixedTime, Junction
from spillback.controllers.signals.predictive import Predictive
from spillback.controllers.signals.releases import Board
from spillback.controllers.signals.sequencer import Sequencer
from spillback.estimators.errors import InputError
from spillback.networks.layout import Layout, Movement
from spillback.plugin.control.policy import Command, Policy
from spillback.plugin.control.stages import covers, is_settled, junction, with_limits
from spillback.plugin.simulator import Simulator


class Signalling:
    """A junction leaves its own plan at the first green that it shows, so the change is safe."""

    def __init__(self, policy: Policy, layout: Layout) -> None:
        self._policy, self._limits = policy, policy.scenario.signals
        self._movements: dict[str, list[tuple[str, Movement]]] = {}
        self._waiting: dict[str, Junction] = {}
        self.sequencers: dict[str, Sequencer] = {}
        self.junctions: dict[str, Junction] = {}
        """Those that the policy runs, once it has started."""
        self._board: Board = {}
        self._kept: dict[str, str] = {}  # why each of these signals keeps its own plan
        self._metered = {name for name, link in policy.scenario.links.items() if link.meter}
        self.links: list[str] = []
        """The links whose estimates the policy reads."""
        if not policy.signals:
            return
        for name, site in layout.links.items():
            for movement in () if policy.scenario.links[name].meter else site.exits:
                self._movements.setdefault(movement.signal, []).append((name, movement))
        if not self._movements and policy.signals != policy.law:  # or it has meters to run
            raise InputError(
                f"{policy.scenario.name}: policy '{policy.signals}' needs a signal, and no link "
                "ends at one. Add such a link, or choose a ramp policy."
            )
        linked = {movement.signal for site in layout.links.values() for movement in site.exits}
        self._kept = {name: "no link ends there" for name in layout.signals if name not in linked}
        if not issubclass(policy.method(policy.signals), FixedTime):
            self.links = [link for served in self._movements.values() for link, _ in served]

    def start(self, simulator: Simulator) -> None:
        for signal, movements in self._movements.items():
            phases = simulator.plan(signal)
            if not self.links:
                actuated = self._policy.method(self._policy.signals).actuated
                limited = with_limits(phases, self._limits) if actuated else phases
                simulator.run_plan(signal, limited, actuated)
                continue
            found = junction(signal, phases, movements, self._limits, self._metered)
            if reason := _why_not(found):
                self._kept[signal] = reason
            else:
                self._policy.build(self._policy.signals, found)  # to refuse it before the run
                self.junctions[signal] = self._waiting[signal] = found

    def links_at(self, signal: str) -> list[str]:
        return list(dict.fromkeys(link for link, _ in self._movements[signal]))

    def notes(self) -> Iterator[str]:
        """Which signals keep their own plan, and why."""
        kept = self._kept | dict.fromkeys(self._waiting, "the plan has shown none of its stages")
        for reason in dict.fromkeys(kept.values()):
            names = [f"'{signal}'" for signal, why in kept.items() if why == reason]
            subject = "Signal {} keeps its" if len(names) == 1 else "Signals {} keep their"
            yield f"{subject.format(', '.join(names))} own plan, because {reason}."

    def decide(self, time_s: float, links: Mapping[str, Approach]) -> None:
        for sequencer in self.sequencers.values():
            sequencer.observe(time_s, links)
        for sequencer in self.sequencers.values():
            sequencer.ask(time_s, links)

    def advance(self, time_s: float, tick_s: float, simulator: Simulator) -> list[Command]:
        changes = {}
        for signal, sequencer in self.sequencers.items():
            # A model's timetable of plans can take a signal back, so ask what it shows.
            if simulator.signal_state(signal) != sequencer.advance(time_s, tick_s):
                changes[signal] = sequencer.state
        for signal, found in list(self._waiting.items()):
            state = simulator.signal_state(signal)
            if (stage := _stage_shown(found, state)) is not None:
                method = self._policy.build(self._policy.signals, self._waiting.pop(signal))
                if isinstance(method, Predictive):
                    method.board = self._board
                self.sequencers[signal] = Sequencer(method, stage, time_s)
                changes[signal] = self.sequencers[signal].state = state
        for signal, state in changes.items():
            simulator.show(signal, state)
        return [Command(time_s, signal=signal, state=state) for signal, state in changes.items()]


def _why_not(found: Junction) -> str:
    """Why a policy cannot run this junction, or "" if it can."""
    if not found.stages:
        return "the plan is switched off, or gives no green"
    if len(found.stages) == 1:
        return "the plan has only one stage"
    if not any(stage.turns for stage in found.stages):
        return "the plan gives no link a green"
    return ""


def _stage_shown(found: Junction, state: str) -> int | None:
    """A plan may show more than any one stage does, as when its two rings are out of step."""
    states = [stage.state for stage in found.stages]
    if state in states:
        return states.index(state)
    parts = (n for n, part in enumerate(states) if set(part) & set(GREEN) and covers(state, part))
    return next(parts, None) if is_settled(state) else None
