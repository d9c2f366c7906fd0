"""The filter for totals over longer periods, in which single vehicles cannot be told apart.

Its state is the count, the loops' biases and the packing of a queue. A few Kalman filters run
side by side, each with its own level of counting noise, and are weighed by how well they predict.
The first has no noise at all: it is the plain input-output count.
"""

from math import pi, sqrt

from spillback.estimators.fusion.compiled import bell, clip, kernel, normal_cdf
from spillback.estimators.fusion.curves import add_evenly, passed_since
from spillback.estimators.fusion.discharge import SATURATION_VEH_S, YIELDING_SHARE
from spillback.estimators.fusion.evidence import (
    DRIVING_VAR,
    Evidence,
    learn_scale,
    note_fit,
    note_outlier,
)
from spillback.estimators.fusion.occupancy import QUEUED_SHARE
from spillback.estimators.fusion.state import (
    BEFORE_MID,
    DRIVING,
    ENTRY,
    ERROR_LEARNING,
    EXIT,
    HELD_VEHICLES,
    MID,
    MODELS,
    PAST_MID,
    RECOVERY,
    SHORT_QUEUES,
    TRAFFIC_LEARNING,
    UNKNOWNS,
    WHOLE,
    State,
)

COUNT, BEFORE, NET_BIAS, MID_BIAS, PACKING = range(UNKNOWNS)
"""The count, and its part before the mid-link loops. The entry's bias less the exit's, and less
the mid-link loops'. The packing."""
NOISE = (0.0, 0.2, 2.0, 0.2, 2.0, 0.6, 0.2)
EXIT_NOISE = (0.0, 0.45, 4.5, 1.5, 4.5, 7.5, 12.0)
"""Each model's counting variance over `count_noise`, before the exit and at it. Real exit loops
are the worst, since vehicles stop and start on them."""
FIRST_BIASED, FIRST_LOOSE = 3, 5
"""From these on, the models allow for biased loops, and for a queue that holds fewer vehicles than
the geometry gives."""
START_EXACT_TOTALS = 0.5
START_UNBIASED = 0.06
"""The first weights of the model with no noise, and of each noisy one with no bias."""
LOST_SHARE = 0.1
"""After an outlier, the count may be wrong by this share of the innovation's square."""
PACKING_SD = 0.02
LOOSE_PACKING = 0.83
LOOSE_PACKING_SD = 0.15
"""The priors of the packing in the two kinds of model."""
PACKING_DRIFT = 0.0000016
"""The variance that the packing gains with each vehicle."""
BIAS_SD = 0.11
"""The prior of a bias."""
BIAS_DRIFT = 0.000016
"""The variance that a bias gains with each vehicle, over the counting variance."""
START_SHARE = 0.25
"""The standard deviation of the count at the start, over the storage."""
SWITCH_ODDS = 0.0003
"""The least weight of a noisy model, so that it can take over when the loops change."""
TEMPER = 0.22
"""The power of a likelihood in the models' weights. Successive errors are not independent."""
CAPACITY_SD = 0.4
RAGGED_VAR = 0.13
"""The priors of the capacity factor, and of the variance for each vehicle that is offered."""
SURE_SD = 1.7
"""A lower capacity is only learnt from a queue that stands out by this many standard deviations."""
BLOCKED_ODDS = 0.02
"""The prior of a queue that could not use the capacity, against one that cleared or used it all."""
BLOCK_STAYS = 0.7
"""The chance that a block goes on into the next window."""
BLOCKED_OCCUPANCY = 0.5
"""Exit loops that are covered for more of the time than this show a block."""
EFFECTIVE_GREEN = 1.15
"""Drivers use the yellow too. This matters only where no exit loop shows the real capacity."""
HALF_CYCLE_S = 45.0
"""For totals that give only the share of green."""
SHORT_VEH = 0.5
SHORT_SD_VEH = 5.8
SHORT_S = 340.0
"""The prior of a queue short of the mid-link loops: its mean and standard deviation in each lane,
and the time in which it counts once."""
HEDGE = 0.5
HEDGE_VAR = 32.0
USUAL_S = 1500.0
"""An uncertain estimate leans to the mean of the last `USUAL_S` by up to `HEDGE`, and by half of
that when its variance, for one-minute totals, is `HEDGE_VAR`."""
HEDGED_SHARE = 0.8
"""It does not while the mid-link loops are queued for more than this share of the time."""
NARROW = 0.6
WIDEN = 2.2
"""The count's variance is scaled as the exit's has been learnt to be, within these factors."""


