"""Lane groups and presence zones, against SUMO's own lane-area detectors."""

import pytest
import tomli
from models import config, network

from spillback.estimators import Estimate, Estimator, InputError
from spillback.networks.scenario.loading import load_scenario
from spillback.plugin.sumo.drive import launch
from spillback.runs import init, replay, run
from spillback.runs.simulation.single import assemble

PERFECT = {"errors": {}, "zone_errors": {}, "probes": {}}
LANES = {"through_right": ["w-p_0", "p-c_0"], "left_through": ["w-p_1", "p-c_1"], "left": ["p-c_2"]}
PLAN = [("GGGrr", 25), ("yyyrr", 3), ("rrrGG", 10), ("rrryy", 3), ("rrrrr", 19)]


def junction(folder, detectors="", plan=PLAN):
    """Two lanes widen to three: right and through, through and left, and a left-turn pocket."""
    turns = [(0, "c-s", 0), (0, "c-e", 0), (1, "c-e", 1), (1, "c-n", 0), (2, "c-n", 1)]
    ways = [("w-p", a, "p-c", b) for a, b in ((0, 0), (1, 1), (1, 2))]
    ways += [("p-c", *turn) for turn in turns]
    rows = ('<connection from="{}" fromLane="{}" to="{}" toLane="{}"/>'.format(*w) for w in ways)
    (folder / "ways.xml").write_text(f"<connections>{''.join(rows)}</connections>")
    nodes = ["w -200 0", "p -40 0", 'c 0 0 type="traffic_light"', "e 99 0", "n 0 99", "s 0 -99"]
    edges = ["w p 2 13.9", "p c 3 13.9", "c e 2 13.9", "c n 2 13.9", "c s 1 13.9"]
    network(folder, "net.xml", nodes, edges, "-x", "ways.xml", "--no-internal-links")
    phases = "".join(f'<phase state="{state}" duration="{s}"/>' for state, s in plan)
    areas = "".join(
        f'<laneAreaDetector id="{lane}" lane="{lane}" pos="0" endPos="-0.001" file="NUL"/>'
        for lanes in LANES.values()
        for lane in lanes
    )
    (folder / "add.xml").write_text(
        f'<additional><tlLogic id="c" programID="own" type="static">{phases}</tlLogic>'
        f"{areas}{detectors}</additional>"
    )
    flows = "".join(
        f'<flow id="{to}" from="w-p" to="c-{to}" end="300" probability="{p}" departLane="best"/>'
        for to, p in (("e", 0.12), ("n", 0.1), ("s", 0.04))
    )
    (folder / "routes.xml").write_text(f"<routes>{flows}</routes>")
    files = {"net_file": "net.xml", "route_files": "routes.xml", "additional_files": "add.xml"}
    return init(config(folder, **files, end=300), folder / "junction.toml").scenario


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    theirs = '<laneAreaDetector id="own" lane="p-c_0" pos="-12" length="11" file="NUL"/>'
    theirs += '<laneAreaDetector id="same" lane="p-c_1" pos="-8" length="7.999" file="NUL" vTypes="DEFAULT_VEHTYPE"/>'  # noqa: E501
    return junction(tmp_path_factory.mktemp("junction"), theirs)


@pytest.fixture(scope="module")
def watched(scenario):
    """The link, and each second's period beside what SUMO's lane-area detectors held."""
    loaded = load_scenario(scenario, PERFECT | {"period_s": 1, "links.*.entry_m": 0})
    seconds = []
    with assemble(loaded, 1, None, ["oracle"]) as (loop, prepared), launch(loop, prepared) as drive:
        sumo = loop.simulator._sumo
        for _ in drive:
            held = {d: sumo.lanearea.getLastStepVehicleIDs(d) for d in sumo.lanearea.getIDList()}
            lanes = {v: sumo.vehicle.getLaneID(v) for v in sumo.vehicle.getIDList()}
            seconds.append((loop.latest, held, lanes))
    return loop.links["c_west"], seconds


def test_init_finds_a_shared_lane_a_pocket_and_the_models_own_zone(scenario):
    table = tomli.loads(scenario.read_text())["links"]["c_west"]
    assert table["groups"] == {name: lanes[-1:] for name, lanes in LANES.items()}
    assert (table["own_zones"], table["zone_m"]) == (["own"], 8)


@pytest.mark.parametrize("letter", "gsOZw=")
def test_a_lane_that_goes_on_another_letter_than_green_is_in_the_same_group(letter, tmp_path):
    plan = [(f"GGGG{letter}", 25), ("yyyyy", 3), ("rrrrr", 19)]
    table = tomli.loads(junction(tmp_path, plan=plan).read_text())["links"]["c_west"]
    assert "groups" not in table


