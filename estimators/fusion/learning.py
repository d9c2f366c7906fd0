"""Every few dozen vehicles, the filter's corrections are held against what it expected of them.

A surprise is a correction's square over its expected value.
"""

from math import exp, isnan, nan, sqrt

from spillback.estimators.bounds import clip
from spillback.estimators.fusion.model import BIAS_DRIFT, Model

WINDOW_VEH, WINDOW_STEPS = 20.0, 3  # at least; more vehicles on more lanes
ROUNDING_VEH = 1e-6  # whole counts often fill a window exactly, and rounding must not decide
SYMMETRIZE_STEPS = 100  # within a window too, since a link may lie idle for days

# Learning each station's count noise.
RATE = 0.9
USUAL_SURPRISE = 0.55  # below 1, as most corrections are small and a few are large
MOST_SURPRISE = 4.0
LEAST_OWN_VAR = 1e-3
LEAST_CORRECTED = 0.3  # of the counts' own variance: with less, the window says nothing
POOLED = 0.5  # of a station's change comes from all stations
LEAST_NOISE, MOST_NOISE = 0.003, 0.3
STEP_NOISE, LONG_STEP_S = 0.0012, 60.0  # the least grows by this a second: long steps hide more

# Widening a slow state.
MEMORY = 0.7  # of its moves, from one window to the next
TREND = 4.0  # the surprise, for those moves taken together, that widens it
TYPICAL_NOISE = 0.1  # of a count, for how far a bias should have drifted
LEAST_GAINED = 0.02  # of its variance, in a window
MOST_WIDENED = 0.1
WIDEN_PACKING = 0.5  # over the others

Moments = tuple[list[float], list[list[float]]]


class Learning:
    """It looks at each section's count, and then the slow states: biases, capacity and packing."""

    def __init__(self, model: Model) -> None:
        self.model = model
        ups, downs = model.observers[:-1], model.observers[1:]
        counts = [
            ((up.number, 1.0), (up.flow, 1.0), (down.number, -1.0), (down.flow, -1.0))
            for up, down in zip(ups, downs, strict=True)
        ]
        slow = [*(here.bias for here in model.observers), model.capacity, model.packing]
        self._sums = model.belief.matrix([*counts, *(((state, 1.0),) for state in slow)])
        self._sections = len(counts)
        self._slow = list(enumerate(slow, start=len(counts)))
        self._trends = dict.fromkeys(slow, (0.0, 0.0))
        """How far each has moved of late, and the square that was expected."""
        self._window_veh = WINDOW_VEH * sqrt(model.road.lanes) - ROUNDING_VEH
        self.restart()

    def restart(self) -> None:
        self._widened: dict[int, float] = {}
        """What was added to the slow states' variances just after the window began."""
        self._begin_window(None)

    def _begin_window(self, start: Moments | None) -> None:
        self._start, self._steps, self._left_veh = start, 0, 0.0
        self._counted_veh = [0.0] * len(self.model.observers)

    def note_step(self) -> None:
        """Call this between a step's corrections and its finish."""
        model = self.model
        for here in model.observers:
            counted_veh = here.counted_veh + here.recounted_veh * model.state[here.weight]
            self._counted_veh[here.number] += nan if here.blind_s else counted_veh
        self._left_veh += model.exit.passed_veh
        self._steps += 1
        if self._steps >= WINDOW_STEPS and self._left_veh >= self._window_veh:
            model.belief.symmetrize()
            now = model.belief.moments(self._sums)
            if self._start and model.road.has_loops:
                self._learn_count_noise(self._start, now)
                self._widen_what_trends(self._start, now)
            self._begin_window(now)
        elif self._steps % SYMMETRIZE_STEPS == 0:
            model.belief.symmetrize()

    def _learn_count_noise(self, start: Moments, now: Moments) -> None:
        """The corrections to a section add up to about the variance that they took out of it.

        uncorrected = count at the start + came (1 + bias up) - went (1 + bias down) + noise
        """
        model, observers, counted_veh = self.model, self.model.observers, self._counted_veh
        (means, p), (new_means, new_p) = start, now
        changes = [0.0] * len(observers)
        for i in range(self._sections):
            came, went = counted_veh[i], counted_veh[i + 1]
            if isnan(came + went):
                continue
            up, down = self._sections + i, self._sections + i + 1  # their biases
            unbiased = 1.0 - model.usual_bias
            uncorrected = means[i] + came * (unbiased + means[up]) - went * (unbiased + means[down])
            up_var, down_var = observers[i].count_noise * came, observers[i + 1].count_noise * went
            own = up_var + down_var + LEAST_OWN_VAR
            expected = own + p[i][i] - new_p[i][i] + 2.0 * (came * p[i][up] - went * p[i][down])
            expected += came * (came * p[up][up] - 2.0 * went * p[up][down])
            expected += went * went * p[down][down]
            if expected > LEAST_CORRECTED * own:
                surprise = clip((new_means[i] - uncorrected) ** 2 / expected, 0.0, MOST_SURPRISE)
                change = RATE * (surprise - USUAL_SURPRISE) / (own if own > expected else expected)
                changes[i] += change * up_var
                changes[i + 1] += change * down_var
        pooled = POOLED * sum(changes) / len(changes)
        least = LEAST_NOISE + STEP_NOISE * clip(model.step_s, 0.0, LONG_STEP_S)
        for here in observers:
            factor = exp(pooled + (1.0 - POOLED) * changes[here.number])
            here.count_noise = clip(here.count_noise * factor, least, MOST_NOISE)

    def _widen_what_trends(self, start: Moments, now: Moments) -> None:
        """A bias, capacity or storage that keeps moving one way was held too tightly."""
        model, (means, p), (new_means, new_p) = self.model, start, now
        bias_drift = BIAS_DRIFT * TYPICAL_NOISE * self._left_veh
        for i, state in self._slow:
            moved, expected = self._trends[state]
            moved = MEMORY * moved + new_means[i] - means[i]
            before = p[i][i] + self._widened.pop(state, 0.0)
            gained = before + (bias_drift if state <= model.exit.bias else 0.0) - new_p[i][i]
            least = LEAST_GAINED * before
            expected = MEMORY * MEMORY * expected + (gained if gained > least else least)
            self._trends[state] = moved, expected
            if moved * moved > TREND * expected:
                share = WIDEN_PACKING if state == model.packing else 1.0
                self._widened[state] = share * min(moved * moved, MOST_WIDENED)
                model.belief.widen(state, self._widened[state])
