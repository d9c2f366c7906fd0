"""The baselines are tuned on runs of their own. Then each run is sensed and replayed many ways."""

import json
from collections.abc import Hashable, Iterable
from itertools import product
from typing import Any, get_args

import pandas as pd

from spillback.estimators.fusion.estimator import Rule
from spillback.plugin import catalogue
from spillback.runs.metrics.scores import Scores
from spillback.runs.parallel.work import Row, Rows, Tables, Work, reporting_seeds, tuning_seeds
from spillback.runs.simulation.recordings import Recording
from spillback.runs.studies.fusion.baselines import CLEANINGS, RULE, cleaned_recording
from spillback.runs.studies.fusion.traffic import (
    DEAD,
    HEALTHY,
    HIDDEN,
    LASTING,
    LOOPS,
    OWN,
    PASSING,
    PROBES,
    SENSORS,
    STATIONS,
    Traffic,
)
from spillback.runs.studies.means import means, where

TABLES = ("runs", "means", "comparison", "tuning")

DURATIONS_S = {  # the whole study's, and the quick one's
    "link": (4980, 1240),
    "ramp": (3600, 900),
    "ramp-long": (4800, 1200),
    "arterial": (900, 220),
    "approach": (1800, 440),
}
SLOW_BASELINES = ("network-ekf", "baras-a", "baras-c")  # left out of the fault cases
WITHOUT = "without "
"""In the column `sensors`, this and a rule's name stand for the scenario's own sensors."""
RULES = get_args(Rule)
RULES_FOR_FAULTS = ("health", "error_learning", "recovery")
_CASE = ["scenario", "sensors", "station", "fault"]

Baselines = dict[str, dict[str, Any]]
"""Each baseline's parameters."""


def _grid(**values: Iterable[Any]) -> list[dict[str, Any]]:
    return [dict(zip(values, setting, strict=True)) for setting in product(*values.values())]


_PROBE_GRID = _grid(probes_per_update=(1, 2, 5), state_variance_veh2=(1, 5, 25))
GRIDS = {
    "conservation": _grid(),
    "occupancy": _grid(),
    "entry-times": _grid(use=[RULE], soonest=(0.4, 0.8), idle_s=(4, 8, 16, 40)),
    "vigos": _grid(gain=(0.01, 0.02, 0.05, 0.1, 0.2, 0.4), period_s=(10, 20, 60)),
    "lee": _grid(gain=(0.02, 0.05, 0.15), jump_pct=(35, 100), period_s=(20, 60)),
    "baras-a": _grid(departure_veh_s=(0.45, 0.6)),
    "baras-c": _grid(departure_veh_s=(0.55, 0.75)),
    "network-ekf": _grid(count_noise=(0.02, 0.05, 0.2)),
    "probe-kf": _PROBE_GRID,
    "probe-akf": _PROBE_GRID,
}


def measure(work: Work, quick: bool) -> Tables:
    cases = [(brief if quick else whole, name) for name, (whole, brief) in DURATIONS_S.items()]
    calls = [(seed, *case) for case in cases for seed in tuning_seeds(1 if quick else 2)]
    tried = work.run(tuning_trial, calls)["tuning"]
    cleaned_by = tried.groupby("scenario")[["close_s", "beside_s"]].first()
    cleanings = dict(zip(cleaned_by.index, cleaned_by.to_numpy().tolist(), strict=True))
    tuning = _best_settings(tried).join(cleaned_by, on="scenario")
    tuned: dict[str, Baselines] = {scenario: {} for scenario in DURATIONS_S}
    for scenario, name, setting in tuning[["scenario", "estimator", "setting"]].to_numpy():
        tuned[scenario][name] = json.loads(setting)
    faults = [DEAD] if quick else [*LASTING, *PASSING]
    runs = work.run(
        trial,
        (
            (seed, duration_s, scenario, tuned[scenario], cleanings[scenario], faults)
            for duration_s, scenario in cases
            for seed in reporting_seeds(1 if quick else 3)
        ),
    )["runs"]
    errors = means(runs, [*_CASE, "estimator"], ["rmse_veh"])
    return {"runs": runs, "means": errors, "comparison": compare(errors), "tuning": tuning}


def tuning_trial(seed: int, duration_s: int, scenario: str) -> Rows:
    """Every setting of every baseline, on the three loops or on 10% probes."""
    traffic, rows = Traffic(seed, duration_s, scenario), []
    for recording in (traffic.sensed(LOOPS), traffic.sensed(PROBES)):
        cleaning = best_cleaning(recording)
        clean = cleaned_recording(recording, *cleaning)
        for name in fitting(recording, GRIDS):
            for place, parameters in enumerate(GRIDS[name]):
                setting = json.dumps(parameters)
                head = {"scenario": scenario, "place": place, "setting": setting}
                head |= {"close_s": cleaning[0], "beside_s": cleaning[1]}
                rows += [head | row for row in baseline_errors(clean, {name: parameters})]
    return {"tuning": rows}


