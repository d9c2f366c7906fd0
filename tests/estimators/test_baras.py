from dataclasses import replace
from itertools import product
from math import inf, nan

import numpy as np
import pytest
from hypothesis import given
from strategies import histories, seeded

from spillback.estimators import (
    BarasA,
    BarasB,
    BarasC,
    InputError,
    Link,
    Pulse,
    Reading,
    SignalSpan,
    Station,
)

SENSORS = frozenset({"mid", "exit", "pulses", "signal", "upstream_signal"})
# As in the paper: ten vehicles fit between the loop and the stop line.
LINK = Link("main", 152, vehicle_length_m=4.4, gap_m=2, mid_m=(88,), sensors=SENSORS)
SHORT = replace(LINK, mid_m=(152 - 3 * 6.4,))
FIXED = {"learn_arrivals": False, "learn_departures": False}
PLAIN = FIXED | {"start_s": 0, "overrun_s": 0, "travel_s": 0}
MODELS = [BarasA, BarasB, BarasC]


def second(t, speed=None, departed=False, green=1.0, upstream=1.0):
    """The second from t on. `speed` is that of a vehicle that crosses the loop in it."""
    mid = Station(pulses=() if speed is None else (Pulse(t + 0.5, speed),))
    stop_line = Station(pulses=(Pulse(t + 0.5),) * departed)
    signal = (SignalSpan(t, t + 1, green, upstream),)
    return Reading(t + 1, 1, mid=(mid,), exit=stop_line, signal=signal)


def merged(readings):
    return Reading(
        readings[-1].time_s,
        len(readings),
        mid=(Station(pulses=sum((each.mid[0].pulses for each in readings), ())),),
        exit=Station(pulses=sum((each.exit.pulses for each in readings), ())),
        signal=sum((each.signal for each in readings), ()),
    )


def traffic(seconds, departure=0.45, arrivals=(0.08, 0.25), seed=1):
    """Readings and true counts from Model A itself, under the paper's signals."""
    random, count = np.random.default_rng(seed), 0
    for t in range(seconds):
        upstream, green = t % 80 < 40, (t - 20) % 80 < 40
        arrived = count < 10 and random.random() < arrivals[upstream]
        departed = count > 0 and green and random.random() < departure
        count += arrived - departed
        yield second(t, 12.0 if arrived else None, departed, green, upstream), count


def enumerated(estimator, seen, start):
    """The last filtered and predicted distributions, by summing over every path of the queue."""
    full, mu = len(start) - 1, estimator.departure_veh_s

    def chance(t, queue, joins, leaves):
        speed, departed, green, upstream = seen[t]
        rate = estimator.arrival_green_veh_s if upstream else estimator.arrival_red_veh_s
        pulse = rate * (queue < full)
        weight = 1 - pulse if speed is None else pulse
        join, leave = float(speed is not None), mu * green * (queue > 0)
        if isinstance(estimator, BarasB):
            approach = estimator.approach
            if speed is not None:
                weight *= approach.speed_chances[approach.speed_class(speed), queue]
            join = estimator.unseen_veh_s
            for then, (its_speed, *_) in enumerate(seen[: t + 1]):
                if its_speed is not None:
                    due = then + approach.delay_ticks[approach.speed_class(its_speed), queue]
                    join += {0: 0.4, 1: 0.29}.get(abs(t - due), 0)
            join = min(join, 1) * (queue < full) * (queue > 0 or not green)
        if isinstance(estimator, BarasC):
            at_line = (mu if queue else estimator.arrival_green_veh_s) if green else 0.02
            weight *= at_line if departed else 1 - at_line
            leave = float(departed and queue > 0)
        return weight * (join if joins else 1 - join) * (leave if leaves else 1 - leave)

    paths = [((queue,), weight) for queue, weight in enumerate(start)]
    for t in range(len(seen)):
        paths = [
            ((*path, path[-1] + joins - leaves), weight * step)
            for (path, weight), joins, leaves in product(paths, (0, 1), (0, 1))
            if (step := chance(t, path[-1], joins, leaves))
        ]
    weights = np.array([weight for _, weight in paths])
    return [
        np.bincount([path[at] for path, _ in paths], weights / weights.sum(), full + 1)
        for at in (-2, -1)
    ]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(6))
