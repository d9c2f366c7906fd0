"""The exit, whose room is the capacity that the signal or meter offered and nobody used."""

from math import exp, sqrt

from spillback.estimators.bounds import clip
from spillback.estimators.fusion.belief import Quantity
from spillback.estimators.fusion.model import Model
from spillback.estimators.fusion.regimes import NO_TAIL, settle
from spillback.estimators.fusion.traffic import waiting

# The variance of the capacity: a constant for each lane, and a part for each vehicle.
SIGNAL_VAR, SIGNAL_VEH_VAR = 0.1, 0.03
METER_VAR, METER_VEH_VAR = 0.17, 0.04
METER_LANE_VAR = 0.015  # a vehicle, for each further lane
FAST_VAR = 0.15  # a vehicle at FAST_VEH_S a lane, near which drivers can't keep up with a meter
FAST_VEH_S, MOST_HASTE = 0.25, 1.5
UNKNOWN_VAR = 0.2  # of the square, where nothing is known of the control
LEAST_VAR = 0.02

# Who is still there although the exit is free.
SIGNAL_DELAY_S = 0.3
METER_DELAY_S = 1.0  # everyone stops at a meter
RED_LANE_VEH = 0.8  # in each lane that is red while others are green
RED_S = 15.0  # their number grows more uncertain on this scale
LEFT_BY_BUNCHES = 0.25  # of the queue that random arrivals would leave
BRIDGE_PEAK = 0.625  # the mean maximum of a Brownian bridge, in standard deviations
LEAST_CAME_VEH = 0.1

# Prior weights of the regimes, beside 1 for held and for free.
FREE_BELOW_JAM = 0.01  # while vehicles stand on the loops before it
SIGNAL_JAM, METER_JAM = 0.8, 0.4  # the occupancy of the fullest lane that shows them
BLOCKED_EXIT = 0.02  # and more is learnt
BLOCKED_LANE = 0.015  # for each further lane
STICKY = 0.3  # if it was blocked in the last step
OVERRUN = 0.015
TILT_S = 0.00075  # against a long queue at a meter whose flow is ragged

# Learning, from steps that offered this many vehicles or were probably blocked.
LEARN_FROM_VEH = 0.5
BLOCKED_RATE, BLOCKED_LEARNT = 0.02, 0.4  # how fast, and the share of the blocked steps
RAGGEDNESS_RATE, MOST_SURPRISE = 0.12, 4.0
LEAST_RAGGEDNESS, MOST_RAGGEDNESS = 0.05, 20.0
UNRULY_RAGGEDNESS = 2.0

_Expected = tuple[Quantity, float, float, float]
"""`waiting`, the prior weight of free, the variance of the capacity, and the tilt."""


