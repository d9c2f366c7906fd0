"""Spillback against time spent, on each road."""

import pandas as pd

from spillback.runs.reports.charts import Chart, values
from spillback.runs.reports.page import Page
from spillback.runs.studies.figures import add_grid, listed
from spillback.runs.studies.means import Mean, difference, over_seeds, where
from spillback.runs.studies.policies.trials import BIASED, NO_ESTIMATE, NOISY, ORACLE, ROADS
from spillback.runs.work import Tables

TITLE = "What an estimate is worth to traffic"

_TITLES = {
    "tts_veh_h": "Time spent (veh·h)",
    "spillback_s": "Spillback (s)",
    "max_wait_s": "Longest wait (s)",
}
_MOST_FAILURES_NAMED = 10


def findings(tables: Tables) -> list[str]:
    runs = tables["runs"]
    done = where(runs, status="done")
    usual = {road: where(done, scenario=road, loops=NOISY) for road in runs["scenario"].unique()}
    less = {
        value: sum(_change(road, rows, value).mean < 0 for road, rows in usual.items())
        for value in ("spillback_s", "tts_veh_h")
    }
    sentences = [
        f"Against a policy that reads no estimate, steering by one gives less spillback on "
        f"{less['spillback_s']} of {len(usual)} roads, and less time spent on {less['tts_veh_h']}.",
        *(_on_road(road, rows) for road, rows in usual.items()),
    ]
    if BIASED in done["loops"].unique():
        sentences += [_with_bias(road, where(done, scenario=road)) for road in usual]
    if len(done) < len(runs):
        sentences[0] += f" {len(runs) - len(done)} of {len(runs)} runs did not finish."
        sentences.insert(1, _failures(runs[runs["status"] != "done"]))
    return sentences


def _change(scenario: str, rows: pd.DataFrame, value: str) -> Mean:
    """The road's first informed policy on its first estimator, less its rival."""
    road = ROADS[scenario]
    pair = where(rows, estimator=[NO_ESTIMATE, road.estimators[0]])
    return difference(pair, value, "policy", road.informed[0], road.blind[0])


def _on_road(scenario: str, rows: pd.DataFrame) -> str:
    road = ROADS[scenario]
    rival, policy, estimator = road.blind[0], road.informed[0], road.estimators[0]
    ours, theirs, on_truth = (
        over_seeds(rows, "spillback_s", policy=name, estimator=driver)
        for name, driver in ((policy, estimator), (rival, NO_ESTIMATE), (policy, ORACLE))
    )
    return (
        f"On {scenario}, {policy} on {estimator} has {ours:.0f} s of spillback, against "
        f"{theirs:.0f} s for {rival} and {on_truth:.0f} s on the true count. Time spent differs "
        f"from {rival}'s by {_change(scenario, rows, 'tts_veh_h'):+.1f} veh·h."
    )


def _with_bias(scenario: str, rows: pd.DataFrame) -> str:
    policy = ROADS[scenario].informed[0]
    hurt = [
        estimator
        for estimator, own in where(rows, policy=policy).groupby("estimator", sort=False)
        if difference(own, "spillback_s", "loops", BIASED, NOISY).sign > 0
    ]
    return (
        f"On {scenario}, entry loops that miss 15% more are shown to add spillback under {policy} "
        f"on {listed(hurt, 'no estimator')}."
    )


def _failures(failed: pd.DataFrame) -> str:
    names = [
        f"{run.policy} on {run.estimator} ({run.scenario}, {run.loops}, seed {run.seed})"
        for run in failed.head(_MOST_FAILURES_NAMED).itertuples()
    ]
    if more := len(failed) - len(names):
        names.append(f"{more} more in runs.csv")
    return f"These runs did not finish, and are in no mean: {listed(names)}."


def draw(page: Page, tables: Tables) -> None:
    for scenario, rows in where(tables["runs"], status="done").groupby("scenario", sort=False):
        page.section(
            str(scenario),
            "Each point is a policy on one estimator, with the scenario's own noisy loops. Point "
            "at it for the estimator's name. Lower left is better.",
        )
        page.chart(_trade_off(where(tables["means"], scenario=scenario, loops=NOISY)))
        on = (" on " + rows["estimator"]).where(rows["estimator"] != NO_ESTIMATE, "")
        rows = rows.assign(arm=rows["policy"] + on, loops=rows["loops"] + " loops")
        for value, title in _TITLES.items():
            add_grid(page, rows, value, down="arm", across="loops", corner=title)


def _trade_off(arms: pd.DataFrame) -> Chart:
    chart = Chart(_TITLES["spillback_s"], _TITLES["tts_veh_h"], yaxis={"rangemode": "normal"})
    for policy, own in arms.groupby("policy", sort=False):
        chart.points(
            str(policy),
            own["spillback_s"],
            own["tts_veh_h"],
            x_error=own["spillback_s_ci95"],
            y_error=own["tts_veh_h_ci95"],
        )
        chart.traces[-1]["text"] = values(own["estimator"])
    return chart
