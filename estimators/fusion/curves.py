"""When vehicles passed the entry and the exit: the cumulative curves of Newell (1993).

Each curve is a ring of the latest passages. A passage counts for less than one vehicle if its
pulse may be false, and for more if the loops miss some.
"""

from math import exp

from spillback.estimators.fusion.compiled import kernel
from spillback.estimators.fusion.state import ALL_LANES, ENTRY, EXIT, REMEMBERED_VEH, State

WAVE_M_S = 5.0
"""How fast a gap runs back through a queue: a jam spacing of 7.5 m for each 1.35 s of reaction."""
FLOW_MEMORY_S = 180.0
"""Flows are averaged over about two signal cycles."""


@kernel
def add_passage(s: State, curve: int, time_s: float, vehicles: float, lane: int) -> None:
    slot = s.curve_length[curve] % REMEMBERED_VEH
    s.curve_s[curve, slot], s.curve_veh[curve, slot] = time_s, vehicles
    s.curve_lane[curve, slot] = lane
    s.curve_length[curve] += 1


@kernel
def add_evenly(s: State, curve: int, from_s: float, to_s: float, vehicles: float) -> None:
    """For vehicles whose own times are not known."""
    s.curve_rest_veh[curve] += vehicles
    passages = int(min(s.curve_rest_veh[curve] + 0.5, REMEMBERED_VEH / 4))
    for k in range(passages):
        time_s = from_s + (to_s - from_s) * (k + 0.5) / passages
        add_passage(s, curve, time_s, s.curve_rest_veh[curve] / passages, 0)
    if passages:
        s.curve_rest_veh[curve] = 0.0


@kernel
def passed_since(s: State, curve: int, time_s: float) -> float:
    return passed_in_lanes(s, curve, time_s, ALL_LANES)


@kernel
def passed_in_lanes(s: State, curve: int, since_s: float, lanes: int) -> float:
    vehicles = 0.0
    for back in range(1, min(s.curve_length[curve], REMEMBERED_VEH) + 1):
        slot = (s.curve_length[curve] - back) % REMEMBERED_VEH
        if s.curve_s[curve, slot] <= since_s:
            break
        vehicles += s.curve_veh[curve, slot] * (lanes >> s.curve_lane[curve, slot] & 1)
    return vehicles


@kernel
def passed_after_own(s: State, curve: int, time_s: float, within_s: float) -> float:
    """The vehicles behind one that passed at about `time_s`, whose own pulse is the nearest."""
    own_s = time_s
    for back in range(1, min(s.curve_length[curve], REMEMBERED_VEH) + 1):
        passage_s = s.curve_s[curve, (s.curve_length[curve] - back) % REMEMBERED_VEH]
        if passage_s < time_s - within_s:
            break
        if abs(passage_s - time_s) <= within_s:
            own_s, within_s = passage_s, abs(passage_s - time_s)
    return passed_since(s, curve, own_s)


@kernel
def entered_s(s: State, place: float) -> float:
    """When the vehicle entered that is `place` from the back of the line, counting from 1."""
    time_s, vehicles = s.end_s, 0.5
    for back in range(1, min(s.curve_length[ENTRY], REMEMBERED_VEH) + 1):
        if vehicles > place:
            break
        slot = (s.curve_length[ENTRY] - back) % REMEMBERED_VEH
        time_s = s.curve_s[ENTRY, slot]
        vehicles += s.curve_veh[ENTRY, slot]
    return float(time_s)


@kernel
def beside_jam_veh(s: State, time_s: float, place_m: float) -> float:
    """The count now, less the storage past `place_m`, if the queue ended there at `time_s`.

    It is the vehicles that were still driving up or came later, less the gaps that were running
    back through the queue or opened later.
    """
    behind_veh = passed_since(s, ENTRY, time_s - place_m / s.speed_m_s)
    return behind_veh - passed_since(s, EXIT, time_s - (s.length_m - place_m) / WAVE_M_S)


@kernel
def update_flows(s: State, period_s: float) -> None:
    """Each station's recent flow, and the link's as the stations that work give it."""
    kept = exp(-period_s / FLOW_MEMORY_S)
    s.flow_weight = kept * s.flow_weight + 1.0 - kept
    gain = (1.0 - kept) / s.flow_weight
    total_veh_s = seeing = 0.0
    for station in range(s.exit + 1):
        sees = 1.0 - s.blind[station]
        flow_veh_s = s.counted_veh[station] / period_s + s.blind[station] * s.flow_veh_s
        s.station_veh_s[station] += gain * (flow_veh_s - s.station_veh_s[station])
        total_veh_s += sees * s.station_veh_s[station]
        seeing += sees
    if seeing > 0.0:
        s.flow_veh_s = total_veh_s / seeing
    elif s.probe_share > 0.0:
        entered_veh = 0.0
        for k in range(s.probes):
            entered_veh += s.probe[k, 0] < 0.0
        s.probe_flow_veh_s += gain * (entered_veh / period_s - s.probe_flow_veh_s)
        s.flow_veh_s = s.probe_flow_veh_s / s.probe_share
