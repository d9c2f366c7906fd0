"""Figures in words, for the terminal and the report alike."""

import re
from collections.abc import Iterable, Mapping
from math import isnan
from typing import Any

QUANTITY_WORDS = {
    "count": ("count", "vehicles"),
    "queue": ("queue", "vehicles"),
    "count_past_mid": ("count past mid-link", "vehicles"),
    "queue_past_mid": ("queue past mid-link", "vehicles"),
    "wait_s": ("longest wait", "s"),
    "spillback_chance": ("chance of spillback", "0 to 1"),
}
"""Each quantity's noun and its unit."""

_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?\d[\d,.]*(e[-+]?\d+)?(?![\w.,#])")
_HEADLINE = {
    "tts_veh_h": ("Total time spent", "{:,.1f} veh·h"),
    "delay_s": ("Delay per vehicle", "{:,.1f} s"),
    "stops": ("Stops per vehicle", "{:,.2f}"),
    "spillback_s": ("Spillback", "{:,.0f} s"),
    "mean_wait_s": ("Mean wait", "{:,.0f} s"),
    "max_wait_s": ("Longest wait", "{:,.0f} s"),
    "throughput_veh_h": ("Throughput", "{:,.0f} veh/h"),
}
_IF_ANY = {
    "collisions": ("Collisions", "{:,.0f}"),
    "teleports": ("Teleports", "{:,.0f}"),
    "unfinished_veh": ("Unfinished trips", "{:,.0f}"),
    "missing_readings": ("Missing readings", "{:,.0f}"),
}


def headline(metrics: Mapping[str, float]) -> list[tuple[str, str]]:
    """Each figure's label, and its value with the unit."""
    shown = _HEADLINE | {key: words for key, words in _IF_ANY.items() if metrics.get(key)}
    known = {key: words for key, words in shown.items() if metrics.get(key) is not None}
    return [(label, form.format(metrics[key])) for key, (label, form) in known.items()]


def finding(summary: Mapping[str, Any]) -> str:
    if "rmse" not in (metrics := summary["metrics"]):
        return "The run ended before there were figures to give."
    traffic = f"Traffic spent {metrics['tts_veh_h']:,.1f} vehicle-hours"
    if (delay_s := metrics.get("delay_s")) is not None:
        traffic += f", with a delay of {delay_s:,.0f} s per vehicle"
    return f"{traffic}. {_spillback(summary['link_metrics'])} {accuracy(summary)}"


def _spillback(links: Mapping[str, Mapping[str, float]]) -> str:
    spilled_s = {name: link["spillback_s"] for name, link in links.items() if link["spillback_s"]}
    if not spilled_s:
        return "No queue spilled back."
    worst = max(spilled_s, key=spilled_s.__getitem__)
    if len(spilled_s) == 1:
        return f"The queue on {worst} spilled back for {spilled_s[worst]:,.0f} s."
    return (
        f"Queues spilled back on {len(spilled_s):,} of the {len(links):,} links, "
        f"for longest on {worst} ({spilled_s[worst]:,.0f} s)."
    )


def accuracy(summary: Mapping[str, Any]) -> str:
    """How well the first estimator did."""
    estimator, quantity = next(iter(summary["estimators"].items()))
    noun, unit = QUANTITY_WORDS[quantity]
    rmse = summary["metrics"]["rmse"]
    error = f"{rmse:.2f}" if quantity == "spillback_chance" else f"{rmse:.1f} {unit}"
    return f"The estimator {estimator} followed the {noun} with an RMSE of {error}."


def listed(words: Iterable[object], if_empty: str = "none", most: int | None = None) -> str:
    """`a, b and c`, or past `most` of them, `a, b and 7 more`."""
    texts = [str(word) for word in words] or [if_empty]
    if most and len(texts) > most:
        texts[most:] = [f"{len(texts) - most:,} more"]
    *others, last = texts
    return f"{', '.join(others)} and {last}" if others else last


def cell_text(cell: Any) -> str:
    """Numbers get as many decimals as suit their size, and a missing one a dash."""
    if cell is None or (isinstance(cell, float) and isnan(cell)):
        return "\N{EN DASH}"
    if not isinstance(cell, float):
        return str(cell)
    return f"{cell:,.{0 if abs(cell) >= 1000 or not cell else 1 if abs(cell) >= 10 else 2}f}"


def is_number(cell: Any) -> bool:
    """Also text such as `1.2 ± 0.3`, but not a name such as `2473_south`."""
    return cell is None or cell != cell or bool(_NUMBER.match(str(cell)))
