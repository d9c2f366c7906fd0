"""Quicker calls into libsumo."""

from collections.abc import Callable
from typing import Any


def direct(function: Callable[..., Any], name: str = "") -> Callable[..., Any]:
    """The compiled function that one of libsumo's only passes on to. TraCI's stay as they are.

    A run makes thousands of calls a simulated minute, and the wrapper nearly doubles their cost.
    `name` is the compiled function's, where it does not follow from the wrapper's.
    """
    compiled = getattr(function, "__globals__", {}).get("_libsumo")
    return getattr(compiled, name or function.__qualname__.replace(".", "_"), function)
