"""All that is settled before a run starts."""

import re
from pathlib import Path

import pytest
from batch_helpers import OWN, SHORT

from spillback.estimators.errors import InputError
from spillback.runs.batches.experiment import Experiment, load_experiment, parse_sweeps
from spillback.runs.batches.plan import Plan
from spillback.runs.batches.runner import batch

SAMPLE = Path(__file__).parents[1] / "formats" / "experiment.toml"
EXAMPLE = Path(__file__).parents[2] / "examples" / "experiment.toml"


def plan_of(source, **given):
    return Plan(source, given)


def test_the_sample_opens():
    plan = plan_of(SAMPLE)
    assert list(plan.seeds) == [5, 6]
    assert plan.swept == ["case", "probes.penetration_pct"]
    assert len(plan.arms) == 16
    assert len(plan.jobs()) == 24  # `none` is simulated once for both estimators
    assert plan.scenario.errors["all"].missed_pct == 0
    assert plan.scenario.errors["all"].occupancy_noise_pct == 5


def test_the_example_opens():
    assert len(plan_of(EXAMPLE).arms) == 18


def test_every_key_is_described():
    assert all(field.description for field in Experiment.model_fields.values())


def test_flags_beat_the_file():
    given = {"seeds": 7, "policies": ["fixed"], "set": {"probes.penetration_pct": 5}}
    experiment, _ = load_experiment(SAMPLE, given)
    assert (experiment.seeds, experiment.policies, experiment.sweep) == (7, ["fixed"], {})
    assert experiment.set == {"duration_s": 60, "probes.penetration_pct": 5}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 2.5", [1, 2.5]),
        ("[1, 2]", [1, 2]),
        ("normal,uniform", ["normal", "uniform"]),
        ('["entry"],["entry","exit"]', [["entry"], ["entry", "exit"]]),
    ],
)
def test_sweep_flags(text, values):
    assert parse_sweeps([f"key={text}"]) == {"key": values}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("polices = []", "Did you mean 'policies'?"),
        ("seeds = 0", "seeds: should be greater than or equal to 1"),
        ("seeds = 1_000_000_000_000", "at most 100,000"),
        ("first_seed = 2147483647", "Lower first_seed"),
        ("format_version = 2", "Upgrade spillback"),
        ('policies = ["none", "none"]', "holds 'none' twice"),
        ('policies = ["none", "alinia"]', "Did you mean 'alinea'?"),
        ('policies = ["none", "max-pressure"]', "needs a signal"),
        ('estimators = ["vigos", "gone.py:Gone"]', "no such file"),
        ('files = ["gone.npy"]', "gone.npy: there is no such file"),
        ("sweep.period_s = []", "has no values"),
        ("sweep.period_s = 10", "should be a valid list"),
        ("sweep.perod_s = [10]", "Did you mean 'period_s'?"),
        ("sweep.period_s = [10, -1]", "bad.toml, with period_s = -1"),
        ("sweep.period_s = [10]\nset.period_s = 5", "both set and swept"),
        (
            'estimators = ["vigos"]\nsweep.links.ramp.loops = [["entry", "mid", "exit"], ["mid"]]',
            "estimator 'vigos'",
        ),
    ],
)
def test_bad_experiments_are_refused_before_anything_is_written(tmp_path, text, words):
    (tmp_path / "short.toml").write_text(SHORT)
    (path := tmp_path / "bad.toml").write_text(f'scenario = "short.toml"\n{text}')
    with pytest.raises(InputError, match=re.escape(words)):
        batch(path, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_module_that_a_class_imports_is_part_of_the_experiment(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (helper := tmp_path / "batch_gains.py").write_text("GAIN = 1")
    (tmp_path / "own.py").write_text(f"from batch_gains import GAIN\n{OWN}")
    (path := tmp_path / "try.toml").write_text('scenario = "ramp"\nestimators = "own.py:Steady"')
    before = plan_of(path)
    assert before.arms[0].names["estimator"] == "own.py:Steady"
    assert before.sources.changed() is None
    helper.write_text("GAIN = 22")
    assert before.sources.changed() == str(helper)
    assert plan_of(path).fingerprint != before.fingerprint
