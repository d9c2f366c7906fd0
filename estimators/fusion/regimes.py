"""Free or held: what follows for a station's `waiting` and `room` when one of them must be 0."""

from math import inf, sqrt

from spillback.estimators.fusion.belief import Pair
from spillback.estimators.fusion.gaussian import above, density_at_zero

LEAK = 0.5  # of the blocked exits: those where traffic leaves although there is no room
MOST_TILT_SD = 0.3
NEVER = 1e-250  # keeps the sum of the weights from being 0

Tail = tuple[float, float, float, float, float]
"""Bounds on `waiting - room`, which is how many vehicles the queue's tail is past the station: the
lower, the upper, their variance, and the chance that the lower and that the upper does not hold."""

NO_TAIL: Tail = -inf, inf, 0.0, 0.0, 0.0


def settle(
    belief: Pair, free: float, blocked: float, tail: Tail, overrun: float = 0.0, tilt: float = 0.0
) -> tuple[Pair, float, float]:
    """The new belief in (waiting, room), and the chances of held and of blocked.

    `free` and `blocked` are prior weights, beside 1 for held. Blocked is traffic that waits though
    there seems to be room, and `overrun` the chance of free traffic that passes though there seems
    to be none. `tilt` is a prior against long queues, for each vehicle.

    Each regime adds its weighted moments to the sums w, r, ww, wr and rr, of waiting and room.
    """
    waiting, room, waiting_var, cov, room_var = belief
    lower, upper, blur, lower_doubt, upper_doubt = tail

    slope = cov / room_var  # held: room = 0, so the tail is at waiting
    mean, var = waiting - slope * room, waiting_var - slope * cov
    if tilt:
        mean -= min(tilt * var, MOST_TILT_SD * sqrt(var))
    held, mean, var = above(mean, var)
    held *= density_at_zero(room, room_var)
    if lower > -inf:
        chance, mean, var = above(mean, var, lower, blur, lower_doubt)
        held *= chance
    if upper < inf:
        chance, mean, var = above(-mean, var, -upper, blur, upper_doubt)
        held, mean = held * chance, -mean
    held += NEVER
    w, ww = held * mean, held * (var + mean * mean)
    r = rr = wr = 0.0

    slope = cov / waiting_var
    if free:  # waiting = 0, so the tail is at -room
        chance, mean, var = above(room - slope * waiting, room_var - slope * cov, 0.0, 0.0, overrun)
        free *= chance * density_at_zero(waiting, waiting_var)
        if upper < inf:
            chance, mean, var = above(mean, var, -upper, blur, upper_doubt)
            free *= chance
        if lower > -inf:
            chance, mean, var = above(-mean, var, lower, blur, lower_doubt)
            free, mean = free * chance, -mean
        r, rr = free * mean, free * (var + mean * mean)

    if blocked:  # both are above 0: first the one, then the other
        chance, mean, var = above(waiting, waiting_var)
        room, cov = room + slope * (mean - waiting), slope * var
        room_var += slope * slope * (var - waiting_var)
        second, new_room, new_var = above(room, room_var, 0.0, 0.0, LEAK if overrun else 0.0)
        slope = cov / room_var
        mean, var = mean + slope * (new_room - room), var + slope * slope * (new_var - room_var)
        blocked *= chance * second
        w, ww = w + blocked * mean, ww + blocked * (var + mean * mean)
        r, rr = r + blocked * new_room, rr + blocked * (new_var + new_room * new_room)
        wr = blocked * (slope * new_var + mean * new_room)

    total = free + held + blocked
    w, r = w / total, r / total
    mixture = w, r, ww / total - w * w, wr / total - w * r, rr / total - r * r
    return mixture, held / total, blocked / total