def test_the_recursion_equals_enumeration(model, seed):
    random = np.random.default_rng(seed)
    pulses_at = random.choice(7, 2, replace=False)
    seen = [
        (random.uniform(1, 14) if t in pulses_at else None, *(random.random(3) < 0.5).tolist())
        for t in range(7)
    ]
    estimator = model(SHORT, **PLAIN)
    start = random.dirichlet(np.ones(4))
    estimator.belief = start[None]
    for t, observation in enumerate(seen):
        estimator.update(second(t, *observation))
    filtered, predicted = enumerated(estimator, seen, start)
    assert estimator.filtered == pytest.approx(filtered, abs=1e-9)
    assert estimator.predicted == pytest.approx(predicted, abs=1e-9)


def table_filter(row):
    estimator = BarasA(LINK, departure_veh_s=0.45, **PLAIN)
    estimator.belief = np.pad(row, (0, 11 - len(row)))[None] / sum(row)
    return estimator


def test_table_one_from_40_s():
    estimator = table_filter([0, 0.88, 0.07, 0.03, 0.02, 0.01])
    estimator.update(second(40))
    for t in range(41, 48):  # red, and a vehicle at 47 s
        estimator.update(second(t, 10.0 if t == 47 else None, green=0))
        assert estimator.filtered[:5] == pytest.approx([0.4, 0.52, 0.04, 0.02, 0.01], abs=0.015)
    assert estimator.predicted[:6] == pytest.approx([0, 0.4, 0.52, 0.04, 0.02, 0.01], abs=0.015)


def test_table_one_from_254_s():
    estimator = table_filter([0, 0, 0.02, 0.07, 0.17, 0.26, 0.26, 0.14, 0.06, 0.01])
    means = []
    for t in range(254, 266):
        estimator.update(second(t, 10.0 if t in (254, 263) else None))
        means.append(estimator.filtered @ np.arange(11))
    published = [5.4, 6.0, 5.5, 5.1, 4.6, 4.2, 3.8, 3.3, 2.9, 2.5, 3.2, 2.7]
    assert means == pytest.approx(published, abs=0.08)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("lanes", [1, 2])
def test_the_readings_period_changes_nothing(model, lanes):
    readings = [reading for reading, _ in traffic(200)]
    link = replace(LINK, lanes=lanes)
    by_second, by_twenty = model(link), model(link)
    for start in range(0, 200, 20):
        for reading in readings[start : start + 20]:
            by_second.update(reading)
        by_twenty.update(merged(readings[start : start + 20]))
        assert by_twenty.predicted == pytest.approx(by_second.predicted, abs=1e-12)


def test_readings_shorter_than_a_tick_add_up():
    estimator = BarasA(LINK, **PLAIN)
    first = second(0, 9.0, green=0)._replace(time_s=0.5, period_s=0.5)
    assert estimator.update(first).value == 0
    assert estimator.update(second(0, green=0)._replace(period_s=0.5)).value == 1


def test_pulses_in_one_tick_are_all_counted():
    estimator = BarasA(LINK, **PLAIN)
    estimator.update(second(0, green=0)._replace(mid=(Station(pulses=(Pulse(0.1), Pulse(0.9))),)))
    assert estimator.update(second(1, green=0)).value == 2


def test_a_missing_report_skips_the_correction():
    estimate = BarasA(LINK, **PLAIN).update(second(0, green=0)._replace(mid=(Station(),)))
    assert estimate[:3] == pytest.approx((0.25, 0, 1))


def test_a_pulse_into_a_full_stretch_leaves_it_full():
    estimator = BarasA(SHORT, **PLAIN)
    counts = [estimator.update(second(t, 3.0, green=0)).value for t in range(5)]
    assert counts == [1, 2, 3, 3, 3]


