"""What presence zones say about who waits in each lane group."""

from math import exp

from spillback.estimators.fusion.compiled import kernel
from spillback.estimators.fusion.errors import blind_share
from spillback.estimators.fusion.hypotheses import Rows, normalise, still_driving
from spillback.estimators.fusion.silence import clear_phantoms
from spillback.estimators.fusion.state import LANES, YIELDING, State

ZONE_OFF_RATE = 0.8
ZONE_HELD_RATE = 0.16
"""How fast a zone that is off tells against a vehicle that is ready, or held up on green, in 1/s.
On red it never tells against one that is held up, since a zone can miss a vehicle for good."""
ZONE_CLEARED_ODDS = 0.1
BLIND_ODDS = 10.0
"""The odds that all the overdue vehicles are gone when the zones do not show the first, and the
same where no exit loop works."""
ZONE_ON_S = 1.0
"""A call that has lasted x s is false with odds in proportion to (1 + x / this)^-2."""
ZONE_STUCK_S = 300.0
"""A call that has lasted longer than this says nothing more."""


@kernel
def watch_zones(s: State, rows: Rows) -> None:
    """A zone that is on tells for a vehicle at the stop line, and zones that are off against."""
    period_s = s.end_s - s.start_s
    for stream in range(1, s.streams):
        off = calls = 0
        false_odds, reach_m = 1.0, 0.0
        for lane in range(LANES):
            present, occupancy = s.zone_present[lane], s.zone_occupancy[lane]
            if s.zone_stream[lane] != stream or not 0.0 <= present <= 1.0:
                continue
            on_s = s.zone_on_s[lane]
            s.zone_on_s[lane] = on_s + period_s if present else 0.0
            s.zone_off_s[lane] = (
                0.0 if present or occupancy > 0.0 else s.zone_off_s[lane] + period_s
            )
            is_counted = lane < s.lanes[s.exit]
            if is_counted and s.count_veh[s.exit, lane] > 0.0:  # a working zone saw that vehicle
                s.zone_trust[lane] += 0.15 * ((s.zone_off_s[lane] < 2.0) - s.zone_trust[lane])
            if s.zone_trust[lane] < 0.5 or on_s > ZONE_STUCK_S:
                continue
            if not present:
                off += 1
            elif not (
                is_counted
                and (s.occupancy[s.exit, lane] > 0.0 or s.pulse_s[2, lane] > s.end_s - 1.5)
            ):  # or it may be the tail of a vehicle that has been counted out
                calls += 1
                reach_m = max(reach_m, s.zone_m[lane])
                odds = ((ZONE_ON_S + on_s) / (ZONE_ON_S + on_s + min(period_s, 3.0))) ** 2
                false_odds = min(false_odds, odds)
        s.is_clear[stream] = not calls and off >= s.stream_lanes[stream]
        s.is_called[stream] = calls > 0
        if calls:
            early_s = s.time_s + s.travel_s[stream] * min(reach_m / s.stream_m[stream], 1.0)
            _weigh_calls(s, rows, stream, calls, early_s, false_odds)
        elif s.is_clear[stream]:
            _weigh_no_call(s, rows, stream)
    normalise(s, rows)


@kernel
def _weigh_calls(
    s: State, rows: Rows, stream: int, calls: int, early_s: float, false_odds: float
) -> None:
    for k in range(s.first, s.last):
        row = rows[k]
        driving = max(1.0 - row.ready[stream] - row.held[stream], 0.0)
        absent = driving * still_driving(s, row, stream, 0, early_s)
        row.weight *= 1.0 - (1.0 if row.count[stream] < calls else absent) * (1.0 - false_odds)


@kernel
def _weigh_no_call(s: State, rows: Rows, stream: int) -> None:
    period_s = s.end_s - s.start_s
    ready_kept = exp(-ZONE_OFF_RATE * min(period_s, 3.0))
    held_kept = exp(-ZONE_HELD_RATE * period_s) if s.regime[stream] <= YIELDING else 1.0
    for k in range(s.first, s.last):
        row = rows[k]
        ready, held = row.ready[stream] * ready_kept, row.held[stream] * held_kept
        kept = max(1.0 - row.ready[stream] - row.held[stream] + ready + held, 1e-9)
        row.absent, row.weight = row.weight * (1.0 - kept), row.weight * kept
        row.ready[stream], row.held[stream] = ready / kept, held / kept
    clear_phantoms(s, rows, stream, s.last, ZONE_CLEARED_ODDS + BLIND_ODDS * blind_share(s, stream))