def test_groups_know_their_lanes_and_their_storage(watched):
    link, _ = watched
    through, shared, pocket = link.groups
    assert [group.lanes for group in link.groups] == [(0,), (1,), (2,)]
    assert [group.entry_lanes for group in link.groups] == [(0,), (1,), ()]
    assert through.length_m == shared.length_m == link.length_m > 4 * pocket.length_m
    assert pocket.storage_veh == pytest.approx(pocket.length_m / 7.5, rel=0.02)
    assert sum(group.storage_veh for group in link.groups) == pytest.approx(link.storage_veh, 1e-4)
    assert link.zones_m == (12, 8, 8)


def test_each_group_has_its_own_lights(watched):
    def greens(time_s):
        signals = watched[1][time_s][0].readings["c_west"].group_signals
        return [spans[-1].green for spans in signals.values()]

    assert [greens(10), greens(26), greens(33)] == [[1, 0.5, 0], [0, 0, 0], [0, 0.5, 1]]


def test_group_truths_sum_to_the_links_and_agree_with_lane_area_detectors(watched):
    """A detector also holds a vehicle whose front has left it, so those are set aside."""
    wrong_veh, total_veh = 0, dict.fromkeys(LANES, 0)
    for period, held, lane_of in watched[1]:
        groups, truth = period.group_truth["c_west"], period.truth["c_west"]
        for quantity in ("count", "queue"):
            assert sum(group[quantity] for group in groups.values()) == truth[quantity]
        for name, lanes in LANES.items():
            theirs = {v for lane in lanes for v in held[lane] if lane_of.get(v) == lane}
            wrong_veh += abs(groups[name]["count"] - len(theirs))
            total_veh[name] += len(theirs)
            assert period.estimates["oracle"]["c_west"].groups[name].value == groups[name]["count"]
    assert min(total_veh.values()) > 300
    assert wrong_veh < 0.005 * sum(total_veh.values())  # our link ends 0.1 m before the line


def test_a_zone_with_no_errors_agrees_with_sumos_own(watched):
    for lane, detector in enumerate(("own", "same")):
        ours = [period.readings["c_west"].zones[lane].present for period, *_ in watched[1]]
        assert ours == [bool(held[detector]) for _, held, _ in watched[1]]
        assert 0.3 < sum(ours) / len(ours) < 0.95


class Zones(Estimator):
    """Gives each group a figure made from its own zone and its own lights."""

    needs = ("presence",)

    def update(self, reading):
        groups = {
            group.name: Estimate(
                reading.zones[group.lanes[0]].occupancy
                + reading.zones[group.lanes[0]].present
                + sum(s.green * (s.end_s - s.start_s) for s in reading.group_signals[group.name])
            )
            for group in self.link.groups
        }
        return Estimate(sum(each.value for each in groups.values()), groups=groups)


def test_group_results_have_a_file_of_their_own_and_replay_to_the_same(scenario, tmp_path):
    names = ["vigos", f"{__file__}:Zones"]
    result = run(scenario, estimators=names, out=tmp_path / "run", overrides={"period_s": 5})
    assert set(result.estimates.link) == {"c_west"}
    summed = result.groups.groupby(["time_s", "estimator"])[["estimate", "truth"]].sum()
    whole = result.estimates.set_index(["time_s", "estimator"]).loc[summed.index]
    assert (summed - whole[["estimate", "truth"]]).abs().max().max() < 1e-3
    assert {row["group"] for row in result.summary["group_scores"]} == set(LANES)
    again = replay(tmp_path / "run", estimators=names).groups
    assert again.drop(columns="timestamp").equals(result.groups)


def test_raw_readings_can_be_left_out(scenario, tmp_path):
    run(scenario, estimators="vigos", overrides={"raw_readings": False}, out=tmp_path)
    tables = {path.stem for path in tmp_path.glob("*.csv")}
    assert {"estimates", "groups"} <= tables
    assert not {"readings", "pulses", "zones", "probes"} & tables
    with pytest.raises(InputError, match="raw_readings = true"):
        replay(tmp_path)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("groups.left", ["p-c_7"], "groups.left: unknown stop-line lane 'p-c_7'.*p-c_0, p-c_1"),
        ("groups.left", ["p-c_1"], "groups: lane 'p-c_1' is named twice"),
        ("groups", {"a": ["p-c_0"]}, "groups: lane 'p-c_1' is in no group"),
        ("zone_lanes", ["w-p_0"], "zone_lanes: unknown stop-line lane 'w-p_0'"),
        ("own_zones", ["owm"], "own_zones: unknown lane-area detector 'owm'. Did you mean 'own'"),
        ("own_zones", ["w-p_0"], "own_zones: 'w-p_0' ends on lane 'w-p_0', which is not at"),
    ],
)
def test_a_wrong_lane_names_the_file_the_key_and_the_fix(scenario, key, value, words):
    with pytest.raises(InputError, match=f"junction.*: links.c_west.{words}"):
        run(scenario, estimators="vigos", overrides={f"links.c_west.{key}": value})
