"""Bad input, in words that name the field and the fix."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

_MOST_NAMES_LISTED = 15
_MOST_FINDINGS_LISTED = 10


class InputError(ValueError):
    """Something the user gave is wrong. The command line prints it and exits with 2."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that points from a wrong name to the nearest valid one."""
    names = sorted(valid)
    by_lower_case = {known.lower(): known for known in names}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5)
    hint = f"Did you mean '{by_lower_case[nearest[0]]}'?" if nearest else ""
    if not names:
        return "There are none."
    if len(names) <= _MOST_NAMES_LISTED:
        return f"{hint} Choose from: {', '.join(names)}.".strip()
    return hint or f"Choose from {len(names)} names, such as {', '.join(names[:5])}."


def unknown(kind: str, name: str, valid: Iterable[str], where: str = "") -> InputError:
    """The error for a name that does not exist."""
    prefix = f"{where}: " if where else ""
    return InputError(f"{prefix}unknown {kind} '{name}'. {suggest(name, valid)}")


def explain(error: ValidationError, model: type[BaseModel], where: str) -> InputError:
    """Turn pydantic's findings into a line for each of the first few."""
    lines = []
    for finding in error.errors(include_url=False)[:_MOST_FINDINGS_LISTED]:
        path = tuple(part for part in finding["loc"] if part != "[key]")  # a table's own name
        key = ".".join(map(str, path))
        if finding["type"] == "extra_forbidden":
            problem = f"unknown key '{key}'. {suggest(str(path[-1]), _keys_at(model, path[:-1]))}"
        elif finding["type"] == "missing":
            problem = f"'{key}' is missing. Add it."
        elif finding["type"] == "value_error":
            problem = (f"{key}: " if key else "") + finding["msg"].removeprefix("Value error, ")
        else:
            wanted = finding["msg"].removeprefix("Input ")
            problem = f"{key}: {wanted[0].lower()}{wanted[1:]}, not {finding['input']!r:.80}."
        lines.append(f"{where}: {problem}")
    if (more := error.error_count() - len(lines)) > 0:
        lines.append(f"{where}: and {more:,} more.")
    return InputError("\n".join(lines))


def _keys_at(annotation: Any, path: tuple[int | str, ...]) -> list[str]:
    """The keys of the table that `path` leads to."""
    if isinstance(annotation, type) and not get_args(annotation):
        fields = annotation.model_fields if issubclass(annotation, BaseModel) else {}
        if not path:
            return [field.alias or name for name, field in fields.items()]
        field = fields.get(str(path[0]))
        return _keys_at(field.annotation, path[1:]) if field else []
    # A list or a dict uses up one step of the path; a union uses none.
    is_container = getattr(annotation, "__origin__", None) in (list, dict, tuple)
    rest = path[1:] if is_container else path
    return [key for inner in get_args(annotation) for key in _keys_at(inner, rest)]
