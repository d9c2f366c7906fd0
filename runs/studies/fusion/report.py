"""Where fusion beats its baselines, where it does not, and what each sensor is worth to it."""

from statistics import geometric_mean

import pandas as pd

from spillback.runs.output.formatting import listed
from spillback.runs.parallel.work import Tables
from spillback.runs.reports.charts import NEVER_NEGATIVE, Chart
from spillback.runs.reports.page import Page
from spillback.runs.studies.figures import add_grid, add_values
from spillback.runs.studies.fusion.traffic import (
    HEALTHY,
    HIDDEN,
    LASTING,
    LOOPS,
    OWN,
    PASSING,
    SENSORS,
    TOTALS,
)
from spillback.runs.studies.fusion.trials import SLOW_BASELINES, WITHOUT
from spillback.runs.studies.means import where

TITLE = "Fusion against the published estimators"

_LEFT_OUT = {
    "mid and exit": "entry loops",
    "entry and exit": "mid-link loops",
    "entry and mid": "exit loops",
} | {sensors: sensors.removeprefix("no ") for sensors in HIDDEN}
_ADDITIONS = {  # to a link's loops: what it has with another loop, and with 5% probes
    "exit": ({"entry": "entry and exit", "mid-link": "mid and exit"}, "exit, 5% probes"),
    "entry and exit": ({"mid-link": LOOPS}, "entry and exit, 5% probes"),
}
_ANSWERS = {
    "coverage_pct": ("Count in its interval (%)", ".0f"),
    "queue_rmse_veh": ("Queue RMSE (vehicles)", ".1f"),
    "queue_coverage_pct": ("Queue in its interval (%)", ".0f"),
    "wait_rmse_s": ("Wait RMSE (s)", ".1f"),
    "wait_coverage_pct": ("Wait in its interval (%)", ".0f"),
    "spillback_pct": ("Periods with spillback (%)", ".0f"),
    "spillback_brier": ("Brier score of its chance", ".3f"),
}
_LEAST = 0.01  # an exact result counts as this much, so that it cannot decide a ratio alone


def findings(tables: Tables) -> list[str]:
    table = tables["comparison"]
    own = where(table, sensors=OWN, fault=HEALTHY).set_index("scenario")["ratio"]
    on_totals = where(table, sensors=TOTALS).set_index("scenario")["rmse_veh"]
    on_totals /= where(table, sensors=LOOPS).set_index("scenario")["rmse_veh_rival"]
    compared = table.dropna(subset="ratio")
    lost = compared[compared["ratio"] > 1]
    fusion = where(tables["runs"], estimator="fusion", sensors=OWN, fault=HEALTHY)
    coverage = fusion.groupby("scenario")["coverage_pct"].mean()
    faulty = where(table, sensors=OWN, fault=list(LASTING))
    worse = faulty[faulty["rmse_veh"] > faulty["rmse_veh_healthy_vigos"]]
    return [
        f"With each scenario's own sensors, fusion's RMSE is {_overall(own):.2f} times that of the "
        f"best tuned baseline, as a geometric mean over {len(own)} scenarios.",
        f"The ratio is highest on {own.idxmax()}, at {own.max():.2f}. Given only the three loops' "
        "counts and occupancies and the signal or meter, with no pulse times, speeds or probes, "
        f"the mean ratio is {_overall(on_totals.dropna()):.2f}.",
        f"Over all sensor sets and faults it has the lower error in {len(compared) - len(lost)} of "
        f"{len(compared)} cases.{_exceptions('It loses on', lost)}",
        f"Its 90% intervals cover the true count {coverage.min():.0f} to {coverage.max():.0f}% of "
        "the time, by scenario.",
        f"With one faulty loop ({', '.join(faulty['fault'].unique())}), it is no worse than the "
        f"Vigos filter with healthy loops in {len(faulty) - len(worse)} of {len(faulty)} cases."
        + _exceptions("It is worse on", worse),
        *(_loop_or_probes(table, sensors) for sensors in _ADDITIONS),
    ]


def _overall(ratios: "pd.Series[float]") -> float:
    return geometric_mean(ratios.clip(lower=_LEAST))


def _exceptions(opening: str, cases: pd.DataFrame) -> str:
    what = cases["sensors"].where(cases["fault"] == HEALTHY, _faults(cases))
    by_scenario = what.groupby(cases["scenario"], sort=False)
    names = [f"{scenario} ({'; '.join(own)})" for scenario, own in by_scenario]
    return f" {opening} {listed(names)}." if names else ""


def _faults(cases: pd.DataFrame) -> "pd.Series[str]":
    return cases["station"] + " loop " + cases["fault"]


def _ratios(table: pd.DataFrame, sensors: str, base: str) -> "pd.Series[float]":
    """By scenario, fusion's error with one set of sensors over that with another."""
    errors = where(table, fault=HEALTHY).pivot_table("rmse_veh", "scenario", "sensors", sort=False)
    return errors[sensors] / errors[base].clip(lower=_LEAST)


