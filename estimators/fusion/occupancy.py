"""What the loops' occupancy says about the queue: which loops it covers, and so how long it is.

The stretch past a loop holds no more than its storage, less the gaps that are running back through
the queue, and it holds just that while the loop is queued (Newell 1993). This is worked out lane by
lane, since one lane is often full while the next is empty.
"""

from math import exp, inf, nan, sqrt

from spillback.estimators.fusion.compiled import clip, kernel
from spillback.estimators.fusion.curves import (
    WAVE_M_S,
    beside_jam_veh,
    passed_in_lanes,
    passed_since,
)
from spillback.estimators.fusion.evidence import (
    DRIVING_VAR,
    LEVEL_VAR,
    SPACING_VAR,
    Evidence,
    at_least,
    at_level,
    at_most,
    no_evidence,
)
from spillback.estimators.fusion.health import is_side_loop
from spillback.estimators.fusion.state import (
    ALL_LANES,
    AT_LOOP,
    BEFORE_MID,
    DRIVING,
    ENTRY,
    EXIT,
    MID,
    OCCUPANCY,
    OUTSIDE,
    PAST_MID,
    WHOLE,
    State,
)

CREEP_M_S = 5.5
"""Vehicles that cross a loop more slowly than this are in a queue."""
QUEUED_SHARE = 0.05
"""A loop is queued if it was so for this share of a window."""
ENTRY_QUEUED_S = 3.5
ENTRY_SLOWER = 2.5
"""Vehicles that turn in or start from a signal cross the entry loops slowly too. So those must be
queued for this long, and in short periods be crossed this much more slowly."""
STANDING_S = 50.0
"""A loop that stays covered is heard again after this long."""
LANES_DIFFER = 0.12
"""The standard deviation that changes of lane add to a full lane's count, as a share of it."""
SLACK_SD = 1.1
"""A bound comes again in every window with the same error, and would push the count away from it.
So it is relaxed by this many standard deviations."""
GAP_ODDS = 0.7
EMPTY_FILL = 0.3
EMPTY_S = 5.0
"""A blocked lane whose loop is clear may just have a gap between two vehicles there. The chance of
that falls by exp(-GAP_ODDS) for each gap that should have moved them on, and with the time constant
`EMPTY_S` while the road past the loop is less full than `EMPTY_FILL`."""
BLOCKED_FILL = 0.8
"""With no occupancy, a lane is taken to be blocked when the road past its loop is this full."""


@kernel
def find_blocked_lanes(s: State) -> None:
    """In each period: whether a queue may stand at the mid-link loops, in any lane."""
    period_s, s.is_jammed = s.end_s - s.start_s, False
    for stream in range(1, s.streams if s.mid else 0):
        s.is_blocked[stream] = False
        fill = s.stream_mean_veh[stream] / max(s.packing * s.stream_veh[stream], 1.0)
        for lane in range(s.lanes[s.mid]):
            if not (s.start_lanes[stream] | s.stray_lanes * (stream == 1)) >> lane & 1:
                continue
            count_veh, covered_s = s.count_veh[s.mid, lane], s.occupancy[s.mid, lane] * period_s
            if not (_has_occupancy(s, s.mid, lane) and covered_s >= 0.0):
                s.blocked_lane[lane] = fill > BLOCKED_FILL
            elif covered_s > 0.0:
                s.on_s[lane] = covered_s / count_veh if count_veh else s.on_s[lane] + covered_s
                s.blocked_lane[lane] = s.on_s[lane] * _creep_m_s(s) > s.covers_m
            elif s.blocked_lane[lane] > 0.1:
                gaps_veh = _gaps_veh(s, s.start_s, stream, lane)
                gaps_veh -= _gaps_veh(s, s.end_s, stream, lane)
                is_empty = fill * s.stream_lanes[stream] < EMPTY_FILL
                s.blocked_lane[lane] *= exp(-GAP_ODDS * gaps_veh - is_empty * period_s / EMPTY_S)
            s.is_blocked[stream] |= s.blocked_lane[lane] > exp(-1.0)
        s.is_jammed |= s.is_blocked[stream] != 0


@kernel
def find_queued_loops(s: State) -> None:
    """At the end of a window: for how much of it each loop lay in a queue. NaN if nothing came."""
    spacing_m = s.lanes_mean / s.jam_veh_m
    queued = lanes = news = 0.0
    for station in range(s.exit):
        for lane in range(s.lanes[station]):
            known_s, count_veh = s.window_known_s[station, lane], s.window_veh[station, lane]
            covered_s = s.window_covered_s[station, lane]
            s.queued[station, lane], s.news[station, lane] = nan, 0.0
            if not (known_s and _has_occupancy(s, station, lane) and (count_veh or covered_s)):
                s.standing_s[station, lane] = 0.0
                continue
            # In a moving queue, the gaps that run back through it take up part of the time.
            moving_s = min(count_veh * spacing_m / WAVE_M_S, 0.6 * known_s)
            in_queue_s = (known_s - moving_s) * min(s.covers_m / spacing_m, 1.0)
            free_s = count_veh * s.covers_m / _creep_m_s(s)
            free_s *= ENTRY_SLOWER if station == 0 and s.by_lane else 1.0
            share = clip((covered_s - free_s) / max(in_queue_s - free_s, 0.2 * known_s), 0.0, 1.0)
            # A loop that stays covered has little new to say.
            is_new = share > 0.5 and not 0.0 < s.standing_s[station, lane] <= STANDING_S
            standing_s = s.standing_s[station, lane] * (not is_new) + known_s
            s.standing_s[station, lane] = standing_s if share > 0.5 else 0.0
            s.queued[station, lane], s.news[station, lane] = share, count_veh + is_new
            if station == s.mid:
                queued, lanes, news = queued + share, lanes + 1.0, news + count_veh + is_new
    s.queued_share = queued / lanes if news else 1.0 if lanes else -1.0


