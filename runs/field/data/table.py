"""From the cells below a header to times and numbers, with bad cells emptied and counted."""

from collections import ChainMap, Counter, defaultdict
from collections.abc import Iterator
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spillback.estimators.errors import InputError
from spillback.runs.field.data import limits
from spillback.runs.field.data.file_formats import Grid, Row
from spillback.runs.field.data.header import Header, find_headers, missing_column, words
from spillback.runs.field.data.number_cells import UNREADABLE, Floats, Mask, NumberReader
from spillback.runs.field.data.time_cells import TimeReader, Times
from spillback.runs.field.data.units import highest_possible, refuse_high_occupancy
from spillback.runs.field.site import Site

_ROWS_AT_A_TIME = 5000
_FEW_CELLS = 3  # so many words in a column of numbers may be units, a total and a note


class DataTable(NamedTuple):
    """The rows of a file, a sheet, or one detector in them, in their own order and units."""

    where: str
    names: list[str]
    """Of all the columns that its file or sheet has."""
    times: Times
    values: dict[str, Floats]
    """By the site file's name for the column."""

    def lacks(self, name: str) -> InputError:
        return missing_column(self.where, name, set(self.names) - self.values.keys())


def read_tables(path: Path, site: Site, repairs: Counter[str]) -> list[DataTable]:
    """The file's tables. What had to be mended is added to `repairs`."""
    tables = []
    for grid, header in find_headers(path, site.columns):
        tables += _read_grid(grid, header, site, repairs)
    if not tables:
        raise InputError(f"{path}: has no rows below its header. Give a file with data.")
    return tables


def _read_grid(grid: Grid, header: Header, site: Site, repairs: Counter[str]) -> list[DataTable]:
    columns = site.columns
    id_columns = columns.detector if header.positions.keys() >= set(columns.detector) else []
    time_reader = TimeReader(f"{grid.where}, column '{columns.time[0]}'", site.date_order)
    number_reader = NumberReader(grid.where, grid.separator, site.decimal_mark)
    chunks: list[dict[str, Floats]] = []
    rows_by_id: dict[Row, list[int]] = defaultdict(list)
    rows = _filled_rows(grid, header, repairs)
    while chunk := list(islice(rows, _ROWS_AT_A_TIME)):
        cells: dict[str, Row] = dict(zip(header.positions, zip(*chunk, strict=True), strict=True))
        time_reader.add([cells.pop(name) for name in columns.time])
        ids = zip(*(cells.pop(name) for name in id_columns), strict=True)
        for row, detector_id in enumerate(ids, len(chunks) * _ROWS_AT_A_TIME):
            rows_by_id[detector_id].append(row)
        chunks.append(number_reader.read(cells))
    if not chunks:
        return []

    times = time_reader.times()
    numbers = {name: np.concatenate([chunk.pop(name) for chunk in chunks]) for name in [*chunks[0]]}
    whole = DataTable(grid.where, header.names, times, numbers)
    repairs["rows_read"] += len(times.clock_s)
    if id_columns:
        tables = _split_by_detector(whole, rows_by_id, site, repairs)
    else:
        tables = [whole._replace(values={n: numbers[n] for n in columns.numbers if n in numbers})]
        if not tables[0].values:  # it has only columns that each detector has
            lacking = (name for name in columns.detector if name not in header.positions)
            raise whole.lacks(next(lacking))
    refuse_high_occupancy(ChainMap(*(table.values for table in tables)), grid.where, site)
    cleaned = (_cleaned(table, site, repairs) for table in tables)
    return [table for table in cleaned if len(table.times.clock_s)]


def _filled_rows(grid: Grid, header: Header, repairs: Counter[str]) -> Iterator[tuple[Any, ...]]:
    """The site's cells of each row that has any."""
    positions, width = list(header.positions.values()), header.width
    pick = itemgetter(*positions)
    last_filled = header.row_number
    last_allowed = header.row_number + limits.MOST_ROWS - repairs["rows_read"]
    for number, row in enumerate(grid.rows, header.row_number + 1):
        if number > last_allowed:
            raise limits.over_limit(grid.where, limits.MOST_ROWS, "rows in all files")
        if not row:
            continue
        if len(row) > width and grid.separator and any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"{grid.where}: row {number} has {len(row)} cells, and the header {width}. "
                f"Put quotes around a cell that holds '{grid.separator}'."
            )
        try:
            cells = pick(row)
        except IndexError:
            cells = tuple(row[index] if index < len(row) else None for index in positions)
        for cell in cells:
            if cell is not None and str(cell).strip():
                if number > last_filled + 1:
                    repairs["empty_rows"] += number - last_filled - 1
                last_filled = number
                yield cells
                break


def _split_by_detector(
    whole: DataTable, rows_by_id: dict[Row, list[int]], site: Site, repairs: Counter[str]
) -> list[DataTable]:
    """A table for each detector that the site names. Columns named with no detector go to all."""
    rows_of: dict[str, list[int]] = defaultdict(list)
    for cells, rows in rows_by_id.items():
        rows_of[_plain_id(" ".join(map(str, cells)))] += rows
    wanted: dict[str, dict[str, str]] = defaultdict(dict)
    for name in site.columns.numbers:
        column, detector = site.columns.split(name)
        if column in whole.values:
            wanted[_plain_id(detector)][name] = column
    shared = wanted.pop("", {})
    if not wanted:
        return [whole]
    own_columns = {column for names in wanted.values() for column in names.values()}
    on_offer = [f"{c} @ {d}" for d in islice(rows_of, limits.MOST_COLUMNS) for c in own_columns]
    whole = whole._replace(names=[*whole.names, *on_offer])
    tables = []
    for detector, names in wanted.items():
        if rows := sorted(rows_of.pop(detector, ())):
            values = {name: whole.values[column][rows] for name, column in (names | shared).items()}
            where = f"{whole.where}, detector '{detector}'"
            tables.append(DataTable(where, whole.names, whole.times.of_rows(rows), values))
    if not tables:
        raise whole.lacks(next(name for names in wanted.values() for name in names))
    repairs["other_detectors_rows"] += sum(map(len, rows_of.values()))
    return tables


def _plain_id(detector: str) -> str:
    return " ".join(words(detector))


def _cleaned(table: DataTable, site: Site, repairs: Counter[str]) -> DataTable:
    """Without the rows that have no time, and with NaN for each bad cell."""
    timed: Mask = np.isfinite(table.times.clock_s)
    repairs["rows_without_time"] += int((~timed).sum())
    values = {}
    for name in list(table.values):
        cells = values[name] = table.values.pop(name)[timed]
        empty, unreadable = np.isnan(cells), np.abs(cells) == UNREADABLE
        if unreadable.sum() > max(_FEW_CELLS, (~empty).sum() / 2):
            raise InputError(
                f"{table.where}, column '{name}': most cells are not numbers. Check the site "
                "file's [columns], and that the cells hold no words."
            )
        cells[unreadable] = np.nan
        negative, too_large = cells < 0, cells > highest_possible(name, site)
        cells[negative | too_large] = np.nan
        repairs["empty_cells"] += int(empty.sum())
        repairs["unreadable_cells"] += int(unreadable.sum())
        repairs["negative_cells"] += int(negative.sum())
        repairs["too_large_cells"] += int(too_large.sum())
    return table._replace(times=table.times.of_rows(timed), values=values)
