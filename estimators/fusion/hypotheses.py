"""The vehicle filter's belief: a weighted set of hypotheses about who is on the link.

A hypothesis has, for each stream, the number of vehicles, the times at which the latest of them
entered it, and the chances that the first is ready to leave or is held up. It also has the number
of counting errors of each kind that it has assumed. Hypotheses with the same numbers of vehicles
are merged. Light ones are kept or dropped by lot, so that no weight is lost on average, as in the
particle filter for discrete states of Fearnhead and Clifford (2003).

They are `rows[s.first : s.last]`. A pulse writes their successors into the other half of `rows`.
"""

from math import exp
from typing import Any

import numpy as np

from spillback.estimators.fusion.compiled import kernel
from spillback.estimators.fusion.discharge import held_share, on_the_way
from spillback.estimators.fusion.state import (
    ERRORS,
    LANE_CHANGE,
    MISSED,
    MOST_HYPOTHESES,
    OUTSIDE,
    SLOTS,
    VANISHED,
    WHOLE,
    State,
)

Rows = Any
"""An array of `2 * MOST_HYPOTHESES + 1` records of type `HYPOTHESIS`. The last is for drafts."""

DRAFT = 2 * MOST_HYPOTHESES
LIGHTEST = 0.0003
"""The weight below which a hypothesis is kept by lot."""
ENOUGH = 100
"""With more hypotheses than this, that weight is raised."""
EXACT_FLOOR = 0.0001
"""How much lighter a hypothesis with no errors may get, so that a misfit does not end it."""
SLIGHT = 0.2
"""A branch with less than this share of its twin's weight leaves the twin's times as they are."""
FOLLOW_S = 6.0
"""A vehicle that entered x s after another is right behind it with a chance of exp(-x / this)."""
OVERDUE = 0.3
"""A vehicle is overdue when its chance of still driving is below this."""

# A hypothesis's key is the sum of its counts times these. Its last bits are its slot in the table
# that finds its twin, and they differ between hypotheses that lie close together.
_KEYS = np.array([2 * pow(11 + 489 * SLOTS, stream, 2**52) for stream in range(8)])


@kernel
def first_entered_s(s: State, row: Any, stream: int) -> float:
    """When the first vehicle in line entered the stream, or the first whose time is still kept."""
    place = min(row.count[stream], s.list_length) - 1
    return float(s.epoch_s + row.entered_s[stream * s.list_length + place])


@kernel
def still_driving(s: State, row: Any, stream: int, place: int, time_s: float) -> float:
    """The chance that the vehicle with `place` others ahead of it has not reached the end."""
    if place >= row.count[stream]:
        return 1.0
    slot = stream * s.list_length + min(row.count[stream] - place, s.list_length) - 1
    return on_the_way(s, stream, time_s - s.epoch_s - row.entered_s[slot])


@kernel
def add_vehicle(s: State, row: Any, stream: int, entered_s: float) -> None:
    """In its place by time: the list has the latest vehicle first."""
    base, kept_s = stream * s.list_length, entered_s - s.epoch_s
    place = min(row.count[stream], s.list_length - 1)
    if row.count[stream] < s.list_length or row.entered_s[base + place] < kept_s:
        while place and row.entered_s[base + place - 1] < kept_s:
            row.entered_s[base + place] = row.entered_s[base + place - 1]
            place -= 1
        row.entered_s[base + place] = kept_s
    row.count[stream] += 1
    row.key += _KEYS[stream]
    arrived = 1.0 - on_the_way(s, stream, s.time_s - entered_s)
    _arrive(s, row, stream, arrived * (1.0 - row.ready[stream] - row.held[stream]))


@kernel
def remove_first(s: State, row: Any, stream: int) -> None:
    ahead_s = first_entered_s(s, row, stream)
    row.count[stream] -= 1
    row.key -= _KEYS[stream]
    row.ready[stream] = row.held[stream] = 0.0
    if row.count[stream]:
        follows = exp(-abs(first_entered_s(s, row, stream) - ahead_s) / FOLLOW_S)
        _arrive(s, row, stream, 1.0 - (1.0 - follows) * still_driving(s, row, stream, 0, s.time_s))


