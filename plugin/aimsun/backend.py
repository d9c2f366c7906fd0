"""The simulator interface on Aimsun Next."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from threading import Lock

from spillback.estimators.errors import InputError
from spillback.networks.layout import LinkSite
from spillback.networks.scenario.schema import Scenario
from spillback.plugin.aimsun import network, signals, traffic
from spillback.plugin.aimsun.api import ALL_TYPES, AimsunError, Api, Units
from spillback.plugin.aimsun.detectors import Detectors
from spillback.plugin.aimsun.layout import find_layout, metering_of
from spillback.plugin.aimsun.meters import Meter
from spillback.plugin.aimsun.traced_loops import TracedLoops
from spillback.plugin.aimsun.traffic import Traffic, Vehicle
from spillback.plugin.aimsun.zones import AimsunZone
from spillback.plugin.sensors.zone_log import ZoneLog
from spillback.plugin.simulator import (
    ONE_CAR,
    ActiveCounts,
    Phase,
    Release,
    Totals,
    Trips,
    ZoneChange,
)
from spillback.plugin.truth import ENTRY_ZONE_M


class Aimsun:
    """Build it as a step opens, and call `stepped` as each closes. Building it changes nothing."""

    version = "Aimsun Next"

    def __init__(self, api: Api, scenario: Scenario, units: Units | None = None) -> None:
        api.require((*network.CALLS, *traffic.CALLS, *signals.CALLS), "to read the model")
        self._api, self._scenario, self._time_s = api, scenario, api.clock.time_s
        self.units = api.choose_units(units)
        self._network = network.Network(api)
        self.layout = find_layout(scenario, self._network)
        self._traffic = Traffic(api)
        own = [loop.detector for loop in self.layout.loops() if not loop.lane]
        own += [zone.detector for zone in self.layout.zones() if zone.is_own]
        self._detectors = Detectors(api, own, scenario.period_s) if own else None
        self._traced = TracedLoops(self._traffic, self.layout, scenario.loop_length_m, self._time_s)
        self._traced_zones = {
            zone.detector: AimsunZone(self._traffic, site, zone)
            for site in self.layout.links.values()
            for zone in site.zones
            if zone and not zone.is_own
        }
        self._zones = ZoneLog((zone.detector for zone in self.layout.zones()), self._time_s)
        self._warn_of_short_sections()
        found = {name: metering_of(link, self._network) for name, link in scenario.links.items()}
        self._meterings = {name: metering for name, metering in found.items() if metering}
        nodes = {m.signal for s in self.layout.links.values() for m in (*s.exits, *s.entries)}
        nodes -= {metering.id for metering in self._meterings.values()}
        self._signals = {node: signals.Signal(api, node) for node in sorted(nodes)}
        self._meters: dict[str, Meter] = {}
        self._located: dict[str, dict[str, tuple[str, float, float]]] = {}
        self._finished_veh, self._counting = 0, Lock()

    def take_control(self, meters: Sequence[str], approaches: Sequence[str]) -> None:
        """Get ready to drive these links' meters and signals, or name all that cannot be."""
        links, problems = self.layout.links, []
        nodes = dict.fromkeys(m.signal for link in approaches for m in links[link].exits)
        checks: list[Callable[[], None]] = [partial(self._add_meter, link) for link in meters]
        for check in (*checks, *(self._signals[node].refuse_unless_drivable for node in nodes)):
            try:
                check()
            except InputError as error:
                problems.append(str(error))
        if problems:
            raise InputError("\n".join(dict.fromkeys(problems)))

    def stepped(self, time_s: float) -> None:
        self._time_s = time_s
        self._traffic.forget()

    def count_finished(self) -> None:
        with self._counting:  # Aimsun may report vehicles from any thread
            self._finished_veh += 1

    def time_s(self) -> float:
        return self._time_s

    def poll(self, time_s: float) -> None:
        if self._detectors:
            self._detectors.poll(time_s)
        self._traced.poll(time_s)
        self._zones.note(time_s, list(map(self._count_in_zone, self._zones.detectors)))
        for meter in self._meters.values():
            meter.poll(time_s)

    def detector_counts(self, start_s: float, end_s: float) -> ActiveCounts:
        counts = self._traced.detector_counts(start_s, end_s)
        counts.update(self._detectors.detector_counts(start_s) if self._detectors else {})
        return counts

    def zone_changes(self) -> Sequence[ZoneChange]:
        return self._zones.drain()

    def links_in_use(self) -> Sequence[str]:
        return list(self.layout.links)

    def waiting(self, link: str) -> int:
        return self._waiting_veh(map(int, self.layout.links[link].sources))

    def vehicles(self, link: str) -> Sequence[str]:
        site = self.layout.links[link]
        self._located[link] = {
            str(vehicle.id): (_lane(site, part, vehicle), position_m, vehicle.speed_m_s)
            for part, start_m in site.lanes.items()
            for vehicle in self._on(part)
            if 0 <= (position_m := start_m + vehicle.position_m) < site.link.length_m
        }
        return list(self._located[link])

    def rearmost(self, link: str) -> Sequence[str]:
        return [v for v, (_, at_m, _) in self._located[link].items() if at_m < ENTRY_ZONE_M]

    def locate(self, link: str, vehicle: str) -> tuple[float, float]:
        return self._located[link][vehicle][1:]

    def traffic(self, link: str) -> list[tuple[str, str, float, float]]:
        return [(vehicle, *place) for vehicle, place in self._located[link].items()]

    def is_at_stop(self, vehicle: str) -> bool:
        return False  # the calls that we use do not tell

    def motorway_traffic(self) -> Iterator[tuple[float, float]]:
        for section, (start_m, _) in self.layout.motorway.items():
            for vehicle in self._traffic.on_section(section):
                yield start_m + vehicle.position_m, vehicle.speed_m_s

    def present_veh(self) -> int:
        api, sections = self._api, list(map(int, self._network.sections))
        inside_veh = sum(api.AKIVehStateGetNbVehiclesSection(s, True) for s in sections)
        inside_veh += sum(map(api.AKIVehStateGetNbVehiclesJunction, self._network.nodes))
        return int(inside_veh) + self._waiting_veh(sections)

    def trips(self) -> Trips:
        return Trips()  # Aimsun's own statistics give delay and stops, by its own definitions

    def totals(self) -> Totals:
        return Totals(self._finished_veh, collisions=0, teleports=0)  # Aimsun has neither

    def signal_state(self, signal: str) -> str:
        if signal in self._signals:
            return self._signals[signal].state()
        return signals.letter(self._api, self._api.raw.ECIGetStateSem(int(signal), 0), signal)

    def plan(self, signal: str) -> Sequence[Phase]:
        return self._signals[signal].plan()

    def run_plan(self, signal: str, phases: Sequence[Phase], actuated: bool) -> None:
        self._signals[signal].keep_plan(actuated)

    def show(self, signal: str, state: str) -> None:
        self._signals[signal].show(state)

    def set_rate(self, link: str, rate_veh_h: float | None, release: Release = ONE_CAR) -> None:
        """A meter keeps the release mode of the scenario, which `take_control` has checked."""
        if rate_veh_h is not None:
            self._meters[link].set_rate(rate_veh_h)
        elif link in self._meters:
            self._meters[link].release()

    def rest(self, link: str) -> None:
        self._meters[link].rest()

    def release(self) -> None:
        devices: list[Meter | signals.Signal] = [*self._meters.values(), *self._signals.values()]
        for device in devices:
            try:
                device.release()
            except Exception as error:  # one that fails must not keep the others
                self._api.log(f"A meter or a signal could not be handed back: {error}")

    def _count_in_zone(self, detector: str) -> int:
        if self._detectors and detector not in self._traced_zones:
            return int(self._detectors.is_occupied[int(detector)])
        return self._traced_zones[detector].count()

    def _waiting_veh(self, sections: Iterable[int]) -> int:
        api = self._api
        try:
            return round(
                sum(api.AKIEstGetInstantVirtualQueueSection(s, ALL_TYPES) for s in sections)
            )
        except (AimsunError, AttributeError) as error:
            api.warn_once("virtual queues", f"{error} Time spent leaves out waiting to enter.")
            return 0

    def _warn_of_short_sections(self) -> None:
        for name in sorted(self._traced.rows):
            section = self._network.sections[name]
            if section.length_m < section.speed_m_s * self._api.clock.step_s:
                self._api.log(
                    f"A vehicle can cross section {name} in one step, unseen by a traced loop. "
                    "Put detectors there, and name them in own_loops."
                )

    def _add_meter(self, link: str) -> None:
        where = f"{self._scenario.name}: links.{link}.meter"
        table, metering = self._scenario.links[link], self._meterings[link]
        assert table.meter

        def approaching() -> set[int]:
            on_ramp = self._traffic.on_section(table.edges[-1])
            return {each.id for each in on_ramp if each.position_m <= metering.position_m}

        release = Release(table.meter.release, table.meter.cycle_s)
        self._meters[link] = Meter(self._api, metering, release, approaching, where)

    def _on(self, part: str) -> list[Vehicle]:
        origin, _, destination = part.partition(">")
        if not destination:
            return self._traffic.on_section(origin)
        return self._traffic.on_turn(self._network.turns_from[origin][0].node, origin, destination)


def _lane(site: LinkSite, part: str, vehicle: Vehicle) -> str:
    """On a turn, a vehicle counts as being in the lane that it is heading for."""
    section = part.rpartition(">")[2]
    lanes = (f"{section}_{lane}" for lane in range(vehicle.lane, 0, -1))
    return next((lane for lane in lanes if lane in site.group_of), f"{section}_1")
