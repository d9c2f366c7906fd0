"""What traffic theory says of the numbers N (Newell 1993).

Traffic at a station is either free, so that all who could have come have passed, or held, so that
all who fit have passed:

    waiting = N_up(t - travel time) - N(t)            >= 0
    room    = N_down(t - wave time) + storage - N(t)  >= 0,  and one of the two is 0.
"""

from math import inf, sqrt

from spillback.estimators.fusion.belief import Quantity
from spillback.estimators.fusion.gaussian import above
from spillback.estimators.fusion.model import Model
from spillback.estimators.fusion.observer import Observer
from spillback.estimators.fusion.occupancy import locate_tail, stood_s
from spillback.estimators.fusion.regimes import settle

# Each equation's variance: a constant (a lane, for room), and a part for each vehicle involved.
WAITING_VAR, WAITING_VEH_VAR = 0.08, 0.06
ROOM_VAR, ROOM_VEH_VAR = 0.8, 0.04
FASTEST, SLOWEST = 0.6, 1.4  # of the travel time: who is between them may or may not have come

ROOM_EXTRA_VEH = 0.35  # a lane: the last one counts as soon as its front is in
ENTRY_ROOM_VEH = 2.5  # a lane: traffic is slow at the entry before the link is quite full
EVEN = 0.05  # the lanes' occupancies differ by this much anyway
UNEVEN = 0.45  # how much of an uncovered lane is empty, beside one that is covered
UNEVEN_S = 20.0  # for how long it stays so

# Prior weights of the regimes at a mid-link station, beside 1 for held.
FREE_MID, BLOCKED_MID = 1.4, 0.01
FAR = 0.4  # of a section's storage: with less in it, the queue is far from its start
FAR_OUTLIER_SD = 3.0
SIDE_SD = 2.0  # a shortfall beyond this is not the loops' noise

SURELY_HELD = 0.9
DENSITY_VAR_S = 0.2  # of the density that one second's occupancy shows in a queue
DENSITY_OFF = 0.2  # a density further from theory than this comes from a gap over the loop

GRIDLOCK = 0.6  # the occupancy that shows it, and the share of the storage that it fills at least


def waiting(
    model: Model, up: Observer, here: Observer, time_s: float, left_veh: float, variance: float
) -> Quantity:
    """Those who could have come by `time_s` and have not passed, less those left anyway."""
    travel_s, come = up.travel_s, up.curve
    share, constant, blur = model.number_at(up, time_s - travel_s)
    borderline_veh = come.at(time_s - FASTEST * travel_s) - come.at(time_s - SLOWEST * travel_s)
    terms = (up.number, 1.0), (up.flow, share), (here.number, -1.0), (here.flow, -1.0)
    variance += blur + WAITING_VAR + WAITING_VEH_VAR * borderline_veh
    return terms, constant - left_veh, variance


def room(model: Model, here: Observer, down: Observer) -> Quantity:
    """The state `wave` scales the gaps that are still running back, and `packing` the storage."""
    lanes, step_s, storage_veh = model.road.lanes, model.step_s, here.storage_veh
    share, constant, variance = model.number_at(down, model.end_s - here.wave_s)
    gaps_veh = (1.0 - share) * down.passed_veh - constant
    constant += gaps_veh + ROOM_EXTRA_VEH * lanes
    variance += ROOM_VAR * lanes + ROOM_VEH_VAR * storage_veh
    if (uneven := (here.fullest_s - here.covered_s) / step_s - EVEN) > 0.0:
        empty_veh = UNEVEN * uneven * storage_veh
        constant -= empty_veh
        variance += empty_veh * empty_veh * (1.0 + UNEVEN_S / step_s)
    terms = (
        (down.number, 1.0),
        (down.flow, share),
        (model.wave, -gaps_veh),
        (model.packing, storage_veh),
        (here.number, -1.0),
        (here.flow, -1.0),
    )
    return terms, constant, variance


def correct_mid(model: Model, up: Observer, here: Observer, down: Observer) -> None:
    belief, road, step_s = model.belief, model.road, model.step_s
    if up is model.entry and not up.blind_s and (short_veh := -model.between_veh(up, here)) > 0.0:
        # More passed than came in: some joined where no loop sees.
        unseen_veh = short_veh - SIDE_SD * sqrt(here.count_noise * (here.counted_veh + 1.0))
        if unseen_veh > 0.0:
            belief.widen(up.flow, unseen_veh * unseen_veh)
    waits, least_s = waiting(model, up, here, model.end_s, 0.0, 0.0), stood_s(model, here)
    if least_s <= 0.0 and _is_far(model, here, down):
        belief.observe_zero(waits, FAR_OUTLIER_SD)
        return
    tail = locate_tail(model, up, here, down, least_s)
    blocked = 0.0 if here.blind_s else BLOCKED_MID / (1.0 + road.saturation_veh_s * step_s)
    before = belief.look_at_pair(waits, room(model, here, down))
    after, held, _ = settle(before, FREE_MID, blocked, tail)
    belief.revise_pair(before, after)

    is_deep = held > SURELY_HELD and after[0] > here.passed_veh and tail[1] == inf
    if is_deep and here.watched_s and model.stop_line.control == "meter":
        _correct_density(model, here)


def _correct_density(model: Model, here: Observer) -> None:
    """Deep in a metered queue: occupancy / jam occupancy = packing - wave * flow / (w * jam)"""
    road = model.road
    gaps = here.passed_veh / model.step_s / road.wave_m_s / road.jam_veh_m
    density = here.covered_s / here.watched_s / road.jam_occupancy
    if abs(1.0 - gaps - density) < DENSITY_OFF:
        terms = (model.packing, 1.0), (model.wave, -gaps)
        model.belief.observe_zero((terms, -density, DENSITY_VAR_S / model.step_s))


def correct_entry(model: Model) -> None:
    """Nobody knows who waits outside, so the entry only bounds its room."""
    here, down = model.entry, model.observers[1]
    least_s = stood_s(model, here)
    if least_s <= 0.0 and _is_far(model, here, down):
        return
    prior, prior_variance = model.belief.look(room(model, here, down))
    _, mean, variance = above(prior, prior_variance)
    lower, _, blur, doubt, _ = locate_tail(model, here, here, down, least_s)
    if lower > -inf:
        least_veh = min(lower, 0.0) - ENTRY_ROOM_VEH * model.road.lanes
        _, mean, variance = above(-mean, variance, least_veh, blur, doubt)
        mean = -mean
    if mean != prior:
        model.belief.revise(prior, prior_variance, mean, variance)


def allow_for_gridlock(model: Model) -> bool:
    """With the entry and all mid-link loops covered, a low count must be wrong. Says if it was."""
    least_s, storage_veh = GRIDLOCK * model.step_s, 0.0
    if model.entry.covered_s <= least_s or len(before_exit := model.observers[:-1]) == 1:
        return False
    for here in before_exit:
        if here.covered_s <= least_s:
            return False
        storage_veh += here.storage_veh
    if (missing_veh := GRIDLOCK * storage_veh - model.count_veh) > 0.0:
        for here in before_exit:
            model.belief.widen(here.number, (missing_veh / 2) ** 2)
    return missing_veh > 0.0


def _is_far(model: Model, here: Observer, down: Observer) -> bool:
    """Whether the queue is surely short of a station, which saves asking."""
    most_veh = model.between_veh(here, down) + sqrt(model.variance)
    return most_veh < FAR * here.storage_veh * model.state[model.packing]