@kernel
def start_totals(s: State) -> None:
    """Forget the traffic and keep what was learnt."""
    if not s.capacity:
        s.capacity, s.ragged = s.capacity_scale, RAGGED_VAR
        s.capacity_var = (CAPACITY_SD * s.capacity) ** 2
        for model in range(MODELS):
            packing_sd = LOOSE_PACKING_SD if model >= FIRST_LOOSE else PACKING_SD
            rest = (1.0 - START_EXACT_TOTALS - 2.0 * START_UNBIASED) / (MODELS - FIRST_BIASED)
            s.weight[model] = (
                rest if model >= FIRST_BIASED else START_UNBIASED if model else START_EXACT_TOTALS
            )
            s.mean[model, PACKING] = s.packing * (LOOSE_PACKING if model >= FIRST_LOOSE else 1.0)
            s.covariance[model, PACKING, PACKING] = (packing_sd * s.packing) ** 2
            _doubt_biases(s, model, BIAS_SD**2)
    s.offer_veh = s.left_veh = s.blocked = 0.0
    for stream in range(s.streams):
        s.green_until_s[stream] = s.start_s
    for model in range(MODELS):
        for own in (COUNT, BEFORE):
            s.mean[model, own] = 0.0
            _scale(s, model, own, 0.0)
        s.covariance[model, COUNT, COUNT] = (START_SHARE * s.storage_veh) ** 2 if model else 0.0
        s.covariance[model, BEFORE, BEFORE] = 1.0


@kernel
def doubt_totals(s: State) -> None:
    """A loop has been found faulty, so what it led to is in doubt."""
    s.is_exact = False
    for model in range(1, MODELS):
        s.mean[model, NET_BIAS] = s.mean[model, MID_BIAS] = 0.0
        for own in (COUNT, BEFORE):
            s.covariance[model, own, own] += (0.2 * s.storage_veh) ** 2
        _doubt_biases(s, model, BIAS_SD**2)


@kernel
def _doubt_biases(s: State, model: int, variance: float) -> None:
    """Both biases are the entry's less another station's, so they share half their variance."""
    if s.uses[ERROR_LEARNING] and model >= FIRST_BIASED:
        for i in (NET_BIAS, MID_BIAS):
            for j in (NET_BIAS, MID_BIAS):
                s.covariance[model, i, j] += variance if i == j else 0.5 * variance


@kernel
def _scale(s: State, model: int, own: int, factor: float) -> None:
    """Scale one unknown's standard deviation, and keep its correlations."""
    for other in range(UNKNOWNS):
        s.covariance[model, own, other] *= factor
        s.covariance[model, other, own] *= factor


@kernel
def _normalise(s: State) -> None:
    total = 0.0
    for model in range(MODELS):
        total += s.weight[model]
    for model in range(MODELS):
        s.weight[model] /= total


@kernel
def _mixed(s: State, own: int) -> float:
    value = 0.0
    for model in range(MODELS):
        value += s.weight[model] * s.mean[model, own]
    return value


