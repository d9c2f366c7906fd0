"""A link as a user would write it."""

from math import inf, nan

import pytest

from spillback.estimators import Fusion, InputError, Link, Reading, Window


@pytest.mark.parametrize("sensors", [["mid"], ("mid",), {"mid"}, "mid"])
def test_a_link_takes_any_collection_of_sensors(sensors):
    link = Link("ramp", 200, sensors=sensors)
    assert link == Link("ramp", 200, mid_m=[100], sensors=frozenset({"mid"}))
    assert Fusion(link).update(Reading(10, 10)).value >= 0


@pytest.mark.parametrize(
    "geometry", [{"length_m": inf}, {"lanes": 0}, {"gap_m": -5}, {"loop_length_m": nan}]
)
def test_an_impossible_link_is_refused(geometry):
    with pytest.raises(InputError, match=f"link 'ramp': {next(iter(geometry))} must be"):
        Link("ramp", **{"length_m": 200} | geometry)


@pytest.mark.parametrize("duration_s", [nan, -1e9, inf])
def test_a_window_passes_over_a_value_of_impossible_duration(duration_s):
    window = Window(20)
    assert [window.add(0.2, 10), window.add(0.9, duration_s)] == [None, None]
    assert window.add(0.4, 10) == pytest.approx(0.3)
