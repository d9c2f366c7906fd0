"""The closed loop: simulator, sensing, estimators, policy, simulator."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from math import inf, nan
from typing import NamedTuple

from spillback.controllers.signals.base import Approach
from spillback.estimators.base import Estimate
from spillback.estimators.bounds import SLACK_S
from spillback.estimators.errors import InputError
from spillback.estimators.readings import Reading, Station
from spillback.estimators.records import EMPTY
from spillback.networks.layout import Layout
from spillback.networks.scenario.schema import Scenario
from spillback.plugin.control.coordination import Coordination
from spillback.plugin.control.metering import Metering
from spillback.plugin.control.policy import Command, Policy
from spillback.plugin.control.signalling import Signalling
from spillback.plugin.control.stalls import Stalls
from spillback.plugin.estimation import Estimates, Estimation, Truth, by_group
from spillback.plugin.sensors.link import Detected, Sensors
from spillback.plugin.sensors.probes import Fleet
from spillback.plugin.sensors.signal_log import SignalLog
from spillback.plugin.simulator import Simulator, Trips
from spillback.plugin.truth import GroupTruth, LinkTruth

TICK_S = 1.0
"""How often the truth is sampled, probes can report, and signals can change."""


class Period(NamedTuple):
    """All that happened in one period."""

    time_s: float
    readings: Mapping[str, Reading]
    estimates: Estimates
    truth: Truth
    motorway: Mapping[str, Station] = EMPTY
    """Each meter's motorway loops, by link."""
    commands: Sequence[Command] = ()
    group_truth: Mapping[str, GroupTruth] = EMPTY
    """By link."""
    detected: Detected | None = None
    """What the loops and zones would have reported if they made no errors."""


Listener = Callable[[Period], None]