def best_cleaning(recording: Recording) -> tuple[float, float]:
    """The pulse cleaning that suits the two baselines which rely most on the counts."""
    judges: Baselines = {
        "vigos": {"gain": 0.05},
        "entry-times": {"use": RULE, "soonest": 0.5, "idle_s": 16},
    }
    if not any("pulses" in link.sensors for link in recording.links.values()):
        return CLEANINGS[0]

    def error(cleaning: tuple[float, float]) -> float:
        rows = baseline_errors(cleaned_recording(recording, *cleaning), judges)
        return float(sum(row["rmse_veh"] for row in rows))

    return min(CLEANINGS, key=error)


def _best_settings(tried: pd.DataFrame) -> pd.DataFrame:
    """A row for each scenario and baseline. Of settings that tie, the first in the grid."""
    errors = tried.groupby(["scenario", "estimator", "place", "setting"])["rmse_veh"].mean()
    best = errors.groupby(["scenario", "estimator"]).idxmin()
    return errors.loc[best.tolist()].reset_index().drop(columns="place")


def trial(
    seed: int,
    duration_s: int,
    scenario: str,
    baselines: Baselines,
    cleaning: list[float],
    faults: list[str],
) -> Rows:
    traffic = Traffic(seed, duration_s, scenario)
    runs: list[Row] = []

    def add(rows: list[Row], sensors: str, station: str = "none", fault: str = HEALTHY) -> None:
        head = {"scenario": scenario, "sensors": sensors, "station": station, "fault": fault}
        runs.extend(head | {"seed": seed} | row for row in rows)

    replayed: dict[Hashable, list[Row]] = {}
    for sensors in SENSORS:
        recording = traffic.sensed(sensors)
        add([_fusion(recording)], sensors)
        clean = cleaned_recording(recording, *cleaning)
        for name in fitting(recording, baselines):
            if (key := (name, _read_by(name, sensors))) not in replayed:
                replayed[key] = baseline_errors(clean, {name: baselines[name]})
            add(replayed[key], sensors)
        if sensors == OWN:
            for rule in RULES:
                add([_fusion(recording, rule)], WITHOUT + rule)
        if sensors == LOOPS:
            for name, hiding in HIDDEN.items():
                add([_fusion(hiding.applied(recording))], name)
    quicker = {name: baselines[name] for name in baselines if name not in SLOW_BASELINES}
    for station, fault in product(STATIONS, faults):
        recording = traffic.sensed(OWN, station, fault)
        others = baseline_errors(cleaned_recording(recording, *cleaning), quicker)
        add([_fusion(recording), *others], OWN, station, fault)
        for rule in RULES_FOR_FAULTS:
            add([_fusion(recording, rule)], WITHOUT + rule, station, fault)
    return {"runs": runs}


def _read_by(baseline: str, sensors: str) -> Hashable:
    """The part of a set of sensors that a baseline reads. Sets that share it need one replay."""
    if baseline.startswith("probe"):
        return sensors
    return ("entry", "exit") if baseline == "network-ekf" else SENSORS[sensors].loops


def fitting(recording: Recording, methods: Iterable[str]) -> list[str]:
    links, find = recording.links.values(), catalogue.estimators.find
    return [
        name
        for name in methods
        if not any(find(name, {"entry-times": {"use": RULE}}).lacks(link) for link in links)
    ]


def baseline_errors(recording: Recording, baselines: Baselines) -> list[Row]:
    if not (names := fitting(recording, baselines)):
        return []
    return [
        {"estimator": row["estimator"], "rmse_veh": row["rmse"]}
        for row in recording.score({name: baselines[name] for name in names}).overall()
        if row["quantity"] == "count"
    ]


def _fusion(recording: Recording, *without: str) -> Row:
    scores, flagged = Scores({"fusion": "count"}), []
    for period in recording.replay({"fusion": {"without": without}}):
        scores(period)
        estimates = period.estimates["fusion"].values()
        flagged += [
            bool(each.health.keys() - {"model"}) for each in estimates
        ]  # a misfit is no loop
    of = {row["quantity"]: row for row in scores.overall()}
    spillback = of["spillback_chance"]
    return {
        "estimator": "fusion",
        "rmse_veh": of["count"]["rmse"],
        "coverage_pct": of["count"]["coverage_pct"],
        "queue_rmse_veh": of["queue"]["rmse"],
        "queue_coverage_pct": of["queue"]["coverage_pct"],
        "wait_rmse_s": of["wait_s"]["rmse"],
        "wait_coverage_pct": of["wait_s"]["coverage_pct"],
        "spillback_pct": 100 * spillback["mean_truth"],
        "spillback_brier": spillback["rmse"] ** 2,
        "flagged_pct": 100 * sum(flagged) / len(flagged),
    }


def compare(errors: pd.DataFrame) -> pd.DataFrame:
    """A row for each case: fusion, the best baseline in hindsight, and Vigos on healthy loops."""
    is_fusion = errors["estimator"] == "fusion"
    best = errors[~is_fusion].sort_values("rmse_veh").drop_duplicates(_CASE).drop(columns="seeds")
    best = best.rename(columns={"estimator": "rival"})
    table = errors[is_fusion].drop(columns="estimator")
    table = table.merge(best, on=_CASE, how="left", suffixes=("", "_rival"))
    vigos = where(errors, estimator="vigos", sensors=OWN, fault=HEALTHY).set_index("scenario")
    return table.assign(
        ratio=table["rmse_veh"] / table["rmse_veh_rival"],
        rmse_veh_healthy_vigos=table["scenario"].map(vigos["rmse_veh"]),
    )