@kernel
def add_counts(s: State) -> None:
    """The prediction: vehicles in less vehicles out, corrected for the biases."""
    period_s = s.end_s - s.start_s
    offer_veh, from_s, to_s = _offer(s)
    expected_veh = s.flow_veh_s * period_s
    in_veh, in_var = _counted(s, 0, expected_veh, expected_veh * (1.0 + 0.1 * expected_veh))
    mid_veh, mid_var = _counted(s, s.mid, in_veh, in_veh + 1.0)
    due_veh = s.mean_veh - passed_since(s, ENTRY, s.end_s - _travel_s(s))
    due_veh += in_veh * max(1.0 - _travel_s(s) / period_s, 0.0)
    most_veh = s.capacity * offer_veh * (1.0 if s.meter_veh_s >= 0.0 else EFFECTIVE_GREEN)
    served_veh = clip(due_veh, 0.0, most_veh)
    out_veh, out_var = _counted(s, s.exit, served_veh, (s.ragged + 0.02 * served_veh) * served_veh)
    s.offer_veh += offer_veh
    s.left_veh += out_veh

    # Of three stations, the one that agrees with neither of the others takes the blame.
    net_bias, mid_bias = _mixed(s, NET_BIAS), _mixed(s, MID_BIAS)
    entry_bias = 0.5 * net_bias
    if s.blind[0] == 1.0 or s.blind[s.exit] == 1.0:
        entry_bias = net_bias if s.blind[0] == 1.0 else 0.0
    elif s.mid and s.blind[s.mid] < 1.0:
        entry_bias = clip(0.0, min(net_bias, mid_bias), max(net_bias, mid_bias))
    s.entry_gain = clip(1.0 + entry_bias, 0.2, 5.0)
    add_evenly(s, ENTRY, s.start_s, s.end_s, in_veh * s.entry_gain)
    add_evenly(s, MID, s.start_s, s.end_s, mid_veh * max(s.entry_gain - mid_bias, 0.2))
    add_evenly(s, EXIT, from_s, to_s, out_veh * max(s.entry_gain - net_bias, 0.2))

    for model in range(MODELS):
        noise, exit_noise = s.count_noise * NOISE[model], s.count_noise * EXIT_NOISE[model]
        gain = s.entry_gain if model >= FIRST_BIASED else 1.0
        _add_flow(s, model, COUNT, NET_BIAS, gain * (in_veh - out_veh), out_veh)
        _add_flow(s, model, BEFORE, MID_BIAS, gain * (in_veh - mid_veh), mid_veh)
        for i in (COUNT, BEFORE):
            for j in (COUNT, BEFORE):
                s.covariance[model, i, j] += noise * in_veh + in_var
        s.covariance[model, COUNT, COUNT] += exit_noise * out_veh + out_var
        s.covariance[model, BEFORE, BEFORE] += noise * mid_veh + mid_var
        _doubt_biases(s, model, min(BIAS_DRIFT * noise * in_veh, BIAS_SD**2))
        if s.uses[ERROR_LEARNING] and model >= FIRST_BIASED:
            s.covariance[model, NET_BIAS, NET_BIAS] += min(
                BIAS_DRIFT * (exit_noise - noise) * out_veh, BIAS_SD**2
            )
        s.covariance[model, PACKING, PACKING] += min(PACKING_DRIFT * in_veh, 0.01)
        if s.blind[s.exit] == 1.0 and offer_veh > 0.0:  # a queue that is served leaves no doubt
            sd = sqrt(s.covariance[model, COUNT, COUNT]) + 0.1
            _scale(
                s, model, COUNT, sqrt(max(normal_cdf((due_veh - s.capacity * offer_veh) / sd), 0.3))
            )


@kernel
def _counted(s: State, station: int, guess_veh: float, guess_var: float) -> tuple[float, float]:
    """What passed a station, and the variance that it has for want of working loops."""
    blind, counted_veh = s.blind[station], s.counted_veh[station]
    if blind == 1.0:
        return guess_veh, guess_var
    return counted_veh / (1.0 - blind), 0.5 * counted_veh * blind / (1.0 - blind) ** 2


@kernel
def _add_flow(s: State, model: int, own: int, bias: int, net_veh: float, passed_veh: float) -> None:
    s.mean[model, own] += net_veh + s.mean[model, bias] * passed_veh
    for other in range(UNKNOWNS):
        s.covariance[model, own, other] += passed_veh * s.covariance[model, bias, other]
    for other in range(UNKNOWNS):
        s.covariance[model, other, own] += passed_veh * s.covariance[model, other, bias]


