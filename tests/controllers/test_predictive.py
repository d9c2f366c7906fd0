"""What `predictive` plans, learns and holds back, and how all built-in policies use lane groups."""

from dataclasses import replace
from itertools import groupby
from random import Random

import numpy as np
import pytest
from crossings import approach, junction, links, shown, turn
from lights import assert_safe

from spillback.controllers import SignalPolicy
from spillback.controllers.signals.calls import SILENT_S
from spillback.controllers.signals.planner import plan
from spillback.controllers.signals.policies import MaxPressure, QueueClearing
from spillback.controllers.signals.predictive import Predictive
from spillback.controllers.signals.sequencer import Sequencer
from spillback.estimators import Estimate

CROSSING = junction("Gr rG", turn("main", "next"), turn("side"))
POCKET_TURNS = turn("main", group="through"), turn("main", group="left"), turn("side")
every_policy = pytest.mark.parametrize("policy", [Predictive, MaxPressure, QueueClearing])


def test_the_planner_clears_a_queue_at_its_rate_and_then_serves_the_other():
    arrivals, departures = np.zeros((2, 40)), np.zeros((2, 40))
    arrivals[:, 0] = 5, 3
    costs = np.array([[1.0, 1.0], [0, 0], [9, 9], [0.5, 0.5]])
    times_s = np.array([[0, 3], [3, 0]]), np.array([5, 5])
    found = plan(
        arrivals,
        np.eye(2) / 2,
        costs,
        *times_s,
        ~np.eye(2, dtype=bool),
        0,
        0,
        40,
        1,
        0.0,
        0.0,
        departures,
    )
    assert found == (1, 10)
    assert departures.sum(axis=1) == pytest.approx([5, 3])
    assert list(np.flatnonzero(departures[1])) == list(range(15, 21))  # yellow, and 2 s to start


@pytest.mark.parametrize(("platoon_s", "expected"), [((1, 3, 5, 7), 0), ((24, 26, 28, 30), 1)])
def test_it_waits_for_a_platoon_that_is_near_and_not_for_one_that_is_far(platoon_s, expected):
    assert Predictive(CROSSING).choose(0, 9, links(main=platoon_s, side=[0], next=[])) == expected


def test_it_rests_in_green_until_someone_else_comes():
    def traffic(time_s):
        return links(time_s, main=[], side=[0] * (time_s >= 300), next=[])

    assert shown(Predictive(CROSSING), traffic, 310) == [("Gr", 300), ("yr", 3), ("rG", 7)]


def test_the_maximum_green_runs_from_the_first_call():
    def traffic(time_s):
        main = approach("main", time_s, {"all": [0] * 15}, left=["all"] * (time_s % 2))
        return links(time_s, side=[9] * (time_s >= 100), next=[]) | {"main": main}

    policy = Predictive(replace(CROSSING, max_red_s=999), patience_s=1e9)
    assert 130 < shown(policy, traffic, 150)[0][1] <= 140


@pytest.mark.parametrize(
    ("fault", "served_s"),
    [
        (lambda time_s: {"health": {"entry_0": "dead"}}, 121),
        (lambda time_s: {"entered": time_s == 20}, 121),  # counted, and then lost by the estimator
        (lambda time_s: {"on": ["all"]}, 5),
        (lambda time_s: {}, SILENT_S + 1),
    ],
)
def test_a_lane_group_whose_detectors_fail_is_still_served(fault, served_s):
    def traffic(time_s):
        side = approach("side", time_s, {"all": []}, **fault(time_s))
        return links(time_s, main=[], next=[]) | {"side": side}

    (_, green_s), _, (then, _), *_ = shown(Predictive(CROSSING), traffic, int(served_s) + 9)
    assert then == "rG"
    assert green_s <= served_s


@every_policy
@pytest.mark.parametrize(("through", "left", "expected"), [(9, 0, 0), (0, 3, 1)])
def test_a_stage_is_credited_only_with_its_own_lanes(policy, through, left, expected):
    main = approach("main", 0, {"through": [0] * through, "left": [0] * left})
    found = policy(junction("Grr rGr rrG", *POCKET_TURNS))
    assert found.choose(2, 9, links(side=[]) | {"main": main}) == expected


@every_policy
def test_a_bare_count_goes_to_the_lanes_whose_zones_are_on(policy):
    def traffic(time_s):
        main = approach("main", time_s, {"through": [], "left": []}, on=["left"])
        shared_out = Estimate(8, groups={"through": Estimate(6), "left": Estimate(2)})
        return links(time_s, side=[]) | {"main": main._replace(estimate=shared_out)}

    (first, green_s), _, (second, _) = shown(
        policy(junction("Grr rGr", *POCKET_TURNS[:2], turn("side"))), traffic, 14
    )[:3]
    assert (first, green_s, second) == ("Grr", 5, "rGr")


