"""How vehicles reach the end of a stream and leave it, and what is learnt about that.

A vehicle's travel time is log-logistic. The first in line is then either ready, and leaves at the
rate that its signal or meter allows, or held up by something that no sensor shows.
"""

from math import exp, log

from spillback.estimators.fusion.compiled import clip, kernel
from spillback.estimators.fusion.evidence import MISFIT_FROM
from spillback.estimators.fusion.state import (
    HELD_VEHICLES,
    OPEN,
    RED,
    TRAFFIC_LEARNING,
    YELLOW,
    YIELDING,
    State,
)

SATURATION_VEH_S = 0.5
"""A lane's flow out of a queue: 1,800 veh/h."""
YIELDING_SHARE = 0.35
"""The share of that which gets through a permitted green, in totals."""
YELLOW_SHARE = 0.4
RED_SHARE = 0.004
"""The priors of the share that leaves in the `YELLOW_S` after a green, and on red."""
YELLOW_S = 3.5
WEIBULL = 2.14
"""3 Gamma(4/3)^3, which gives headways of shape 3 the mean that the saturation flow sets."""
SHORTEST = 0.2
LONGEST = 1.4
"""The least and greatest rate of leaving, over the mean, as the time since the last one grows."""
BLIND_FACTOR = 1.3
"""Where no loop counts, this makes up for the vehicles held up and for the length of a step."""
PACE_PRIOR_VEH = 6.0
PACE_VEH = 50.0
"""The site's factor on those rates is learnt over this many vehicles, at first and at most."""
LEAST_FACTOR = 0.6
"""It cannot fall below this, or a phantom queue would confirm itself by its slow discharge."""
HELD_OPEN = 0.04
HELD_YIELDING = 0.38
"""The chance that the first in line is held up, on a clear green and otherwise."""
HELD_S = 7.0
"""The median time for which it is held. The tail is a power law, so no idle green is a proof."""
CLEAR_RATE = 0.35
"""Its rate of leaving on a green in which the zones show that nobody is held there, in 1/s."""
SHARPNESS = 7
"""The shape of the travel times' distribution. Half of them lie within 17% of the median."""
TRAVEL_VEH = 40.0
"""The median is learnt over this many vehicles."""


@kernel
def on_the_way(s: State, stream: int, age_s: float) -> float:
    """The chance that a vehicle needs longer than `age_s` to reach the end of the stream."""
    if age_s <= 0.0:
        return 1.0
    return float(1.0 / (1.0 + min(age_s / s.travel_s[stream], 50.0) ** SHARPNESS))


@kernel
def held_share(s: State, stream: int) -> float:
    if not s.uses[HELD_VEHICLES]:
        return 0.0
    is_unsure = s.regime[stream] == YIELDING or (stream == 0 and s.is_jammed)
    is_unsure |= s.misfit > MISFIT_FROM
    return HELD_YIELDING if is_unsure else HELD_OPEN


@kernel
def release_rate(s: State, stream: int) -> float:
    """The rate at which a vehicle that is held up gets away."""
    if s.is_clear[stream] and s.regime[stream] <= YIELDING:
        return CLEAR_RATE
    return float((0.02 if s.regime[stream] == RED else 1.0) / (HELD_S + s.idle_s[stream]))


@kernel
def set_regime(s: State, stream: int) -> float:
    """Note what the stream's first vehicle faces now, and return the time until which it does."""
    if stream == 0:
        s.regime[0] = RED if s.is_jammed else OPEN
        return float(s.end_s)
    span = 0
    while s.span_end_s[stream, span] <= s.time_s:
        span += 1
    green, until_s = s.span_green[stream, span], s.span_end_s[stream, span]
    if s.meter_veh_s >= 0.0:
        regime, green = (OPEN if s.meter_veh_s > 0.0 else RED), 1.0
    elif green > 0.0:
        regime = (
            OPEN
            if green > 0.99 and s.span_permitted[stream, span] == 0.0 and s.has_groups
            else YIELDING
        )
    elif green == 0.0:
        regime = YELLOW if s.time_s < s.green_until_s[stream] + YELLOW_S else RED
    else:  # nothing is known of the signal
        regime = YIELDING
    if regime <= YIELDING:
        if s.regime[stream] > YIELDING:
            s.green_from_s[stream] = s.time_s
        s.green_until_s[stream] = min(until_s, s.end_s)
    s.regime[stream] = regime
    return float(until_s)


