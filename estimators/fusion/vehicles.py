"""The filter for pulses and short periods: it follows the vehicles one by one."""

from math import exp, inf, sqrt

from spillback.estimators.fusion.compiled import bell, clip, kernel, normal_cdf
from spillback.estimators.fusion.curves import passed_since
from spillback.estimators.fusion.errors import error_odds, forget_errors, learn_errors, unseen_odds
from spillback.estimators.fusion.evidence import MISFIT_MEMORY, Evidence, learn_scale, note_outlier
from spillback.estimators.fusion.hypotheses import (
    DRAFT,
    LIGHTEST,
    Rows,
    add_resized,
    heaviest,
    normalise,
    part_veh,
    total_veh,
)
from spillback.estimators.fusion.occupancy import find_blocked_lanes
from spillback.estimators.fusion.pulses import take_pulse
from spillback.estimators.fusion.silence import advance
from spillback.estimators.fusion.state import (
    ENTRY,
    ERRORS,
    LANES,
    PROBE_STOPS,
    RECOVERY,
    REGIMES,
    TRAFFIC_LEARNING,
    UNSEEN,
    VANISHED,
    WHOLE,
    ZONES,
    State,
)
from spillback.estimators.fusion.zones import watch_zones

START_EMPTY = 0.85
"""The chance that the link is empty at the start."""
START_EXACT = 0.2
"""The chance that the loops make no errors at all."""
PLAIN_FROM = 0.1
"""While the hypotheses with no errors have this much weight, the answer is the plain count."""
GONE_SHARE = 0.6
"""The share of the vehicles that will never reach the next loops which have already gone."""
LOST_FROM = 0.06
LOST_ODDS = 0.003
"""When evidence fits no hypothesis, and this share of the recent evidence did not, the count may
have been lost, at these odds. They are higher where loops have failed."""
MORE_THAN_FITS = 0.3
"""The likelihood, in each period, of clearly more vehicles than the link can hold."""
SPREAD_VAR = 0.01
SPREAD_SD = 0.06
"""A hundred hypotheses understate the spread of a long queue. So each vehicle adds this variance,
and the count this share of itself as a standard deviation."""
CHECKED_S = 300.0
"""The plain count stays checked for this long after it last showed no queue."""
LEAST_PACKING_SD = 0.02
"""The packing is never known better than this, since the mix of vehicles changes."""
EPOCH_S = 4096.0
"""Times in the lists have single precision, so they are kept from an epoch this recent."""


@kernel
def start_vehicles(s: State, rows: Rows) -> None:
    """Forget the traffic and keep what was learnt. The link is probably empty."""
    rows[DRAFT] = rows[heaviest(s, rows)]
    s.time_s = s.epoch_s = s.start_s
    s.first, s.last, s.floor = 0, 1, LIGHTEST
    rows[0] = rows[DRAFT]
    row = rows[0]
    exact = 0.9 if row.is_exact else 0.0 if s.error_trials[0] else START_EXACT
    row.packing, row.lost_veh = s.packing, 0.0
    row.weight, row.key, row.is_exact = START_EMPTY * (1.0 - exact), 0, 0
    for stream in range(s.streams):
        row.count[stream], row.ready[stream], row.held[stream] = 0, 0.0, 0.0
        s.green_from_s[stream] = s.green_until_s[stream] = s.stream_pulse_s[stream] = -inf
        s.idle_s[stream] = s.stream_mean_veh[stream] = 0.0
        if not s.turn_weight[stream]:
            s.turn_weight[stream], s.turn_share[stream] = 1.0, 1.0 / (s.streams - 1)
    for lane in range(LANES):
        s.zone_on_s[lane], s.zone_off_s[lane], s.zone_trust[lane] = 0.0, 0.0, 1.0
        s.blocked_lane[lane] = 0.0
        for role in range(3):
            s.pulse_s[role, lane] = -inf
    if not s.error_trials[0]:
        forget_errors(s, rows)
    rows[1] = rows[0]
    rows[1].weight, rows[1].is_exact, s.last = START_EMPTY * exact, 1, 2
    _scatter(s, rows, 1.0 - START_EMPTY)


@kernel
def doubt_vehicles(s: State, rows: Rows) -> None:
    """A loop has been found faulty, so what it led to is in doubt."""
    forget_errors(s, rows)
    for stream in range(s.streams):
        for regime in range(REGIMES):
            s.pace[stream, regime] = s.used_veh[stream, regime] = 0.0
    _scatter(s, rows, 10.0)


@kernel
def _scatter(s: State, rows: Rows, weight: float) -> None:
    """Add hypotheses with any count that fits, the small ones being likelier."""
    parent, most = heaviest(s, rows), 24
    for k in range(most):
        add_resized(
            s, rows, parent, weight / most, WHOLE, (s.storage_veh + 1.0) ** ((k / most) ** 1.3)
        )
    for k in range(s.first, s.last):
        rows[k].lost_veh = 0.0  # to begin afresh is no misfit
    normalise(s, rows)


@kernel
def follow_period(s: State, rows: Rows) -> None:
    if s.start_s > s.epoch_s + EPOCH_S:
        for k in range(s.first, s.last):
            for slot in range(len(rows[k].entered_s)):
                rows[k].entered_s[slot] -= s.start_s - s.epoch_s
        s.epoch_s = s.start_s
    s.time_s = s.start_s
    if not s.is_exact:
        for k in range(s.first, s.last):
            rows[k].is_exact = 0
    find_blocked_lanes(s)
    for k in range(s.pulses + 1):
        advance(s, rows, s.pulse[k, 0] if k < s.pulses else s.end_s)
        if k < s.pulses:
            take_pulse(s, rows, k)
    if s.uses[ZONES]:
        watch_zones(s, rows)


