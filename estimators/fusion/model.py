"""The filter's states, and how they move from one step to the next.

N(t) numbers the vehicle that passes a station at time t (Newell 1993), so the count is
N_entry - N_exit. Each station has four states: its `number` at the step's start, from the exit's,
which is 0, and then three that say how it grows in the step:

    flow = counted (1 + bias) + weight * recounted + noise

The link has the `demand` and its `surge` on an upstream green, in veh/s, and factors on the
`capacity`, the storage (`packing`) and the time that a `wave` takes. Some `probes` have numbers.
"""

from spillback.estimators.bounds import clip
from spillback.estimators.fusion.belief import Belief
from spillback.estimators.fusion.observer import STATES, Observer
from spillback.estimators.fusion.road import Road
from spillback.estimators.fusion.stop_line import StopLine

# What is believed at the start. Drivers share out several lanes unevenly, so each adds doubt.
BIAS_SD = 0.04
WEIGHT, WEIGHT_SD = 0.6, 0.35
DEMAND_VEH_S, DEMAND_SD, SURGE_SD = 0.12, 0.08, 0.1  # each a lane
SIGNAL_CAPACITY_SD = 0.2
METER_CAPACITY_SD, METER_LANE_SD = 0.15, 0.15
TRUSTED_METER_SD = 0.03  # probes alone give no scale, so the meter and the geometry must
PACKING_SD, PACKING_LANE_SD = 0.015, 0.08
WAVE_SD = 0.1
METER_WAVE = 1.15  # a creeping queue leaves longer gaps
START_SD = 0.15  # of the storage
LIVE_START_SD = 0.02  # pulses come live, as a rule from the start of an empty simulation

# What can be believed at all.
BIAS_LIMITS = -0.5, 1.0
CAPACITY_LIMITS = 0.4, 4.0  # over the value at the start
PACKING_LIMITS = 0.6, 1.3
WAVE_LIMITS = 0.5, 1.6

# Variances by which states drift.
BIAS_DRIFT = 3e-05  # for each unit of variance in the count
DEMAND_DRIFT = 2e-4  # a second, of the demand's square
CAPACITY_DRIFT = PACKING_DRIFT = 1e-6  # a second
PACKING_RETURNS_S = 15000.0  # to what the geometry gives

IDLE_VEH_S = 0.02  # an idle loop miscounts like one with this flow
LEAST_DEMAND_VEH_S = 0.005  # so that a demand of 0 can still drift
LEAST_UNSEEN = 0.2  # of the demand: the arrivals that probes surely do not account for
DEMAND_MEMORY_S = 200.0
EVEN_VEH = 0.3  # spread over a step by time, so that a flow with no count has a shape

# Learning how arrivals bunch.
BUNCHES_SHOW_S = 15.0  # in steps longer than this
BUNCHING_RATE = 0.03
LEAST_BUNCHING, MOST_BUNCHING = 0.5, 10.0