@every_policy
def test_a_permitted_turn_that_finds_no_gap_gets_its_own_stage(policy):
    def traffic(time_s):
        main = approach("main", time_s, {"through": [], "left": [0, 0]}, on=["left"])
        return links(time_s, side=[]) | {"main": main}

    runs = shown(policy(junction("Ggr rGr rrG", *POCKET_TURNS)), traffic, 20)
    assert [state for state, _ in runs[:3]] == ["Ggr", "ygr", "rGr"]


@every_policy
def test_nothing_is_sent_into_a_full_link(policy):
    def traffic(time_s):
        return links(time_s, main=[0] * 8, side=[0] * 2, next=[0] * 20)

    assert shown(policy(CROSSING), traffic, 12)[0] == ("Gr", 5)


def test_turning_shares_are_learned_from_the_next_links_loops():
    policy = MaxPressure(
        junction("GGr rrG", turn("main", "next", 0.5), turn("main", None, 0.5), turn("side"))
    )
    random = Random(1)
    for time_s in range(1800):
        leaves = time_s % 60 < 30 and random.random() < 0.5
        enters = (leaves and random.random() < 0.85) + (random.random() < 0.05)  # and a side road
        main = approach("main", time_s, {"all": []}, left=["all"] * leaves)
        after = approach("next", time_s, {"all": []}, entered=enters)
        policy.observe(time_s, 0, links(time_s, side=[]) | {"main": main, "next": after})
    assert policy.groups[0].shares == pytest.approx({"next": 0.85, None: 0.15}, abs=0.07)


def test_the_next_signal_turns_green_for_a_platoon_that_its_own_loops_have_not_seen():
    def choice(board):
        first = Predictive(CROSSING)
        second = Predictive(junction("Gr rG", turn("next"), turn("other")))
        first.board, second.board = board, board
        traffic = links(main=[0] * 8, side=[], other=[])
        traffic["next"] = approach("next", 0, {"all": []}, length_m=45)
        first.choose(0, 9, traffic)
        return second.choose(1, 9, traffic)

    assert (choice({}), choice(None)) == (0, 1)


def close_pair(traffic, seconds, start=(2, 2), **more):
    """The joint states of two signals 14 m apart, each with a turn between them that gives way."""
    board, sequencers, states = {}, [], []
    for stage, names in zip(start, ("south up down west", "north down up east"), strict=True):
        outer, out, into, side = names.split()
        policy = Predictive(
            junction("Ggr rGr rrG", turn(outer, out), turn(into), turn(side), **more)
        )
        policy.board = board
        sequencers.append(Sequencer(policy, stage, 0.0))
    for time_s in range(seconds):
        due = dict.fromkeys(("south", "north", "west", "east", "up", "down"), 0) | traffic(time_s)
        now = {
            name: approach(
                name,
                time_s,
                {"all": [0] * veh},
                length_m=14 if name in ("up", "down") else 150,
                on=["all"] * (veh > 0),
                left=["all"] * (veh > 1 and time_s % 2),
                entered=int(due.get({"up": "south", "down": "north"}.get(name), 0) > 1)
                * (time_s % 2),
            )
            for name, veh in due.items()
        }
        for sequencer in sequencers:
            sequencer.observe(time_s, now)
        for sequencer in sequencers:
            sequencer.ask(time_s, now)
        states.append(" ".join(sequencer.advance(time_s, 1.0) for sequencer in sequencers))
    return states


def test_two_close_signals_open_together_for_a_queue_that_must_pass_both():
    states = close_pair(lambda time_s: {"south": 6}, 12)
    assert states[4:] == ["rrG rrG", *["rry rry"] * 3, *["Ggr rGr"] * 4]


@pytest.mark.parametrize("order", ["free", "skipping", "strict"])
def test_two_close_signals_take_turns_to_send_platoons_at_each_other(order):
    queues = {"south": 8, "north": 8, "west": 3, "east": 3}
    greens = set(close_pair(lambda time_s: queues, 300, start=(0, 1), stage_order=order))
    assert {"Ggr rGr", "rGr Ggr"} <= greens
    assert "Ggr Ggr" not in greens


def test_the_second_of_two_close_signals_lets_a_vehicle_between_them_out_before_it_changes():
    def first_yellow_s(between_until_s):
        def traffic(time_s):
            return {"west": 12, "east": 12, "up": int(time_s < between_until_s)}

        states = close_pair(traffic, 20, start=(0, 1))
        return next(n for n, state in enumerate(states) if "y" in state.split()[1])

    assert (first_yellow_s(0), first_yellow_s(7)) == (5, 7)


@every_policy
def test_a_queue_that_never_shows_at_a_green_stop_line_does_not_hold_the_green(policy):
    def traffic(time_s):
        side = approach("side", time_s, {"all": [0]}, on=["all"])
        return links(time_s, main=[0] * 8, next=[]) | {"side": side}

    assert shown(policy(CROSSING), traffic, 30)[0][1] < 10


