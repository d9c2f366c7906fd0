"""The report of a replay."""

from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spillback.runs.field.data.repairs import repairs_in_words
from spillback.runs.reports.charts import Chart
from spillback.runs.reports.estimates import MOST_POINTS, add_health, add_scores, estimate_chart
from spillback.runs.reports.page import Page
from spillback.runs.tables import read_table

_BYTES_AT_A_TIME = 10_000_000
_MOST_LINKS_DRAWN = 12
_MOST_DAYS_DRAWN = 31
_MOST_POINTS_OVER_ALL_DAYS = 12_000


def page(folder: Path, summary: dict[str, Any]) -> Page:
    estimates = _own_quantities(folder, summary)
    files = [Path(file).name for file in summary["files"]] if "site" in summary else ["a run"]
    facts = [f"From {', '.join(files):.300}"]
    if summary["calibration"]:
        facts.append(f"calibration {Path(summary['calibration']).name}")
    warnings = [summary["message"] and f"These results are partial. {summary['message']}"]
    page = Page(
        f"{summary['name']}: replay",
        _finding(summary, estimates),
        " · ".join([*facts, f"spillback {summary['spillback']}"]),
        "\n".join(filter(None, warnings + summary["notes"])),
    )
    has_dates = bool(estimates["timestamp"].notna().any())
    quantities = list(dict.fromkeys(summary["estimators"].values()))
    for name in estimates["link"].unique()[:_MOST_LINKS_DRAWN]:
        link, rows = summary["links"][name], estimates[estimates["link"] == name]
        page.section(f"Link {name}", f"{link['length_m']:.0f} m, {link['lanes']:g} lane(s).")
        for quantity in quantities:
            if has_dates:
                _add_days(page, rows[rows["quantity"] == quantity], quantity)
            else:
                minutes = rows.assign(minutes=rows["time_s"] / 60)
                page.chart(_chart(minutes, quantity, "minutes", "Time (min)"))
    if summary["scores"]:
        add_scores(page, summary["scores"])
    add_health(page, folder, "timestamp" if has_dates else "time_s")
    if "site" in summary:
        _add_loops(page, summary["loops"])
        page.section("Data", f"{summary['rows']:,} intervals of {summary['period_s']:g} s.")
        page.table(["Found in the files", "Number"], repairs_in_words(summary["data"]))
    return page


def _own_quantities(folder: Path, summary: dict[str, Any]) -> pd.DataFrame:
    """The rows that are drawn. A year of all the quantities at once would fill the memory."""
    drawn, parts = set(summary["estimators"].values()), []
    with (folder / "estimates.csv").open(encoding="utf-8-sig", newline="") as file:
        header = file.readline()
        while text := "".join(file.readlines(_BYTES_AT_A_TIME)):
            if text.count('"') % 2:  # cut inside a name that holds a line break
                text += file.read()
            table = read_table(StringIO(header + text))
            parts.append(table[table["quantity"].isin(drawn)])
    return pd.concat(parts or [read_table(StringIO(header))], ignore_index=True)


def _finding(summary: dict[str, Any], estimates: pd.DataFrame) -> str:
    name, quantity = next(iter(summary["estimators"].items()))
    rows = estimates[(estimates["estimator"] == name) & (estimates["quantity"] == quantity)]
    words = quantity.replace("_", " ")
    if rows.empty:
        return "The replay ended before there were figures to give."
    if "rmse" not in summary["metrics"]:
        return (
            f"The estimator {name} put the {words} at {rows['estimate'].mean():.1f} vehicles on "
            f"average, and {rows['estimate'].max():.0f} at most. There is no truth to score it by."
        )
    return (
        f"The estimator {name} followed the {words} with an RMSE of "
        f"{summary['metrics']['rmse']:.1f} vehicles. Always answering the true mean, "
        f"{rows['truth'].mean():.1f}, would give {rows['truth'].std(ddof=0):.1f}."
    )


def _add_days(page: Page, rows: pd.DataFrame, quantity: str) -> None:
    """A day at a time, chosen from a menu, and then all days side by side."""
    day = rows["timestamp"].to_numpy().astype("U10")
    days = np.unique(day)
    points = min(len(rows) / rows["estimator"].nunique() / len(days), MOST_POINTS)
    room = int(min(_MOST_POINTS_OVER_ALL_DAYS / points, _MOST_DAYS_DRAWN, len(days)))
    drawn = days[np.linspace(0, len(days) - 1, room).round().astype(int)]
    charts = [_chart(rows[day == d], quantity, "timestamp", "Time of day") for d in drawn]
    page.chart(_with_menu(dict(zip(drawn.tolist(), charts, strict=True))))
    if len(days) > room:
        page.text(f"The menu has {room} of the {len(days)} days. All are in estimates.csv.")
    if len(days) > 1:
        page.chart(_daily_chart(rows.assign(day=pd.Categorical(day))))


def _chart(rows: pd.DataFrame, quantity: str, x: str, x_title: str) -> Chart:
    columns = [x, "estimate", "lower", "upper", "truth"]
    groups = rows[rows["quantity"] == quantity].groupby("estimator", sort=False)
    own = {str(name): group[columns].to_numpy().tolist() for name, group in groups}
    return estimate_chart(own, quantity, x_title)


def _with_menu(charts: dict[str, Chart]) -> Chart:
    first = next(iter(charts.values()))
    traces = [(name, trace) for name, chart in charts.items() for trace in chart.traces]
    shown = {name: [owner == name for owner, _ in traces] for name in charts}
    first.traces = [
        trace | {"visible": visible}
        for (_, trace), visible in zip(traces, next(iter(shown.values())), strict=True)
    ]
    rescale = {"xaxis.autorange": True, "yaxis.autorange": True}
    buttons = [
        {"label": name, "method": "update", "args": [{"visible": visible}, rescale]}
        for name, visible in shown.items()
    ]
    place = {"x": 0, "xanchor": "left", "y": 1.15, "yanchor": "bottom"}
    first.layout |= {"height": 380, "margin": first.layout["margin"] | {"t": 75}}
    first.layout["updatemenus"] = [{"buttons": buttons} | place]
    return first


def _daily_chart(rows: pd.DataFrame) -> Chart:
    """Each day's error, or without the truth its mean estimate."""
    is_scored = rows["truth"].notna().any()
    title = "RMSE (vehicles)" if is_scored else "Mean estimate (vehicles)"
    chart = Chart("Day", title, xaxis={"type": "category", "nticks": 20}, hovermode="x unified")
    for name, own in rows.groupby("estimator", sort=False):
        figure = (own["estimate"] - own["truth"]) ** 2 if is_scored else own["estimate"]
        means = figure.groupby(own["day"], observed=True).mean()
        chart.points(str(name), means.index.astype(str), means**0.5 if is_scored else means)
    return chart


def _add_loops(page: Page, loops: list[dict[str, Any]]) -> None:
    page.section(
        "Loops", "Means over all rows. Where two stations' flows add up differently, one miscounts."
    )
    page.table(
        ["Loop", "Columns", "Flow (veh/h)", "Occupancy (%)", "Missing (%)"],
        (
            [
                loop["loop"],
                ", ".join(loop["columns"]),
                *(loop[key] for key in ("flow_veh_h", "occupancy_pct", "missing_pct")),
            ]
            for loop in loops
        ),
    )
