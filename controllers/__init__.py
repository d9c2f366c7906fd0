"""Readings and estimates in, a meter rate or a stage out. Nothing here knows a simulator."""

from spillback.controllers.ramps import Meter, QueueRule, Ramp, RateLaw
from spillback.controllers.signals import Approach, Junction, SignalPolicy, Stage, Turn

__all__ = [
    "Approach",
    "Junction",
    "Meter",
    "QueueRule",
    "Ramp",
    "RateLaw",
    "SignalPolicy",
    "Stage",
    "Turn",
]
