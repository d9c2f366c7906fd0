"""Fusion on queues whose answers are known from theory or by construction."""

from dataclasses import replace
from statistics import fmean

import pytest
from made_up_traffic import (
    SIGNAL,
    STREET,
    arrivals,
    counts,
    coverage,
    departures,
    fixed_time,
    missing,
    readings,
    rmse,
    spans,
    station,
)

from spillback.estimators import Conservation, Fusion, LaneGroup, Link, Reading, Station, Zone

GREEN = fixed_time()


def follow(link, readings, method=Fusion, **parameters):
    return list(map(method(link, **parameters).update, readings))


def test_a_uniform_queue_has_websters_delay_though_the_loops_miss_vehicles():
    """The mean delay is C (1 - g)^2 / (2 (1 - q / s)), and Little's law gives the mean count."""
    entries = arrivals(600, 3600)
    exits = departures(entries, GREEN)
    seen = readings(missing(entries, 0.08, 1), missing(exits, 0.02, 2), GREEN, 3600)
    delay_s = 60 * 0.5**2 / (2 * (1 - 600 / 1800))
    estimates = follow(STREET, seen)[600:]
    assert fmean(each.value for each in estimates) == pytest.approx((20 + delay_s) / 6, rel=0.06)
    assert fmean(each.demand_veh_h for each in estimates) == pytest.approx(600, rel=0.04)
    assert follow(STREET, seen, Conservation)[-1].value <= 4  # and 8 are there


def test_at_the_end_of_red_the_queue_and_the_wait_are_those_of_the_red():
    """Vehicles come every 6 s. The first to be stopped comes 2.5 s into a red of 30 s."""
    entries = arrivals(600, 600)
    last = follow(STREET, readings(entries, departures(entries, GREEN), GREEN, 599))[-1]
    assert last.value == 8
    assert last.also["queue"].value == pytest.approx(5, abs=1)
    assert last.also["wait_s"].value == pytest.approx(26.5, abs=1)
    assert sum(vehicles for _, vehicles in last.arrivals) == pytest.approx(8, abs=0.2)
    assert sum(n for time_s, n in last.arrivals if time_s <= 599) == pytest.approx(5, abs=0.5)
    assert last.arrivals[-1][0] == pytest.approx(594.5 + 20, abs=3)


