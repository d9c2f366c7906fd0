"""Where the queue's tail is, from how long vehicles stood on a station's loops."""

from math import exp, inf

from spillback.estimators.bounds import clip
from spillback.estimators.fusion.model import Model
from spillback.estimators.fusion.observer import Observer
from spillback.estimators.fusion.regimes import NO_TAIL, Tail

FREE_AT_MOST = 1.4  # the time on a loop that is still free flow, over the usual

# What the time stood may be off by: as shares of the step, and of itself.
LOWER_SLACK, UPPER_SLACK = 0.07, 0.1
SHARE_SLACK = 0.18

# How well a low occupancy proves free flow.
PROOF_PER_VEH = 0.6
SLOW_FROM = 1.3  # the time on a loop, over the usual, from which it proves less
LEAST_FREE_S = 0.01
IN_GAP = 0.55  # the chance, for each lane, that a slow queue stands with a gap over the loop

TAIL_AHEAD_VEH = 0.3  # a lane: drivers brake before they reach the tail
TAIL_VAR, TAIL_VEH_VAR = 0.7, 0.1  # a lane, and a vehicle passed
DOUBT = 0.01  # the chance that a bound is plain wrong

TWO_PARTS_S, FOUR_PARTS_S = 8.0, 15.0  # steps this long are cut up. A metered queue needs only two
LEAST_STANDING = 0.1  # of the time, in a queue that is being served


def stood_s(model: Model, here: Observer) -> float:
    """The least time for which the queue stood on a station in the step."""
    if not here.covered_s:
        return 0.0
    road, step_s = model.road, model.step_s
    free_s = here.passed_veh * road.free_cover_s
    excess_s = here.covered_s * step_s / here.watched_s - FREE_AT_MOST * free_s
    return excess_s / road.jam_occupancy * (1.0 - SHARE_SLACK) - LOWER_SLACK * step_s


def locate_tail(model: Model, up: Observer, here: Observer, down: Observer, least_s: float) -> Tail:
    """Bounds on the tail at the step's end, given `stood_s`. The entry is its own `up`."""
    road, step_s, passed_veh = model.road, model.step_s, here.passed_veh
    if not here.watched_s or (least_s <= 0.0 and (up is here or not passed_veh)):
        return NO_TAIL
    covered_s, free_s = here.covered_s * step_s / here.watched_s, passed_veh * road.free_cover_s
    most_s = UPPER_SLACK * step_s
    if covered_s > free_s:
        most_s += (covered_s - free_s) / road.jam_occupancy * (1.0 + SHARE_SLACK)

    # The further back the tail is now, the more parts of the step it has covered the loops.
    lower, upper, total_s = -inf, inf, 0.0
    for tail_veh, part_s in _parts(model, up, here, down):
        if total_s < least_s:
            lower = tail_veh
        total_s += part_s
        if total_s > most_s:
            upper = tail_veh
            break

    # Low occupancy proves free flow only if vehicles passed, and at speed.
    slow = clip(covered_s / (free_s + LEAST_FREE_S) - SLOW_FROM, 0.0, 1.0)
    proof = (1.0 - exp(-PROOF_PER_VEH * passed_veh)) * (1.0 - slow * IN_GAP**road.lanes)
    blur = TAIL_VAR * road.lanes + TAIL_VEH_VAR * passed_veh
    return lower, upper, blur, DOUBT, 1.0 - (1.0 - DOUBT) * proof


def _parts(model: Model, up: Observer, here: Observer, down: Observer) -> list[tuple[float, float]]:
    """For each part of the step: the tail now if it was at the loops then, and the time stood."""
    road, step_s, come, gone = model.road, model.step_s, up.curve, down.curve
    come_s, gone_s = model.end_s - (0.0 if up is here else up.travel_s), model.end_s - here.wave_s
    count = 1 if step_s < TWO_PARTS_S else 2 if step_s < FOUR_PARTS_S or road.has_meter else 4
    part_s, parts = step_s / count, []
    least_s = LEAST_STANDING * part_s
    came, went = come.at(come_s), gone.at(gone_s)
    now_veh = came - went - TAIL_AHEAD_VEH * road.lanes
    for k in range(1, count + 1):
        came_before, went_before = come.at(come_s - k * part_s), gone.at(gone_s - k * part_s)
        standing_s = part_s - (went - went_before) / road.saturation_veh_s
        then_veh = 0.5 * (came + came_before - went - went_before)
        parts.append((now_veh - then_veh, standing_s if standing_s > least_s else least_s))
        came, went = came_before, went_before
    parts.sort()
    return parts
