"""What the filter keeps for a link, as one numpy record that compiled code can work on.

Stations are numbered from the entry, 0, to the exit. A stream is a line of vehicles that one
station counts in and the next counts out: stream 0 lies before the mid-link station that counts,
and streams 1 and up are the lane groups after it. With no such station, stream 0 stays empty.
"""

from collections.abc import Collection, Sequence
from typing import Any, get_args

import numpy as np

from spillback.estimators.fusion.compiled import SOURCE_STAMP
from spillback.estimators.fusion.estimator import Rule
from spillback.estimators.links import LaneGroup, Link

State = Any
"""A record of type `STATE`."""

STATIONS, LANES, STREAMS = 8, 16, 8
PULSES, SPANS, PROBES = 1024, 16, 32  # in one reading
MOST_HYPOTHESES, SLOTS = 512, 4096
REMEMBERED_VEH = 512  # by a station's curve

RULES = get_args(Rule)
"""The parts that the parameter `without` can leave out."""
MID_COUNTS, OCCUPANCY, PROBE_REPORTS, ZONES, PULSE_CLASSES = range(5)
HELD_VEHICLES, ERROR_LEARNING, TRAFFIC_LEARNING, RECOVERY, HEALTH, SHORT_QUEUES = range(5, 11)

ENTRY, EXIT, MID = range(3)  # the curves
WHOLE, BEFORE_MID, PAST_MID = -1, 1, -2  # sets of streams, with a bit for each
ALL_LANES = -1  # a set of lanes, likewise
OUTSIDE = -1  # in place of a stream, or of a kind of error
OPEN, YIELDING, YELLOW, RED = range(4)  # what a stream's first vehicle faces
REGIMES = 4
AT_LOOP, DRIVING, PROBE_STOPS, PROBE_LEAVES = range(4)  # the kinds of evidence on the count

# The kinds of counting error. Those of the lane groups follow those of the first stage.
UNSEEN, VANISHED, MISSED, LANE_CHANGE, FALSE = 0, 2, 4, 6, 7
LONE, CLOSE, BESIDE = range(3)  # a pulse's class
CLASSES = 3
ERRORS = FALSE + 3 * CLASSES  # false pulses by class, at the entry, mid-link station and exit
MODELS, UNKNOWNS = 7, 5  # of the filter for totals


def _fields(kind: str, shape: tuple[int, ...], names: str) -> list[Any]:
    return [(name, kind, shape) for name in names.split()]


