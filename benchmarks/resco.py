"""Signal policies on the RESCO networks (Ault and Sharon 2021), as `spillback init` finds them.

Delay is the mean of SUMO's time loss plus the wait to enter, over all trips, finished or not, from
SUMO's own trip file. There are no probes. On the RESCO networks, teleporting is off.

FOLDER is your own copy of RESCO, such as sumo_rl/nets/RESCO in github.com/LucasAlegre/sumo-rl. Any
other model under it can be named too, by the name of its .sumocfg.
"""

import argparse
import random
import subprocess
import sys
import time
import xml.etree.ElementTree as ET
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from timing import SPILLBACK, cost

from spillback.controllers.signals.sequencer import Sequencer
from spillback.estimators import InputError
from spillback.networks.scenario.loading import load_scenario
from spillback.networks.sumo.installation import environment, program
from spillback.plugin.sumo.drive import launch
from spillback.runs import init
from spillback.runs.simulation.single import assemble

# From the result files in github.com/Pi-Star-Lab/RESCO: fixed time, and the best learner's best
# episode. They come from SUMO 1.9, with perfect sensing and a decision every 10 s.
PUBLISHED_S = {
    "cologne1": (56.6, 26.05),
    "cologne8": (63.8, 21.62),
    "ingolstadt7": (91.3, 31.19),
    "ingolstadt21": (133.1, 59.64),
}
POLICIES = ["none", "actuated", "max-pressure", "queue-clearing", "predictive"]
NO_PROBES = {"probes.penetration_pct": 0}
UNWATCHED = {"period_s": 60, "estimator": "conservation"}  # `actuated` reads no estimate
LOCKED_S = 600  # a trip that has stood this long, and is not over, is in a gridlock


def simulate(scenario, seed, policy, overrides, failed_pct):
    """One run's trips and collisions."""
    overrides = NO_PROBES | overrides | (UNWATCHED if policy in ("none", "actuated") else {})
    if failed_pct:
        overrides |= failures(load_scenario(scenario), seed, failed_pct)
    with assemble(load_scenario(scenario, overrides), seed, policy, ()) as (loop, prepared):
        prepared.arguments.extend(["--statistic-output", "statistics.xml"])
        prepared.arguments.extend(["--tripinfo-output", "trips.xml"])
        prepared.arguments.extend(
            f"--tripinfo-output.write-un{x}" for x in ("finished", "departed")
        )
        if scenario.stem in PUBLISHED_S:
            prepared.arguments.extend(["--time-to-teleport", "-1"])
        if policy == "none" and not loop.scenario.duration_s:
            command = [program("sumo"), *prepared.arguments]
            subprocess.run(command, env=environment(), check=True, capture_output=True)
        else:
            with launch(loop, prepared) as drive:
                for _ in drive:
                    pass
        return measures(prepared.folder)


def measures(folder):
    found = ET.parse(next(folder.rglob("trips.xml"))).iter("tripinfo")
    columns = ["timeLoss", "departDelay", "waitingTime", "arrival"]
    trips = pd.DataFrame([trip.attrib for trip in found])[columns].astype(float)
    totals = ET.parse(next(folder.rglob("statistics.xml")))
    return {
        "delay_s": round((trips["timeLoss"] + trips["departDelay"]).mean(), 2),
        "wait_p95_s": round(trips["waitingTime"].quantile(0.95), 1),
        "gridlocks": int(((trips["arrival"] < 0) & (trips["waitingTime"] > LOCKED_S)).any()),
        "collisions": int(totals.find("safety").get("collisions")),
        "teleports": int(totals.find("teleports").get("total")),
    }


def failures(scenario, seed, failed_pct):
    """Overrides that make this share of the loops dead or stuck from the start, half of each."""
    with assemble(scenario, seed, "none", ["conservation"]) as (_, prepared):
        stations = [each for site in prepared.layout.links.values() for each in site.stations]
    loops = [f"{each.name}_{lane}" for each in stations for lane in range(len(each.loops))]
    failed = random.Random(seed).sample(loops, max(round(len(loops) * failed_pct / 100), 1))
    kinds = ("dead", "stuck")
    return {f"errors.{x}.faults": [{"kind": kinds[(n + seed) % 2]}] for n, x in enumerate(failed)}


