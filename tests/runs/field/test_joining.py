"""Messy rows are mended and counted."""

import numpy as np
import pandas as pd
import pytest
from field_data import (
    as_table,
    long_layout,
    ramp_data,
    read_data,
    repairs_of,
    write_data,
    write_site,
)
from hypothesis import given
from hypothesis import strategies as st
from strategies import seeded

from spillback.estimators import InputError
from spillback.runs import replay
from spillback.runs.field.data.join import read_site_data
from spillback.runs.field.site import read_site
from spillback.runs.field.site_feed import site_feed

DATA = ramp_data(days=2, rows=10)
LOOPS, TRUTH = DATA.drop(columns="on_ramp"), DATA[["time", "on_ramp"]]


@seeded
@given(order=st.permutations(range(20)), again=st.lists(st.integers(0, 19), max_size=5))
def test_order_and_repeats_change_nothing(order, again, tmp_path):
    read = read_data(tmp_path, DATA.iloc[[*order, *again]])
    assert read.values["in_1"].tolist() == DATA["in_1"].tolist()
    assert read.repairs["repeated_rows"] == len(again)
    assert read.repairs["unsorted_rows"] == (np.diff([*order, *again]) < 0).sum()


def test_of_two_rows_that_differ_the_first_is_kept(tmp_path):
    read = read_data(tmp_path, DATA, DATA[3:4].assign(out=99))
    assert read.values["out"][3] == DATA["out"][3]
    assert repairs_of(read) == {"repeated_rows": 1, "conflicting_rows": 1, "restarts": 1}


def test_files_join_by_column_and_by_day(tmp_path):
    whole = as_table(read_data(tmp_path, DATA))
    late = TRUTH.assign(time=TRUTH["time"] + pd.Timedelta("7s"))
    exits = LOOPS[["time", "out"]]
    others = LOOPS.drop(columns="out")
    joined = read_data(tmp_path, late, others[10:], exits, others[:10])
    pd.testing.assert_frame_equal(as_table(joined), whole, check_like=True)
    assert repairs_of(joined) == {"restarts": 1}


def test_the_truth_adds_no_rows(tmp_path):
    read = read_data(tmp_path, LOOPS[:10], TRUTH[5:])
    assert len(read.time_s) == 10
    assert repairs_of(read) == {"unmatched_rows": 10}
    with pytest.raises(InputError, match="none of its times matches"):
        read_data(tmp_path, LOOPS[:10], TRUTH[10:])


def test_one_day_that_lacks_a_column_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"data 1, é.csv: has no column 'out'"):
        read_data(tmp_path, LOOPS[:10], LOOPS[10:].drop(columns="out"))


def test_a_period_that_does_not_suit_the_rows_is_pointed_out(tmp_path):
    with pytest.raises(InputError, match="far more often than every 300 s"):
        read_data(tmp_path, DATA, keys="period_s = 300")
    note, *_ = site_feed(read_data(tmp_path, DATA, keys="period_s = 20"), []).notes
    assert "at 20 s. Is that their period?" in note


def test_bad_cells_are_missing_and_counted(tmp_path):
    data = DATA[:10].astype(object)
    data.loc[1, "in_1"], data.loc[2, "occ_1"] = -1, 255
    data.loc[3, "out"], data.loc[4, "out"], data.loc[5, "rate"] = None, "#REF!", 0
    read = read_data(tmp_path, data)
    kinds = ("negative", "too_large", "empty", "unreadable")
    assert repairs_of(read) == {f"{kind}_cells": 1 for kind in kinds}
    rows = [step.readings["ramp"] for step in site_feed(read, []).steps()]
    missing = rows[1].entry.count_veh, rows[2].mid_occupancy, rows[3].exit.count_veh
    assert np.isnan([*missing, rows[4].exit.count_veh, rows[5].meter_rate_veh_h]).all()
    assert rows[1].entry.lane_counts_veh[1] == DATA["in_2"][1]


def test_a_short_gap_is_bridged_and_a_long_one_restarts(tmp_path):
    read = read_data(tmp_path, DATA.drop([3, 4]))
    assert repairs_of(read) == {"gaps": 1, "missing_rows": 2, "restarts": 1}
    steps = list(site_feed(read, []).steps())
    assert [step.time_s for step in steps[:10]] == list(range(60, 601, 60))
    assert [index for index, step in enumerate(steps) if step.bridges_gap] == [3, 4]
    assert [index for index, step in enumerate(steps) if step.after_long_gap] == [10]


@pytest.mark.parametrize("night", ["2024-03-10", "2024-11-03"])
@pytest.mark.parametrize("told_by", ["rows", "zone", "offsets"])
@pytest.mark.parametrize("order", ["as recorded", "sorted", "newest first"])
def test_time_runs_evenly_through_a_clock_change(night, told_by, order, tmp_path):
    starts = pd.date_range(night, periods=201, freq="min", tz="America/Denver")
    data = ramp_data(rows=200).assign(time=starts[:-1])
    if told_by != "offsets":
        data["time"] = data["time"].dt.tz_localize(None)
    saved = data.sort_values("time", kind="stable") if order == "sorted" else data
    saved = saved[::-1] if order == "newest first" else saved
    keys = 'time_zone = "America/Denver"' if told_by == "zone" else ""
    read = read_data(tmp_path, saved.drop(columns="on_ramp"), saved[["time", "on_ramp"]], keys=keys)
    assert set(np.diff(read.time_s)) == {60}
    assert (as_table(read)[["in_1", "on_ramp"]] == data[["in_1", "on_ramp"]]).all(axis=None)
    assert repairs_of(read) | {"unsorted_rows": 0} == {"clock_changes": 1, "unsorted_rows": 0}
    ends = starts[1:] if read.timestamps.tz else starts[1:].tz_localize(None)
    assert (read.timestamps == ends).all()


