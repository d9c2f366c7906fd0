"""Measuring a scenario's links out on a SUMO network."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise

from spillback.estimators.errors import InputError, unknown
from spillback.estimators.readings import Link
from spillback.networks import graph
from spillback.networks.layout import (
    Layout,
    LinkSite,
    LoopSite,
    Movement,
    StationSite,
    downstream_shares,
    mid_places_m,
)
from spillback.networks.model import SumoModel
from spillback.networks.network import Connection, Edge, Lane
from spillback.networks.schema import LinkTable, Meter, Role, Scenario

EXIT_BEFORE_LINE_M = 0.1
"""Vehicles wait a metre before the line, so a loop here sees only those that leave."""

_MOST_EDGES_TO_NEXT_LINK = 30


def survey(scenario: Scenario, model: SumoModel) -> Layout:
    link_of = {edge: name for name, table in scenario.links.items() for edge in table.edges}
    links = {
        name: _LinkSurvey(scenario, model, name, table).site(link_of)
        for name, table in scenario.links.items()
    }
    motorway, start_m = {}, 0.0
    for name in scenario.motorway:
        end_m = start_m + _edge(model, name, f"{scenario.name}: motorway").length_m
        motorway[name], start_m = (start_m, end_m), end_m
    return Layout(links, motorway)


def _edge(model: SumoModel, name: str, where: str) -> Edge:
    if not (edge := model.net.edges.get(name)):
        raise unknown("edge", name, model.net.edges, where)
    if not edge.car_lanes:
        raise InputError(f"{where}: no lane of edge '{name}' is open to cars. Choose another.")
    return edge


class _LinkSurvey:
    """Distances here run from the start of the link's first edge."""

    def __init__(self, scenario: Scenario, model: SumoModel, name: str, table: LinkTable) -> None:
        self.scenario, self.model, self.name, self.table = scenario, model, name, table
        self.where = f"{scenario.name}: links.{name}"
        self.edges = [_edge(model, edge, f"{self.where}.edges") for edge in table.edges]
        self.starts_m = {lane.id: 0.0 for lane in self.edges[0].car_lanes}
        for before, after in pairwise(self.edges):
            self._cross_junction(before, after)
        self.entry_m = self._own_m("entry", table.entry_m)
        self.exit_m = self._end_m(self.edges[-1]) - EXIT_BEFORE_LINE_M
        self.exit_m = min(self._own_m("exit", self.exit_m), self.exit_m)
        if self.entry_m > self.edges[0].length_m or self.entry_m >= self.exit_m:
            raise InputError(f"{self.where}: the entry lies past the first edge. Lower entry_m.")

    def site(self, link_of: dict[str, str]) -> LinkSite:
        mids_m = self._mids_m()
        places: list[tuple[Role, str, float]] = [("entry", "entry", self.entry_m)]
        places += [("mid", f"mid{n + 1 if n else ''}", at_m) for n, at_m in enumerate(mids_m)]
        places.append(("exit", "exit", self.exit_m))
        stations = [self._station(*place) for place in places if place[0] in self.table.loops]
        onward = _movements(graph.connections(self.edges[-1].onward), link_of)
        exits = tuple(movement for movement in onward if movement.signal)
        if meter := self.table.meter:
            if not exits:
                raise InputError(f"{self.where}.meter: the last edge has no signal. Add one.")
            stations.append(self._motorway_station(meter))
        link = self._link(tuple(at_m - self.entry_m for at_m in mids_m), downstream_shares(onward))
        lanes = {lane: start_m - self.entry_m for lane, start_m in self.starts_m.items()}
        return LinkSite(link, lanes, tuple(stations), exits, self._entries())

    def _link(self, mid_m: tuple[float, ...], downstream: dict[str, float]) -> Link:
        edges_m = sum(edge.length_m for edge in self.edges)
        lanes_m = sum(edge.length_m * len(edge.car_lanes) for edge in self.edges)
        free_flow_s = sum(e.length_m / e.car_lanes[-1].speed_m_s for e in self.edges)
        own_mid = [self.model.loops[name] for name in self.table.own_loops.get("mid", []) if mid_m]
        return Link(
            self.name,
            length_m=round(self.exit_m - self.entry_m, 2),
            lanes=round(lanes_m / edges_m, 3),
            speed_limit_m_s=round(edges_m / free_flow_s, 2),
            vehicle_length_m=self.scenario.vehicle_length_m,
            gap_m=self.scenario.gap_m,
            loop_length_m=own_mid[0].length_m if own_mid else self.scenario.loop_length_m,
            mid_m=tuple(round(at_m, 2) for at_m in mid_m),
            sensors=frozenset(self.table.loops),
            downstream=downstream,
        )

    def _start_m(self, edge: Edge) -> float:
        return self.starts_m[edge.car_lanes[0].id]

    def _end_m(self, edge: Edge) -> float:
        return self._start_m(edge) + edge.length_m

    def _cross_junction(self, before: Edge, after: Edge) -> None:
        """Add the lanes inside the junction, and then those of the edge after it."""
        if not (connections := before.onward.get(after)):
            raise InputError(
                f"{self.where}.edges: '{before.id}' does not lead to '{after.id}'. "
                "List the edges in driving order, with none left out."
            )
        for connection in connections:
            at_m = self._end_m(before)
            for lane in connection.lanes_inside:
                self.starts_m[lane.id] = at_m
                at_m += lane.length_m
        self.starts_m |= {lane.id: at_m for lane in after.car_lanes}

    def _own_loops(self, names: list[str], where: str) -> tuple[LoopSite, ...]:
        for name in names:
            if name not in self.model.loops:
                raise unknown("loop", name, self.model.loops, where)
        return tuple(map(LoopSite, names))

    def _own_m(self, role: Role, otherwise_m: float) -> float:
        """Where the model's own loops for a station lie."""
        where = f"{self.where}.own_loops.{role}"
        places_m = []
        for site in self._own_loops(self.table.own_loops.get(role, []), where):
            loop = self.model.loops[site.detector]
            if loop.lane not in self.starts_m and role != "exit":  # exit loops may lie just past
                raise InputError(f"{where}: loop '{site.detector}' is not on the link's edges.")
            places_m.append(self.starts_m.get(loop.lane, otherwise_m) + loop.position_m)
        return sum(places_m) / len(places_m) if places_m else otherwise_m

    def _mids_m(self) -> list[float]:
        if "mid" not in self.table.loops:
            return []
        if self.table.own_loops.get("mid"):
            return [self._own_m("mid", 0.0)]
        mids_m = mid_places_m(self.table, self.exit_m - self.entry_m, self.where)
        return [self.entry_m + at_m for at_m in mids_m]

    def _station(self, role: Role, suffix: str, at_m: float) -> StationSite:
        name = f"{self.name}_{suffix}"
        if not (loops := tuple(map(LoopSite, self.table.own_loops.get(role, [])))):
            edge = next(edge for edge in self.edges if at_m < self._end_m(edge))
            loops = _across(edge.car_lanes, max(at_m - self._start_m(edge), 0.0))
        return StationSite(name, role, (*loops, *self._side_loops(role)))

    def _side_loops(self, role: Role) -> Iterator[LoopSite]:
        """A loop on each turn into or out of the link, so that every vehicle is counted."""
        for before, after in pairwise(self.edges) if role != "mid" else ():
            ways_in, ways_out = graph.side_roads(before, after)
            for connection in graph.connections(ways_in if role == "entry" else ways_out):
                if lanes := connection.lanes_inside:
                    end_m = max(lanes[-1].length_m - EXIT_BEFORE_LINE_M, 0.0)
                    yield _loop(lanes[-1], end_m) if role == "entry" else _loop(lanes[0], 0.05)

    def _motorway_station(self, meter: Meter) -> StationSite:
        name, where = f"{self.name}_motorway", f"{self.where}.meter"
        if meter.edge is None:
            loops = self._own_loops(meter.own_loops, f"{where}.own_loops")
            return StationSite(name, "motorway", loops)
        edge = _edge(self.model, meter.edge, f"{where}.edge")
        if meter.position_m >= edge.length_m:
            raise InputError(f"{where}.position_m: must be under {edge.length_m:g}.")
        return StationSite(name, "motorway", _across(edge.through_lanes, meter.position_m))

    def _entries(self) -> tuple[Movement, ...]:
        signalled = [way for way in graph.connections(self.edges[0].feeders) if way.signal]
        straight = [connection for connection in signalled if connection.direction == "s"]
        return tuple(_movements(straight or signalled, {}))


def _across(lanes: list[Lane], position_m: float) -> tuple[LoopSite, ...]:
    return tuple(_loop(lane, position_m) for lane in lanes)


def _loop(lane: Lane, position_m: float) -> LoopSite:
    """SUMO's id for it comes from the lane, since a link's name may hold anything."""
    position_m = round(position_m, 2)
    return LoopSite(f"spillback_{lane.id}_{position_m:g}", lane.id, position_m)


def _movements(connections: list[Connection], link_of: dict[str, str]) -> list[Movement]:
    sharing = Counter(connection.from_lane for connection in connections)
    return [
        Movement(
            connection.signal,
            connection.group,
            connection.from_lane.id,
            1 / sharing[connection.from_lane],
            _next_link(connection.to_edge, link_of) if link_of else None,
            yields=connection.state == "o",
        )
        for connection in connections
    ]


def _next_link(first: Edge, link_of: dict[str, str]) -> str | None:
    """The first link along the road, unless a signal comes before it."""
    for edge in islice(graph.follow(first, graph.main_after), _MOST_EDGES_TO_NEXT_LINK):
        if edge.id in link_of or edge.has_signal:
            return link_of.get(edge.id)
    return None
