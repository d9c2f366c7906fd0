"""The ways in which loops miscount single vehicles, and their rates."""

from math import inf, sqrt
from typing import Any

from spillback.estimators.fusion.compiled import clip, kernel
from spillback.estimators.fusion.hypotheses import Rows
from spillback.estimators.fusion.state import (
    BESIDE,
    CLASSES,
    CLOSE,
    ERROR_LEARNING,
    ERRORS,
    FALSE,
    LANE_CHANGE,
    LANES,
    LONE,
    MISSED,
    UNSEEN,
    VANISHED,
    State,
)

MISS_ODDS = 0.045
"""The prior of the vehicles that a loop misses, for each that it counts."""
FALSE_LONE = 0.004
FALSE_CLOSE = 0.024
FALSE_BESIDE = 0.012
"""The priors of the share of all pulses that are false and of each class."""
USUAL_SHARES = (1.0, 0.03, 0.05)
"""The priors of the share of all pulses, true or false, in each class."""
MOST_DOUBT = 0.85
"""No pulse is taken to be false with a greater chance than this, for its class alone."""
CLOSE_S = 0.8
"""A pulse this soon after another in its lane may be the second part of a broken one."""
BESIDE_S = 0.25
"""A pulse this near in time to one in the next lane may be that vehicle's splash-over."""
STRAY_ODDS = 0.003
"""The prior of the vehicles that join or leave the link where no loop is."""
CHANGE_ODDS = 0.06
"""The prior of the vehicles that change lane group at the last moment."""
PRIOR_VEH = 80.0
ERROR_MEMORY_VEH = 600.0
"""The prior of an error rate counts for this many pulses, and the rate is learnt over this many."""
EXACT_SHARE = 0.004
"""The rate at which loops that have never erred begin to, over the prior rate of errors."""
UNPROVED_ODDS = 0.02
"""How far those rates may exceed their priors with no difference in the counts to show for it."""
MOST_MISSED = 0.1
"""A larger shortfall at the exit is put down to a fork or to trips that end."""
LEAST_FLOW_VEH_S = 0.02
"""The flow from which vehicles may be missed on a link that has seen none."""


@kernel
def forget_errors(s: State, rows: Rows) -> None:
    noise = s.count_noise / 0.1
    for kind in range(ERRORS):
        s.error_trials[kind], s.error_mean[kind], s.error_ceiling[kind] = PRIOR_VEH, 0.0, inf
        for k in range(s.first, s.last):
            rows[k].errors[kind] = 0.0
    for stage in range(2):
        is_first = stage == 0 or not s.mid
        s.error_prior[UNSEEN + stage] = noise * (MISS_ODDS if is_first else STRAY_ODDS)
        s.error_prior[VANISHED + stage] = noise * (STRAY_ODDS + (FALSE_LONE if is_first else 0.0))
        s.error_prior[MISSED + stage] = noise * MISS_ODDS
    s.error_prior[LANE_CHANGE] = CHANGE_ODDS
    for kind in range(FALSE, ERRORS):
        share = (FALSE_LONE, FALSE_CLOSE, FALSE_BESIDE)[(kind - FALSE) % CLASSES]
        s.error_prior[kind] = noise * share
        s.class_pulses[kind] = PRIOR_VEH * USUAL_SHARES[(kind - FALSE) % CLASSES]
    learn_errors(s)


@kernel
def learn_errors(s: State) -> None:
    """Each rate from its prior and the errors that the hypotheses have assumed, on average."""
    for kind in range(ERRORS):
        odds = prior = s.error_prior[kind]
        if s.uses[ERROR_LEARNING]:
            odds = (PRIOR_VEH * prior + s.error_mean[kind]) / s.error_trials[kind]
            odds = max(min(odds, s.error_ceiling[kind]), s.error_floor[kind])
        s.error_odds[0, kind] = odds
        s.error_odds[1, kind] = odds if kind == LANE_CHANGE else EXACT_SHARE * prior


@kernel
def error_odds(s: State, row: Any, kind: int) -> float:
    """Errors of a kind for each pulse."""
    return float(s.error_odds[row.is_exact, kind])


@kernel
def add_trial(s: State, rows: Rows, kind: int) -> None:
    """Note a pulse at which an error of this kind could have been made."""
    s.error_trials[kind] += 1.0
    if s.error_trials[kind] > ERROR_MEMORY_VEH:
        s.error_trials[kind] *= 0.9
        s.class_pulses[kind] *= 0.9
        for k in range(s.first, s.last):
            rows[k].errors[kind] *= 0.9