@pytest.mark.parametrize("keys", ["", 'time_zone = "America/Denver"'])
def test_rows_missing_from_the_hour_that_comes_twice(keys, tmp_path):
    starts = pd.date_range("2024-11-03", periods=200, freq="min", tz="America/Denver")
    data = ramp_data(rows=200).assign(time=starts.tz_localize(None))
    exits, others = data[["time", "out"]].drop([60, 70]), data.drop(columns="out")
    read = read_data(tmp_path, others, exits, keys=keys)
    np.testing.assert_equal(read.values["out"], exits["out"].reindex(data.index).to_numpy())
    assert (read.repairs["clock_changes"], read.repairs["partial_rows"]) == (1, 2)


@pytest.mark.parametrize("period_s", [1, 20, 30, 300, 900])
def test_other_periods(period_s, tmp_path):
    times = pd.date_range("2024-05-13", periods=20, freq=f"{period_s}s")
    read = read_data(tmp_path, DATA.assign(time=times).drop(5), keys='count_unit = "vehicles"')
    assert read.period_s == period_s
    assert repairs_of(read) == {"gaps": 1, "missing_rows": 1}


def test_loops_whose_clocks_differ_share_their_intervals(tmp_path):
    exits = DATA[["time", "out"]].assign(time=DATA["time"] - pd.Timedelta("25s"))
    joined = as_table(read_data(tmp_path, exits, DATA.drop(columns="out")))
    pd.testing.assert_frame_equal(joined, as_table(read_data(tmp_path, DATA)), check_like=True)


def test_true_counts_of_another_period_are_joined_by_time_and_pointed_out(tmp_path):
    times = pd.date_range(DATA["time"][0], periods=30, freq="20s")
    read = read_data(tmp_path, LOOPS[:10], pd.DataFrame({"time": times, "on_ramp": range(30)}))
    assert read.truth["count"].tolist() == list(range(0, 30, 3))
    assert "every 20 s" in read.notes[0]


def test_a_rate_for_one_lane_is_pointed_out(tmp_path):
    (note,) = site_feed(read_data(tmp_path, DATA.assign(rate=DATA["rate"] / 2)), []).notes
    assert "'rate' is in veh/h, over all lanes" in note


def test_a_row_for_each_detector_reads_as_a_column_for_each(tmp_path):
    rows, text = long_layout(DATA)
    wide = replay(write_site(tmp_path), write_data(tmp_path, DATA))
    with pytest.raises(InputError, match=r"add columns\.detector"):
        read_data(tmp_path, rows.drop(columns="rate"))
    (site := tmp_path / "long.toml").write_text(text)
    rows = pd.concat([rows.replace({"id": {"E 1": "e-1"}}), rows[:3].assign(id="elsewhere")])
    long = replay(site, write_data(tmp_path, rows, TRUTH))
    assert long.estimates.equals(wide.estimates)
    assert long.summary["data"]["other_detectors_rows"] == 3
    with pytest.raises(InputError, match=r"no column 'n @ X'.*Did you mean 'n @ x1'"):
        replay(site, write_data(tmp_path, rows.replace({"id": {"X": "X1"}})))
    with pytest.raises(InputError, match="no column 'id'"):
        replay(site, write_data(tmp_path, rows.drop(columns=["id", "rate"])))


def test_an_hour_exported_twice_is_no_clock_change(tmp_path):
    data = ramp_data(rows=150)
    read = read_data(tmp_path, pd.concat([data[:120], data[60:]]))
    assert repairs_of(read) == {"repeated_rows": 60, "unsorted_rows": 1}


def test_a_shift_over_midnight_is_one_day(tmp_path):
    read = read_data(tmp_path, ramp_data(days=2, rows=20, start="2024-05-13 23:50"))
    assert read.days.tolist() == ["2024-05-13"] * 20 + ["2024-05-14"] * 20


def test_stations_speeds_and_a_signal(tmp_path):
    (site := tmp_path / "approach.toml").write_text(
        'length_m = 90\nspeed_unit = "mph"\ntime_marks = "end"\n[columns]\ntime = "t"\n'
        'mid_occupancy = [["a"], ["b"]]\nexit_count = "n"\nexit_speed = "v"\ngreen = "g"'
    )
    (data := tmp_path / "a.csv").write_text("t,a,b,n,v,g\n2,10,30,1,10,1\n4,0,0,0,,0")
    feed = site_feed(read_site_data(read_site(site), [data]), [])
    link, reading = feed.links["approach"], next(feed.steps()).readings["approach"]
    assert (link.mid_m, link.sensors) == ((30, 60), {"mid", "exit", "signal"})
    assert [station.occupancy for station in reading.mid] == pytest.approx([0.1, 0.3])
    assert reading.exit.speed_m_s == pytest.approx(4.4704)
    assert reading.signal[0][:3] == (0, 2, 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("lenght_m = 3", "Did you mean 'length_m'"),
        ('time_zone = "Denver"', "time_zone: 'Denver' is unknown"),
        ("mid_m = [400]", "between 0 and length_m"),
        ("format_version = 2", "Upgrade"),
    ],
)
def test_a_wrong_site_file(keys, message, tmp_path):
    with pytest.raises(InputError, match=f"site.toml.*{message}"):
        read_site(write_site(tmp_path, keys))