@kernel
def _offer(s: State) -> tuple[float, float, float]:
    """The vehicles that the signal or meter would let go in the period, and from when to when."""
    if s.meter_veh_s >= 0.0:
        for stream in range(1, s.streams):
            s.green_until_s[stream], s.green[stream] = s.end_s, 1.0
        return s.meter_veh_s * (s.end_s - s.start_s), s.start_s, s.end_s
    offer_veh, first_s, last_s = 0.0, s.end_s, s.start_s
    for stream in range(1, s.streams):
        from_s = s.start_s
        for span in range(s.spans[stream]):
            to_s, green = min(s.span_end_s[stream, span], s.end_s), s.span_green[stream, span]
            if green != 0.0 and to_s > from_s:
                s.green_until_s[stream], s.green[stream] = to_s, green if green > 0.0 else 0.8
                share = s.green[stream] - (1.0 - YIELDING_SHARE) * s.span_permitted[stream, span]
                lanes = s.stream_lanes[stream]
                offer_veh += SATURATION_VEH_S * lanes * max(share, 0.0) * (to_s - from_s)
                first_s, last_s = min(first_s, from_s), max(last_s, to_s)
            from_s = max(from_s, to_s)
    return offer_veh, min(first_s, last_s), max(first_s, last_s)


@kernel
def _travel_s(s: State) -> float:
    return float(s.usual_travel_s[0] * (s.mid > 0) + s.usual_travel_s[1])


@kernel
def weigh_exit(s: State) -> None:
    """Either the queue has cleared, or the exit passed all that it could, or it was blocked."""
    offer_veh, left_veh = s.capacity * s.offer_veh, s.left_veh
    if offer_veh < 2.0:
        return
    # With no queue at the end of the last green, the link holds those that have come since.
    level_veh = level_var = 0.0
    for stream in range(1, s.streams):
        share = s.stream_veh[stream] / s.beyond_veh[s.mid] if s.streams > 2 else 1.0
        since_s = s.green_until_s[stream] - _travel_s(s)
        level_veh += share * passed_since(s, ENTRY, since_s)
        on_red_veh = share * s.flow_veh_s * (1.0 - s.green[stream]) ** 2 * HALF_CYCLE_S
        level_veh += on_red_veh
        level_var += on_red_veh + on_red_veh**2
    level_var += 0.3 + DRIVING_VAR * level_veh

    offer_var = s.ragged * offer_veh + s.capacity_var * s.offer_veh**2 + 0.25
    unused = (offer_veh - left_veh) / sqrt(offer_var)
    covered = 0.0
    for lane in range(s.lanes[s.exit]):
        if not s.fault[s.exit, lane]:
            covered += s.window_covered_s[s.exit, lane] / s.window_s / s.lanes[s.exit]
    is_covered = covered > BLOCKED_OCCUPANCY
    blocked = (BLOCKED_ODDS + BLOCK_STAYS * max(s.blocked, is_covered)) * s.uses[HELD_VEHICLES]
    cleared = normal_cdf(unused) / sqrt(2.0 * pi * level_var)
    saturated = (1.0 - blocked) * bell(max(unused, 0.0)) / sqrt(2.0 * pi * offer_var)
    held = blocked * normal_cdf(unused) / (offer_veh + 1.0)
    if is_covered:
        cleared *= BLOCKED_ODDS
    if not left_veh:
        saturated = 0.0
    if s.blind[s.exit] == 1.0:
        cleared, saturated, held = 0.0, 1.0, 0.0
    queued = sure = fit = 0.0
    for model in range(MODELS):
        weight, z = s.weight[model], s.mean[model, COUNT] - level_veh
        sd = sqrt(s.covariance[model, COUNT, COUNT] + level_var)
        queued += weight * normal_cdf(z / sd)
        sure += weight * normal_cdf(z / sd - SURE_SD)
        fit += weight * cleared * bell(z / sd) * sqrt(level_var) / sd
    _update(
        s,
        Evidence(DRIVING, WHOLE, 0.0, level_veh, level_var, 0.0, cleared, saturated + held, 1e-5),
        level_var,
    )
    s.level_veh = level_veh
    fit += queued * (saturated + held) + 1e-5
    s.blocked = queued * held / fit
    note_fit(s, s.blocked + 1e-5 / fit, 1.0)
    if s.uses[TRAFFIC_LEARNING] and s.blind[s.exit] < 1.0:
        weight = max(
            (queued if unused < 0.0 else sure) * saturated / fit, normal_cdf(-unused - 1.0)
        )
        gain = weight * s.capacity_var * s.offer_veh**2 / offer_var
        s.capacity += gain * (left_veh / s.offer_veh - s.capacity)
        s.capacity = clip(s.capacity, 0.4 * s.capacity_scale, 4.0 * s.capacity_scale)
        s.capacity_var = max(s.capacity_var * (1.0 - gain), (0.03 * s.capacity) ** 2)
        s.ragged = clip(s.ragged * (1.0 + weight * (min(unused**2, 6.0) - 1.0) / 30.0), 0.02, 2.0)
    s.offer_veh = s.left_veh = 0.0