STATE = np.dtype(
    [
        # The link and the parameters, which never change.
        *_fields("f8", (), "length_m lanes_mean speed_m_s storage_veh jam_veh_m covers_m"),
        *_fields("f8", (), "count_noise storage_scale capacity_scale probe_share"),
        *_fields("i8", (), "exit mid streams list_length side_entries side_exits"),
        *_fields("i1", (len(RULES),), "uses"),
        *_fields("f8", (STATIONS,), "place_m beyond_veh"),
        *_fields("f8", (2, LANES), "side_m"),
        *_fields("f8", (STREAMS,), "stream_m stream_veh stream_lanes group_veh"),
        *_fields("i8", (LANES,), "exit_stream zone_stream"),
        *_fields("i8", (STREAMS,), "start_lanes end_lanes"),
        *_fields("i8", (), "pockets stray_lanes"),
        *_fields("f8", (LANES,), "zone_m"),
        *_fields("f8", (2, LANES, STREAMS), "leads_to"),
        # The reading in hand (inputs.py).
        *_fields("f8", (), "start_s end_s meter_veh_s probes_veh"),
        *_fields("i8", (), "pulses probes"),
        *_fields("i8", (STATIONS,), "lanes"),
        *_fields("f8", (STATIONS,), "counted_veh blind"),
        *_fields("f8", (STATIONS, LANES), "count_veh occupancy unsent_veh"),
        *_fields("f8", (LANES,), "zone_occupancy zone_present"),
        *_fields("i8", (STREAMS,), "spans"),
        *_fields("f8", (STREAMS, SPANS), "span_end_s span_green span_permitted"),
        # Flows and the curves of arrivals and departures (curves.py).
        *_fields("f8", (), "flow_veh_s flow_weight probe_flow_veh_s"),
        *_fields("f8", (STATIONS,), "station_veh_s"),
        *_fields("i8", (3,), "curve_length"),
        *_fields("f8", (3,), "curve_rest_veh"),
        # The window over which occupancy and health are judged (occupancy.py, health.py).
        *_fields("f8", (), "window_s queued_share packing packing_var misfit unfit"),
        *_fields("f8", (4,), "evidence_scale"),
        *_fields("f8", (STATIONS,), "usual_veh"),
        *_fields("f8", (STATIONS, LANES), "window_veh window_covered_s window_known_s"),
        *_fields("f8", (STATIONS, LANES), "queued news"),
        *_fields("f8", (LANES,), "on_s blocked_lane"),
        *_fields(
            "f8", (STATIONS, LANES), "standing_s lane_veh excess_veh silent_share silent_from_veh"
        ),
        *_fields("f8", (STATIONS, LANES, STATIONS), "silent_veh silent_ratio"),
        *_fields("i1", (STATIONS, LANES), "has_occupancy"),
        *_fields("i1", (STATIONS, LANES), "fault"),
        *_fields("i8", (), "health_changes"),
        *_fields("?", (), "is_misfit has_groups by_lane"),
        # The vehicle filter (vehicles.py, hypotheses.py, discharge.py).
        *_fields("i8", (), "first last"),
        *_fields("u8", (), "random"),
        *_fields("f8", (), "time_s epoch_s moved_s floor lost_veh"),
        *_fields("f8", (ERRORS,), "error_prior error_trials class_pulses error_mean error_floor"),
        *_fields("f8", (ERRORS,), "error_ceiling"),
        *_fields("f8", (2, ERRORS), "error_odds"),
        *_fields("f8", (3, LANES), "pulse_s"),
        *_fields("i8", (STREAMS,), "regime"),
        *_fields("f8", (STREAMS,), "green green_from_s green_until_s idle_s"),
        *_fields("f8", (STREAMS,), "travel_s travel_samples usual_travel_s"),
        *_fields("f8", (STREAMS,), "stream_pulse_s sent_veh served_veh turn_weight"),
        *_fields("f8", (STREAMS, REGIMES), "pace used_veh"),
        *_fields("f8", (LANES,), "zone_on_s zone_off_s zone_trust"),
        *_fields("f8", (STREAMS,), "turn_share stream_mean_veh stream_var"),
        # The filter for totals (totals.py).
        *_fields("f8", (MODELS, UNKNOWNS), "mean"),
        *_fields("f8", (MODELS, UNKNOWNS, UNKNOWNS), "covariance"),
        *_fields("f8", (MODELS,), "weight"),
        *_fields("f8", (UNKNOWNS,), "gain"),
        *_fields("f8", (), "capacity capacity_var ragged blocked offer_veh left_veh"),
        *_fields("f8", (), "level_veh usual_count_veh usual_count_s"),
        # The answer.
        *_fields(
            "f8", (), "mean_veh variance plain_veh plain_before_veh unlisted_veh entry_gain tail_m"
        ),
        *_fields("?", (), "is_exact is_jammed is_checked"),
        *_fields("f8", (), "checked_s"),
        *_fields("i1", (STREAMS,), "is_clear is_called is_blocked"),
        # The long arrays come last, so that the rest lies close together in memory.
        *_fields("i2", (SLOTS,), "slot"),
        *_fields("f8", (PROBES, 4), "probe"),
        *_fields("f8", (PULSES, 3), "pulse"),
        *_fields("f8", (3, REMEMBERED_VEH), "curve_s curve_veh"),
        *_fields("i1", (3, REMEMBERED_VEH), "curve_lane"),
        (f"source_{SOURCE_STAMP:x}", "?"),
    ],
    align=True,
)

LIST_SLOTS = 64  # shared among a hypothesis's streams
HYPOTHESIS = np.dtype(
    [
        *_fields("f8", (), "weight leaving vanishing arriving absent packing lost_veh"),
        *_fields("i8", (), "key is_exact"),
        *_fields("i4", (STREAMS,), "count"),
        *_fields("f4", (STREAMS,), "ready held"),
        *_fields("f4", (ERRORS,), "errors"),
        *_fields("f4", (LIST_SLOTS,), "entered_s"),
    ],
    align=True,
)

