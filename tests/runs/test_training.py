from math import isfinite
from pathlib import Path

import numpy as np
import pytest

from spillback.estimators import InputError
from spillback.estimators.probe_akfnn import exit_share
from spillback.runs import run, train
from spillback.runs.training.probe_network import fit_network

SAMPLE = Path(__file__).parents[1] / "formats" / "probe-network.toml"
SHORT = {"duration_s": 900, "probes.penetration_pct": 60, "links.approach.loops": ["entry"]}


def run_with(calibration):
    overrides = SHORT | {"duration_s": 300, "links.*.calibration": str(calibration)}
    return run("approach", estimators=["probe-akfnn"], overrides=overrides)


def test_the_fit_recovers_a_network_that_it_can_express():
    true = [-0.05, 0.1, 0.02, 0.0, -0.03, 0.4, 0.4, 0.5]
    inputs = np.random.default_rng(1).uniform(0, [50, 10, 12, 12, 12], (200, 5))
    fit = fit_network([(*row, exit_share(true, row)) for row in inputs])
    unseen = [20, 5, 3, 9, 6]
    assert exit_share(fit.weights, unseen) == pytest.approx(exit_share(true, unseen), abs=1e-6)
    assert [part["samples"] for part in fit.parts] == [140, 30, 30]


def test_what_train_writes_runs_on_a_link_with_only_an_entry_loop(tmp_path):
    out = tmp_path / "network.toml"
    trained = train("approach", overrides=SHORT, seeds=1, jobs=1, out=out)
    result = run_with(out)
    used = result.summary["scenario"]["links"]["approach"]["estimators"]["probe-akfnn"]
    assert used["weights"] == trained.parameters["probe-akfnn"]["weights"]
    assert result.estimates["estimate"].nunique() > 2
    with pytest.raises(InputError, match="already exists"):
        train("approach", out=out)


def test_the_sample_file_opens():
    assert isfinite(run_with(SAMPLE).metrics["rmse"])


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"probes.penetration_pct": 0}, "has no probe vehicles"),
        ({"links.approach.loops": ["exit"]}, "no link has entry loops"),
        ({"estimators.probe-akfnn.links": ["aproach"]}, "Did you mean 'approach'"),
        ({"duration_s": 60}, "gave [0-9] samples.*Raise --seeds"),
    ],
)
def test_a_scenario_that_cannot_train_is_refused(overrides, message, tmp_path):
    with pytest.raises(InputError, match=message):
        train("approach", overrides=overrides, seeds=1, jobs=1, out=tmp_path / "network.toml")
    assert not list(tmp_path.iterdir())