@kernel
def lean_to_short_queue(s: State) -> None:
    """A queue that neither clears nor reaches a loop gives nothing to correct the count with.

    The belief would then spread over all that fits, though short queues are the commoner.
    """
    if s.mid and s.blind[s.mid] < 1.0 and s.queued_share < QUEUED_SHARE and s.uses[SHORT_QUEUES]:
        variance = SHORT_SD_VEH**2 * s.lanes_mean * SHORT_S / s.window_s
        level_veh = s.level_veh + SHORT_VEH * s.lanes_mean
        for model in range(1, MODELS):
            variance_now = _project(s, model, 1.0, 0.0, 0.0) + variance
            _move(
                s,
                model,
                min(level_veh - s.mean[model, COUNT], 0.0) / variance_now,
                -1.0 / variance_now,
            )


@kernel
def weigh_totals(s: State, evidence: Evidence) -> None:
    own_var = s.evidence_scale[evidence.kind] * evidence.variance + 0.3
    innovation_veh, prior_var, fit = _update(s, evidence, own_var)
    learn_scale(s, evidence, innovation_veh, prior_var)
    note_outlier(s, evidence, evidence.outlier / fit)


@kernel
def _project(s: State, model: int, on_count: float, on_before: float, on_packing: float) -> float:
    """For a measurement h'x, put P h in `s.gain` and return h' P h."""
    for i in range(UNKNOWNS):
        own = s.covariance[model, i]
        s.gain[i] = on_count * own[COUNT] + on_before * own[BEFORE] + on_packing * own[PACKING]
    variance = on_count * s.gain[COUNT] + on_before * s.gain[BEFORE] + on_packing * s.gain[PACKING]
    return float(max(variance, 0.0))


@kernel
def _move(s: State, model: int, first: float, second: float) -> None:
    for i in range(UNKNOWNS):
        s.mean[model, i] += s.gain[i] * first
        for j in range(UNKNOWNS):
            s.covariance[model, i, j] += s.gain[i] * s.gain[j] * second


