"""What watching a city costs beside SUMO, and how much of that is SUMO's own interface.

Usage: python benchmarks/city.py MODEL.sumocfg [ESTIMATOR [REPEATS]]

The scenario is the one that `spillback init` writes. Copy the model's folder first, since plain
`sumo` may write outputs into it.
"""

import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from timing import SPILLBACK, compare, cost, cost_in_a_batch

from spillback.networks.scenario.loading import load_scenario
from spillback.networks.sumo.installation import program
from spillback.plugin.sumo.files import own_seed, prepare
from spillback.runs import init
from spillback.runs.parallel.pool import Worker

LIBSUMO = """
import sys, libsumo
polls = sys.argv[1] == "poll"
libsumo.start(["sumo", *sys.argv[2:]])
loops, zones = libsumo.inductionloop.getIDList(), libsumo.lanearea.getIDList()
while libsumo.simulation.getTime() < libsumo.simulation.getEndTime():
    libsumo.simulationStep()
    if polls:
        list(map(libsumo.inductionloop.getVehicleData, loops))
        list(map(libsumo.lanearea.getLastStepVehicleNumber, zones))
libsumo.close()
"""


def main(model, estimator="fusion", repeats=3):
    model = Path(model).resolve()
    with TemporaryDirectory() as scratch, closing(Worker()) as worker:
        scenario = init(model, Path(scratch, "city.toml")).scenario
        loaded = load_scenario(scenario)
        seed = own_seed(loaded)
        with_detectors = prepare(loaded, seed, Path(scratch)).arguments
        plain = ["-c", model, "--no-step-log", "--no-warnings"]
        ours = [scenario, "--estimator", estimator, "--out=run", "--overwrite"]
        commands = {
            "plain sumo": [program("sumo"), *plain],
            "libsumo, reading nothing": [sys.executable, "-c", LIBSUMO, "step", *plain],
            "libsumo, polling detectors": [sys.executable, "-c", LIBSUMO, "poll", *with_detectors],
            "spillback run": [*SPILLBACK, "run", *ours],
        }
        cost_in_a_batch(worker, load_scenario(scenario, {"duration_s": 60}), estimator, seed)
        rounds = [
            {label: cost(command, scratch) for label, command in commands.items()}
            | {"a further run in a batch": cost_in_a_batch(worker, loaded, estimator, seed)}
            for _ in range(int(repeats))
        ]
    compare(f"{model.stem}, {estimator}", rounds)


if __name__ == "__main__":
    main(*sys.argv[1:])
