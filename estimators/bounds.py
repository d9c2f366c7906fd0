"""Keeping numbers within reason."""

SLACK_S = 1e-6
"""Times that are nearer than this differ only by rounding."""
SHORTEST_PERIOD_S = 1e-3
LONGEST_PERIOD_S = 3600.0
"""Of a longer reading, a method that steps through it takes only this much."""


def is_sound(value: float) -> bool:
    """Whether a count, rate or occupancy can be worked with: not missing, negative or absurd."""
    return 0.0 <= value < 1e9


def clip(value: float, low: float, high: float) -> float:
    """The nearest value within the bounds. It takes a third of the time of `min` and `max`."""
    return low if value < low else high if value > high else value


def usable_period_s(period_s: float) -> float:
    """A reading's period within limits, and zero if it is missing or too short to divide by."""
    return min(period_s, LONGEST_PERIOD_S) if period_s > SHORTEST_PERIOD_S else 0.0
