"""A link's lanes in a SUMO network: when each gets green, and which one it leads to."""

from collections.abc import Sequence
from itertools import pairwise

from spillback.networks.lane_groups import StopLane
from spillback.networks.layout import GO_LETTERS
from spillback.networks.sumo import graph
from spillback.networks.sumo.model import SumoModel
from spillback.networks.sumo.network import Connection, Edge, Lane

_TURNS = {"s": "through", "l": "left", "r": "right", "t": "u_turn"}


def stop_lanes(last: Edge, model: SumoModel) -> list[StopLane]:
    def greens(way: Connection) -> frozenset[str]:
        """The states in which it may not go. A turn with no signal has none."""
        states = model.states(way.signal)
        return frozenset(s for s in states if s[way.group : way.group + 1] not in GO_LETTERS)

    ways = graph.connections(last.onward)
    return [
        StopLane(
            lane.id,
            frozenset(map(greens, own)),
            frozenset(_TURNS.get(way.direction.lower(), "through") for way in own),
        )
        for lane in last.car_lanes
        for own in [[way for way in ways if way.from_lane is lane]]
    ]


def stop_lane_of(edges: Sequence[Edge]) -> dict[Lane, Lane]:
    """For each lane of the edges, and of the junctions between them, its lane at the stop line.

    Where a lane forks, it belongs to the branch that goes straight on, and the other is a pocket.
    """
    leads_to = {lane: lane for lane in edges[-1].car_lanes}

    def straightness(way: Connection) -> int:
        turns = {onward.direction for onward in leads_to[way.to_lane].connections}
        return ("s" in turns) + (turns == {"s"})

    for before, after in reversed(list(pairwise(edges))):
        ways = before.onward[after]
        for way in ways:
            leads_to |= dict.fromkeys(way.lanes_inside, leads_to[way.to_lane])
        for place, lane in enumerate(before.lanes):
            if lane.is_for_cars:  # one that ends here belongs with the nearest that goes on
                apart = [abs(before.lanes.index(way.from_lane) - place) for way in ways]
                nearest = [way for way, n in zip(ways, apart, strict=True) if n == min(apart)]
                leads_to[lane] = leads_to[max(nearest, key=straightness).to_lane]
    return leads_to