def _loop_or_probes(table: pd.DataFrame, sensors: str) -> str:
    loops, probes = _ADDITIONS[sensors]
    factors = {name: _overall(_ratios(table, more, sensors)) for name, more in loops.items()}
    best = min(factors, key=lambda name: factors[name])
    wins = _ratios(table, loops[best], probes) < 1
    return (
        f"Added to {sensors} loops, "
        f"{listed(f'{name} loops multiply the error by {x:.2f}' for name, x in factors.items())}, "
        f"against {_overall(_ratios(table, probes, sensors)):.2f} for 5% probes. The {best} loops "
        f"are worth more than the probes on {listed(wins.index[wins], 'no scenario')}."
    )


def draw(page: Page, tables: Tables) -> None:
    table, fusion = tables["comparison"], where(tables["runs"], estimator="fusion", sensors=OWN)
    healthy = where(table, fault=HEALTHY)
    page.section(
        "Against the best baseline",
        "Each baseline gets pulse cleaning and is tuned for each scenario on other seeds. The best "
        "in each case is picked in hindsight. fusion has its defaults throughout.",
    )
    own = where(healthy, sensors=OWN)
    axes = {"xaxis": {"type": "category"}, "yaxis": NEVER_NEGATIVE}
    chart = Chart("Scenario, and its best baseline", "RMSE (vehicles)", 320, **axes)
    names = own["scenario"] + ", " + own["rival"]
    chart.bars("fusion", names, own["rmse_veh"], own["rmse_veh_ci95"])
    chart.bars("best baseline", names, own["rmse_veh_rival"], own["rmse_veh_ci95_rival"])
    page.chart(chart)

    page.section(
        "By sensors",
        "RMSE (vehicles), with the best baseline's in brackets. comparison.csv names it.",
    )
    _add_with_baselines(page, where(healthy, sensors=list(SENSORS)), "sensors", "Sensors")

    page.section(
        "With a faulty loop",
        f"The same, with one loop faulty on every link. {listed(PASSING).capitalize()} loops fail "
        "for the middle third of the run, and the others for all of it. "
        f"For their cost, {listed(SLOW_BASELINES)} are left out here.",
    )
    faulty = where(table[table["fault"] != HEALTHY], sensors=OWN)
    _add_with_baselines(page, faulty.assign(case=_faults(faulty)), "case", "Fault")
    vigos = (f"{row.rmse_veh_healthy_vigos:.2f} on {row.scenario}" for row in own.itertuples())
    page.text(f"With healthy loops, the Vigos filter has {listed(vigos)}.")
    page.text("The time for which fusion distrusts a loop (% of the run):")
    add_grid(page, fusion, "flagged_pct", down="fault", across="scenario", corner="Fault")

    page.section(
        "What each kind of evidence is worth",
        "From three loop stations and no probes, one kind is left out at a time.",
    )
    axes = {"xaxis": {"type": "category"}, "yaxis": {"type": "log", "dtick": "D2"}}
    chart = Chart("Left out", "RMSE (times that with all)", height=380, **axes)
    factors = pd.DataFrame({kind: _ratios(table, s, LOOPS) for s, kind in _LEFT_OUT.items()})
    for scenario, row in factors.iterrows():
        chart.points(str(scenario), row.index, row)
    page.chart(chart)

    _add_ablations(page, table)

    page.section("Intervals, queue, wait and spillback", "With each scenario's own sensors.")
    add_values(page, where(fusion, fault=HEALTHY), _ANSWERS, down="scenario", corner="Scenario")


def _add_ablations(page: Page, table: pd.DataFrame) -> None:
    """Older results have none."""
    without = table[table["sensors"].str.startswith(WITHOUT)]
    if without.empty:
        return
    page.section(
        "What each part of the filter is worth",
        "The RMSE without it, over that with it, on each scenario's own sensors. The rows for "
        "faulty loops are geometric means over the faults.",
    )
    case = ["scenario", "station", "fault"]
    both = without.merge(where(table, sensors=OWN), on=case, suffixes=("", "_whole"))
    loops = both["fault"].eq(HEALTHY).map({True: "", False: ", with a faulty loop"})
    both = both.assign(
        part=both["sensors"].str.removeprefix(WITHOUT) + loops,
        factor=both["rmse_veh"] / both["rmse_veh_whole"].clip(lower=_LEAST),
    )
    wide = both.pivot_table("factor", "part", "scenario", aggfunc=_overall, sort=False)
    rows = [[part, *(f"{factor:.2f}" for factor in row)] for part, row in wide.iterrows()]
    page.table(["Left out", *wide.columns], rows)


def _add_with_baselines(page: Page, table: pd.DataFrame, down: str, corner: str) -> None:
    ours = table["rmse_veh"].map("{:.2f}".format)
    baselines = table["rmse_veh_rival"].map(" ({:.2f})".format, na_action="ignore").fillna("")
    texts = table.assign(text=ours + baselines)
    wide = texts.pivot_table("text", down, "scenario", aggfunc="first", sort=False)
    page.table([corner, *wide.columns], wide.reset_index().to_numpy().tolist())
