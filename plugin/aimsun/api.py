"""Aimsun's calls, with their error codes turned into exceptions."""

from collections.abc import Callable, Iterable
from math import nan
from typing import Any, Literal, NamedTuple

from spillback.estimators.errors import InputError

Units = Literal["metric", "english"]

ALL_TYPES = 0
"""Of vehicle, where a call asks for one."""

_TO_SI = {"metric": (1.0, 1 / 3.6), "english": (0.3048, 0.44704)}
_CODES = {
    -1000: "no control plan is loaded",
    -2002: "no such signal group",
    -2005: "no such phase",
    -2007: "no such object",
    -2008: "no such metering",
    -2009: "the metering is of another type",
    -2010: "the node is uncontrolled",
    -2011: "the metering is uncontrolled",
    -2012: "its control type is not External",
    -3010: "no such detector",
    -3011: "no such detection cycle",
    -3012: "the detector does not gather this measure",
    -3015: "instant detection is off",
    -4002: "no such section",
    -4004: "vehicle data is not ready",
    -6002: "statistics are off",
}


class AimsunError(RuntimeError):
    """A call answered with an error code."""


class Clock(NamedTuple):
    """The arguments of a step's callback, which Aimsun's setters want back."""

    time_s: float
    day_s: float
    """Since midnight."""
    warm_up_s: float
    step_s: float


class Api:
    """`api.Name(...)` makes the call of that name, and raises AimsunError if it reports one."""

    def __init__(self) -> None:
        import AAPI

        self.raw = AAPI
        self.clock = Clock(0.0, 0.0, 0.0, nan)
        self.to_m = self.to_m_s = nan
        self._said: set[str] = set()

    def __getattr__(self, name: str) -> Callable[..., Any]:
        function = getattr(self.raw, self._spelling(name))

        def call(*arguments: Any) -> Any:
            answer = function(*arguments)
            if (code := getattr(answer, "report", answer)) < 0:
                given = ", ".join(f"{a:g}" if isinstance(a, float) else str(a) for a in arguments)
                meaning = f": {_CODES[code]}" if code in _CODES else ""
                raise AimsunError(f"{name}({given}) gave error {code:g}{meaning}.")
            return answer

        setattr(self, name, call)
        return call

    def _spelling(self, name: str) -> str:
        """Releases before 23 write `Occuped`."""
        return name if hasattr(self.raw, name) else name.replace("Occupied", "Occuped")

    def require(self, names: Iterable[str], purpose: str) -> None:
        if missing := [name for name in names if not hasattr(self.raw, self._spelling(name))]:
            raise InputError(
                f"This Aimsun has no {', '.join(missing)}, which spillback needs {purpose}. "
                "Use Aimsun Next 23 or later."
            )

    def choose_units(self, units: Units | None) -> Units:
        """Take the network's own units, unless told which they are."""
        units = units or ("metric" if self.AKIInfNetGetUnits() else "english")
        self.to_m, self.to_m_s = _TO_SI[units]
        return units

    def outputs(self, name: str, *arguments: Any, count: int, kind: str = "doublep") -> list[Any]:
        """The values that a call writes through the pointers that end its arguments."""
        pointers = [getattr(self.raw, kind)() for _ in range(count)]
        getattr(self, name)(*arguments, *pointers)
        return [pointer.value() for pointer in pointers]

    def log(self, text: str) -> None:
        for line in text.splitlines():  # the call takes a C string, in no stated encoding
            self.raw.AKIPrintString(f"spillback: {line}".encode("ascii", "replace").decode())

    def warn_once(self, topic: str, text: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            self.log(text)
