"""Which vehicles are probes, and what they report."""

from collections import deque
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from hashlib import blake2b
from math import nan
from random import Random

from spillback.estimators.bounds import SLACK_S
from spillback.estimators.readings import ProbeReport
from spillback.networks.scenario.sensors import Probes

_MOST_REMEMBERED_VEH = 100_000

Locate = Callable[[str], tuple[float, float]]
"""From a vehicle to its position on the link and its speed."""


class Fleet:
    """A vehicle's id and the seed decide whether it is a probe, so every policy has the same."""

    def __init__(self, settings: Probes, seed: int) -> None:
        self.settings, self.seed = settings, seed
        self.is_probe = lru_cache(_MOST_REMEMBERED_VEH)(self._is_probe)
        self.beat = lru_cache(_MOST_REMEMBERED_VEH)(self._beat)

    def _is_probe(self, vehicle: str) -> bool:
        return self._draw(vehicle) < self.settings.penetration_pct / 100 * 2**64

    def _beat(self, vehicle: str) -> int:
        """The second of each period at which a probe reports."""
        return self._draw(vehicle) % self.settings.period_s

    def _draw(self, vehicle: str) -> int:
        digest = blake2b(f"{self.seed}/probe/{vehicle}".encode(), digest_size=8).digest()
        return int.from_bytes(digest, "big")


class ProbeFeed:
    """The reports from one link."""

    def __init__(self, fleet: Fleet, link: str) -> None:
        self.fleet, self.settings = fleet, fleet.settings
        self.random = Random(f"{fleet.seed}/probe noise/{link}")
        self._vehicles: Collection[str] = ()
        self._probes: dict[int, list[str]] = {}
        self._reported: dict[int, Sequence[str]] = {}
        """By beat: the probes on the link now, and those that were on it at their last beat."""
        self._under_way: deque[ProbeReport] = deque()

    def observe(self, time_s: float, vehicles: Collection[str], locate: Locate) -> bool:
        """Call this each second, with the vehicles on the link.

        It says whether it must be called again even if the link is empty, since a probe has yet
        to report that it has left.
        """
        if vehicles is not self._vehicles:  # most seconds, nobody has come or gone
            self._vehicles, self._probes = vehicles, {}
            for vehicle in filter(self.fleet.is_probe, vehicles):
                self._probes.setdefault(self.fleet.beat(vehicle), []).append(vehicle)
        if self._probes or self._reported:
            self._report(time_s, locate)
        return bool(self._reported)

    def _report(self, time_s: float, locate: Locate) -> None:
        beat = int(time_s) % self.settings.period_s
        due = self._probes.get(beat, ())
        for vehicle in self._reported.pop(beat, ()):
            if vehicle not in due:
                self._under_way.append(ProbeReport(vehicle, time_s, nan, nan))
        if due:
            self._reported[beat] = due
        for vehicle in due:
            position_m, speed_m_s = locate(vehicle)
            if self.settings.position_noise_m:
                position_m += self.random.gauss(0, self.settings.position_noise_m)
            report = ProbeReport(vehicle, time_s, round(position_m, 2), round(speed_m_s, 2))
            self._under_way.append(report)

    def arrived(self, time_s: float) -> tuple[ProbeReport, ...]:
        """The reports that have come in since the last call."""
        if not self._under_way:
            return ()
        reports, sent_by_s = [], time_s - self.settings.delay_s + SLACK_S
        while self._under_way and self._under_way[0].time_s <= sent_by_s:
            reports.append(self._under_way.popleft())
        return tuple(reports)
