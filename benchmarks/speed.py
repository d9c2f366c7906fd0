"""What the loop costs beside SUMO, as whole processes on the same traffic.

Usage: python benchmarks/speed.py [SCENARIO [REPEATS [KEY=VALUE]...]]

The baselines run a fixed plan that repeats every light that our meters showed, so their vehicles
drive just as ours did.
"""

import sys
from contextlib import closing
from itertools import groupby
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from timing import SPILLBACK, compare, cost, cost_in_a_batch

from spillback.networks.scenario.loading import load_scenario, parse_overrides
from spillback.networks.sumo.installation import program
from spillback.networks.sumo.xml_files import element, write_xml
from spillback.plugin.loop import ControlLoop
from spillback.plugin.sumo.backend import Sumo
from spillback.plugin.sumo.files import LOOPS, prepare
from spillback.plugin.sumo.launch import in_process
from spillback.runs.parallel.pool import Worker

BARE_LIBSUMO = """
import sys, libsumo
libsumo.start(sys.argv[1:])
while libsumo.simulation.getMinExpectedNumber():
    libsumo.simulationStep()
libsumo.close()
"""
POLLING_TRACI = """
import sys, traci
traci.start(sys.argv[1:])
loops = traci.inductionloop.getIDList()
while traci.simulation.getMinExpectedNumber():
    traci.simulationStep()
    for loop in loops:
        traci.inductionloop.getVehicleData(loop)
traci.close()
"""


def write_model_with_fixed_plan(scenario, folder):
    prepared = prepare(scenario, 1, folder)
    loop = ControlLoop(scenario, prepared.layout, 1, estimators=["fusion"])
    shown = {prepared.layout.links[name].exits[0].signal: [] for name in loop.metering.ramps}
    with in_process(prepared) as sumo:
        loop.start(Sumo(sumo, prepared.layout))
        while sumo.simulation.getMinExpectedNumber():
            sumo.simulationStep()
            for signal, states in shown.items():
                states.append(sumo.trafficlight.getRedYellowGreenState(signal))
            loop.after_step()
    programs = (
        element(
            "tlLogic",
            {"id": signal, "programID": "as_shown", "type": "static"},
            (
                element("phase", {"state": state, "duration": len(list(steps)) * scenario.step_s})
                for state, steps in groupby(states)
            ),
        )
        for signal, states in shown.items()
    )
    write_xml(folder / "shown.add.xml", "additional", programs)


def main(name="corridor", repeats=5, *settings):
    scenario = load_scenario(name, parse_overrides(settings))
    with TemporaryDirectory() as scratch, closing(Worker()) as worker:
        write_model_with_fixed_plan(scenario, Path(scratch))
        sumo = [program("sumo"), "-c", "road.sumocfg", "--no-step-log", "--no-warnings", "-a"]
        plan = "road.add.xml,shown.add.xml"
        ours = [*SPILLBACK, "run", name, "--estimator=fusion", "--out=out", "--overwrite"]
        commands = {
            "plain sumo": [*sumo, plan],
            "bare libsumo loop": [sys.executable, "-c", BARE_LIBSUMO, *sumo, plan],
            "polling TraCI loop": [sys.executable, "-c", POLLING_TRACI, *sumo, f"{plan},{LOOPS}"],
            "spillback run": [*ours, *(f"--set={setting}" for setting in settings)],
        }
        cost_in_a_batch(worker, scenario, "fusion", 1)
        rounds = [
            {label: cost(command, scratch) for label, command in commands.items()}
            | {"a further run in a batch": cost_in_a_batch(worker, scenario, "fusion", 1)}
            for _ in range(int(repeats))
        ]
    compare(name, rounds)
    for words in ("--help", "list"):
        print(
            f"spillback {words}: {median(cost([*SPILLBACK, words]).wall_s for _ in range(5)):.2f} s"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