# The odds that a vehicle ends in a lane group other than the one that its lane leads to.
_CHANGES_LANE = 0.05  # where that group has a loop of its own at the station
_TAKES_POCKET = 0.4  # where the group begins after the station


def followed_groups(link: Link) -> Sequence[LaneGroup]:
    """The lane groups that get streams of their own. If there are none, the link is one stream."""
    return link.groups if 1 < len(link.groups) < STREAMS else ()


def new_state(link: Link, without: Collection[str]) -> Any:
    """An array of one state, with the link's geometry filled in."""
    states = np.zeros(1, STATE)
    s = states.view(np.recarray)[0]
    s.uses[:] = [rule not in without for rule in RULES]
    s.length_m, s.lanes_mean, s.speed_m_s = link.length_m, link.lanes, link.speed_limit_m_s
    s.storage_veh, s.jam_veh_m = link.storage_veh, link.storage_veh / link.length_m
    s.covers_m = link.vehicle_length_m + link.loop_length_m
    mids_m = [min(max(0.0, place_m), link.length_m) for place_m in link.mid_m[: STATIONS - 2]]
    places_m = np.array([0.0, *mids_m, link.length_m])
    s.exit = len(places_m) - 1
    s.place_m[: s.exit + 1] = places_m
    s.beyond_veh[: s.exit + 1] = (link.length_m - places_m) * s.jam_veh_m
    if mids_m and "mid" in link.sensors and s.uses[MID_COUNTS]:
        s.mid = 1 + np.abs(places_m[1:-1] - link.length_m / 2).argmin()
    sides_m = link.side_entries_m[: LANES // 2], link.side_exits_m[: LANES // 2]
    s.side_entries, s.side_exits = map(len, sides_m)
    for end, side_m in enumerate(sides_m):
        s.side_m[end, : len(side_m)] = side_m
    _lay_streams(s, link)
    return states


def _lay_streams(s: State, link: Link) -> None:
    groups = followed_groups(link)
    s.has_groups = bool(groups) or len(link.groups) == 1 or link.lanes < 1.5
    s.streams = 1 + max(len(groups), 1)
    s.list_length = LIST_SLOTS // s.streams
    before_m = s.place_m[s.mid]
    s.stream_m[0], s.stream_m[1:] = before_m, link.length_m - before_m
    s.stream_veh[:] = s.stream_m * s.jam_veh_m
    s.stream_lanes[:] = len(link.groups[0].lanes) if link.groups else link.lanes
    s.stream_lanes[:] = np.maximum(s.stream_lanes, 1)
    s.exit_stream[:] = s.zone_stream[:] = 1
    s.zone_m[: len(link.zones_m)] = link.zones_m[:LANES]
    s.leads_to[:, :, 1] = 1.0
    s.start_lanes[:] = s.end_lanes[:] = ALL_LANES
    for stream, group in enumerate(groups, 1):
        lanes = [lane for lane in group.lanes if 0 <= lane < LANES]
        s.exit_stream[lanes] = s.zone_stream[lanes] = stream
        s.group_veh[stream] = group.storage_veh
        s.stream_lanes[stream] = max(len(lanes), 1)
        s.stream_veh[stream] = group.storage_veh * min(s.stream_m[1] / max(group.length_m, 1), 1)
        mid_lanes = group.mid_lanes[s.mid - 1] if 0 < s.mid <= len(group.mid_lanes) else ()
        s.start_lanes[stream] = _bits(mid_lanes if s.mid else group.entry_lanes)
        s.end_lanes[stream] = _bits(lanes)
        s.pockets |= (not s.start_lanes[stream]) << stream
        for station, own in enumerate((group.entry_lanes, mid_lanes)):
            odds = _CHANGES_LANE if own else _TAKES_POCKET
            if own and station == 0:
                odds = _TAKES_POCKET / 2  # there is the whole link in which to change lane
            s.leads_to[station, :, stream] = [1.0 if k in own else odds for k in range(LANES)]
    s.stray_lanes = ~np.bitwise_or.reduce(s.start_lanes[1 : s.streams])  # in no lane group
    if groups and s.mid:
        s.stream_veh[0] = max(
            s.storage_veh - s.stream_veh[1 : s.streams].sum(), 0.5 * s.stream_veh[0]
        )


def _bits(lanes: Sequence[int]) -> int:
    return sum(1 << lane for lane in set(lanes) if 0 <= lane < LANES)