@kernel
def _arrive(s: State, row: Any, stream: int, chance: float) -> None:
    held = held_share(s, stream)
    row.ready[stream] += chance * (1.0 - held)
    row.held[stream] += chance * held


@kernel
def draw(s: State) -> float:
    """Uniform from 0 to 1, by Knuth's linear congruence, so that a replay repeats exactly."""
    s.random = s.random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(s.random >> np.uint64(11)) / 2.0**53


@kernel
def branch(
    s: State, rows: Rows, parent: int, weight: float, move: tuple[int, int, int], error: int
) -> None:
    """Add a copy of a hypothesis after a move: from which stream, to which, and how many vehicles.

    They enter their new stream at `s.moved_s`.
    """
    if not weight > 0.0:
        return
    row, (source, target, vehicles) = rows[parent], move
    is_exact = row.is_exact and error in (OUTSIDE, LANE_CHANGE)
    step = (_KEYS[target] if target >= 0 else 0) - (_KEYS[source] if source >= 0 else 0)
    k = _twin(s, rows, row.key + vehicles * step, is_exact)
    if k >= 0 and weight < SLIGHT * rows[k].weight:
        _note_error(rows[k], error, _add_weight(rows[k], row, weight))
        return
    floor = 0.3 * s.floor * (EXACT_FLOOR if is_exact else 1.0)
    if k < 0 and weight < floor:
        if not draw(s) * floor < weight:
            return
        weight = floor
    rows[DRAFT] = row
    draft = rows[DRAFT]
    draft.is_exact = is_exact
    for _ in range(vehicles):
        if source != OUTSIDE:
            remove_first(s, draft, source)
        if target != OUTSIDE:
            add_vehicle(s, draft, target, s.moved_s)
    _note_error(draft, error, 1.0)
    keep_draft(s, rows, weight)


@kernel
def _note_error(row: Any, error: int, chance: float) -> None:
    if error != OUTSIDE:
        row.errors[error] += chance
        row.lost_veh += chance * (error < MISSED)


@kernel
def branch_cleared(s: State, rows: Rows, parent: int, weight: float, stream: int) -> None:
    """Add a copy of a hypothesis without the vehicles that are overdue in a stream."""
    if weight >= s.floor or draw(s) * s.floor < weight:
        rows[DRAFT] = rows[parent]
        draft, error = rows[DRAFT], MISSED  # one may have been missed, but hardly more
        while still_driving(s, draft, stream, 0, s.time_s) < OVERDUE:
            remove_first(s, draft, stream)
            draft.is_exact = 0
            _note_error(draft, error + min(stream, 1), 1.0 - max(s.blind[0], s.blind[s.exit]))
            error = VANISHED
        keep_draft(s, rows, max(weight, s.floor))


@kernel
def _twin(s: State, rows: Rows, key: int, is_exact: int) -> int:
    """The hypothesis with these counts, or -1."""
    k: int = s.slot[(key + is_exact) & SLOTS - 1]
    return (
        k if s.first <= k < s.last and rows[k].key == key and rows[k].is_exact == is_exact else -1
    )


@kernel
def _add_weight(twin: Any, row: Any, weight: float) -> float:
    share: float = weight / (twin.weight + weight)
    twin.weight += weight
    twin.packing += share * (row.packing - twin.packing)
    twin.lost_veh += share * (row.lost_veh - twin.lost_veh)
    for kind in range(ERRORS):
        twin.errors[kind] += np.float32(share) * (row.errors[kind] - twin.errors[kind])
    return share


