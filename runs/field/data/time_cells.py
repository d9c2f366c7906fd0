"""Dates and times as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from itertools import chain
from math import nan
from typing import Any, NamedTuple

import numpy as np

from spillback.estimators.errors import InputError
from spillback.runs.field.data.number_cells import Floats, Mask

HOUR_S, DAY_S = 3600, 86_400
_EPOCH = date(1970, 1, 1)
_EPOCH_AS_SERIAL = 25_569  # spreadsheets count days from the end of 1899
_SERIALS = 30_000, 80_000  # the years 1982 to 2119 as a spreadsheet's days
_UNIX_TIMES_S = 5e8, 7e9  # the years 1985 to 2191
_LONGEST_TEXT = 80
_MOST_DATES = 50_000  # more different ones are no dates, and would take long to try
_FEW_ROWS = 10  # more rows than this with an unreadable date are no slips of the pen
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_TIME_OF_DAY = re.compile(
    r"(?:^|[t\s,_]+)(?P<h>[01]?\d|2[0-4]):(?P<m>[0-5]\d)(?::(?P<s>[0-6]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<utc>z|utc|gmt)?"
    r"(?:(?P<sign>[+-])(?P<zone_h>[01]\d):?(?P<zone_m>[0-5]\d)?)?$"
)
_PACKED = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[t _]?(\d\d)(\d\d)(\d\d)?(z?)")
_NUMBER = re.compile(r"\d{1,13}([.,]\d+)?")


class Times(NamedTuple):
    """A table's times. NaN for a row that has none."""

    clock_s: Floats
    """What the clock showed, in seconds from 1970, or from any start if not `is_dated`."""
    utc_offset_s: Floats
    """NaN where the time does not say."""
    is_dated: bool = True

    def of_rows(self, rows: Mask | list[int]) -> "Times":
        return Times(self.clock_s[rows], self.utc_offset_s[rows], self.is_dated)

    def in_words(self, clock_s: float) -> str:
        if not self.is_dated:
            return f"{clock_s:g} s"
        return str(datetime(1970, 1, 1) + timedelta(seconds=round(clock_s)))


class TimeReader:
    """Collects one table's times. Only all of its dates together show their order."""

    def __init__(self, where: str, date_order: str | None) -> None:
        self.where = where
        self.date_order = date_order
        self.dates: dict[str, int] = {}
        """Each distinct date's text, and its index."""
        self.times_of_day: dict[str, tuple[float, float]] = {}
        self.parts: list[Floats] = []
        self.first_cells: list[Any] = []

    def add(self, columns: Sequence[Sequence[Any]]) -> None:
        """Take in more rows of the time column, or of the date and the time of day."""
        self.first_cells = self.first_cells or list(columns[-1][:2])
        texts = map(_joined, *columns) if len(columns) == 2 else map(_text, columns[0])
        numbers = chain.from_iterable(map(self._split, texts))
        self.parts.append(np.fromiter(numbers, float).reshape(-1, 3))
        if len(self.dates) > _MOST_DATES:
            raise self._not_times()

    def _split(self, text: str) -> tuple[float, float, float]:
        """The date's index (-1 for a bare number), the seconds, and the offset from UTC."""
        day, _, rest = text.partition(" ")
        if day in self.dates and (known := self.times_of_day.get(rest)):  # most rows, quickly
            return self.dates[day], *known
        if packed := _PACKED.fullmatch(text):
            text = "{}-{}-{} {}:{}:{:0>2}{}".format(*packed.groups(""))
        if _NUMBER.fullmatch(text):
            return -1, float(text.replace(",", ".")), nan
        time = _TIME_OF_DAY.search(text)
        day = text[: time.start()] if time else text  # a spreadsheet leaves midnight out
        if time and not day:
            raise InputError(
                f"{self.where}: '{text}' has no date. Add one, or name both columns in the "
                'site file: time = ["date", "time"].'
            )
        index = self.dates.setdefault(day, len(self.dates))
        seconds = _seconds(time.groups("")) if time else (0.0, nan)
        if text == f"{day} {rest}" and len(self.times_of_day) < DAY_S:
            self.times_of_day[rest] = seconds
        return index, *seconds

    def times(self) -> Times:
        index, seconds, offset_s = np.concatenate(self.parts).T
        is_number = index < 0
        days = np.array([*self._days(), nan])[index.astype(int)]
        if is_number.sum() > np.isfinite(days).sum():
            times = _from_numbers(np.where(is_number, seconds, nan))
        else:
            times = Times(days * DAY_S + seconds, offset_s)
        if np.isfinite(times.clock_s).mean() < 0.5:
            raise self._not_times()
        # Such as a month's name in another language. A row of totals has no time of day.
        lost = index[np.isnan(days) & ~is_number & (seconds > 0)]
        if len(lost) > _FEW_ROWS:
            raise InputError(
                f"{self.where}: {len(lost):,} dates cannot be read, such as "
                f"'{list(self.dates)[int(lost[0])]}'. Write them as 2024-02-01."
            )
        return times

    def _not_times(self) -> InputError:
        return InputError(
            f"{self.where}: most cells are not times (it begins with {self.first_cells!s:.120}). "
            "Write them as 2024-02-01 16:00:00."
        )

    def _days(self) -> list[float]:
        """Each date as days from 1970, or NaN."""
        texts = list(self.dates)
        days = {order: [_day(text, order) for text in texts] for order in ("dmy", "mdy", "ymd")}
        read = {order: ~np.isnan(own) for order, own in days.items()}

        def first(chosen: Mask) -> str:
            return texts[int(chosen.argmax())]

        if self.date_order:
            if (misfits := (read["dmy"] | read["mdy"]) & ~read[self.date_order]).any():
                raise InputError(
                    f"{self.where}: '{first(misfits)}' does not fit the site file's date_order, "
                    f'"{self.date_order}". Correct that.'
                )
            return days[self.date_order]
        day_first, month_first = read["dmy"] & ~read["mdy"], read["mdy"] & ~read["dmy"]
        if day_first.any() and month_first.any():
            raise InputError(
                f"{self.where}: '{first(day_first)}' has the day first, and "
                f"'{first(month_first)}' the month. Write all dates alike, best as 2024-02-01."
            )
        order = "mdy" if month_first.any() else "dmy"
        is_settled = day_first.any() or month_first.any()
        rival = "ymd" if is_settled else "mdy"
        differs = np.abs(np.subtract(days[order], days[rival])) > 0
        if is_settled:  # 24-05-13 and 24-05-14 could be a year apart, but are more likely a day
            differs &= _span(days[rival], read[order]) < _span(days[order], read[order])
        if differs.any():
            raise InputError(
                f"{self.where}: the date '{first(differs)}' is ambiguous. Add date_order = \"dmy\" "
                '(day first), "mdy" (month first) or "ymd" to the site file, above [columns].'
            )
        return days[order]


