"""At a pulse: each hypothesis branches for each thing that the pulse may have been."""

from typing import Any

from spillback.estimators.fusion.compiled import kernel
from spillback.estimators.fusion.curves import add_passage
from spillback.estimators.fusion.discharge import (
    learn_pace,
    learn_travel,
    offered_rate,
    release_rate,
)
from spillback.estimators.fusion.errors import (
    add_trial,
    blind_share,
    error_odds,
    false_chance,
    inflow_veh_s,
    pulse_class,
    unseen_odds,
    unseen_share,
)
from spillback.estimators.fusion.evidence import note_fit
from spillback.estimators.fusion.health import is_side_loop
from spillback.estimators.fusion.hypotheses import (
    Rows,
    add_vehicle,
    begin_successors,
    branch,
    first_entered_s,
    normalise,
    still_driving,
)
from spillback.estimators.fusion.state import (
    CLASSES,
    ENTRY,
    EXIT,
    FALSE,
    LANE_CHANGE,
    LONE,
    MID,
    MISSED,
    OPEN,
    OUTSIDE,
    PULSE_CLASSES,
    UNSEEN,
    VANISHED,
    State,
)
from spillback.estimators.fusion.turns import learn_turns, note_turns, turn_odds

EARLY_FLOOR = 0.004
EARLY_RATE = 0.17
"""The rate at which a vehicle passes a station early, in 1/s: at once, and as it falls due."""
SOONEST = 0.87
"""It falls due at this share of the prior travel time, which is the time at the speed limit."""
DOUBT_RATE = 0.5
"""A doubtful pulse comes with a real one, at this share of the rate at which those can come."""
JAM_VEH_S = 0.3
"""The rate at which vehicles pass the mid-link loops while a queue stands in any lane there."""
EXACT_BONUS = 0.1
"""What a hypothesis with no errors gains at each pulse. Errors can always explain away a misfit
of the traffic model, and this allows for the usual amount of that. It does so only while the plain
count keeps coming back to an empty queue, since otherwise nothing checks it."""

NO_MOVE = OUTSIDE, OUTSIDE, 0


