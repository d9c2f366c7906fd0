"""For methods whose own period is longer than a reading's."""

from math import nan

from spillback.estimators.bounds import SLACK_S, is_sound


class Window:
    """The time-weighted mean of a value, such as an occupancy, over a fixed period."""

    def __init__(self, period_s: float) -> None:
        self.period_s = period_s
        self._elapsed_s = self._known_s = self._total = 0.0

    def add(self, value: float, duration_s: float) -> float | None:
        """The mean if this fills the period (NaN if all of it was missing), or else None."""
        duration_s = duration_s if is_sound(duration_s) else 0.0
        self._elapsed_s += duration_s
        if is_sound(value):
            self._known_s += duration_s
            self._total += value * duration_s
        if self._elapsed_s < self.period_s - SLACK_S:
            return None
        mean = self._total / self._known_s if self._known_s else nan
        self._elapsed_s = self._known_s = self._total = 0.0
        return mean