class ControlLoop:
    """It does not own the clock: call `start` once, `after_step` after each step, and `finish`.

    `after_step` is `observe` and then `act`. An outside agent can call those two itself, and
    decide in between from the estimates just made.

    Building it needs no simulator, and refuses whatever does not fit.
    """

    def __init__(
        self,
        scenario: Scenario,
        layout: Layout,
        seed: int,
        policy: str | None = None,
        estimators: Sequence[str] = (),
    ) -> None:
        self.scenario, self.layout, self.seed = scenario, layout, seed
        self.fleet = Fleet(scenario.probes, seed)
        self._sensors = Sensors(scenario, layout, self.fleet)
        self.links = {name: sensors.link for name, sensors in self._sensors.links.items()}
        self.policy = Policy.named(policy, scenario)
        names = estimators or [scenario.estimator]
        link_tables = {name: link.estimators for name, link in scenario.links.items()}
        self.estimation = Estimation(
            names, self.links, scenario.estimators, link_tables, scenario.name
        )
        self.driver = names[0]
        self.metering = Metering(self.policy, self._sensors.links, layout)
        self._signalling = Signalling(self.policy, layout)
        self.signal_links = self._signalling.links
        self.coordination = None
        if self.policy.whole:
            self.coordination = Coordination(self.policy, self.metering, self._signalling)
        for link in (*self.metering.ramps, *self.signal_links):
            if link not in self.estimation.links[self.driver]:
                raise InputError(
                    f"{scenario.name}: '{self.driver}' drives the policy, but its links leave out "
                    f"'{link}'. Add that link, or name another estimator first."
                )
        self.needs_group_truth = True
        """False saves time where nobody scores the lane groups."""
        self.listeners: list[Listener] = []
        """Each is told of a period once the next has ended, which completes its truth."""
        self.latest: Period | None = None
        self._approaches: dict[str, Approach] = {}
        self._stalls = Stalls()
        self.note_sources: list[Callable[[], Iterable[str]]] = [
            self.metering.notes,
            self._stalls.notes,
            self._signalling.notes,
        ]
        """Each gives what the user should know about the run so far, in whole sentences."""

    def start(self, simulator: Simulator) -> None:
        self.simulator = simulator
        self.time_s = self._tick_s = self._period_start_s = simulator.time_s()
        self._truth = {name: LinkTruth(site, simulator) for name, site in self.layout.links.items()}
        self._empty = {name: link.empty for name, link in self._truth.items()}
        self._empty_groups = {name: link.empty_groups for name, link in self._truth.items()}
        self._locators = {name: partial(simulator.locate, name) for name in self.links}
        self._watched: dict[str, None] = {}
        self._used: dict[str, None] = {}
        """The links that had traffic at the last tick, and those that had some in this period."""
        self._since_tick_s, self._has_new_period = 0.0, False
        self._signalling.start(simulator)
        if self.coordination:
            self.coordination.start()
        self._log = SignalLog(self.layout.links, simulator.signal_state)
        self._commands: list[Command] = []
        self.present_veh = 0
        self.end_warm_up()

    def end_warm_up(self) -> None:
        """Count the metrics from now. The methods keep what they have learned."""
        self.start_s: float = self.time_s
        self.latest = None
        self._time_spent_veh_s = self._throughput_veh_h = 0.0
        self._totals = self.simulator.totals()
        self._periods, self._trips = 0, Trips()
        self._finished_before_veh = self._totals.finished_veh
        for truth in self._truth.values():
            truth.reset_metrics()

    def after_step(self) -> bool:
        """Sense, estimate and control. Says whether a period has just ended."""
        ends_period = self.observe()
        self.act()
        return ends_period

    def observe(self) -> bool:
        """Take in the step. If it ends a period, say so, and make that period `latest`."""
        step_start_s, self.time_s = self.time_s, self.simulator.time_s()
        self.simulator.poll(self.time_s)
        self._log.poll(step_start_s)
        since_tick_s = self.time_s - self._tick_s
        ends_period = self.time_s - self._period_start_s > self.scenario.period_s - SLACK_S
        if ends_period or since_tick_s > TICK_S - SLACK_S:
            self._since_tick_s = since_tick_s
            self._watch_traffic(since_tick_s)
            if ends_period:
                self._end_period()
        return ends_period

    def act(self) -> None:
        """Consult the policy if there are new estimates, and move the signals on."""
        if self._has_new_period and (self.metering.ramps or self.signal_links):
            links = self.approaches()
            if self.coordination and self.latest:
                self.coordination.decide(self.time_s, links, self.latest.motorway)
            self._commands_of_latest += self.metering.decide(links, self.simulator)
            self._signalling.decide(self.time_s, links)
        if since_tick_s := self._since_tick_s:
            self._commands += self._signalling.advance(self.time_s, since_tick_s, self.simulator)
        self._since_tick_s, self._has_new_period = 0.0, False

    def approaches(self) -> dict[str, Approach]:
        """What a policy knows of each link, as of the latest period."""
        assert self.latest, "no period has ended yet"
        if not self._approaches:
            readings = self.latest.readings
            self._approaches = {
                name: self._approach(name, readings[name], estimate)
                for name, estimate in self.latest.estimates[self.driver].items()
            }
        return self._approaches

    def true_traffic(self, link: str) -> Sequence[tuple[str, str, float, float]]:
        """For results only: each vehicle, lane, position and speed as the latest period ended."""
        return self._truth[link].traffic

    def count_delay(self) -> None:
        """Bring the metrics `delay_s` and `stops` up to date, while the simulator still runs."""
        self._trips = self.simulator.trips()

    def finish(self) -> None:
        """Hand over the last period."""
        if latest := self.latest:
            self.latest = None
            for name, quantities in latest.truth.items():  # no period follows to show it
                latest.truth[name] = quantities | {"spillback_chance": nan}
            self._tell(latest)

    @property
    def time_spent_veh_h(self) -> float:
        return self._time_spent_veh_s / 3600

    def metrics(self) -> dict[str, float]:
        """Waits are those on metered ramps, or on all links if there is none."""
        links = self.link_metrics()
        ramps = [links[name] for name in self.metering.ramps]
        waits = ramps or list(links.values())
        served_veh = sum(link["served_veh"] for link in waits)
        total_wait_s = sum(link["mean_wait_s"] * link["served_veh"] for link in waits)
        return {
            "tts_veh_h": self.time_spent_veh_h,
            "spillback_s": sum(link["spillback_s"] for link in links.values()),
            "ramp_spillback_s": sum(link["spillback_s"] for link in ramps),
            "mean_wait_s": total_wait_s / max(served_veh, 1),
            "max_wait_s": max(link["max_wait_s"] for link in waits),
            "delay_s": self._trips.delay_s / self._trips.vehicles if self._trips.vehicles else nan,
            "stops": self._trips.stops / self._trips.vehicles if self._trips.vehicles else nan,
            "throughput_veh_h": self._throughput_veh_h,
            "unfinished_veh": self.present_veh + self._totals.removed_veh,
            "collisions": self._totals.collisions,
            "teleports": self._totals.teleports,
        }

    def link_metrics(self) -> dict[str, dict[str, float]]:
        return {
            name: truth.metrics(self._tick_s, self._periods) for name, truth in self._truth.items()
        }

    def _watch_traffic(self, since_s: float) -> None:
        """A link that has emptied is looked at once more, or until its last probe has reported."""
        simulator, time_s, watched = self.simulator, self.time_s, self._watched
        self._tick_s, self.present_veh = time_s, simulator.present_veh()
        self._time_spent_veh_s += self.present_veh * since_s
        self._watched = in_use = dict.fromkeys(simulator.links_in_use())
        for name in (watched := watched | in_use):
            vehicles = self._truth[name].observe(time_s, since_s)
            probes = self._sensors.links[name].probes
            if probes and probes.observe(time_s, vehicles, self._locators[name]):
                in_use[name] = None
        self._used |= watched

    def _end_period(self) -> None:
        simulator, start_s, end_s = self.simulator, self._period_start_s, self.time_s
        detected = Detected(simulator.detector_counts(start_s, end_s), simulator.zone_changes())
        signals = self._log.close_period(start_s, end_s)
        rates_veh_h = {name: self.metering.rate_veh_h(name) for name in self.metering.ramps}
        readings = self._sensors.read(detected, start_s, end_s, signals, rates_veh_h)
        truth, group_truth = dict(self._empty), dict(self._empty_groups)
        before, used, self._used = self.latest, self._used, {}
        for name in used:
            truth[name] = self._truth[name].quantities(end_s, end_s - start_s)
            if self.needs_group_truth:
                group_truth[name] = self._truth[name].groups()
            if before and truth[name]["spillback_s"]:
                before.truth[name] = before.truth[name] | {"spillback_chance": 1.0}
        estimates = self.estimation.update(readings, truth, self._exact_estimate)
        self._count_trips()
        for name in self.metering.ramps:
            self._stalls.watch(self._truth[name], readings[name], truth[name])
        motorway = {name: self._sensors.links[name].motorway for name in self.metering.ramps}
        commands = self._commands_of_latest = self._commands
        self._commands, self._period_start_s, self._has_new_period = [], end_s, True
        self._periods += 1
        self._approaches = {}
        self.latest = Period(
            end_s,
            readings,
            estimates,
            truth,
            motorway,
            commands,
            group_truth if self.needs_group_truth else EMPTY,
            detected,
        )
        if before:
            self._tell(before)

    def _exact_estimate(self, link: str) -> Estimate:
        return self._truth[link].exact_estimate(self.time_s)

    def _approach(self, name: str, reading: Reading, estimate: Estimate) -> Approach:
        """A policy gets the whole link's count if the driver has one, or else what it does have."""
        link = self.links[name]
        storage_veh = link.storage_veh
        if "count" in estimate.also:
            estimate = estimate.also["count"]
        elif self.estimation.quantities[self.driver].endswith("_past_mid"):
            storage_veh *= 1 - link.mid_m[-1] / link.length_m
        if (groups := by_group(link, estimate)) is not estimate.groups:
            estimate = estimate._replace(groups=groups)
        return Approach(link, reading, estimate, storage_veh)

    def _count_trips(self) -> None:
        """Throughput stops at `duration_s`: by the time the road is empty, all have finished."""
        self._totals = self.simulator.totals()
        if (elapsed_s := self.time_s - self.start_s) < (self.scenario.duration_s or inf) + SLACK_S:
            finished_veh = self._totals.finished_veh - self._finished_before_veh
            self._throughput_veh_h = finished_veh * 3600 / elapsed_s

    def _tell(self, period: Period) -> None:
        for listener in self.listeners:
            listener(period)
