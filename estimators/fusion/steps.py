"""What happens in a period, for each of the two filters."""

from typing import Any

from spillback.estimators.fusion.compiled import entry_point, kernel
from spillback.estimators.fusion.curves import add_evenly, update_flows
from spillback.estimators.fusion.errors import balance_counts
from spillback.estimators.fusion.evidence import (
    MISFIT_FROM,
    MISFIT_MEMORY,
    MISFIT_UNTIL,
    Evidence,
    no_evidence,
    probe_in_line,
)
from spillback.estimators.fusion.health import (
    close_window,
    count_working_loops,
    mark_silence,
    review_loops,
)
from spillback.estimators.fusion.hypotheses import Rows
from spillback.estimators.fusion.inputs import read_row, spread_totals
from spillback.estimators.fusion.occupancy import (
    clear_before_mid,
    find_queued_loops,
    queue_at_loops,
)
from spillback.estimators.fusion.outputs import (
    LEAST_VEH,
    write_answer,
    write_groups,
    write_link_arrivals,
)
from spillback.estimators.fusion.state import ENTRY, EXIT, LANES, OUTSIDE, State
from spillback.estimators.fusion.totals import (
    add_counts,
    doubt_totals,
    lean_to_short_queue,
    start_totals,
    summarise_totals,
    weigh_exit,
    weigh_totals,
)
from spillback.estimators.fusion.vehicles import (
    doubt_vehicles,
    follow_period,
    start_vehicles,
    summarise_vehicles,
    weigh_vehicles,
)

WINDOW_S = 9.5
"""Occupancy and health are judged over at least this long."""


@entry_point
def step_vehicles(states: Any, rows: Rows, row: Any, out: Any, bins: Any, is_new: bool) -> None:
    s = states[0]
    quiet_s, s.by_lane = row[0] - s.end_s, True
    read_row(s, row)
    spread_totals(s)
    _count(s, is_new, quiet_s)
    if is_new:
        start_vehicles(s, rows)
    follow_period(s, rows)
    for curve, station in ((ENTRY, 0), (EXIT, s.exit)):
        if s.blind[station]:
            flow_veh_s = s.flow_veh_s
            add_evenly(
                s, curve, s.start_s, s.end_s, s.blind[station] * flow_veh_s * (s.end_s - s.start_s)
            )
    is_due = s.window_s >= WINDOW_S
    if is_due and review_loops(s):
        doubt_vehicles(s, rows)
    if is_due:
        find_queued_loops(s)
    for k in range(s.probes + (2 * s.exit * s.streams if is_due else 0)):
        evidence = _evidence(s, k)
        if evidence.outlier < 1.0:
            weigh_vehicles(s, rows, evidence)
    if is_due:
        close_window(s)
        balance_counts(s)
    summarise_vehicles(s, rows)
    _judge_fit(s)
    write_answer(s, out)
    write_groups(s, rows, out, bins)
    out[2] = _is_at_rest(s)


@entry_point
def step_totals(states: Any, row: Any, out: Any, bins: Any, is_new: bool) -> None:
    s = states[0]
    read_row(s, row)
    _count(s, is_new, 0.0)
    if is_new:
        start_totals(s)
    is_due = s.window_s >= WINDOW_S
    is_misled = is_due and review_loops(s)
    if is_misled:
        doubt_totals(s)
    else:
        add_counts(s)
    if is_due:
        weigh_exit(s)
        find_queued_loops(s)
    for k in range(s.probes + (2 * s.exit * s.streams if is_due else 0)):
        evidence = _evidence(s, k)
        if evidence.outlier < 1.0:
            weigh_totals(s, evidence)
    if is_due:
        evidence = clear_before_mid(s)
        if evidence.outlier < 1.0:
            weigh_totals(s, evidence)
        lean_to_short_queue(s)
        close_window(s)
    summarise_totals(s)
    _judge_fit(s)
    write_answer(s, out)
    write_link_arrivals(s, out, bins)


@kernel
def _count(s: State, is_new: bool, quiet_s: float) -> None:
    """The working loops' counts, the flows, and the plain input-output count."""
    if is_new:
        close_window(s)
        s.mean_veh = s.plain_veh = s.unlisted_veh = s.tail_m = s.flow_weight = 0.0
        s.variance, s.is_exact, s.plain_before_veh = (0.2 * s.storage_veh) ** 2, True, 0.0
        for curve in range(3):
            s.curve_length[curve], s.curve_rest_veh[curve] = 0, 0.0
        for station in range(s.exit + 1):
            for lane in range(s.lanes[station]):
                mark_silence(s, station, lane)
    elif quiet_s > 0.001:  # periods that were passed over, since nothing happened in them
        for station in range(s.exit + 1):
            s.counted_veh[station] = 0.0
        update_flows(s, quiet_s)
    count_working_loops(s)
    update_flows(s, s.end_s - s.start_s)
    s.plain_veh += s.counted_veh[0] - s.counted_veh[s.exit]
    s.is_exact &= s.blind[0] == s.blind[s.exit] == 0.0 and s.plain_veh % 1.0 == 0.0
    s.is_exact &= 0.0 <= s.plain_veh <= 1.2 * s.storage_veh
    if s.mid and s.blind[s.mid] == 0.0 and not s.side_entries + s.side_exits:
        s.plain_before_veh += s.counted_veh[0] - s.counted_veh[s.mid]
        s.is_exact &= -1.0 <= s.plain_before_veh <= s.plain_veh + 1.0


@kernel
def _evidence(s: State, k: int) -> Evidence:
    """The probes' events, and then both bounds for each station and stream."""
    if k < s.probes:
        return probe_in_line(s, k)
    k, is_upper = divmod(k - s.probes, 2)
    station, stream = divmod(k, s.streams)
    is_counted = s.blind[s.mid] == 0.0 and s.blind[station] == 0.0
    # Totals cannot tell lane groups apart.
    if station == s.mid and is_counted and (s.by_lane or s.streams == 2):
        return queue_at_loops(s, station, stream, is_upper == 1) if stream else no_evidence()
    if stream:  # any other station gives one pair of bounds
        return no_evidence()
    begins_first = station == 0 and s.mid > 0 and is_counted
    return queue_at_loops(s, station, 0 if begins_first else OUTSIDE, is_upper == 1)


@kernel
def _judge_fit(s: State) -> None:
    s.unfit = max(s.misfit, s.lost_veh / MISFIT_MEMORY)
    is_misfit = s.unfit > (MISFIT_UNTIL if s.is_misfit else MISFIT_FROM)
    if is_misfit != s.is_misfit:
        s.is_misfit = is_misfit
        s.health_changes += 1


@kernel
def _is_at_rest(s: State) -> bool:
    """Whether the link is empty and silent, so that more such readings would change nothing."""
    is_quiet = s.mean_veh - s.unlisted_veh < LEAST_VEH and not s.probes_veh and s.blind[0] < 1.0
    for station in range(s.exit + 1):
        is_quiet &= s.counted_veh[station] == 0.0
    for lane in range(LANES):
        is_quiet &= not s.zone_present[lane] > 0.0
    return bool(is_quiet)