class Model:
    def __init__(self, road: Road, count_noise: float, capacity: float, probes: int) -> None:
        self.road = road
        self.observers = [Observer(road, i, count_noise) for i in range(len(road.stations_m))]
        self.entry, self.exit = self.observers[0], self.observers[-1]
        first = STATES * len(self.observers)
        self.demand, self.surge, self.capacity, self.packing, self.wave = range(first, first + 5)
        self.probes = range(self.wave + 1, self.wave + 1 + probes)
        self.belief = Belief(self.probes.stop)
        self._believe_at_start(capacity)

        self._limits = [
            (self.capacity, CAPACITY_LIMITS[0] * capacity, CAPACITY_LIMITS[1] * capacity),
            (self.packing, *PACKING_LIMITS),
            (self.wave, *WAVE_LIMITS),
            *((here.bias, *BIAS_LIMITS) for here in self.observers),
        ]
        transition = self.belief.transition  # number += the last flow - the exit's
        for number in (*(here.number for here in self.observers), *self.probes):
            transition[number, self.exit.flow] = -1.0
        for here in self.observers:
            transition[here.number, here.flow] += 1.0
            transition[here.flow, here.flow] = 0.0

        self.bunching = 1.0
        """The variance of the arrivals in a step over their mean."""
        self.usual_bias = 0.0
        """The median of the biases, which is taken for no bias."""
        self._counting: list[Observer] = []
        self.restart(0.0)

    def _believe_at_start(self, capacity: float) -> None:
        road, reset = self.road, self.belief.reset
        for here in self.observers:
            reset(here.bias, 0.0, BIAS_SD**2)
            reset(here.weight, WEIGHT, WEIGHT_SD**2)
        reset(self.demand, DEMAND_VEH_S * road.lanes, (DEMAND_SD * road.lanes) ** 2)
        reset(self.surge, 0.0, (SURGE_SD * road.lanes) ** 2)
        meter_sd = METER_CAPACITY_SD + METER_LANE_SD * road.further_lanes
        packing_sd = PACKING_SD + PACKING_LANE_SD * road.further_lanes
        if not road.has_loops:
            meter_sd, packing_sd = TRUSTED_METER_SD, 0.0
        reset(self.capacity, capacity, (meter_sd if road.has_meter else SIGNAL_CAPACITY_SD) ** 2)
        reset(self.packing, 1.0, packing_sd**2)
        reset(self.wave, METER_WAVE if road.has_meter else 1.0, WAVE_SD**2)

    def restart(self, time_s: float) -> None:
        """Forget the traffic, and keep what was learnt about the site."""
        road = self.road
        self.start_s = self.end_s = time_s
        self.step_s = 0.0
        self.stop_line = StopLine(road.saturation_veh_s, time_s)
        self.surge_s = self.probes_veh = 0.0
        """While the entry had no count: how much more green than red, and the probes that came."""
        sd_veh_m = (LIVE_START_SD if road.has_pulses else START_SD) * road.jam_veh_m
        for here in self.observers:
            here.restart(time_s)
            self.belief.reset(here.number, 0.0, (sd_veh_m * (road.length_m - here.place_m)) ** 2)
            self.belief.reset(here.flow, 0.0, 0.0)
        self._sum_up()

    def number_at(self, here: Observer, time_s: float) -> tuple[float, float, float]:
        """N(time) = number + share * flow + constant. Gives the last two, and the variance."""
        total, blur = here.curve.blurred_at(time_s)
        since_veh = total - here.start_veh
        if time_s <= self.start_s:  # half the noise of a past count has been corrected since
            noise = 1.0 if here.blind_s else 0.5 * here.count_noise
            return 0.0, since_veh, blur - since_veh * noise
        elapsed = (time_s - self.start_s) / self.step_s
        share = (since_veh + EVEN_VEH * elapsed) / (here.passed_veh + EVEN_VEH)
        return share, since_veh - share * here.passed_veh, blur

    def between_veh(self, up: Observer, down: Observer) -> float:
        """The vehicles between two stations, before this step's corrections."""
        state = self.state
        before_veh = state[up.number] + state[up.flow] - state[down.number] - state[down.flow]
        return before_veh + up.passed_veh - down.passed_veh

    def predict(self) -> None:
        belief, entry, step_s = self.belief, self.entry, self.step_s
        transition, shift, noise = belief.transition, belief.shift, belief.noise
        counting = []
        for here in self.observers:
            counted_veh = here.counted_veh
            transition[here.flow, here.bias] = counted_veh
            transition[here.flow, here.weight] = here.recounted_veh
            shift[here.flow] = counted_veh * (1.0 - self.usual_bias)
            noise[here.flow] = (
                here.count_noise * (counted_veh + IDLE_VEH_S * step_s) + here.variance
            )
            noise[here.bias] = BIAS_DRIFT * here.count_noise * counted_veh
            if not here.blind_s:
                counting.append(here)
            elif here is not entry:  # the guess, give or take all that could have passed
                shift[here.flow] += here.passed_veh - counted_veh
                noise[here.flow] += (self.road.saturation_veh_s * here.blind_s + 1.0) ** 2
        if counting != self._counting:
            self._centre_biases(counting)

        # While the entry has no count:  flow = probes + demand * time + surge * green
        demand_veh_s = abs(self.state[self.demand]) + LEAST_DEMAND_VEH_S
        transition[entry.flow, self.demand] = entry.blind_s
        transition[entry.flow, self.surge] = self.surge_s
        if entry.blind_s:
            unseen_veh = entry.passed_veh - entry.counted_veh - self.probes_veh
            shift[entry.flow] += self.probes_veh
            noise[entry.flow] += max(unseen_veh, LEAST_UNSEEN * demand_veh_s * entry.blind_s)

        noise[self.demand] = DEMAND_DRIFT * demand_veh_s * demand_veh_s * step_s
        noise[self.capacity] = CAPACITY_DRIFT * step_s
        shift[self.packing] = returned = step_s / (step_s + PACKING_RETURNS_S)
        transition[self.packing, self.packing] = 1.0 - returned
        if self.road.has_loops:
            noise[self.packing] = PACKING_DRIFT * step_s
        belief.predict()

    def finish(self) -> None:
        """Write the step's flows into the curves, and begin the next."""
        self._sum_up()
        state = self.state
        for index, low, high in self._limits:
            if not low <= state[index] <= high:
                self.belief.mean[index] = state[index] = clip(state[index], low, high)
        if biases := [state[here.bias] for here in self._counting]:
            biases.sort()
            middle = len(biases) // 2
            self.usual_bias = 0.5 * (biases[middle] + biases[~middle])
        if not self.entry.blind_s:
            self._follow_demand()
        for here in self.observers:
            here.curve.amend(self.start_s, state[here.flow])
            here.begin_step()
        self.stop_line.start_veh = self.stop_line.offered_veh
        self.start_s = self.end_s
        self.step_s = self.surge_s = self.probes_veh = 0.0

    def doubt(self, here: Observer, wrong_veh: float) -> None:
        """A loop has failed or come back, so its station's number and bias may be off."""
        self.belief.widen(here.flow, wrong_veh**2)
        # With only two stations, each has taken half the blame.
        for blamed in (here, *self._counting) if len(self._counting) <= 2 else (here,):
            self.belief.reset(blamed.bias, self.usual_bias, 2.0 * BIAS_SD**2)

    def _follow_demand(self) -> None:
        """Keep the demand and its bunching up to date while the entry counts."""
        expected_veh = self.state[self.demand] * self.step_s
        error_veh = self.entry.counted_veh - expected_veh
        self.belief.mean[self.demand] += error_veh / (self.step_s + DEMAND_MEMORY_S)
        if self.step_s > BUNCHES_SHOW_S:
            seen = clip(error_veh * error_veh / (abs(expected_veh) + 1.0), 0.0, MOST_BUNCHING)
            bunching = self.bunching + BUNCHING_RATE * (seen - self.bunching)
            self.bunching = clip(bunching, LEAST_BUNCHING, MOST_BUNCHING)

    def _centre_biases(self, counting: list[Observer]) -> None:
        """Keep the biases' sum at 0. Otherwise scaling all counts down would explain any noise."""
        self._counting = counting
        for here in self.observers:
            for there in self.observers:
                share = 1.0 / len(counting) if here in counting and there in counting else 0.0
                self.belief.transition[here.bias, there.bias] = (here is there) - share

    def _sum_up(self) -> None:
        """count = the entry's number + its flow - the exit's flow"""
        self.state: list[float] = self.belief.mean.tolist()
        """The means, as they were when the last step finished."""
        was, came, went = self.entry.number, self.entry.flow, self.exit.flow
        p = self.belief.covariance
        self.count_veh: float = self.state[was] + self.state[came] - self.state[went]
        mixed = p[was, came] - p[was, went] - p[came, went]
        self.variance: float = abs(p[was, was] + p[came, came] + p[went, went] + 2.0 * mixed)
