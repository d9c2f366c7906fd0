"""What the signals showed, as each link and each of its lane groups sees it."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from math import nan
from operator import ne

from spillback.estimators.readings import SignalSpan
from spillback.estimators.records import EMPTY
from spillback.networks.layout import GIVE_WAY_LETTERS, GO_LETTERS, LinkSite, Movement

Spans = tuple[SignalSpan, ...]
Signals = tuple[Spans, Mapping[str, Spans]]
"""A link's spans, and each of its lane groups'."""
NO_SIGNALS: Signals = (), EMPTY

_Shares = tuple[float, float, float]  # green, upstream green and permitted, as in a span


class _View:
    """The shares of a link, and of each of its lane groups. Links that look alike share one."""

    def __init__(self, link: _Shares, groups: tuple[tuple[str, _Shares], ...]) -> None:
        self.link, self.groups = link, dict(groups)


class SignalLog:
    """A link costs work only when one of its signals changes."""

    def __init__(self, sites: Mapping[str, LinkSite], state_of: Callable[[str], str]) -> None:
        self._sites = {name: site for name, site in sites.items() if site.exits or site.entries}
        self._links_at: dict[str, dict[str, None]] = defaultdict(dict)
        for name, site in self._sites.items():
            for movement in (*site.exits, *site.entries):
                self._links_at[movement.signal][name] = None
        self._state_of, self._signals = state_of, list(self._links_at)
        self._states = list(map(state_of, self._signals))
        self._state = dict(zip(self._signals, self._states, strict=True))
        self._known: dict[tuple[str, str, str], _View] = {}
        self._alike: dict[object, _View] = {}
        self._views = {name: self._view(name) for name in self._sites}
        self._changes: dict[str, list[tuple[float, _View]]] = {}
        """For each link whose view changed in this period, its views and when each began."""

    def poll(self, step_start_s: float) -> None:
        before, self._states = self._states, list(map(self._state_of, self._signals))
        if self._states == before:
            return
        self._state = dict(zip(self._signals, self._states, strict=True))
        for signal in compress(self._signals, map(ne, self._states, before)):
            for name in self._links_at[signal]:
                if (view := self._view(name)) is not self._views[name]:
                    changes = self._changes.setdefault(name, [(0.0, self._views[name])])
                    changes.append((step_start_s, view))
                    self._views[name] = view

    def close_period(self, start_s: float, end_s: float) -> dict[str, Signals]:
        steady, new = {}, tuple.__new__
        for view in set(self._views.values()):
            steady[view] = (
                (new(SignalSpan, (start_s, end_s, *view.link)),),
                {g: (new(SignalSpan, (start_s, end_s, *own)),) for g, own in view.groups.items()},
            )
        signals: dict[str, Signals] = {name: steady[view] for name, view in self._views.items()}
        for name, changes in self._changes.items():
            signals[name] = (
                _spans([(time_s, view.link) for time_s, view in changes], start_s, end_s),
                {
                    group: _spans([(t, view.groups[group]) for t, view in changes], start_s, end_s)
                    for group in self._views[name].groups
                },
            )
        self._changes = {}
        return signals

    def _view(self, name: str) -> _View:
        site = self._sites[name]
        own = self._state[site.exits[0].signal] if site.exits else ""
        upstream = self._state[site.entries[0].signal] if site.entries else ""
        if (view := self._known.get((name, own, upstream))) is None:
            upstream_green, groups = _share(site.entries, upstream, GO_LETTERS), []
            for group in site.link.groups if site.exits else ():
                ways = [way for way in site.exits if way.lane_group == group.name]
                # A turn that has no signal is always open.
                green = _share(ways, own, GO_LETTERS) if ways else 1.0
                permitted = _share(ways, own, GIVE_WAY_LETTERS) if ways else 1.0
                groups.append((group.name, (green, upstream_green, permitted)))
            shares = (_share(site.exits, own, GO_LETTERS), upstream_green, 0.0), tuple(groups)
            view = self._known[name, own, upstream] = self._alike.setdefault(shares, _View(*shares))
        return view


def _share(movements: Sequence[Movement], state: str, lights: str) -> float:
    """The share of the movements' lanes that show one of these lights."""
    if not movements:
        return nan
    lanes = sum(way.lanes for way in movements if state[way.group] in lights)
    return round(lanes / sum(way.lanes for way in movements), 3)


def _spans(changes: list[tuple[float, _Shares]], start_s: float, end_s: float) -> Spans:
    spans, from_s, shares = [], start_s, changes[0][1]
    for time_s, then in changes[1:]:
        if then != shares:
            if time_s > from_s:
                spans.append(SignalSpan(from_s, time_s, *shares))
            shares, from_s = then, max(time_s, start_s)
    return (*spans, SignalSpan(from_s, end_s, *shares))