def summary(runs):
    table = runs.groupby(["network", "policy"], sort=False).agg(
        seeds=("seed", "size"),
        delay_s=("delay_s", "mean"),
        worst_seed_s=("delay_s", "max"),
        wait_p95_s=("wait_p95_s", "mean"),
        **{name: (name, "sum") for name in ("gridlocks", "collisions", "teleports")},
    )
    own_s = runs[runs["policy"] == "none"].groupby("network")["delay_s"].mean()
    table.insert(
        2,
        "of_fixed_time",
        [row.delay_s / own_s.get(at[0], float("nan")) for at, row in table.iterrows()],
    )
    lines = [table.round(2).to_string(na_rep="")]
    for name in filter(PUBLISHED_S.__contains__, runs["network"].unique()):
        fixed_s, learner_s = PUBLISHED_S[name]
        lines.append(
            f"Published for {name}: fixed time {fixed_s} s, and the best learner {learner_s} s, "
            f"or {learner_s / fixed_s:.2f} of that."
        )
    return "\n".join(lines)


def time_it(config, scenario):
    """A whole run's CPU time beside plain `sumo`, and then what a junction takes at a reading."""
    plain = [program("sumo"), "-c", config, "--no-step-log", "--time-to-teleport", "-1"]
    ours = [*SPILLBACK, "run", scenario, "--policy", "predictive", "--overwrite"]
    ours += ["--set", "probes.penetration_pct=0", "--out", scenario.with_suffix("")]
    cost([*ours, "--set", "duration_s=60"])  # numba compiles at the first run
    plain_s, ours_s = cost(plain).cpu_s, cost(ours).cpu_s
    taken_s, observe, ask = Counter(), Sequencer.observe, Sequencer.ask

    def timed(half):
        def timed_half(sequencer, time_s, links):
            start_s = time.perf_counter()
            half(sequencer, time_s, links)
            taken_s[sequencer, time_s] += time.perf_counter() - start_s

        return timed_half

    Sequencer.observe, Sequencer.ask = timed(observe), timed(ask)
    simulate(scenario, 1, "predictive", {}, 0)
    Sequencer.observe, Sequencer.ask = observe, ask
    taken_ms = 1000 * pd.Series(list(taken_s.values()))
    print(
        f"{config.stem}: plain sumo {plain_s:.1f} s, predictive {ours_s:.1f} s, or "
        f"{ours_s / plain_s:.2f} times. A decision takes {taken_ms.mean():.3f} ms a junction, and "
        f"99% take under {taken_ms.quantile(0.99):.3f} ms."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("networks", nargs="*", default=list(PUBLISHED_S), metavar="NETWORK")
    parser.add_argument("--policy", action="append", help="Repeatable. `none` is the own plan.")
    parser.add_argument("--estimator", default="fusion")
    parser.add_argument("--stage-order", default="free", choices=["free", "skipping", "strict"])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=101)
    parser.add_argument("--failed-pct", type=float, default=0, help="Loops dead or stuck.")
    parser.add_argument("--time", action="store_true", help="Time `predictive` instead.")
    asked = parser.parse_args()
    configs = {name: next(asked.folder.rglob(f"{name}.sumocfg"), None) for name in asked.networks}
    if missing := [name for name, config in configs.items() if not config]:
        parser.error(f"{asked.folder} holds no {missing[0]}.sumocfg. Give your copy of RESCO.")
    overrides = {"estimator": asked.estimator, "signals.stage_order": asked.stage_order}
    rows = []
    with TemporaryDirectory() as scratch:
        for name, config in configs.items():
            scenario = init(config, Path(scratch, f"{name}.toml")).scenario
            if asked.time:
                time_it(config, scenario)
                continue
            for policy in asked.policy or POLICIES:
                for seed in range(asked.first_seed, asked.first_seed + asked.seeds):
                    found = simulate(scenario, seed, policy, overrides, asked.failed_pct)
                    rows.append({"network": name, "policy": policy, "seed": seed} | found)
                    print(*(f"{k} {v}" for k, v in rows[-1].items()), sep=", ", file=sys.stderr)
    if rows:
        print(summary(pd.DataFrame(rows)))


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(str(error))