@kernel
def weigh_vehicles(s: State, rows: Rows, evidence: Evidence) -> None:
    """Weigh each hypothesis by evidence on its count, and update its packing as Kalman would."""
    packing_var = s.packing_var * evidence.storage_veh**2
    sd = sqrt(s.evidence_scale[evidence.kind] * evidence.variance + packing_var)
    is_sure = evidence.kind < PROBE_STOPS or s.lanes_mean < 1.2  # a probe sees only its own lane
    gain = s.packing_var * evidence.storage_veh / sd
    gain *= evidence.at * (is_sure and s.uses[TRAFFIC_LEARNING] != 0)
    mean_veh = square = fit = 0.0
    for k in range(s.first, s.last):
        row = rows[k]
        off_veh = part_veh(s, row, evidence.part) + (evidence.part & 1) * s.unlisted_veh
        off_veh -= row.packing * evidence.storage_veh + evidence.offset_veh
        mean_veh, square = mean_veh + row.weight * off_veh, square + row.weight * off_veh**2
        z = off_veh / sd
        likelihood = evidence.at * bell(z)
        if evidence.at < 1.0:
            likelihood += evidence.below + (evidence.above - evidence.below) * normal_cdf(z)
        fit += row.weight * likelihood
        row.weight *= likelihood + evidence.outlier
        packing = row.packing + gain * z * likelihood / (likelihood + evidence.outlier)
        row.packing = clip(packing, 0.5 * s.storage_scale, 1.5 * s.storage_scale)
    prior_var, inlier = max(square - mean_veh**2, 0.0), fit / (fit + evidence.outlier)
    learn_scale(s, evidence, mean_veh, prior_var + packing_var)
    note_outlier(s, evidence, 1.0 - inlier)
    s.packing_var *= 1.0 - inlier * gain * evidence.storage_veh / sd
    s.packing_var = max(s.packing_var, LEAST_PACKING_SD**2)
    if inlier < 0.3 and s.misfit > LOST_FROM and is_sure and s.uses[RECOVERY]:
        best = heaviest(s, rows)
        odds = LOST_ODDS * error_odds(s, rows[best], UNSEEN) / s.error_prior[UNSEEN]
        odds += 10.0 * LOST_ODDS * (s.blind[0] + s.blind[s.exit])
        level_veh = s.packing * evidence.storage_veh + evidence.offset_veh
        for z in (-1.0, 0.0, 1.0):
            add_resized(s, rows, best, odds / 3.0, evidence.part, level_veh + z * sd)
    normalise(s, rows)


@kernel
def summarise_vehicles(s: State, rows: Rows) -> None:
    """The mean and variance of the count, on the link and in each lane group."""
    stage = 0 if s.mid else 1
    unseen = vanished = mean_veh = square = plain = total = 0.0
    for k in range(s.first, s.last):
        if total_veh(s, rows[k]) > 1.15 * max(s.packing, s.storage_scale) * s.storage_veh + 2.0:
            rows[k].weight *= MORE_THAN_FITS
        total += rows[k].weight
    for stream in range(s.streams):
        s.stream_mean_veh[stream] = s.stream_var[stream] = 0.0
    for kind in range(ERRORS):
        s.error_mean[kind] = 0.0
    s.packing = s.lost_veh = 0.0
    kept = exp(-max(s.counted_veh[0], s.counted_veh[s.exit]) / MISFIT_MEMORY)
    for k in range(s.first, s.last):
        row = rows[k]
        row.weight /= total
        weight, count_veh = row.weight, total_veh(s, row)
        mean_veh, square = mean_veh + weight * count_veh, square + weight * count_veh**2
        s.packing += weight * row.packing
        row.lost_veh *= kept
        s.lost_veh += weight * row.lost_veh
        plain += weight if row.is_exact else 0.0
        for kind in range(ERRORS):
            s.error_mean[kind] += weight * row.errors[kind]
        unseen += weight * unseen_odds(s, row, stage)
        vanished += weight * min(error_odds(s, row, VANISHED + stage), 1.0)
        for stream in range(s.streams):
            s.stream_mean_veh[stream] += weight * row.count[stream]
            s.stream_var[stream] += weight * row.count[stream] ** 2
    for stream in range(s.streams):
        s.stream_var[stream] = max(s.stream_var[stream] - s.stream_mean_veh[stream] ** 2, 0.0)
    learn_errors(s)
    # The lists lack the unseen vehicles that are still driving up, and hold some that never were.
    travel_s = s.travel_s[stage]
    driving_veh = passed_since(s, ENTRY, s.end_s - travel_s)
    unseen_veh, false_veh = unseen * s.flow_veh_s * travel_s, GONE_SHARE * vanished * driving_veh
    s.unlisted_veh = unseen_veh - false_veh
    s.mean_veh = mean_veh + s.unlisted_veh
    spread_var = SPREAD_VAR * mean_veh + (SPREAD_SD * mean_veh) ** 2
    s.variance = max(square - mean_veh**2, 0.0) + spread_var * (1.0 - plain * s.is_checked)
    s.variance += unseen_veh + false_veh * (1.0 - GONE_SHARE * vanished)
    s.entry_gain = clip(1.0 + unseen - s.blind[0] - vanished, 0.05, 2.0)
    if s.plain_veh <= 1.0 + passed_since(s, ENTRY, s.end_s - s.travel_s[0] - s.travel_s[1]):
        s.checked_s = s.end_s
    s.is_checked = s.end_s < s.checked_s + CHECKED_S
    if plain > (PLAIN_FROM if s.is_checked else 0.9) and s.is_exact:
        s.mean_veh = s.plain_veh