def test_departures_begin_and_end_late():
    estimator = BarasA(LINK, **PLAIN | {"start_s": 3, "overrun_s": 2, "departure_veh_s": 0.5})
    for t in range(-2, 8):
        estimator.update(second(t, 9.0 if t >= 0 else None, green=0))
    greens = [1, 1, 1, 1, 0, 0, 0, 0]
    counts = [estimator.update(second(8 + t, green=green)).value for t, green in enumerate(greens)]
    assert counts == pytest.approx([8, 8, 8, 7.5, 7, 6.5, 6.5, 6.5])


def test_a_meter_lets_vehicles_go_at_its_rate():
    estimator = BarasA(replace(LINK, sensors=frozenset({"mid", "pulses", "meter"})), **PLAIN)
    for t in range(8):
        estimator.update(second(t, 9.0)._replace(signal=(), meter_rate_veh_h=0))
    reading = Reading(13, 5, mid=(Station(pulses=()),), meter_rate_veh_h=720)
    assert estimator.update(reading).value == pytest.approx(7)


def test_a_stopped_vehicle_is_queued_only_once_it_has_driven_up():
    estimator = BarasB(LINK, unseen_veh_s=0, **PLAIN)
    queues = [estimator.update(second(t, None if t else 13.0, green=0)).value for t in range(12)]
    assert queues[3] == 0
    assert 0.7 < queues[-1] <= 1


@pytest.mark.parametrize("model", MODELS)
def test_entry_loops_add_the_whole_links_count(model):
    estimator = model(replace(LINK, sensors=SENSORS | {"entry"}))
    for t in range(45):  # 15 enter in red, and 10 of them fit past the loop
        crosses = t % 3 == 0 and t < 30
        reading = second(t, 13 - t / 3 if crosses else None, green=0)
        mid = reading.mid[0]._replace(count_veh=crosses)
        estimate = estimator.update(reading._replace(entry=Station(t % 3 == 0), mid=(mid,)))
    assert estimate.also["count"].value == pytest.approx(15, abs=1.5)
    assert not model(LINK).update(reading).also


def test_the_rates_are_learned():
    estimator = BarasA(LINK, start_s=0, overrun_s=0, travel_s=0, memory_s=1e6)
    for reading, _ in traffic(12_000, departure=0.55, arrivals=(0.15, 0.4)):
        estimator.update(reading)
    assert list(estimator.rates_veh_s.values()) == pytest.approx([0.4, 0.15, 0.55], rel=0.1)


def test_the_interval_holds_the_truth_of_the_model():
    estimator = BarasA(LINK, departure_veh_s=0.45, **PLAIN)
    results = [(estimator.update(reading), count) for reading, count in traffic(4000)]
    assert np.mean([estimate.lower <= count <= estimate.upper for estimate, count in results]) > 0.9
    assert np.mean([estimate.upper - estimate.lower for estimate, _ in results]) < 5


def test_a_link_without_a_signal_or_a_meter_is_refused():
    with pytest.raises(InputError, match="signal at the exit or the meter's rate"):
        BarasA(replace(LINK, sensors=frozenset({"mid", "pulses"})))


@pytest.mark.parametrize("model", MODELS)
@seeded
@given(histories(most=12))
def test_any_readings_give_a_distribution_within_the_storage(model, history):
    link, readings = history
    estimator = model(link)
    for reading in readings:
        estimate = estimator.update(reading)
        for each in (estimate, *estimate.also.values()):
            assert 0 <= each.lower <= each.value <= each.upper <= link.storage_veh
        for chances in (estimator.filtered, estimator.predicted):
            assert chances.min() >= 0
            assert chances.sum() == pytest.approx(1)


@pytest.mark.parametrize("period_s", [nan, -1, 0, inf])
@pytest.mark.parametrize("link", [LINK, replace(LINK, length_m=4, mid_m=(4,))])
def test_any_period_and_any_length_give_an_estimate(link, period_s):
    assert 0 <= BarasC(link).update(Reading(nan, period_s)).value <= link.storage_veh
