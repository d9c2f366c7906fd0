"""From the filter's belief to the numbers of an estimate."""

from math import sqrt
from typing import Any

from spillback.estimators.base import INTERVAL_SD
from spillback.estimators.fusion.compiled import clip, kernel, normal_cdf
from spillback.estimators.fusion.curves import WAVE_M_S, beside_jam_veh, entered_s, passed_since
from spillback.estimators.fusion.hypotheses import Rows, first_entered_s
from spillback.estimators.fusion.state import ENTRY, EXIT, REMEMBERED_VEH, STREAMS, State
from spillback.estimators.fusion.turns import turn_odds

HEAD = 14
"""The row begins with its own length, the number of changes in health, whether the link is at
rest, the count, queue and wait with their bounds, the chance of spillback and the demand.
Then, for the link and each lane group: the count with its bounds, the demand, the number of
arrivals, and their times and vehicles."""
ARRIVALS = 12
ROW_LENGTH = HEAD + (STREAMS + 1) * (5 + 2 * ARRIVALS)
BINS = (STREAMS, ARRIVALS, 2)
BIN_S = 2.0
"""Arrivals are given to the nearest this long, or more coarsely on a long link."""
LEAST_VEH = 0.03
"""Less than this is no vehicle."""
ENTRY_ZONE_M = 15.0
"""A queue that ends this near the entry is spillback."""
BRAKING_S = 2.0
"""What slowing to the speed of a queue adds to a vehicle's time."""
MOVING_VAR = 0.5
"""The variance for each vehicle that may or may not be moving."""
CREEP_SD = 0.12
"""The share of a queue that may be creeping faster than a queued vehicle does."""


@kernel
def write_answer(s: State, out: Any) -> None:
    least_veh = min(s.probes_veh, s.storage_veh)
    count_veh = s.mean_veh = clip(s.mean_veh, least_veh, s.storage_veh)
    variance = s.variance
    if s.is_misfit:
        variance += (min(s.unfit, 1.0) * count_veh) ** 2 * 0.25 + min(s.unfit, 1.0)
    _write_interval(out, 3, count_veh, variance, s.storage_veh)
    _write_queue(s, out, variance)
    _write_wait(s, out, sqrt(variance))
    out[12] = _spillback_chance(s, variance)
    out[13] = 3600.0 * s.station_veh_s[0] * s.entry_gain
    out[0], out[1], out[2] = HEAD, s.health_changes, 0.0


@kernel
def _write_interval(out: Any, at: int, value: float, variance: float, most: float) -> None:
    half = INTERVAL_SD * sqrt(variance)
    out[at], out[at + 1], out[at + 2] = value, max(value - half, 0.0), min(value + half, most)


@kernel
def _write_queue(s: State, out: Any, variance: float) -> None:
    """The queue is the count, less those still driving up to its tail and those moving off."""
    jam_veh_m, moving_veh = s.packing * s.jam_veh_m, 0.0
    for _ in range(2):  # from where the tail was, this is enough
        driving_s = (s.length_m - s.tail_m) / s.speed_m_s + BRAKING_S
        driving_veh = passed_since(s, ENTRY, s.end_s - driving_s)
        gaps_veh = passed_since(s, EXIT, s.end_s - s.tail_m / WAVE_M_S)
        s.tail_m = clip((s.mean_veh - driving_veh + gaps_veh) / jam_veh_m, 0.0, s.length_m)
        moving_veh = driving_veh + gaps_veh * WAVE_M_S / s.speed_m_s
    queue_veh = max(s.mean_veh - moving_veh, 0.0)
    variance += MOVING_VAR * min(moving_veh, queue_veh + 0.5) + (CREEP_SD * queue_veh) ** 2
    _write_interval(out, 6, queue_veh, variance, s.storage_veh)