@kernel
def keep_draft(s: State, rows: Rows, weight: float) -> None:
    """Merge the draft with its twin, whose times are kept if it is the heavier."""
    draft = rows[DRAFT]
    k = _twin(s, rows, draft.key, draft.is_exact)
    if k >= 0:
        twin = rows[k]
        share = _add_weight(twin, draft, weight)
        for stream in range(s.streams):
            twin.ready[stream] += share * (draft.ready[stream] - twin.ready[stream])
            twin.held[stream] += share * (draft.held[stream] - twin.held[stream])
        if share > 0.5:
            for slot in range(len(twin.entered_s)):
                twin.entered_s[slot] = draft.entered_s[slot]
    elif s.last - s.first < MOST_HYPOTHESES:
        draft.weight, draft.leaving, draft.vanishing, draft.arriving = weight, 0.0, 0.0, 0.0
        draft.absent = 0.0
        rows[s.last] = draft
        s.slot[(draft.key + draft.is_exact) & SLOTS - 1] = s.last
        s.last += 1


@kernel
def begin_successors(s: State) -> None:
    s.first = s.last = MOST_HYPOTHESES - s.first


@kernel
def normalise(s: State, rows: Rows) -> None:
    """Make the weights add up to 1, and thin out the light hypotheses."""
    if s.last == s.first:  # every one lost its lot, so the last draft stands in
        rows[s.first] = rows[DRAFT]
        s.last += 1
    total = 0.0
    for k in range(s.first, s.last):
        total += rows[k].weight
    count = s.last - s.first
    for k in range(s.last - 1, s.first - 1, -1):
        row = rows[k]
        row.weight = row.weight / total if total > 0.0 else 1.0 / count
        floor = s.floor * (EXACT_FLOOR if row.is_exact else 1.0)
        if row.weight < 0.5 * floor:
            if draw(s) * floor < row.weight:
                row.weight = floor
            else:
                s.last -= 1
                rows[k] = rows[s.last]
    for k in range(s.first, s.last):
        s.slot[(rows[k].key + rows[k].is_exact) & SLOTS - 1] = k
    count = s.last - s.first
    s.floor = min(s.floor * 1.2, 0.01) if count > ENOUGH else max(s.floor * 0.95, LIGHTEST)


@kernel
def heaviest(s: State, rows: Rows) -> int:
    best: int = s.first
    for k in range(s.first, s.last):
        if rows[k].weight > rows[best].weight:
            best = k
    return best


@kernel
def total_veh(s: State, row: Any) -> int:
    return part_veh(s, row, WHOLE)


@kernel
def part_veh(s: State, row: Any, part: int) -> int:
    vehicles = 0
    for stream in range(s.streams):
        vehicles += row.count[stream] * (part >> stream & 1)
    return vehicles


@kernel
def add_resized(
    s: State, rows: Rows, parent: int, weight: float, part: int, count_veh: float
) -> None:
    """Add a copy of a hypothesis with another count in a part of the link, by way of its queue."""
    rows[DRAFT] = rows[parent]
    draft = rows[DRAFT]
    draft.is_exact = 0
    change = round(min(max(count_veh, 0.0), s.storage_veh)) - part_veh(s, draft, part)
    draft.lost_veh += abs(change) * (1.0 - max(s.blind[0], s.blind[s.exit]))
    for _ in range(abs(change)):
        chosen, best = 1, -np.inf
        for stream in range(0 if s.mid else 1, s.streams):
            fill = (draft.count[stream] + draw(s)) / (s.stream_veh[stream] + 1.0)
            if stream == 0:
                fill += 1.0  # it fills last, and empties first
            else:
                fill = max(
                    fill,
                    (draft.count[stream] + 0.5)
                    / (s.turn_share[stream] * s.beyond_veh[s.mid] + 1.0),
                )
            score = -fill if change > 0 else fill if draft.count[stream] else -np.inf
            if score > best and part >> stream & 1:
                chosen, best = stream, score
        if change > 0:
            add_vehicle(s, draft, chosen, s.time_s - 2.0 * s.travel_s[chosen])
        else:
            remove_first(s, draft, chosen)
    keep_draft(s, rows, weight)
