"""Charts as plotly's own JSON, which is far quicker to build than its Python objects."""

from collections.abc import Iterable
from html import escape
from math import isfinite
from typing import Any

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8c7a00")
"""After Okabe and Ito, for the colour-blind. Past the seventh, dashes tell lines apart."""
TRUTH = "#1c2430"
GRID = "#e9edf1"
NEVER_NEGATIVE = {"rangemode": "nonnegative"}
"""For an axis that whiskers would otherwise take below zero."""
_DASHES = ("solid", "dash", "dot", "dashdot")
_BUTTONS = ["toImage", "zoom2d", "pan2d", "resetScale2d"]  # none that sends data anywhere
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x", "star", "cross", "triangle-down")


def label(text: object) -> str:
    """Plotly reads markup in labels, and users' text must stay text."""
    return escape(str(text), quote=False).replace("%{", "%&#123;")


def values(numbers: Iterable[Any]) -> list[Any]:
    """For JSON: short numbers, gaps for NaN, and anything else as text."""
    plain = numbers.tolist() if hasattr(numbers, "tolist") else numbers
    return [
        (float(f"{x:.6g}") if isfinite(x) else None)
        if isinstance(x, float)
        else x
        if x is None or isinstance(x, int)
        else label(x)
        for x in plain
    ]


class Chart:
    """Axis titles carry their units. `layout` is merged into plotly's, key by key."""

    def __init__(self, x_title: str, y_title: str, height: int = 320, **layout: Any) -> None:
        axis = {"gridcolor": GRID, "zerolinecolor": "#c5ccd5", "automargin": True}
        self.traces: list[dict[str, Any]] = []
        self.layout: dict[str, Any] = {
            "height": height,
            "margin": {"t": 30, "r": 20, "b": 45, "l": 65},
            "font": {"family": "system-ui, sans-serif", "size": 13, "color": TRUTH},
            "showlegend": True,
            "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
            "xaxis": axis | {"title": {"text": label(x_title), "standoff": 8}},
            "yaxis": axis | {"title": {"text": label(y_title)}, "rangemode": "tozero"},
        }
        for key, value in layout.items():
            is_table = isinstance(value, dict)
            self.layout[key] = self.layout.get(key, {}) | value if is_table else value
        self._series: dict[str, int] = {}

    def colour(self, name: str) -> str:
        """Each name keeps its colour within the chart."""
        return COLOURS[self._place(name) % len(COLOURS)]

    def line(self, name: str, x: Iterable[Any], y: Iterable[Any], **style: Any) -> None:
        """`style` is plotly's for a line: `color`, `width`, `dash`, `shape`."""
        if "color" not in style:
            dash = _DASHES[self._place(name) // len(COLOURS) % len(_DASHES)]
            style = {"color": self.colour(name), "dash": dash} | style
        self.add(name, x, y, mode="lines", line={"width": 1.6} | style)

    def band(self, name: str, x: Iterable[Any], lower: Iterable[Any], upper: Iterable[Any]) -> None:
        """An interval, in a tint of the line of that name."""
        x, colour = values(x), self.colour(name)
        edge = {"mode": "lines", "line": {"width": 0}, "showlegend": False, "hoverinfo": "skip"}
        self.add(name, x, lower, **edge)
        self.add(name, x, upper, fill="tonexty", fillcolor=f"{colour}30", **edge)

    def points(
        self,
        name: str,
        x: Iterable[Any],
        y: Iterable[Any],
        *,
        x_error: Iterable[Any] | None = None,
        y_error: Iterable[Any] | None = None,
        joined: bool = False,
    ) -> None:
        """Markers, with whiskers of the given half-widths."""
        colour = self.colour(name)
        symbol = _SYMBOLS[self._place(name) % len(_SYMBOLS)]
        whiskers = {
            key: {"array": values(errors), "color": colour, "thickness": 1.2, "width": 3}
            for key, errors in (("error_x", x_error), ("error_y", y_error))
            if errors is not None
        }
        marker = {"color": colour, "symbol": symbol, "size": 9}
        mode = "lines+markers" if joined else "markers"
        line = {"color": colour}
        self.add(name, x, y, mode=mode, marker=marker, line=line, cliponaxis=False, **whiskers)

    def bars(
        self, name: str, x: Iterable[Any], y: Iterable[Any], y_error: Iterable[Any] | None = None
    ) -> None:
        whiskers = (
            {} if y_error is None else {"error_y": {"array": values(y_error), "thickness": 1}}
        )
        self.add(name, x, y, type="bar", marker={"color": self.colour(name)}, **whiskers)

    def add(self, name: str, x: Iterable[Any], y: Iterable[Any], **trace: Any) -> None:
        """Any plotly trace."""
        names = {"name": label(name), "legendgroup": label(name)}
        self.traces.append({"x": values(x), "y": values(y)} | names | trace)

    def figure(self) -> dict[str, Any]:
        config = {"displaylogo": False, "responsive": True, "modeBarButtons": [_BUTTONS]}
        return {"data": self.traces, "layout": self.layout, "config": config}

    def _place(self, name: str) -> int:
        return self._series.setdefault(name, len(self._series))