@kernel
def take_pulse(s: State, rows: Rows, pulse: int) -> None:
    station, lane = int(s.pulse[pulse, 1]), int(s.pulse[pulse, 2])
    if s.fault[station, lane] or not s.count_veh[station, lane] >= 0.0:
        return
    role = 0 if station == 0 else 2 if station == s.exit else 1
    group = pulse_class(s, role, lane) if s.uses[PULSE_CLASSES] else LONE
    false = FALSE + role * CLASSES + group
    side_m = -1.0
    if is_side_loop(s, station, lane):
        sides = s.side_exits if role else s.side_entries
        side_m = s.side_m[role // 2, lane - s.lanes[station] + sides]
    if role == 0:
        real = _enter(s, rows, lane, false if group != LONE else OUTSIDE, side_m)
        add_passage(s, ENTRY, s.time_s, real * (s.entry_gain if s.blind[0] == 0.0 else 1.0), lane)
    elif side_m >= 0.0:
        _turn_off(s, rows, side_m)
        add_passage(s, EXIT, s.time_s, 1.0, lane)
    else:
        real = _pass(s, rows, s.exit_stream[lane] if role == 2 else 0, lane, false, group == LONE)
        add_passage(s, EXIT if role == 2 else MID, s.time_s, real, lane)
    s.class_pulses[false] += 1.0
    for kind in range(false - group, false - group + CLASSES):
        add_trial(s, rows, kind)
    s.pulse_s[role, lane] = s.time_s
    normalise(s, rows)


@kernel
def _enter(s: State, rows: Rows, lane: int, false: int, side_m: float) -> float:
    """A pulse at the entry or on a side road. Returns the chance that it was a vehicle."""
    is_early = s.mid > 0 and side_m < s.place_m[s.mid]
    stream = 0 if is_early else 1
    past_m = max(side_m, 0.0) - (0.0 if is_early else s.place_m[s.mid])
    s.moved_s = s.time_s - s.travel_s[stream] * past_m / max(s.stream_m[stream], 1.0)
    for kind in (UNSEEN, VANISHED):
        add_trial(s, rows, kind + stream)
    if not is_early:
        note_turns(s, 0, lane)
    if false == OUTSIDE and (is_early or s.streams == 2):
        for k in range(s.first, s.last):
            add_vehicle(s, rows[k], stream, s.moved_s)
        return 1.0
    first, last, real = s.first, s.last, 0.0
    begin_successors(s)
    for k in range(first, last):
        weight = rows[k].weight
        if false != OUTSIDE:
            doubt = false_chance(s, rows[k], false)
            branch(s, rows, k, weight * doubt, NO_MOVE, false)
            weight *= 1.0 - doubt
        real += weight
        for target in range(stream, 1 if is_early else s.streams):
            share = 1.0 if is_early else turn_odds(s, 0, lane, target)
            branch(s, rows, k, weight * share, (OUTSIDE, target, 1), OUTSIDE)
    return real


@kernel
def _turn_off(s: State, rows: Rows, side_m: float) -> None:
    """A pulse on a side road out of the link takes a vehicle from the stream that it lies on."""
    is_early = s.mid > 0 and side_m < s.place_m[s.mid]
    first, last = s.first, s.last
    begin_successors(s)
    for k in range(first, last):
        weight = rows[k].weight
        branch(s, rows, k, weight * error_odds(s, rows[k], UNSEEN), NO_MOVE, OUTSIDE)
        for stream in range(0 if s.mid else 1, s.streams):
            if rows[k].count[stream]:
                share = 1.0 if is_early == (stream == 0) else 0.02
                share *= 1.0 - 0.8 * (rows[k].ready[stream] + rows[k].held[stream])
                branch(s, rows, k, weight * share, (stream, OUTSIDE, 1), OUTSIDE)


@kernel
def _pass(s: State, rows: Rows, stream: int, lane: int, false: int, is_lone: bool) -> float:
    """A pulse at the end of a stream. Returns the chance that it was a vehicle."""
    stage, flow_veh_s = min(stream, 1), inflow_veh_s(s, stream)
    rate = max(offered_rate(s, stream, s.time_s, is_lone), 0.01) * (1.0 - blind_share(s, stream))
    release = release_rate(s, stream)
    if stream == 0 and s.is_jammed:  # the time of a pulse then says nothing about the queue
        rate = release = JAM_VEH_S
    false_rate = min(flow_veh_s if is_lone else DOUBT_RATE * rate, rate)
    unseen = UNSEEN + stage if unseen_share(s, stream) == 0.0 else OUTSIDE
    first, last, s.moved_s = s.first, s.last, s.time_s
    total = as_ready = as_held = as_false = best = entered_s = 0.0
    for sweep in range(2):  # the first adds up the weights, so that the second can scale them
        for k in range(first, last):
            row = rows[k]
            doubt, misses = false_chance(s, row, false), error_odds(s, row, MISSED + stage)
            real = row.weight * (1.0 - doubt) / (1.0 + misses)
            real *= 1.0 + EXACT_BONUS * (row.is_exact and s.is_checked)
            ready, held = real * row.ready[stream] * rate, real * row.held[stream] * release
            driving = max(1.0 - row.ready[stream] - row.held[stream], 0.0)
            listed = ready + held + real * min(rate, 1.0) * _early_rate(s, row, stream, driving)
            after_miss = listed * misses * (1.0 - still_driving(s, row, stream, 1, s.time_s))
            unlisted = real * driving * unseen_odds(s, row, stream) * flow_veh_s
            wrong = row.weight * doubt * false_rate
            changes = real * driving * min(error_odds(s, row, LANE_CHANGE), 1.0) * min(rate, 0.5)
            if sweep == 0:
                total += listed + after_miss + unlisted + wrong
                as_ready, as_held, as_false = as_ready + ready, as_held + held, as_false + wrong
                if listed > best:
                    best, entered_s = listed, first_entered_s(s, row, stream)
            else:
                for group in range(1, 2 if stream else s.streams):
                    share = (1.0 if stream else turn_odds(s, 1, lane, group)) / total
                    target = OUTSIDE if stream else group
                    branch(s, rows, k, listed * share, (stream, target, 1), OUTSIDE)
                    branch(s, rows, k, after_miss * share, (stream, target, 2), MISSED + stage)
                    branch(s, rows, k, unlisted * share, (OUTSIDE, target, 1), unseen)
                branch(s, rows, k, wrong / total, NO_MOVE, false)
            for other in range(1, s.streams if stream else 0):
                changed = changes * (row.ready[other] + row.held[other]) * (other != stream)
                if sweep:
                    branch(s, rows, k, changed / total, (other, OUTSIDE, 1), LANE_CHANGE)
                else:
                    total += changed
        if sweep == 0:
            if not total > 0.0:
                return 1.0
            begin_successors(s)

    if best > 0.4 * total:
        learn_travel(s, stream, entered_s)
    learn_pace(s, stream, as_ready / total, 0.0)
    note_fit(s, as_held * (s.regime[stream] == OPEN) / total, 0.5)
    s.idle_s[stream], s.stream_pulse_s[stream] = 0.0, s.time_s
    add_trial(s, rows, MISSED + stage)
    if stream:
        add_trial(s, rows, LANE_CHANGE)
        learn_turns(s, stream)
    else:
        note_turns(s, 1, lane)
        for kind in (UNSEEN, VANISHED):
            add_trial(s, rows, kind + 1)
    return 1.0 - as_false / total


@kernel
def _early_rate(s: State, row: Any, stream: int, driving: float) -> float:
    if not row.count[stream]:
        return 0.0
    soonest_s = min(s.travel_s[stream], SOONEST * s.usual_travel_s[stream])
    done = min((s.time_s - first_entered_s(s, row, stream)) / soonest_s, 1.0)
    return float(EARLY_FLOOR + EARLY_RATE * done**8 * driving)