@kernel
def _write_wait(s: State, out: Any, sd: float) -> None:
    """First in, first out: the first in line entered `count` vehicles ago."""
    due_s, half = s.end_s - s.length_m / s.speed_m_s, INTERVAL_SD * sd
    overtaken = 0.15 * min(s.lanes_mean - 1.0, 1.0) * s.mean_veh
    out[9] = max(due_s - entered_s(s, s.mean_veh), 0.0)
    out[10] = clip(due_s - entered_s(s, s.mean_veh - half) - 1.0, 0.0, out[9])
    longest_s = due_s - entered_s(s, s.mean_veh + half + max(overtaken, 0.0))
    out[11] = max(longest_s + 1.0, out[9])


@kernel
def _spillback_chance(s: State, variance: float) -> float:
    """That the queue's tail reaches the entry in the next period, as arrivals go on."""
    period_s, place_m = s.end_s - s.start_s, min(ENTRY_ZONE_M, 0.5 * s.length_m)
    full_veh = s.packing * (s.length_m - place_m) * s.jam_veh_m
    if s.mean_veh + s.flow_veh_s * period_s + 4.0 * sqrt(variance + 1.0) < 0.4 * full_veh:
        return 0.0
    coming_veh = s.station_veh_s[0] * period_s
    ahead_s = min(period_s, (s.length_m - place_m) / WAVE_M_S)
    room_veh = full_veh + beside_jam_veh(s, s.end_s + ahead_s, place_m) - s.mean_veh - coming_veh
    room_veh += s.station_veh_s[s.exit] * (period_s - ahead_s)
    return normal_cdf(-room_veh / sqrt(variance + coming_veh + s.lanes_mean + 0.002 * full_veh**2))


@kernel
def _add_arrival(s: State, bins: Any, stream: int, due_s: float, vehicles: float) -> None:
    """The first bin has those that are waiting."""
    width_s = max(BIN_S, (s.travel_s[0] + s.travel_s[1]) / (ARRIVALS - 2))
    place = 0 if due_s <= s.end_s else min(1 + int((due_s - s.end_s) / width_s), ARRIVALS - 1)
    bins[stream, place, 0] += vehicles
    bins[stream, place, 1] += vehicles * (due_s - s.end_s)


@kernel
def _bin_entered(s: State, bins: Any, count_veh: float, by_group: bool) -> None:
    """The vehicles that entered last, each with the lane groups that its lane leads to."""
    for back in range(1, min(s.curve_length[ENTRY], REMEMBERED_VEH) + 1):
        if count_veh <= 0.0:
            break
        slot = (s.curve_length[ENTRY] - back) % REMEMBERED_VEH
        vehicles = min(s.curve_veh[ENTRY, slot], count_veh)
        count_veh -= vehicles
        due_s = s.curve_s[ENTRY, slot] + s.travel_s[0] * (s.mid > 0)
        for stream in range(1, s.streams if by_group else 2):
            share = turn_odds(s, 0, s.curve_lane[ENTRY, slot], stream) if by_group else 1.0
            _add_arrival(s, bins, stream, due_s + s.travel_s[stream], share * vehicles)
    for stream in range(1, s.streams if by_group else 2):
        share = s.turn_share[stream] if by_group else 1.0
        _add_arrival(s, bins, stream, s.end_s, share * max(count_veh, 0.0))


@kernel
def write_link_arrivals(s: State, out: Any, bins: Any) -> None:
    _clear(s, bins)
    _bin_entered(s, bins, s.mean_veh, False)
    _write_arrivals(s, out, bins, 1, 1.0)


