"""Which lane group a vehicle ends in, given the lane in which it was counted."""

from spillback.estimators.fusion.compiled import clip, kernel
from spillback.estimators.fusion.state import (
    TRAFFIC_LEARNING,
    State,
)

TURN_GAIN = 0.05
"""How far each departure moves a lane group's weight towards its share of the departures."""


@kernel
def turn_odds(s: State, role: int, lane: int, stream: int) -> float:
    """The chance that a vehicle in a lane, at the entry or mid-link, ends in a lane group."""
    total = 0.0
    for group in range(1, s.streams):
        total += s.leads_to[role, lane, group] * s.turn_weight[group]
    return float(s.leads_to[role, lane, stream] * s.turn_weight[stream] / total)


@kernel
def note_turns(s: State, role: int, lane: int) -> None:
    for stream in range(1, s.streams):
        s.sent_veh[stream] += turn_odds(s, role, lane, stream)


@kernel
def learn_turns(s: State, served: int) -> None:
    """Weigh the lane groups so that as many vehicles are sent to each as leave from it."""
    s.served_veh[served] += 1.0
    sent_veh = served_veh = 0.0
    for stream in range(1, s.streams):
        s.sent_veh[stream] *= 0.99
        s.served_veh[stream] *= 0.99
        sent_veh += s.sent_veh[stream] + 2.0
        served_veh += s.served_veh[stream] + s.stream_mean_veh[stream] + 2.0
    for stream in range(1, s.streams):
        share = (s.served_veh[stream] + s.stream_mean_veh[stream] + 2.0) / served_veh
        s.turn_share[stream] = share
        if s.uses[TRAFFIC_LEARNING] and s.blind[s.exit] == 0.0:
            ratio = share * sent_veh / (s.sent_veh[stream] + 2.0)
            s.turn_weight[stream] = clip(s.turn_weight[stream] * ratio**TURN_GAIN, 0.05, 20.0)
