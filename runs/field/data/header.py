"""Finding the site's columns in a file: under any title, in any order and any letter case."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from spillback.estimators.errors import InputError, suggest
from spillback.runs.field.data import limits
from spillback.runs.field.data.file_formats import Grid, Row, read_grids
from spillback.runs.field.site import Columns

LONG_LAYOUT_HINT = "If it has a row for each detector, add columns.detector to the site file."


class Header(NamedTuple):
    row_number: int
    width: int
    names: list[str]
    """All that it has, as they are written."""
    positions: dict[str, int]
    """Of the site's columns among them, by the site file's spelling. The time comes first."""


def find_headers(path: Path, columns: Columns) -> Iterator[tuple[Grid, Header]]:
    """Each grid that has the time and more of the site's columns, read up to its header."""
    wanted = columns.in_header
    likeliest: list[str] = []
    found = False
    for grid in read_grids(path):
        for number, row in enumerate(islice(grid.rows, limits.MOST_ROWS_ABOVE_HEADER + 1), 1):
            names = _filled_cells(row, grid.where)
            positions = _positions(names, wanted, columns.time, grid.where)
            if positions.keys() - {*columns.time, *columns.detector}:
                yield grid, Header(number, len(row), list(names.values()), positions)
                if grid.separator:  # the other grids are the same file, split wrongly
                    return
                found = True
                break
            likeliest = max(likeliest, list(names.values()), key=lambda n: _likeness(n, wanted))
    if not found:
        raise _no_header(path, likeliest, columns)


def words(name: str) -> list[str]:
    """What counts in a name: not its letter case, its spaces or its punctuation."""
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold())


def missing_column(where: str, name: str, others: Iterable[str]) -> InputError:
    hint = suggest(name, {f"{other:.60}" for other in others})
    return InputError(f"{where}: has no column '{name}', which the site file names. {hint}")


def _plain(name: str) -> str:
    return "".join(words(name))


def _filled_cells(row: Row, where: str) -> dict[int, str]:
    texts = {
        i: text for i, cell in enumerate(row) if cell is not None and (text := str(cell).strip())
    }
    if len(texts) > limits.MOST_COLUMNS:
        raise limits.over_limit(where, limits.MOST_COLUMNS, "columns", "Export fewer.")
    return texts


def _positions(
    names: dict[int, str], wanted: list[str], time: list[str], where: str
) -> dict[str, int]:
    """Empty for a row that lacks the time. The exact spelling wins over a loose one."""
    by_plain_name: dict[str, list[int]] = {}
    for index, name in names.items():
        by_plain_name.setdefault(_plain(name), []).append(index)
    if not all(_plain(name) in by_plain_name for name in time):
        return {}
    positions = {}
    for name in wanted:
        alike = by_plain_name.get(_plain(name), [])
        exact = [index for index in alike if names[index] == name]
        matches = exact or [index for index in alike if names[index] not in wanted]
        if len(matches) > 1:
            raise InputError(f"{where}: {len(matches)} columns are named '{name}'. Rename one.")
        if matches:
            positions[name] = matches[0]
    return positions if positions.keys() >= set(time) else {}


def _likeness(names: list[str], wanted: list[str]) -> tuple[int, int]:
    """How much a row looks like the header: the site's names in it, then any words."""
    known = set(map(_plain, names)) & set(map(_plain, wanted))
    return len(known), sum(name[0].isalpha() for name in names)


def _no_header(path: Path, names: list[str], columns: Columns) -> InputError:
    if not names:
        return InputError(f"{path}: has no header. Give a file whose columns are named.")
    for name in columns.time:
        if _plain(name) not in map(_plain, names):
            return missing_column(str(path), name, names)
    return InputError(
        f"{path}: has the time but none of the site's other columns, such as "
        f"'{columns.numbers[0]}' or '{columns.numbers[-1]}'. Its own are {', '.join(names):.300}. "
        f"Correct the site file's [columns], or leave this file out. {LONG_LAYOUT_HINT}"
    )