@kernel
def write_groups(s: State, rows: Rows, out: Any, bins: Any) -> None:
    """Each lane group's vehicles, with its share of those that have yet to reach it."""
    _clear(s, bins)
    longest_s = 0.0
    for k in range(s.first, s.last):
        row = rows[k]
        for stream in range(1, s.streams if row.weight > 0.003 else 0):
            due_s, listed = s.epoch_s + s.travel_s[stream], min(row.count[stream], s.list_length)
            for place in range(listed):
                time_s = due_s + row.entered_s[stream * s.list_length + place]
                if time_s <= s.end_s or place == listed - 1:
                    vehicles = row.weight * (row.count[stream] - place)
                    _add_arrival(s, bins, stream, time_s, vehicles)
                    break
                _add_arrival(s, bins, stream, time_s, row.weight)
        if s.streams > 2:
            first_s = s.end_s
            for stream in range(1, s.streams):
                if row.count[stream]:
                    first_s = min(first_s, first_entered_s(s, row, stream))
            longest_s += row.weight * max(s.end_s - first_s - s.stream_m[1] / s.speed_m_s, 0.0)
    if longest_s > out[9]:  # a lane group on red is overtaken by the others
        out[9], out[11] = longest_s, max(out[11], 1.2 * longest_s + 2.0)
    _bin_entered(s, bins, s.stream_mean_veh[0] + max(s.unlisted_veh, 0.0), True)

    total_veh = 1e-12
    for stream in range(1, s.streams):
        for place in range(ARRIVALS):
            total_veh += bins[stream, place, 0]
            for field in range(2):
                bins[0, place, field] += bins[stream, place, field]
    scale = s.mean_veh / total_veh
    _write_arrivals(s, out, bins, 0, scale)
    if s.streams > 2:
        _spill_over(s, bins, scale)
    for stream in range(1, s.streams if s.streams > 2 else 0):
        count_veh, share = s.mean_veh * 1e-12 / total_veh / (s.streams - 1), s.turn_share[stream]
        for place in range(ARRIVALS):
            count_veh += scale * bins[stream, place, 0]
        variance = s.stream_var[stream] + share * (1.0 - share) * s.stream_mean_veh[0]
        variance += share * (share * s.stream_var[0] + abs(s.unlisted_veh))
        at = int(out[0])
        _write_interval(out, at, min(count_veh, s.storage_veh), variance, s.storage_veh)
        out[at + 3], out[0] = share * out[13], at + 4
        _write_arrivals(s, out, bins, stream, scale)


@kernel
def _spill_over(s: State, bins: Any, scale: float) -> None:
    """Those who do not fit in their lane group, as in a full turn pocket, stand in the others."""
    for stream in range(1, s.streams):
        excess_veh, room_veh = -_room_veh(s, bins, stream, scale), 0.0
        for other in range(1, s.streams):
            room_veh += max(_room_veh(s, bins, other, scale), 0.0)
        if excess_veh <= 0.0 or room_veh <= 0.0:
            continue
        moved = min(excess_veh, room_veh) / (s.group_veh[stream] + excess_veh)
        for other in range(1, s.streams):
            share = moved * max(_room_veh(s, bins, other, scale), 0.0) / room_veh
            for place in range(ARRIVALS):
                for field in range(2):
                    bins[other, place, field] += share * bins[stream, place, field]
        for place in range(ARRIVALS):
            for field in range(2):
                bins[stream, place, field] *= 1.0 - moved


@kernel
def _room_veh(s: State, bins: Any, stream: int, scale: float) -> float:
    room_veh: float = s.group_veh[stream]
    for place in range(ARRIVALS):
        room_veh -= scale * bins[stream, place, 0]
    return room_veh


@kernel
def _clear(s: State, bins: Any) -> None:
    for stream in range(s.streams):
        for place in range(ARRIVALS):
            bins[stream, place, 0] = bins[stream, place, 1] = 0.0


@kernel
def _write_arrivals(s: State, out: Any, bins: Any, stream: int, scale: float) -> None:
    start = at = int(out[0])
    for place in range(ARRIVALS):
        vehicles = bins[stream, place, 0]
        if vehicles * scale > LEAST_VEH:
            out[at + 1], out[at + 2] = s.end_s + bins[stream, place, 1] / vehicles, vehicles * scale
            at += 2
    out[start], out[0] = at - start, at + 1
