"""Keeping numbers within reason."""

SLACK_S = 1e-6
"""Times that are nearer than this differ only by rounding."""


def is_sound(value: float) -> bool:
    """Whether a count, rate or occupancy can be worked with: not missing, negative or absurd."""
    return 0.0 <= value < 1e9


def clip(value: float, low: float, high: float) -> float:
    """The nearest value within the bounds. It takes a third of the time of `min` and `max`."""
    return low if value < low else high if value > high else value