@kernel
def offered_rate(s: State, stream: int, time_s: float, is_shaped: bool) -> float:
    """The rate at which ready vehicles would leave.

    On a clear green, a lane's rate grows with the time since its last vehicle. Its headways
    then have a Weibull distribution of shape 3, with a floor and a ceiling on the rate.
    """
    station, role = (s.mid, 1) if stream == 0 else (s.exit, 2)
    loops = max(s.lanes[station] - (s.side_exits if stream else 0), 1)
    lanes = s.lanes_mean if stream == 0 else s.stream_lanes[stream]
    is_metered = stream > 0 and s.meter_veh_s > 0.0
    rate_veh_s = s.meter_veh_s if is_metered else SATURATION_VEH_S * lanes
    rate_veh_s *= site_factor(s, stream)
    factor = own = 0.0
    for lane in range(loops):
        own += stream == 0 or s.exit_stream[lane] == stream
    for lane in range(loops):
        if stream and s.exit_stream[lane] != stream:
            continue
        if s.fault[station, lane] or not s.count_veh[station, lane] >= 0.0:
            factor += 1.0
        elif is_shaped and s.regime[stream] <= YIELDING:
            since_s = time_s - max(s.pulse_s[role, lane], s.green_from_s[stream] - 0.5)
            factor += clip(WEIBULL * (since_s * rate_veh_s / own) ** 2, SHORTEST, LONGEST)
        else:
            factor += 1.0
    if s.blind[station] == 1.0:
        rate_veh_s *= BLIND_FACTOR
    return float(rate_veh_s * (factor / own if own else 1.0))


@kernel
def site_factor(s: State, stream: int) -> float:
    """The rate of leaving in the present regime, over the saturation flow or the meter's rate."""
    regime = s.regime[stream]
    prior = (1.0, 1.0, YELLOW_SHARE, RED_SHARE)[regime]
    prior *= s.capacity_scale if stream else 1.0
    return float(prior * exp(s.pace[stream, regime]))


@kernel
def learn_pace(s: State, stream: int, left_veh: float, expected_veh: float) -> None:
    """From the ready vehicles that left, and those that were expected to."""
    regime = s.regime[stream]
    if s.uses[TRAFFIC_LEARNING] and (stream or not s.is_jammed):
        used_veh = s.used_veh[stream, regime] + (1.0 if regime == RED else PACE_PRIOR_VEH)
        pace = s.pace[stream, regime] + 0.5 * (left_veh - expected_veh) / used_veh
        s.pace[stream, regime] = clip(pace, log(LEAST_FACTOR), 5.0 if regime == RED else 1.2)
        s.used_veh[stream, regime] = min(s.used_veh[stream, regime] + left_veh, PACE_VEH)


@kernel
def learn_travel(s: State, stream: int, entered_s: float) -> None:
    """From a vehicle that has just left, if neither a red nor a queue was in its way."""
    travel_s = s.travel_s[stream]
    rate_veh_s = offered_rate(s, stream, s.time_s, True)
    is_free = s.green_from_s[stream] < entered_s + 0.5 * travel_s and s.regime[stream] <= YIELDING
    is_alone = s.time_s - s.stream_pulse_s[stream] > max(3.0, 3.0 / (rate_veh_s + 1e-9))
    if is_free and is_alone and rate_veh_s > 0.0 and s.uses[TRAFFIC_LEARNING]:
        age_s = s.time_s - entered_s
        error = log(max(age_s - 1.0 / rate_veh_s, 0.6 * age_s, 0.01) / travel_s)
        s.travel_samples[stream] = min(s.travel_samples[stream] + 1.0, TRAVEL_VEH)
        travel_s *= exp(clip(error, -0.5, 0.5) / (s.travel_samples[stream] + 3.0))
        usual_s = s.usual_travel_s[stream]
        s.travel_s[stream] = clip(travel_s, 0.3 * usual_s, 4.0 * usual_s)
