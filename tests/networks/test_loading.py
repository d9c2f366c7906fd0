import codecs

import pytest
from roads import street

from spillback.estimators import InputError
from spillback.networks.scenario.loading import BUILT_IN, load_scenario, parse_overrides
from spillback.networks.scenario.sensors import FIELD_ERRORS, FIELD_ZONE_ERRORS

VARIANT = 'base = "ramp"\ndescription = "Rue de l\'Été"\n[probes]\nperiod_s = 5\n'


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_resolved_scenario_loads_as_itself(name):
    scenario = load_scenario(name)
    assert load_scenario(scenario) == scenario


@pytest.mark.parametrize("name", ["approach", "arterial", "corridor", "intersection", "ramp"])
def test_built_in_scenarios_have_the_detector_errors_that_init_writes(name):
    scenario = load_scenario(name)
    assert scenario.errors["all"].model_dump(exclude_unset=True) == FIELD_ERRORS
    zones = [table.model_dump(exclude_unset=True) for table in scenario.zone_errors.values()]
    assert zones == ([] if name == "ramp" else [FIELD_ZONE_ERRORS])


def test_a_file_changes_only_what_it_names_of_its_base(tmp_path):
    (path := tmp_path / "mine.toml").write_text(VARIANT, encoding="utf-8")
    scenario, base = load_scenario(path), load_scenario("ramp")
    assert (scenario.name, scenario.probes.period_s) == ("mine", 5)
    assert scenario.probes.penetration_pct == base.probes.penetration_pct > 0


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + VARIANT.encode(),
        VARIANT.encode("utf-16"),
        VARIANT.encode("utf-16-be"),
        VARIANT.replace("\n", "\r\n").encode("cp1252"),
    ],
    ids=["bom", "utf-16", "utf-16-be", "windows"],
)
def test_any_editors_encoding_reads_the_same(tmp_path, content):
    (path := tmp_path / "mine.toml").write_bytes(content)
    assert load_scenario(path).description == "Rue de l'Été"


def test_overrides_reach_tables_lists_and_every_link():
    settings = ["links.*.loops=['entry']", "road.flows.ramp.veh_h.0.1=50", "policy=none"]
    scenario = load_scenario("ramp", parse_overrides(settings))
    assert scenario.links["ramp"].loops == ["entry"]
    assert scenario.road.flows["ramp"].veh_h[0] == (0, 50)
    assert scenario.policy == "none"


def test_a_calibration_is_copied_into_its_link(tmp_path):
    (tmp_path / "fit.toml").write_text("[estimators.vigos]\ngain = 0.3\nperiod_s = 60\n")
    link = '[links.ramp]\ncalibration = "fit.toml"\nestimators.vigos.period_s = 40\n'
    (tmp_path / "mine.toml").write_text(f'base = "ramp"\n{link}')
    tables = load_scenario(tmp_path / "mine.toml").links["ramp"].estimators
    assert tables == {"vigos": {"gain": 0.3, "period_s": 40}}


def test_a_scenarios_calibration_replaces_its_parameters_but_not_those_that_are_set(tmp_path):
    (fit := tmp_path / "fit.toml").write_text("[estimators.vigos]\ngain = 0.3\nperiod_s = 60\n")
    (mine := tmp_path / "mine.toml").write_text(
        'base = "ramp"\ncalibration = "fit.toml"\nestimators.vigos.gain = 0.5\n'
    )
    scenario = load_scenario(mine, {"estimators.vigos.period_s": 40})
    assert scenario.estimators["vigos"] == {"gain": 0.3, "period_s": 40}
    assert scenario.calibration is None
    assert load_scenario("ramp", {"calibration": fit}).estimators["vigos"]["period_s"] == 60
    with pytest.raises(InputError, match=r"mine\.toml: is no calibration file"):
        load_scenario("ramp", {"calibration": mine})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('base = "mine.toml"', "base leads back"),
        ('base = "rmap"', "unknown scenario 'rmap'. Did you mean 'ramp'"),
        ('base = "ramp"\nformat_version = 2', "Upgrade spillback"),
        ('base = "ramp"\n[links.ramp.meter]\nperiod = 9', "links.ramp.meter.period'. Did you mean"),
        ('base = "ramp"\nduration_s = 1e9', "duration_s: should be less than"),
        ('base = "ramp"\nperiod_s = 7', "must be a multiple"),
        ("duration_s = \n", "mine.toml: is not valid TOML.*line 1"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, text, message):
    (path := tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario(path)


def test_a_route_with_a_gap_is_explained():
    with pytest.raises(InputError, match="'away' does not begin where 'feeder' ends"):
        street(**{"road.flows.cars.route": ["feeder", "away"]})


def test_an_override_reaches_a_class_by_its_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text('base = "ramp"\npolicies."my.law.py:Law" = { a = 1, b = 2 }')
    keys = {"policies.my.law.py:Law.b": 3, "links.ramp.estimators.pkg.mod:Filter.gain": 4}
    scenario = load_scenario("s.toml", keys)
    assert scenario.policies[f"{tmp_path / 'my.law.py'}:Law"] == {"a": 1, "b": 3}
    assert scenario.links["ramp"].estimators == {"pkg.mod:Filter": {"gain": 4}}
