"""Cumulative counts over time."""

from bisect import bisect_left
from collections.abc import Sequence

from spillback.estimators.bounds import SLACK_S
from spillback.estimators.readings import Pulse

Shape = Sequence[tuple[float, float]]
"""How a period's traffic is spread: the end of each part, and its weight."""

PULSE_S = 0.5  # a vehicle is added over this time, up to its pulse
SHAPELESS_VEH = 0.01  # less growth than this has no shape worth keeping
MOST_KNOTS = 4000


class Curve:
    """A total that grows in straight lines from knot to knot.

    Each line has a blur: the variance of how its vehicles really fell between its two knots.
    """

    def __init__(self, time_s: float) -> None:
        self.total = 0.0
        self._times_s, self._totals, self._blurs = [time_s], [0.0], [0.0]

    def add(self, time_s: float, amount: float, blur: float = 0.0) -> None:
        """Grow by `amount` up to `time_s`."""
        self.total = total = self.total + amount
        self._times_s.append(time_s)
        self._totals.append(total)
        self._blurs.append(blur)

    def add_pulses(self, end_s: float, amount: float, pulses: Sequence[Pulse]) -> None:
        """Grow by an equal part of `amount` at each pulse."""
        each, last_s = amount / len(pulses), self._times_s[-1]
        for pulse in pulses:
            if (time_s := pulse.time_s) > last_s:
                if time_s > end_s:
                    time_s = end_s
                if time_s - PULSE_S > last_s:
                    self.add(time_s - PULSE_S, 0.0)
                last_s = time_s
            self.add(last_s, each)
        self.add(end_s, 0.0)

    def add_shaped(self, end_s: float, amount: float, blur: float, shape: Shape) -> None:
        """Grow in proportion to the shape's weights, or evenly if it has none."""
        if len(shape) > 1 and (whole := sum([weight for _, weight in shape])) > 0.0:
            for time_s, weight in shape:
                self.add(time_s, amount * weight / whole, blur * weight / whole)
        else:
            self.add(end_s, amount, blur)

    def at(self, time_s: float) -> float:
        times_s, totals = self._times_s, self._totals
        if time_s >= times_s[-1]:
            return self.total
        if not (k := bisect_left(times_s, time_s)):
            return totals[0]
        then_s, total = times_s[k], totals[k]
        return total - (then_s - time_s) / (then_s - times_s[k - 1]) * (total - totals[k - 1])

    def blurred_at(self, time_s: float) -> tuple[float, float]:
        """The same with its variance, which is that of a Brownian bridge."""
        times_s, totals = self._times_s, self._totals
        if time_s >= times_s[-1]:
            return self.total, 0.0
        if not (k := bisect_left(times_s, time_s)):
            return totals[0], 0.0
        left = (times_s[k] - time_s) / (times_s[k] - times_s[k - 1])
        return totals[k] - left * (totals[k] - totals[k - 1]), self._blurs[k] * left * (1.0 - left)

    def time_of(self, total: float) -> float:
        """When the total was reached."""
        times_s, totals = self._times_s, self._totals
        if total > self.total:
            return times_s[-1]
        if not (k := bisect_left(totals, total)):
            return times_s[0]
        then, time_s = totals[k], times_s[k]
        return time_s - (then - total) / (then - totals[k - 1]) * (time_s - times_s[k - 1])

    def amend(self, since_s: float, amount: float) -> None:
        """Make the growth since a knot come to `amount` (at least 0), keeping its shape."""
        times_s, totals = self._times_s, self._totals
        first, knots = bisect_left(times_s, since_s + SLACK_S) or 1, len(totals)
        base, amount = totals[first - 1], amount if amount > 0.0 else 0.0
        if first == knots - 1:
            totals[first] = base + amount
        elif (grown := self.total - base) > SHAPELESS_VEH:
            factor = amount / grown
            for k in range(first, knots):
                totals[k] = base + (totals[k] - base) * factor
        else:
            for k in range(first, knots):
                totals[k] = base + (times_s[k] - since_s) * (amount / (times_s[-1] - since_s))
        self.total = totals[-1]
        if knots > MOST_KNOTS:
            for values in (times_s, totals, self._blurs):
                del values[: knots - MOST_KNOTS * 3 // 4]
