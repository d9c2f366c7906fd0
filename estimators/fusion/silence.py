"""Between pulses: a hypothesis loses weight if it expected one, and branches for missed ones."""

from math import exp, log

from spillback.estimators.fusion.compiled import kernel
from spillback.estimators.fusion.curves import WAVE_M_S, passed_in_lanes
from spillback.estimators.fusion.discharge import (
    held_share,
    learn_pace,
    offered_rate,
    release_rate,
    set_regime,
)
from spillback.estimators.fusion.errors import (
    EXACT_SHARE,
    blind_share,
    error_odds,
    inflow_veh_s,
    unseen_odds,
    unseen_share,
)
from spillback.estimators.fusion.hypotheses import (
    Rows,
    branch,
    branch_cleared,
    normalise,
    still_driving,
)
from spillback.estimators.fusion.state import (
    EXIT,
    MID,
    MISSED,
    OUTSIDE,
    RECOVERY,
    RED,
    UNSEEN,
    VANISHED,
    State,
)

STEP_S = 2.0
"""The longest step between pulses."""
LATE = 0.01
LATE_S = 4.0
"""Once its chance of still driving is below `LATE`, a vehicle arrives within about `LATE_S`. The
long tail of the travel times would otherwise excuse a phantom for ever."""
CLEARED_ODDS = 0.01
"""Errors come in runs. When a vehicle fails to leave, all n that are overdue may be phantoms, at
these odds over n."""
CALLED_ODDS = 0.05
"""The factor on those odds while a zone shows a vehicle, or a queue covers the mid-link loops."""


@kernel
def advance(s: State, rows: Rows, until_s: float) -> None:
    """Go on to a time before which no pulse came."""
    while True:
        to_s = min(until_s, s.time_s + (STEP_S if s.blind[s.exit] < 0.5 else 0.25 * STEP_S))
        for stream in range(s.streams):
            to_s = min(to_s, set_regime(s, stream))
        if to_s <= s.time_s:
            return
        from_s, s.time_s = s.time_s, to_s
        for stream in range(s.streams - 1, -1 if s.mid else 0, -1):
            _advance_stream(s, rows, stream, from_s)
        normalise(s, rows)
        if to_s >= until_s:
            return


