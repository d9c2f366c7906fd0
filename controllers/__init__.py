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

BUILT_IN = {
    "none": "rate_laws:NoMetering",
    "fixed": "rate_laws:Fixed",
    "alinea": "rate_laws:Alinea",
    "pi-alinea": "rate_laws:PiAlinea",
    "hero": "hero:Hero",
    "flush": "queue_rules:Flush",
    "queue": "queue_rules:Queue",
    "wait": "queue_rules:Wait",
    "risk": "queue_rules:Risk",
    "fixed-time": "signals:FixedTime",
    "actuated": "signals:Actuated",
    "queue-clearing": "signal_policies:QueueClearing",
    "max-pressure": "signal_policies:MaxPressure",
}
"""By name, the module that defines each policy, and its class."""