def _span(days: list[float], chosen: Mask) -> float:
    """NaN unless all the chosen dates could be read."""
    return float(np.ptp(np.array(days)[chosen]))


def _text(cell: Any) -> str:
    text = "" if cell is None else str(cell)[:_LONGEST_TEXT]
    return (text if text.isascii() else unicodedata.normalize("NFKC", text)).strip().lower()


def _joined(day: Any, time: Any) -> str:
    """A workbook gives a date a time of day, and may give a time of day a date."""
    time_of_day = _TIME_OF_DAY.search(_text(time))
    if not time_of_day or not _text(day):
        return ""
    return f"{_TIME_OF_DAY.sub('', _text(day))} {time_of_day[0]}"


def _seconds(parts: tuple[str, ...]) -> tuple[float, float]:
    """The time of day and the offset from UTC."""
    hour, minute, second, half, utc, sign, zone_h, zone_m = parts
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    offset_s = 0.0 if utc else nan
    if sign:
        offset_s = int(sign + "1") * (int(zone_h) * 3600 + int(zone_m or 0) * 60)
    return hours * 3600 + int(minute) * 60 + float(second.replace(",", ".") or 0), offset_s


def _day(text: str, order: str) -> float:
    """Days from 1970, or NaN. `order` counts only where the text leaves it open."""
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", text)
    words = re.findall(r"\d+|[a-z]{3,}", text)
    words = [word for word in words if not word.startswith(_WEEKDAYS)]
    if len(words) != 3:
        return nan
    if words[0].isdigit() and len(words[0]) == 4:
        order = "ymd"
    elif words[0].isalpha():
        order = "mdy"
    elif words[1].isalpha() and order == "mdy":
        order = "dmy"
    day, month, year = (words[order.index(part)] for part in "dmy")
    try:
        month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        found = date(int(year) + 2000 * (len(year) == 2), month_number, int(day))
    except (ValueError, OverflowError):
        return nan
    return (found - _EPOCH).days if 1970 <= found.year < 2200 else nan


def _from_numbers(numbers: Floats) -> Times:
    """Unix time in seconds or milliseconds, a spreadsheet's days, or plain seconds."""
    known = np.unique(numbers[np.isfinite(numbers)])
    typical, no_offset = np.median(known), np.full_like(numbers, nan)
    if typical > _UNIX_TIMES_S[0]:
        seconds = numbers / (1000 if typical > 1000 * _UNIX_TIMES_S[0] else 1)
        return Times(_within(seconds, *_UNIX_TIMES_S), np.zeros_like(numbers))
    # As seconds, steps this small would be shorter than any period.
    has_small_steps = len(known) < 2 or np.median(np.diff(known)) < 0.05
    if _SERIALS[0] < typical < _SERIALS[1] and has_small_steps:
        return Times((_within(numbers, *_SERIALS) - _EPOCH_AS_SERIAL) * DAY_S, no_offset)
    return Times(numbers, no_offset, is_dated=False)


def _within(numbers: Floats, low: float, high: float) -> Floats:
    return np.where((low < numbers) & (numbers < high), numbers, nan)