@pytest.mark.parametrize("period_s", [1, 30])
def test_an_oversaturated_queue_grows_by_demand_less_capacity(period_s):
    link, entries = replace(STREET, length_m=900, speed_limit_m_s=45), arrivals(1200, 900)
    link = replace(link, sensors=SIGNAL if period_s == 1 else SIGNAL - {"pulses"})
    seen = readings(entries, departures(entries, GREEN), GREEN, 900, period_s, period_s == 1)
    estimates = follow(link, seen)
    growth_veh = estimates[-1].value - estimates[300 // period_s - 1].value
    assert growth_veh == pytest.approx((1200 - 900) / 6, abs=1)


@pytest.mark.parametrize("period_s", [1, 20])
def test_perfect_counts_stand_when_drivers_differ_from_the_model(period_s):
    link = Link("street", 700, sensors=SIGNAL - {"pulses"})
    green, entries = fixed_time(100, 40), arrivals(420, 3600, seed=1)
    exits = departures(entries, green, travel_s=50, headway_s=2.8, seed=2)
    seen = readings(entries, exits, green, 3600, period_s, pulses=False)
    assert rmse(follow(link, seen), counts(entries, exits, seen)) < 0.5


def test_a_queue_that_cannot_use_its_green_is_kept():
    entries = arrivals(300, 1500, seed=3)
    exits = departures(entries, lambda time_s: GREEN(time_s) and not 600 < time_s < 840)
    seen = readings(missing(entries, 0.03), missing(exits, 0.03, 1), GREEN, 1500)
    truths, estimates = counts(entries, exits, seen), follow(STREET, seen)
    assert truths[838] > 15
    assert estimates[838].value == pytest.approx(truths[838], abs=4)
    assert rmse(estimates[1200:], truths[1200:]) < 1


def test_a_false_entry_is_dropped_after_an_idle_green_and_not_on_red():
    entries = arrivals(200, 600, seed=4)[:-1]
    exits = departures(entries, GREEN)
    seen = readings([*missing(entries, 0.1), 735.0], exits, GREEN, 810)
    estimates = follow(STREET, seen)
    assert estimates[778].value == pytest.approx(1, abs=0.15)
    assert estimates[809].value < 0.3


def test_a_queue_that_was_there_at_the_start_is_found():
    entries = arrivals(700, 1500, seed=5)
    exits = departures(entries, GREEN)
    seen = readings(entries, exits, GREEN, 1500, start_s=598)
    truths, estimates = counts(entries, exits, seen), follow(STREET, seen)
    assert truths[0] > 6
    assert rmse(estimates[120:], truths[120:]) < 0.6


def test_the_interval_covers_nine_in_ten_and_widens_with_worse_loops():
    entries = arrivals(600, 7200, seed=6)
    exits = departures(entries, GREEN, seed=7)
    widths = []
    for share in (0.02, 0.1):
        seen = readings(missing(entries, share, 1), missing(exits, share, 2), GREEN, 7200)
        estimates, truths = follow(STREET, seen), counts(entries, exits, seen)
        assert 0.8 < coverage(estimates, truths) < 0.985
        assert rmse(estimates, truths) < 0.6 * rmse(follow(STREET, seen, Conservation), truths)
        widths.append(fmean(each.upper - each.lower for each in estimates))
    assert widths[1] > 1.15 * widths[0]


def test_vehicles_that_leave_by_an_uncounted_fork_make_no_queue():
    entries = arrivals(900, 1800, seed=8)
    staying = missing(entries, 0.7)
    seen = readings(entries, departures(staying, GREEN), GREEN, 1800)
    estimates = follow(STREET, seen)
    assert fmean(each.value for each in estimates[900:]) < 11  # about 5 are there, and 27 fit
    assert follow(STREET, seen, Conservation)[-1].value > 20


def two_groups(groups):
    """Lane 0 always has green, and lane 1 never. Three vehicles wait there from 50 s on."""
    link = Link("street", 100, 2, 10, sensors=SIGNAL, groups=groups)
    ahead, left = arrivals(400, 60), [5.0, 23.0, 41.0]
    exits = [time_s + 11 for time_s in ahead]
    seen = [
        Reading(
            end_s,
            1,
            station([ahead, left], end_s, 1),
            (),
            station([exits, []], end_s, 1),
            group_signals={
                "ahead": spans(lambda _: True, end_s, 1),
                "left": spans(lambda _: False, end_s, 1),
            },
        )
        for end_s in range(1, 91)
    ]
    return follow(link, seen)


@pytest.mark.parametrize("entry_lanes", [True, False])
def test_those_who_do_not_leave_on_green_wait_in_the_other_lane_group(entry_lanes):
    groups = tuple(
        LaneGroup(name, (lane,), 13, 100, (lane,) if entry_lanes else ())
        for lane, name in enumerate(("ahead", "left"))
    )
    estimates = two_groups(groups)
    last = estimates[-1]
    assert last.groups["left"].value == pytest.approx(3, abs=0.3)
    assert last.groups["ahead"].value < 0.3
    assert last.also["wait_s"].value == pytest.approx(75, abs=10)
    for each in estimates:
        assert sum(group.value for group in each.groups.values()) == pytest.approx(each.value)


def test_a_presence_zone_finds_a_vehicle_that_the_loops_missed():
    link = replace(STREET, zones_m=(8.0,))
    red = readings([], [], lambda _: False, 90)
    called = [r._replace(zones=(Zone(*[float(r.time_s > 60)] * 2),)) for r in red]
    assert follow(link, called)[55].value < 0.2
    assert follow(link, called)[-1].value > 0.7
    assert follow(link, called, without=["zones"])[-1].value < 0.6


def test_a_broken_pulse_counts_once():
    entries = arrivals(500, 1800, seed=9)
    exits = departures(entries, GREEN)
    broken = sorted([*entries, *(time_s + 0.3 for time_s in missing(entries, 0.93))])
    seen = readings(broken, exits, GREEN, 1800)
    truths = counts(entries, exits, seen)
    with_classes = rmse(follow(STREET, seen), truths)
    assert with_classes < 0.5
    assert with_classes < 0.7 * rmse(follow(STREET, seen, without=["pulse_classes"]), truths)


def test_a_model_that_does_not_fit_says_so():
    """The signal is wired to the wrong phase, and the exit loops lie on another road."""
    entries = arrivals(500, 1800, seed=10)
    right = readings(entries, departures(entries, GREEN), GREEN, 1800)
    wrong = readings(arrivals(60, 1800, seed=11), arrivals(700, 1800, seed=12), GREEN, 1800)
    assert not any(each.health for each in follow(STREET, right))
    assert any(each.health.get("model") == "misfit" for each in follow(STREET, wrong))


def test_an_empty_silent_link_gives_the_same_estimate_object():
    estimates = follow(STREET, readings([], [], lambda _: True, 200))
    assert estimates[-1].value < 0.05
    assert len({id(each) for each in estimates[100:]}) <= 5


def test_those_who_do_not_fit_in_a_pocket_stand_in_the_other_lanes():
    groups = LaneGroup("ahead", (0,), 24, 100, (0,)), LaneGroup("left", (1,), 2, 15, (1,))
    last = two_groups(groups)[-1]
    assert last.groups["left"].value == pytest.approx(2)
    assert last.groups["ahead"].value == pytest.approx(1, abs=0.3)


def test_zones_that_stay_on_and_exits_that_overcount_build_no_queue():
    entries = arrivals(500, 3600, seed=13)
    exits = departures(entries, GREEN, seed=14)
    seen = readings(missing(entries, 0.06), exits, GREEN, 3600)
    called = [r._replace(zones=(Zone(*[float(r.time_s % 60 > 20)] * 2),)) for r in seen]
    estimates = follow(replace(STREET, zones_m=(15.0,)), called)
    assert rmse(estimates, counts(entries, exits, seen)) < 1.5


def with_zone(seen, entries, exits):
    """The zone is on while a vehicle is within 2 s of the stop line, or waits there."""
    near = counts([time_s + 18 for time_s in entries], exits, seen)
    return [r._replace(zones=(Zone(*[float(n > 0)] * 2),)) for r, n in zip(seen, near, strict=True)]


def test_trips_that_end_on_the_link_make_no_queue_and_are_reported():
    entries = arrivals(400, 900, seed=15)
    staying = missing(entries, 0.9)
    exits = departures(staying, lambda _: True)
    seen = with_zone(readings(entries, exits, lambda _: True, 900), staying, exits)
    estimates = follow(replace(STREET, zones_m=(8.0,)), seen)
    assert fmean(each.value for each in estimates[300:]) < 4  # 2 are driving, and 27 fit
    assert estimates[-1].health == {"model": "misfit"}


def test_a_zone_empties_the_queue_when_the_exit_loop_is_dead():
    entries = arrivals(400, 1800, seed=16)
    exits = departures(entries, GREEN)
    seen = with_zone(readings(entries, [], GREEN, 1800), entries, exits)
    estimates = follow(replace(STREET, zones_m=(8.0,)), seen)
    assert rmse(estimates[600:], counts(entries, exits, seen)[600:]) < 2


def test_a_zone_that_drops_its_call_on_red_does_not_empty_the_queue():
    entries = arrivals(500, 900, seed=17)

    def green(time_s):
        return GREEN(time_s) and time_s < 780

    exits = departures(entries, lambda time_s: green(time_s) or time_s > 900)
    seen = with_zone(readings(missing(entries, 0.05), exits, green, 890), entries, exits)
    seen[800:] = [r._replace(zones=(Zone(0.0, 0.0),)) for r in seen[800:]]
    last = follow(replace(STREET, zones_m=(8.0,)), seen)[-1]
    assert last.value == pytest.approx(counts(entries, exits, seen)[-1], abs=2.5)


def one_lane_on_red(left_s, seen_s, mid_covered_from_s):
    """Lane 0 flows. Lane 1 has red, and only seven of its vehicles fit past the mid-link loops."""
    groups = tuple(
        LaneGroup(name, (lane,), 14, 105, (lane,), ((lane,),))
        for lane, name in enumerate(("ahead", "left"))
    )
    link = Link("street", 105, 2, 10.5, sensors=SIGNAL | {"mid"}, groups=groups)
    ahead = arrivals(400, 700, seed=18)
    entered = missing(ahead, 0.05, 1), left_s
    passed = [t + 5 for t in missing(ahead, 0.05, 2)], [t + 5 for t in seen_s]
    left = [t + 10 for t in missing(ahead, 0.05, 3)], []

    def loops(lanes_s, end_s, standing=False):
        own = station(lanes_s, end_s, 1)
        occupancies = [0.45 * own.lane_counts_veh[0], 1.0 if standing else 0.0]
        return Station.across(own.lane_counts_veh, occupancies, (), own.pulses)

    signals = {"ahead": lambda _: True, "left": lambda _: False}
    seen = [
        Reading(
            end_s,
            1,
            loops(entered, end_s),
            (loops(passed, end_s, end_s > mid_covered_from_s),),
            loops(left, end_s),
            group_signals={name: spans(green, end_s, 1) for name, green in signals.items()},
        )
        for end_s in range(1, 701)
    ]
    return fmean(each.value for each in follow(link, seen)[-100:]) - 400 / 360  # less lane 0's


def test_a_queue_over_one_mid_link_loop_is_kept_while_the_next_lane_flows():
    left_s = [100.0 + 10 * k for k in range(11)]
    waiting_veh = one_lane_on_red(left_s, left_s[:7], left_s[6] + 5)
    assert waiting_veh == pytest.approx(11, abs=2.5)


def test_a_covered_loop_shows_a_full_lane_that_the_counts_missed():
    waiting_veh = one_lane_on_red([100.0], [100.0], 200)
    assert 6 < waiting_veh < 11  # up to seven more may stand behind the loop