@kernel
def _advance_stream(s: State, rows: Rows, stream: int, from_s: float) -> None:
    """Move each hypothesis's first vehicle on from driving to ready or held, and weigh it."""
    stage, step_s = min(stream, 1), s.time_s - from_s
    due_veh = offered_rate(s, stream, from_s + 0.5 * step_s, True) * step_s + 1e-9
    stays = exp(-due_veh)
    new_stays = (1.0 - stays) / due_veh  # for a vehicle that arrives during the step
    held_stays, held = exp(-release_rate(s, stream) * step_s), held_share(s, stream)
    blind, inflow_veh = blind_share(s, stream), inflow_veh_s(s, stream) * step_s
    entered_veh = inflow_veh
    if stream == 0 or not s.mid:  # past a fork, the flow is less than at the entry
        entered_veh *= max(s.station_veh_s[0] / (s.flow_veh_s + 1e-9), 1.0)
    is_red = s.regime[stream] == RED
    late_stays = exp(-step_s / LATE_S)
    gaps_s = s.time_s - s.stream_m[stream] / WAVE_M_S
    gaps_veh = passed_in_lanes(s, EXIT if stream else MID, gaps_s, s.end_lanes[stream])
    room_veh = s.packing * s.stream_veh[stream] - gaps_veh
    waiting = used = total = 0.0
    for k in range(s.first, s.last):
        row = rows[k]
        there = row.ready[stream] + row.held[stream]
        # A vehicle that no loop saw enter is only added once it has to wait, and if there is room.
        unseen_veh = unseen_odds(s, row, stream) * inflow_veh * (row.count[stream] < room_veh)
        waits = 1.0 if is_red else min(max(there, blind), 1.0)
        row.weight /= 1.0 + unseen_veh * (1.0 - waits)
        row.arriving = row.weight * min(unseen_veh * waits, 0.9)
        row.weight -= row.arriving
        row.leaving = row.vanishing = row.absent = 0.0
        total += row.weight
        if not row.count[stream]:
            continue
        arrives = 0.0
        if there < 0.999:
            before = still_driving(s, row, stream, 0, from_s)
            kept = still_driving(s, row, stream, 0, s.time_s) / before
            arrives = (1.0 - there) * (1.0 - (min(kept, late_stays) if before < LATE else kept))
        vanishes = error_odds(s, row, VANISHED + stage) * (arrives + there * entered_veh)
        ready = row.ready[stream] * stays + arrives * (1.0 - held) * new_stays
        still_held = row.held[stream] * held_stays + arrives * held
        remains = max(1.0 - there - arrives, 0.0) + ready + still_held + 1e-12
        row.vanishing = row.weight * min(vanishes, 0.9)
        row.weight -= row.vanishing
        # Had the first vehicle left, there would have been a pulse, unless the loop missed it.
        goes, pulses = 1.0 - min(remains, 1.0), -log(min(remains, 1.0))
        misses = pulses * (1.0 - blind) * error_odds(s, row, MISSED + stage)
        misses *= still_driving(s, row, stream, 1, s.time_s)  # or the next pulse tells of it
        row.absent = row.weight * goes * (1.0 - blind)
        row.leaving = row.weight * (goes * blind + remains * misses)
        total += row.weight * (remains - 1.0) + row.leaving + row.vanishing
        ready_share = row.ready[stream] * (1.0 - stays) + arrives * (1.0 - held) * (1.0 - new_stays)
        used += row.weight * remains * pulses * ready_share / (goes + 1e-9)
        waiting += row.weight * (ready + still_held)
        row.weight *= remains
        row.ready[stream], row.held[stream] = ready / remains, still_held / remains
    if total > 0.0:
        learn_pace(s, stream, 0.0, (1.0 - blind) * used / total)
    if waiting < 0.1 * total or blind > 0.5:
        s.idle_s[stream] = 0.0
    elif not is_red:
        s.idle_s[stream] += step_s
    _branch_stream(s, rows, stream, step_s)


@kernel
def _branch_stream(s: State, rows: Rows, stream: int, step_s: float) -> None:
    """Add the hypotheses for which the step has set weight aside."""
    stage, blind, last = min(stream, 1), blind_share(s, stream), s.last
    unseen = UNSEEN + stage if unseen_share(s, stream) == 0.0 else OUTSIDE
    missed = MISSED + stage if blind == 0.0 else OUTSIDE
    for k in range(s.first, last):
        row = rows[k]
        s.moved_s = s.time_s - 1.3 * s.travel_s[stream]
        branch(s, rows, k, row.arriving, (OUTSIDE, stream, 1), unseen)
        branch(s, rows, k, row.vanishing, (stream, OUTSIDE, 1), VANISHED + stage)
        s.moved_s = s.time_s - 0.5 * step_s
        for group in range(1, 2 if stream else s.streams):
            weight = row.leaving * (1.0 if stream else s.turn_share[group])
            branch(s, rows, k, weight, (stream, OUTSIDE if stream else group, 1), missed)
    clear_phantoms(s, rows, stream, last, CLEARED_ODDS)


@kernel
def clear_phantoms(s: State, rows: Rows, stream: int, last: int, odds: float) -> None:
    """From the weight that each hypothesis has just lost because its first vehicle was absent."""
    odds *= CALLED_ODDS if s.is_called[stream] or s.is_blocked[stream] else 1.0
    for k in range(s.first, last if s.uses[RECOVERY] else 0):
        row = rows[k]
        if row.absent and row.count[stream]:
            weight = row.absent * odds * (EXACT_SHARE if row.is_exact else 1.0) / row.count[stream]
            branch_cleared(s, rows, k, weight, stream)
