"""Cuts readings of any period into ticks, each with at most one pulse from a station."""

from collections import deque
from collections.abc import Iterator
from math import inf, nan
from typing import NamedTuple

from spillback.estimators.bounds import SLACK_S, is_sound, usable_period_s
from spillback.estimators.readings import Pulse, Reading, Station, span_at

_MOST_PULSES_WAITING = 8
"""Pulses that share a tick wait for the next ones. More than this is a chattering loop."""


class Tick(NamedTuple):
    """What was seen in one step of the filter."""

    arrived: bool | None
    """Whether the mid-link loop gave a pulse. None if its report is missing."""
    speed_m_s: float
    departed: bool | None
    """The same for the stop line."""
    upstream_green: bool
    """As it was when a vehicle now at the loop passed that signal."""
    green: float
    """The share of the lanes that show green."""
    flowing: float
    """The same, but late by the time that drivers take to start and to stop."""
    meter_veh_s: float
    """NaN while the link is not metered."""


class _Pulses:
    """One station's pulses, handed out one at a time."""

    def __init__(self) -> None:
        self.waiting: deque[Pulse] = deque()
        self.reported = False

    def add(self, station: Station) -> None:
        while len(self.waiting) > _MOST_PULSES_WAITING:
            self.waiting.popleft()
        self.reported = station.pulses is not None
        self.waiting.extend(station.pulses or ())

    def take(self, until_s: float) -> tuple[bool | None, float]:
        if self.waiting and not until_s + SLACK_S < self.waiting[0].time_s < inf:
            return True, self.waiting.popleft().speed_m_s
        return False if self.reported else None, nan


class Clock:
    """Keeps the ticks in step with the readings. A missing signal state stays as it was."""

    def __init__(self, tick_s: float, travel_s: float, start_s: float, overrun_s: float) -> None:
        self.tick_s = tick_s
        self.start_ticks, self.overrun_ticks = round(start_s / tick_s), round(overrun_s / tick_s)
        self.upstream = deque([True], maxlen=round(travel_s / tick_s) + 1)
        self.mid, self.exit = _Pulses(), _Pulses()
        self.green = self.flowing = 1.0
        self.ticks_unchanged = 0
        self.behind_s = 0.0

    def ticks(self, reading: Reading) -> Iterator[Tick]:
        """The ticks that end within the reading."""
        self.mid.add(reading.mid[-1] if reading.mid else Station())
        self.exit.add(reading.exit)
        rate_veh_h = reading.meter_rate_veh_h
        meter_veh_s = rate_veh_h / 3600 if is_sound(rate_veh_h) else nan
        self.behind_s += usable_period_s(reading.period_s)
        while self.behind_s > self.tick_s - SLACK_S:
            self.behind_s -= self.tick_s
            end_s = reading.time_s - self.behind_s
            span = span_at(reading.signal, end_s - self.tick_s / 2)
            self._show(span.green)
            known = 0 <= span.upstream_green <= 1
            self.upstream.append(span.upstream_green > 0 if known else self.upstream[-1])
            arrived, speed_m_s = self.mid.take(end_s)
            departed, _ = self.exit.take(end_s)
            yield Tick(
                arrived,
                speed_m_s,
                departed,
                self.upstream[0],
                self.green,
                self.flowing,
                meter_veh_s,
            )

    def _show(self, green: float) -> None:
        self.ticks_unchanged += 1
        if 0 <= green <= 1 and green != self.green:
            self.green, self.ticks_unchanged = green, 0
        lag_ticks = self.start_ticks if self.green > self.flowing else self.overrun_ticks
        if self.ticks_unchanged >= lag_ticks:
            self.flowing = self.green
