"""A scenario measured out on its network: where each link, loop and signal lies.

Each back end lays its own model out in this form, and the control loop works from it alone.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from spillback.estimators.links import Link

GO_LETTERS = "GgOosZw="
"""In a signal's state. A light that is off, a sign and a zipper let traffic go, as green does."""
GIVE_WAY_LETTERS = "gosZw="


@dataclass(frozen=True)
class LoopSite:
    detector: str
    """The simulator's name for it."""
    lane: str = ""
    """The lane on which to lay it. Empty for a loop that the model already has."""
    position_m: float = 0.0


@dataclass(frozen=True)
class StationSite:
    name: str
    """The link's name and the role, such as `ramp_entry` or `ramp_mid2`."""
    role: str
    """`entry`, `mid`, `exit` or `motorway`."""
    loops: tuple[LoopSite, ...]
    """From the right lane to the left."""
    side_loops: int = 0
    """How many of the last loops lie on side roads, and so not beside the others."""


@dataclass(frozen=True)
class ZoneSite:
    """A presence zone over the last metres of a lane."""

    detector: str
    lane: str
    length_m: float
    is_own: bool = False
    """The model already has it."""


@dataclass(frozen=True)
class Movement:
    """One way through a signal."""

    signal: str
    group: int
    """Its place in the signal's state string."""
    lane: str
    lanes: float
    """How much of a lane it has: a half, if it shares its lane with one other movement."""
    to_link: str | None = None
    yields: bool = False
    """Even on green it gives way, as at a merge with no acceleration lane."""
    lane_group: str = ""
    """The name of the lane group that its lane belongs to."""
    to_link_s: float = 0.0
    """The drive from the stop line to the entry of `to_link`, or 0 if that is not known."""


@dataclass(frozen=True)
class LinkSite:
    link: Link
    """Of its sensors, only the loops: the rest depend on the scenario and the policy."""
    lanes: Mapping[str, float]
    """How far each lane's start is past the entry. It is negative on the first edge."""
    stations: tuple[StationSite, ...]
    exits: tuple[Movement, ...] = ()
    """Through the signal or the meter at the exit."""
    entries: tuple[Movement, ...] = ()
    """The straightest movements into the link, if a signal controls them."""
    stop_lane_of: Mapping[str, str] = field(default_factory=dict)
    """For each lane, the lane at the stop line that it leads to."""
    group_of: Mapping[str, int] = field(default_factory=dict)
    """For each lane, the place of its lane group among the link's."""
    zones: tuple[ZoneSite | None, ...] = ()
    """For each lane at the stop line. Empty if none of them has a zone."""
    sources: tuple[str, ...] = ()
    """The edges at or just before the entry. Trips that begin there can only enter this link."""


@dataclass(frozen=True)
class Layout:
    links: Mapping[str, LinkSite]
    motorway: Mapping[str, tuple[float, float]]
    """Where each edge of the speed map begins and ends along it."""
    signals: tuple[str, ...] = ()
    """All of the model's, with or without a link, if the back end lists them."""

    def loops(self) -> Iterator[LoopSite]:
        for site in self.links.values():
            for station in site.stations:
                yield from station.loops

    def zones(self) -> Iterator[ZoneSite]:
        for site in self.links.values():
            yield from filter(None, site.zones)
