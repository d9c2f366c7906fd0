"""One simulation of a batch, as a worker runs it. It leaves no files."""

import json
import random
import re
from collections.abc import Callable, Generator, Mapping, Sequence
from functools import partial
from tempfile import gettempdir
from typing import Any, NamedTuple

import numpy as np

from spillback.estimators.errors import InputError
from spillback.networks.scenario.schema import Scenario
from spillback.networks.sumo.installation import SumoError
from spillback.plugin.loop import ControlLoop
from spillback.plugin.sumo.drive import launch
from spillback.runs.batches.bundle import on_worker, with_moved_paths
from spillback.runs.batches.places import Places
from spillback.runs.metrics.scores import Scores
from spillback.runs.parallel.pool import Worker, WorkerCrashedError, WorkerHungError
from spillback.runs.parallel.worker import beat
from spillback.runs.simulation.session import summarise
from spillback.runs.simulation.single import assemble, failure, outcome

FINISHED = ("done", "gridlock")
"""Another try would end the same. The other statuses are `failed`, `crashed` and `hung`."""
_MOST_LINKS_KEPT = 50
_MOST_LOG_CHARACTERS = 2000

Outcome = dict[str, Any]
"""A run's `status` and `log`, and if it finished its `metrics`, `links` and `places`."""


class Job(NamedTuple):
    name: str
    """The same for jobs that differ only in their seed."""
    scenario_json: str
    policy: str
    estimators: tuple[str, ...]
    """More than one only if the policy reads no estimate."""
    seed: int = 0


ShareOut = Callable[[Sequence[Job]], Generator[tuple[Job, list[Outcome]], None, None]]
"""Runs jobs, and gives each with its outcomes as they finish."""


def attempt(
    worker: Worker, job: Job, timeout_s: float, moved: Mapping[str, str] | None = None
) -> list[Outcome]:
    """An outcome for each of the job's estimators, whatever becomes of the worker.

    `moved` is a bundle's, on a worker that has unpacked it.
    """
    try:
        outcomes = worker.call(partial(simulate, job, moved), timeout_s)
    except WorkerHungError as error:
        outcomes = [unfinished("hung", error)]
    except WorkerCrashedError as error:
        outcomes = [unfinished("crashed", error)]
    except (OSError, RuntimeError) as error:
        worker.stop()  # libsumo may be in any state
        outcomes = [unfinished("failed", error)]
    if len(outcomes) == len(job.estimators):
        return outcomes
    # It failed with several estimators, and any one of them may be to blame.
    alone = (job._replace(estimators=(name,)) for name in job.estimators)
    return [attempt(worker, each, timeout_s, moved)[0] for each in alone]


def unfinished(status: str, cause: object) -> Outcome:
    """Control characters are left out of the log, which goes to a terminal and a CSV file."""
    log = "".join(each for each in str(cause) if each.isprintable() or each in "\n\t")
    return {"status": status, "log": log[:_MOST_LOG_CHARACTERS]}


def simulate(job: Job, moved: Mapping[str, str] | None = None) -> list[Outcome]:
    tables, policy, estimators = json.loads(job.scenario_json), job.policy, list(job.estimators)
    if moved is not None:
        tables = on_worker(tables, moved)
        policy, estimators = with_moved_paths([policy, estimators], moved)
    # A user's class may draw from these, and must not feel the runs that came before.
    random.seed(job.seed)
    np.random.seed(job.seed)
    is_assembled = has_started = False
    try:
        with assemble(Scenario(**tables), job.seed, policy, estimators) as (loop, prepared):
            loop.needs_group_truth = False
            loop.listeners.append(scores := Scores(loop.estimation.quantities, own_only=True))
            is_assembled = True
            with launch(loop, prepared) as drive:
                has_started = True
                beat()
                places = Places(loop)
                for _ in drive:
                    places.after_period()
                    beat()
                status, message = outcome(drive, loop)
    except Exception as error:
        if isinstance(error, InputError) and is_assembled and not has_started:
            raise  # SUMO refuses the model, and would for every seed
        log = _without_scratch(failure(error, loop) if has_started else str(error))
        if isinstance(error, SumoError):
            raise SumoError(log) from None
        return [unfinished("failed", log)]
    loop.finish()
    where = {"places": places.rows()}
    return [_finished(loop, scores, name, status, message) | where for name in estimators]


def _finished(
    loop: ControlLoop, scores: Scores, estimator: str, status: str, message: str
) -> Outcome:
    loop.driver = estimator  # the summary holds the driver's errors
    summary = summarise(loop, scores, status, message)
    kept = list(loop.metering.ramps or loop.links)[:_MOST_LINKS_KEPT]
    links = {name: summary["link_metrics"][name] for name in kept}
    return {"status": status, "log": message, "metrics": summary["metrics"], "links": links}


def _without_scratch(log: str) -> str:
    """Less the worker's temporary folder and the run's in it, which differ each time."""
    return re.sub(rf"{re.escape(gettempdir())}([/\\]spillback-\w+[/\\])?", "", log)