@kernel
def balance_counts(s: State) -> None:
    """What the entry and the exit differ by, beyond chance and the storage, must be errors.

    This sets a floor under the rates. It also sets a ceiling on the vehicles that appear or vanish,
    so that a misfit of the traffic model cannot pass for a bias. Neither owes that model anything.
    """
    for kind in range(FALSE):
        s.error_floor[kind] = 0.0
    for kind in range(MISSED):
        s.error_ceiling[kind] = s.error_prior[kind] + UNPROVED_ODDS
    if s.blind[0] or s.blind[s.exit] or not s.uses[ERROR_LEARNING]:
        return
    in_veh, out_veh = s.usual_veh[0], s.usual_veh[s.exit]
    surplus_veh, passed_veh = in_veh - out_veh, max(in_veh, out_veh) + 1.0
    for stage in range(2):
        for kind, own_veh in ((UNSEEN + stage, -surplus_veh), (VANISHED + stage, surplus_veh)):
            s.error_ceiling[kind] += max(own_veh, 0.0) / (min(in_veh, out_veh) + s.storage_veh)
    if abs(surplus_veh) <= s.storage_veh + 2.0 * sqrt(2.0 * MISS_ODDS * passed_veh):
        return
    share = (abs(surplus_veh) - 0.5 * s.storage_veh) / (passed_veh - 0.5 * s.storage_veh)
    share, early = min(share, 0.95), 0.0  # the part of it that arises before the mid-link loops
    if s.mid:
        early_veh = in_veh - s.usual_veh[s.mid]
        early = clip(early_veh / surplus_veh, 0.0, 1.0) if s.usual_veh[s.mid] else 0.5
    if surplus_veh < 0.0:
        odds = share / (1.0 - share)
        s.error_floor[UNSEEN], s.error_floor[UNSEEN + 1] = early * odds, (1.0 - early) * odds
    else:
        late = 1.0 - (1.0 - share) / (1.0 - early * share)  # of those that pass the mid-link loops
        missed = min(late / (1.0 - late), MOST_MISSED)
        s.error_floor[VANISHED], s.error_floor[MISSED + 1] = early * share, missed
        s.error_floor[VANISHED + 1] = 1.0 - (1.0 - late) * (1.0 + missed)


@kernel
def pulse_class(s: State, role: int, lane: int) -> int:
    if s.time_s - s.pulse_s[role, lane] < CLOSE_S:
        return CLOSE
    for beside in (lane - 1, lane + 1):
        if 0 <= beside < LANES and s.time_s - s.pulse_s[role, beside] < BESIDE_S:
            return BESIDE
    return LONE


@kernel
def false_chance(s: State, row: Any, false: int) -> float:
    """The chance that a pulse of a class is false. The commoner the class, the smaller it is."""
    share = (s.class_pulses[false] + 0.5) / s.error_trials[false]
    return float(min(error_odds(s, row, false) / share, MOST_DOUBT))


@kernel
def blind_share(s: State, stream: int) -> float:
    """The share of a stream's vehicles that leave it where no loop works."""
    if stream == 0 or s.streams == 2 or s.blind[s.exit] in (0.0, 1.0):
        return float(s.blind[s.exit if stream else s.mid])
    lanes = failed = 0.0
    for lane in range(s.lanes[s.exit] - s.side_exits):
        if s.exit_stream[lane] == stream:
            lanes += 1.0
            failed += s.fault[s.exit, lane] != 0 or not s.count_veh[s.exit, lane] >= 0.0
    return failed / lanes if lanes else 1.0


@kernel
def inflow_veh_s(s: State, stream: int) -> float:
    flow_veh_s = max(s.flow_veh_s, LEAST_FLOW_VEH_S)
    return float(flow_veh_s * s.turn_share[stream] if stream else flow_veh_s)


@kernel
def unseen_share(s: State, stream: int) -> float:
    return float(s.blind[0] if stream == 0 or not s.mid else 0.0)


@kernel
def unseen_odds(s: State, row: Any, stream: int) -> float:
    """The share of a stream's vehicles that are in no list when they reach its end."""
    blind = unseen_share(s, stream)
    return blind + (1.0 - blind) * min(error_odds(s, row, UNSEEN + min(stream, 1)), 1.0)
