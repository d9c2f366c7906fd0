"""Timing whole processes, and runs of a batch. Linux and macOS only."""

import json
import os
import resource
import subprocess
import sys
import time
from functools import partial
from statistics import median
from typing import NamedTuple

from spillback.networks.sumo.installation import environment
from spillback.runs.batches.jobs import Job, simulate

SPILLBACK = [sys.executable, "-c", "from spillback.runs.cli import main; main()"]


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float


def cost(command, folder=None):
    """Run a command to its end. The CPU time and the memory include its children's."""
    start_s = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    alike = environment() | {"OPENBLAS_NUM_THREADS": "1"}  # as spillback sets it for itself
    process = subprocess.Popen(list(map(str, command)), cwd=folder, env=alike, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"failed: {command}")
    return Cost(time.perf_counter() - start_s, usage.ru_utime + usage.ru_stime, _peak_mb(usage))


def cost_in_a_batch(worker, scenario, estimator, seed):
    """One run in a batch's worker. Its first also pays for the imports."""
    job = Job("", json.dumps(scenario.tables(), default=str), scenario.policy, (estimator,), seed)
    return worker.call(partial(_timed, job))


def _timed(job):
    start_s, start_cpu_s = time.perf_counter(), time.process_time()
    (outcome,) = simulate(job)
    if outcome["status"] != "done":
        raise RuntimeError(outcome["log"])
    peak_mb = _peak_mb(resource.getrusage(resource.RUSAGE_SELF))
    return Cost(time.perf_counter() - start_s, time.process_time() - start_cpu_s, peak_mb)


def _peak_mb(usage):
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def compare(title, rounds):
    """Print each label's medians. Ratios are round by round, since a machine's speed drifts."""
    first = next(iter(rounds[0]))
    print(f"{title}, median of {len(rounds)}")
    print(f"{'':<28}  wall s   CPU s  peak MB  CPU over {first} (least, most)")
    for label in rounds[0]:
        wall_s, cpu_s, peak_mb = map(median, zip(*(costs[label] for costs in rounds), strict=True))
        ratios = [costs[label].cpu_s / costs[first].cpu_s for costs in rounds]
        spread = f"{median(ratios):.2f} ({min(ratios):.2f}, {max(ratios):.2f})"
        print(f"{label:<28} {wall_s:7.2f} {cpu_s:7.2f} {peak_mb:8.0f}  {spread}")