@kernel
def queue_at_loops(s: State, station: int, stream: int, is_upper: bool) -> Evidence:
    """A bound on the vehicles in the stream that begins at a station, or on the whole link if
    `stream` is `OUTSIDE`. When all the lanes are queued, the two bounds meet."""
    own_lanes = ALL_LANES if stream == OUTSIDE else s.start_lanes[stream]
    least_share = QUEUED_SHARE if station else min(ENTRY_QUEUED_S / s.window_s, 0.5)
    loops = queued = news = offset_veh = 0.0
    for lane in range(s.lanes[station]):
        if is_side_loop(s, station, lane) or s.fault[station, lane]:
            own_lanes &= ~(1 << lane)  # the other lanes stand for it
        elif own_lanes >> lane & 1:
            loops, news = loops + 1.0, news + s.news[station, lane]
            queued += s.queued[station, lane] >= least_share
    # Where the station does not count into a stream, the queue may reach any way beyond it.
    is_beyond = queued > 0.0 and station > 0 and stream == OUTSIDE
    pockets = s.pockets if stream > 0 else 0  # those who wait for a full pocket stand in its lanes
    is_full = queued == loops and not is_beyond and not pockets
    if not news or (is_full or is_beyond if is_upper else not queued):
        return no_evidence()

    for lane in range(s.lanes[station]):
        if own_lanes >> lane & 1 and (is_upper or s.queued[station, lane] >= least_share):
            offset_veh += _beside_jam_veh(s, station, stream, lane, loops)
    lanes = loops if is_upper else queued
    lane_veh = (s.beyond_veh[station] if stream == OUTSIDE else s.stream_veh[stream]) / loops
    differ_veh = LANES_DIFFER * clip(s.lanes_mean - 1.0, 0.0, 1.0) * lane_veh
    variance = lanes * (LEVEL_VAR + SPACING_VAR * lane_veh + differ_veh**2)
    part = WHOLE if stream == OUTSIDE else 1 << stream
    if stream == 1 and s.streams == 2:
        part = PAST_MID if s.mid else WHOLE
    if is_full:
        return at_level(AT_LOOP, part, lanes * lane_veh, offset_veh, variance)
    slack_veh = SLACK_SD * sqrt(variance)
    if is_upper:
        return at_most(AT_LOOP, part, lanes * lane_veh, offset_veh + slack_veh, variance)
    return at_least(AT_LOOP, part | pockets, lanes * lane_veh, offset_veh - slack_veh, variance)


@kernel
def clear_before_mid(s: State) -> Evidence:
    """While the queue is short of the mid-link loops, only those driving up are before them."""
    if not s.mid or s.blind[s.mid] or not 0.0 <= s.queued_share < QUEUED_SHARE:
        return no_evidence()
    driving_veh = passed_since(s, ENTRY, s.end_s - s.usual_travel_s[0])
    variance = LEVEL_VAR + (DRIVING_VAR + s.blind[0]) * driving_veh
    return at_level(DRIVING, BEFORE_MID, 0.0, driving_veh, variance)


@kernel
def _has_occupancy(s: State, station: int, lane: int) -> bool:
    is_sound = s.has_occupancy[station, lane] and not s.fault[station, lane]
    return bool(is_sound and s.uses[OCCUPANCY] and not is_side_loop(s, station, lane))


@kernel
def _creep_m_s(s: State) -> float:
    return float(min(CREEP_M_S, 0.7 * s.speed_m_s))


@kernel
def _beside_jam_veh(s: State, station: int, stream: int, lane: int, loops: float) -> float:
    """A lane's count now less its storage, had it been full at the window's tightest moment."""
    least_veh = inf
    for quarter in range(4):
        time_s = s.end_s - s.window_s * (quarter + 0.5) / 4.0
        if stream == OUTSIDE:
            own_veh = beside_jam_veh(s, time_s, s.place_m[station]) / loops
        else:
            lanes, share = (1 << lane, 1.0) if s.by_lane else (ALL_LANES, 1.0 / loops)
            own_veh = share * passed_in_lanes(s, MID if station else ENTRY, time_s, lanes)
            own_veh -= _gaps_veh(s, time_s, stream, lane)
        least_veh = min(least_veh, own_veh)
    return least_veh


@kernel
def _gaps_veh(s: State, time_s: float, stream: int, lane: int) -> float:
    """The places freed at a stream's end that had not run back to a lane's first loop by then."""
    start, end = (s.mid, s.exit) if stream else (0, s.mid)
    starts = place = ends = own = 0
    for other in range(s.lanes[start]):
        if s.start_lanes[stream] >> other & 1 and not is_side_loop(s, start, other):
            starts, place = starts + 1, place + (other < lane)
    for other in range(s.lanes[end]):
        if s.end_lanes[stream] >> other & 1 and not is_side_loop(s, end, other):
            own, ends = other if ends == place else own, ends + 1
    lanes, share = s.end_lanes[stream], 1.0 / max(starts, 1)
    if starts == ends and s.by_lane:  # each lane runs through
        lanes, share = 1 << own, 1.0
    since_s = time_s - s.stream_m[stream] / WAVE_M_S
    return share * passed_in_lanes(s, EXIT if stream else MID, since_s, lanes)