@pytest.mark.parametrize(
    ("order", "side", "expected"),
    [
        ("free", 1, ["Grrr", "rrrG"]),
        ("skipping", 0, ["Grrr", "rrrG"]),
        ("skipping", 1, ["Grrr", "rrGr", "rrrG"]),
        ("strict", 0, ["Grrr", "rGrr", "rrGr", "rrrG"]),
    ],
)
def test_the_plans_order_holds_for_any_policy(order, side, expected):
    class Last(SignalPolicy):
        def choose(self, stage, green_s, links):
            return 3

    found = junction("Grrr rGrr rrGr rrrG", *map(turn, "abcd"), stage_order=order)
    runs = shown(Last(found), lambda time_s: links(a=[], b=[], c=[0] * side, d=[0]), 35)
    assert [state for state, _ in runs if "G" in state] == expected


@pytest.mark.parametrize("order", ["skipping", "strict"])
def test_predictive_plans_its_way_round_the_order(order):
    found = junction("Grr rGr rrG", *map(turn, "abc"), stage_order=order)
    assert Predictive(found).choose(0, 9, links(a=[], b=[0], c=[0] * 9)) == 1
    assert Predictive(found).choose(0, 9, links(a=[], b=[], c=[0] * 9)) == 2 - (order == "strict")


def test_a_full_ramp_has_its_movements_held_and_the_others_served_within_the_longest_red():
    turns = turn("main", group="through"), turn("main", "ramp", group="left"), turn("side", "ramp")
    found = junction("GGr rrG", *turns, max_red_s=60, ramps=frozenset({"ramp"}))

    def traffic(time_s):
        ramp = approach(
            "ramp", time_s, {"all": [0] * (19 if time_s < 90 else 5)}, meter_rate_veh_h=400
        )
        main = approach("main", time_s, {"through": [0, 2], "left": [0] * 4}, left=["through"])
        return links(time_s, side=[]) | {"main": main, "ramp": ramp}

    runs = shown(Predictive(found), traffic, 110)
    assert runs[:5] == [("GGr", 5), ("Gyr", 3), ("Grr", 57), ("GGr", 5), ("Gyr", 3)]
    assert runs[-1] == ("GGr", 20)
    assert_safe([state for state, seconds in runs for _ in range(seconds)], found, may_rest=True)
    assert shown(Predictive(found, hold_for_ramps=False), traffic, 110) == [("GGr", 110)]


def test_traffic_keeps_its_right_of_way_through_a_yellow_that_it_shares_with_a_permitted_turn():
    found = junction("Ggr rrG", turn("through"), turn("u_turn"), turn("side"))
    runs = shown(
        Predictive(found), lambda time_s: links(time_s, through=[], u_turn=[], side=[0]), 9
    )
    assert runs == [("Ggr", 5), ("Yyr", 3), ("rrG", 1)]


def test_a_phantom_queue_is_found_by_the_zone_when_the_stop_line_loop_has_failed():
    def traffic(time_s):
        main = approach("main", time_s, {"all": [0] * 18}, health={"exit_0": "stuck"})
        side = approach("side", time_s, {"all": [0]}, on=["all"])
        return links(time_s, next=[]) | {"main": main, "side": side}

    assert shown(Predictive(CROSSING), traffic, 30)[0][1] < 10


@pytest.mark.parametrize(("side_veh", "greens_s"), [(12, (20, 30)), (0, (40, 5))])
def test_queues_that_never_clear_get_the_plans_greens_however_few_their_lanes(side_veh, greens_s):
    """With no queue on the side road, the main road may have more."""
    found = junction("Gr rG", turn("main", lanes=3), turn("side"))
    stages = (replace(each, planned_s=s) for each, s in zip(found.stages, (20, 30), strict=True))
    policy = Predictive(replace(found, stages=tuple(stages)))
    sequencer, states = Sequencer(policy, 0, 0.0), []
    for time_s in range(600):
        traffic = {}
        for light, name, veh in zip(sequencer.state, ("main", "side"), (18, side_veh), strict=True):
            veh = veh or int(light != "G")
            left = ["all"] * (light == "G" and veh > 0 and (name == "main" or time_s % 2))
            due, on = {"all": [0] * veh}, ["all"] * (veh > 0)
            traffic[name] = approach(name, time_s, due, left=left, on=on)
        sequencer.consult(time_s, traffic)
        states.append(sequencer.advance(time_s, 1.0))
    runs = [(state, len(list(run))) for state, run in groupby(states)]
    last_s = dict(runs[-5:-1])
    assert (last_s["Gr"], last_s["rG"]) == pytest.approx(greens_s, abs=1)