class Service:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.unruliness = 0.0
        """From 0, for a meter that is seen to deliver its rate, to 4."""
        self._up = model.observers[-2]
        self._raggedness = 1.0
        """A learnt factor on the variance of the capacity."""
        self._blocked = 2.0 * BLOCKED_EXIT
        """The learnt weight of traffic that waits at an open exit, or leaves by a closed one."""
        self._was_blocked = 0.0

    def correct(self) -> None:
        """room = capacity * offered - flow"""
        model, line = self.model, self.model.stop_line
        offered_veh = line.offered_veh - line.start_veh
        waits, free, variance, tilt = (
            self._at_signal(offered_veh)
            if line.control == "signal"
            else self._at_meter(offered_veh)
        )
        variance = variance * self._raggedness + LEAST_VAR
        room = ((model.capacity, offered_veh), (model.exit.flow, -1.0)), 0.0, variance

        blocked = overrun = 0.0
        if is_counted := not model.exit.blind_s:  # the exceptions show only in a count
            blocked, overrun = self._blocked + STICKY * self._was_blocked, OVERRUN
            if line.control != "meter":
                blocked += BLOCKED_LANE * model.road.further_lanes
            blocked /= 1.0 + abs(offered_veh * model.state[model.capacity])
        before = _, spare_veh, _, _, spare_var = model.belief.look_at_pair(waits, room)
        after, held, blocked = settle(before, free, blocked, NO_TAIL, overrun, tilt)
        model.belief.revise_pair(before, after)

        if is_counted and (offered_veh > LEARN_FROM_VEH or blocked > 0.5):
            self._was_blocked = blocked
            target = BLOCKED_EXIT + BLOCKED_LEARNT * blocked
            self._blocked += BLOCKED_RATE * (target - self._blocked)
            surprise = clip(spare_veh * spare_veh / spare_var - 1.0, -1.0, MOST_SURPRISE)
            factor = exp(RAGGEDNESS_RATE * held * variance / spare_var * surprise)
            self._raggedness = clip(self._raggedness * factor, LEAST_RAGGEDNESS, MOST_RAGGEDNESS)
            self.unruliness = clip(self._raggedness, 0.0, UNRULY_RAGGEDNESS) ** 2

    def _at_signal(self, offered_veh: float) -> _Expected:
        """Free means that the last green cleared the queue, so it takes a green in the step."""
        model, road, line = self.model, self.model.road, self.model.stop_line
        up, here = self._up, model.exit
        if not offered_veh:
            return waiting(model, up, here, model.end_s, 0.0, 0.0), 0.0, 0.0, 0.0
        left_veh = RED_LANE_VEH * (1.0 - line.open_share) * road.lanes
        left_var = left_veh * left_veh
        if left_var and model.end_s > line.changed_s:
            left_var *= (1.0 + (model.end_s - line.changed_s) / RED_S) ** 3
        is_jammed = (
            road.further_lanes and max(up.fullest_s, here.fullest_s) > SIGNAL_JAM * model.step_s
        )
        return (
            waiting(model, up, here, line.open_until_s - SIGNAL_DELAY_S, left_veh, left_var),
            FREE_BELOW_JAM if is_jammed else 1.0,
            SIGNAL_VAR * road.lanes * clip(offered_veh, 0.0, 1.0) + SIGNAL_VEH_VAR * offered_veh,
            0.0,
        )

    def _at_meter(self, offered_veh: float) -> _Expected:
        """Also an exit whose control is unknown."""
        model, road, line = self.model, self.model.road, self.model.stop_line
        up, here = self._up, model.exit
        left_veh = self._left_by_bunches_veh(offered_veh)
        is_jammed = up is not model.entry and up.fullest_s > METER_JAM * model.step_s
        time_s, variance, tilt = model.end_s, METER_VAR * road.lanes, 0.0
        if line.control == "meter":
            time_s -= METER_DELAY_S
            haste = clip(line.rate_veh_s / road.lanes / FAST_VEH_S, 0.0, MOST_HASTE)
            each_var = METER_VEH_VAR + METER_LANE_VAR * road.further_lanes + FAST_VAR * haste**4
            variance += each_var * offered_veh
            if not is_jammed:
                tilt = TILT_S * model.step_s / road.lanes * self.unruliness
        else:
            variance += UNKNOWN_VAR * offered_veh * offered_veh
        waits = waiting(model, up, here, time_s, left_veh, left_veh * left_veh)
        return waits, FREE_BELOW_JAM if is_jammed else 1.0, variance, tilt

    def _left_by_bunches_veh(self, offered_veh: float) -> float:
        """Bunches leave a queue even below capacity: the peak of a falling Brownian bridge."""
        model, came_veh = self.model, self._up.passed_veh + LEAST_CAME_VEH
        spare_veh = offered_veh * model.state[model.capacity] - came_veh
        came_var = came_veh * model.bunching
        falling = 2.0 * spare_veh / came_var if spare_veh > 0.0 else 0.0
        return LEFT_BY_BUNCHES / (falling + 1.0 / (BRIDGE_PEAK * sqrt(came_var)))