@kernel
def _update(s: State, evidence: Evidence, own_var: float) -> tuple[float, float, float]:
    """Match each model's mean and covariance to its posterior, and weigh the models.

    With Z the likelihood's mean over the prior, as a function of the prior mean of h'x, the mean
    moves by P h (ln Z)' and the covariance by P h h' P (ln Z)''. Returns the mean innovation, the
    mean of h' P h, and the mean of Z.
    """
    on_count = 0.0 if evidence.part == BEFORE_MID else 1.0
    on_before = 1.0 if evidence.part == BEFORE_MID else -1.0 if evidence.part == PAST_MID else 0.0
    step = evidence.above - evidence.below
    innovation_veh = prior_var = mean_fit = 0.0
    for model in range(MODELS):
        if not s.weight[model]:
            continue
        variance = _project(s, model, on_count, on_before, -evidence.storage_veh)
        own_veh = on_count * s.mean[model, COUNT] + on_before * s.mean[model, BEFORE]
        own_veh -= evidence.storage_veh * s.mean[model, PACKING] + evidence.offset_veh
        innovation_veh += s.weight[model] * own_veh
        prior_var += s.weight[model] * variance
        variance += own_var
        sd = sqrt(variance)
        z = own_veh / sd
        peak, slope = evidence.at * sqrt(own_var) / sd * bell(z), step * bell(z) / sqrt(2.0 * pi)
        fit = evidence.below + step * normal_cdf(z) + peak + evidence.outlier
        first = (slope - z * peak) / (fit * sd)
        second = ((z * z - 1.0) * peak - z * slope) / (fit * variance) - first * first
        _move(s, model, first, clip(second, -0.999 / variance, 1.0 / variance))
        mean_fit += s.weight[model] * fit
        s.weight[model] *= fit**TEMPER
        if model and s.uses[RECOVERY] and evidence.kind != DRIVING:
            lost_var = LOST_SHARE * (evidence.outlier / fit) ** 4 * own_veh**2
            for i in range(1 + (on_before > 0.0)):
                for j in range(1 + (on_before > 0.0)):
                    s.covariance[model, i, j] += lost_var
    _normalise(s)
    return innovation_veh, prior_var, mean_fit


@kernel
def summarise_totals(s: State) -> None:
    """Keep each model within what the link can hold, and take their mixture's moments."""
    s.weight[0] *= s.is_exact
    for model in range(1, MODELS):
        s.weight[model] = max(s.weight[model], SWITCH_ODDS)
    _normalise(s)
    for model in range(MODELS):
        if model:
            _bound(s, model, COUNT, s.probes_veh, 1.1 * s.storage_veh)
        _bound(s, model, BEFORE, 0.0, s.mean[model, COUNT] + 1.0)
        for bias in (NET_BIAS, MID_BIAS):
            s.mean[model, bias] = clip(s.mean[model, bias], -1.0, 1.0)
        s.mean[model, PACKING] = clip(s.mean[model, PACKING], 0.3, 3.0)
    s.mean_veh, s.packing, s.variance = _mixed(s, COUNT), _mixed(s, PACKING), 0.0
    widen = clip(s.ragged / RAGGED_VAR, NARROW, WIDEN)
    for model in range(MODELS):
        off_veh = s.mean[model, COUNT] - s.mean_veh
        s.variance += (
            widen * s.weight[model] * (off_veh**2 + max(s.covariance[model, COUNT, COUNT], 0.0))
        )
    if s.uses[SHORT_QUEUES]:
        s.usual_count_s = min(s.usual_count_s + s.end_s - s.start_s, USUAL_S)
        gain = (s.end_s - s.start_s) / s.usual_count_s
        s.usual_count_veh += gain * (s.mean_veh - s.usual_count_veh)
        doubt = (s.queued_share < HEDGED_SHARE and s.mid > 0) * (
            s.variance * min(s.end_s - s.start_s, 60.0) / 60.0 / HEDGE_VAR
        ) ** 2
        s.mean_veh -= HEDGE * doubt / (doubt + 1.0) * (s.mean_veh - s.usual_count_veh)
    if s.weight[0] > 0.5:
        s.mean_veh = s.plain_veh


@kernel
def _bound(s: State, model: int, own: int, least_veh: float, most_veh: float) -> None:
    """Move an unknown into its range. The count takes the others along, as they are correlated."""
    bound_veh = clip(s.mean[model, own], least_veh, max(most_veh, least_veh))
    if own == COUNT:
        variance = _project(s, model, 1.0, 0.0, 0.0)
        _move(s, model, (bound_veh - s.mean[model, own]) / (variance + 1.0), 0.0)
    s.mean[model, own] = bound_veh
