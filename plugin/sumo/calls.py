"""Quicker calls into libsumo."""

from collections.abc import Callable
from typing import Any


def direct(function: Callable[..., Any]) -> Callable[..., Any]:
    """The compiled function that one of libsumo's only passes on to. TraCI's stay as they are.

    A run makes thousands of calls a simulated minute, and the wrapper nearly doubles their cost.
    """
    compiled = getattr(function, "__globals__", {}).get("_libsumo")
    return getattr(compiled, function.__qualname__.replace(".", "_"), function)
