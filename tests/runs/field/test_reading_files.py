"""Files as people save them give the clean file's result, or a message that names the cause."""

from contextlib import suppress
from csv import QUOTE_ALL, QUOTE_MINIMAL
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from field_data import as_table, ramp_data, read_data, repairs_of, write_data, write_site
from hypothesis import given
from hypothesis import strategies as st
from strategies import seeded

from spillback.estimators import InputError
from spillback.runs import replay
from spillback.runs.field.data.join import read_site_data
from spillback.runs.field.data.number_cells import UNREADABLE, NumberReader
from spillback.runs.field.site import read_site

SAMPLES = Path(__file__).parent / "samples"
DATA = ramp_data(rows=12)
SECONDS = (DATA["time"] - pd.Timestamp(0)).dt.total_seconds()


def csv(table=DATA, **options):
    return table.to_csv(index=False, lineterminator="\n", **options)


CLEAN = csv()
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": csv(sep="\t").encode("utf-16"),
    "Windows-1252": csv(DATA.assign(note="café")).encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "decimal commas": csv(sep=";", decimal=","),
    "thousands points": csv(sep=";", decimal=",").replace(";1200;", ";1.200;"),
    "thousands commas": CLEAN.replace(",1200,", ',"1,200",'),
    "percent signs": csv(float_format="%.1f %%"),
    "other case": csv(DATA.rename(columns=lambda name: f" {name.upper().replace('_', ' ')}")),
    "other order": csv(DATA.iloc[:, ::-1]),
    "title": 'sep=,\n"Ramp 7, northbound"\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "units and total": CLEAN.replace("\n", "\n,veh,veh,%,%,veh,,\n", 1) + "Total,1,2,3,4,5,6,7",
    "a note on two lines": csv(DATA.assign(note="rain\nlater, sun")),
    "day first": csv(date_format="%d/%m/%Y %H:%M"),
    "month first": csv(date_format="%m/%d/%y %I:%M:%S %p"),
    "dots": csv(date_format="%d.%m.%Y %H:%M:%S"),
    "month's name": csv(date_format="%a, %d %b %Y %H:%M"),
    "packed": csv(date_format="%Y%m%d%H%M"),
    "serial days": csv(DATA.assign(time=SECONDS / 86400 + 25569)),
    "a little off": csv(DATA.assign(time=DATA["time"] - pd.to_timedelta([0, 240] * 6, "ms"))),
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return as_table(read_data(tmp_path_factory.mktemp("clean"), CLEAN))


def test_a_clean_file_gives_its_values_at_the_end_of_each_interval(clean):
    assert clean["time_s"].tolist() == list(range(60, 721, 60))
    assert clean["at"][0] == pd.Timestamp("2024-05-13 16:01")
    assert (clean[DATA.columns[1:]] == DATA[DATA.columns[1:]]).all(axis=None)


@pytest.mark.parametrize("name", SAVED)
def test_however_it_was_saved(name, tmp_path, clean):
    pd.testing.assert_frame_equal(as_table(read_data(tmp_path, SAVED[name])), clean)


@pytest.mark.parametrize(
    "times",
    [
        SECONDS.astype(int),
        SECONDS.astype(int) * 1000,
        (DATA["time"] + pd.Timedelta("5.5h")).dt.strftime("%Y-%m-%dT%H:%M:%S+05:30"),
    ],
)
def test_times_that_state_their_zone(times, tmp_path, clean):
    read = read_data(tmp_path, DATA.assign(time=times))
    assert read.timestamps.equals(pd.DatetimeIndex(clean["at"]).tz_localize("UTC"))


def test_date_and_time_in_two_columns(tmp_path, clean):
    split = DATA.assign(date=DATA["time"].dt.date, time=DATA["time"].dt.time)
    site = read_site(write_site(tmp_path, time='["date", "time"]'))
    split.to_csv(tmp_path / "a.csv")
    split.to_excel(tmp_path / "a.xlsx")
    for name in ("a.csv", "a.xlsx"):
        pd.testing.assert_frame_equal(as_table(read_site_data(site, [tmp_path / name])), clean)


def test_a_workbook_with_notes_a_title_and_several_sheets(tmp_path, clean):
    book = openpyxl.Workbook()
    book.active.append(["Counted on a Monday"])
    for part in (DATA[:5], DATA[5:]):
        sheet = book.create_sheet()
        for row in [["Ramp 7"], [], [None, *DATA], *([None, *row] for row in part.to_numpy())]:
            sheet.append(row)
    book.save(tmp_path / "book.XLSX")
    read = read_site_data(read_site(write_site(tmp_path)), [tmp_path / "book.XLSX"])
    pd.testing.assert_frame_equal(as_table(read), clean)


EARLY_MAY = ramp_data(rows=12, start="2024-05-02 16:00")
FRACTIONS = DATA.assign(occ_1=DATA["occ_1"] / 100, occ_2=DATA["occ_2"] / 100)
FLOWS = DATA.assign(**{name: DATA[name] * 60 for name in ("in_1", "in_2", "out")})
REFUSED = {
    "has no column 'occ_2'.*Did you mean 'occ_02'": DATA.rename(columns={"occ_2": "occ_02"}),
    "has no column 'time'": DATA.rename(columns={"time": "when"}),
    "column 'time': the date '02/05/2024' is ambiguous": csv(
        EARLY_MAY, date_format="%d/%m/%Y %H:%M"
    ),
    "'13/05/2024' has the day first": CLEAN.replace("2024-05-13", "13/05/2024", 3).replace(
        "2024-05-13", "05/13/2024"
    ),
    "column 'time': '16:00' has no date": csv(date_format="%H:%M"),
    "column 'time': most cells are not times": DATA.assign(time="noon"),
    "column 'occ_1'.*looks like a fraction": FRACTIONS,
    "column 'out': most cells are not numbers": DATA.assign(out="many"),
    "column 'rate': in '1,200'": csv(sep=";", float_format="%.0f").replace("1200", "1,200"),
    "2 columns are named 'out'": csv(DATA.assign(x=1)).replace(",x", ",out"),
    "row 2 has 10 cells": csv(sep=";", decimal=",").replace(";", ","),
    "from line 2. Look for an unclosed quote": CLEAN.replace(",1200,", ',"1200,'),
    "repeat a time with other values": pd.concat([DATA, ramp_data(rows=12, seed=1)]),
    "column 'in_1'.*looks like a flow": FLOWS,
    "column 'occ_1'.*often above 100": DATA.assign(
        occ_1=DATA["occ_1"] * 25, occ_2=DATA["occ_2"] * 25
    ),
    "the date '24-05-13' is ambiguous": csv(ramp_data(days=2), date_format="%y-%m-%d %H:%M"),
    "12 dates cannot be read, such as '13 mai 2024'": csv(
        pd.concat([ramp_data(start="2024-04-13"), DATA]), date_format="%d %b %Y %H:%M"
    ).replace("May", "Mai"),
    "from 2024-05-13 16:50:00, rows last 30 s, and others 60 s": ramp_data(rows=90).assign(
        time=DATA["time"][0] + pd.to_timedelta([*range(0, 3000, 60), *range(3000, 4200, 30)], "s")
    ),
    "has no rows": DATA[:0],
    "has no header": "",
    "old or locked workbook": b"\xd0\xcf\x11\xe0",
    "cannot be read as a workbook": b"PK\x03\x04 cut short",
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(message, tmp_path):
    with pytest.raises(InputError, match=f"data 0, é.csv.*{message}"):
        read_data(tmp_path, REFUSED[message])


def test_the_site_file_settles_what_the_data_leave_open(tmp_path):
    dates = csv(EARLY_MAY, date_format="%d/%m/%Y %H:%M")
    assert read_data(tmp_path, dates, keys='date_order = "dmy"').days[0] == "2024-05-02"
    assert read_data(tmp_path, dates, keys='date_order = "MDY"').days[0] == "2024-02-05"
    assert not repairs_of(read_data(tmp_path, FRACTIONS, keys='occupancy_unit = "fraction"'))
    with pytest.raises(InputError, match="looks like percent"):
        read_data(tmp_path, DATA, keys='occupancy_unit = "fraction"')
    with pytest.raises(InputError, match="does not fit the site file's date_order"):
        read_data(tmp_path, SAVED["day first"], keys='date_order = "mdy"')


@pytest.mark.parametrize(
    ("table", "keys"), [(FLOWS, 'count_unit = "veh/h"'), (FRACTIONS, 'occupancy_unit = "fraction"')]
)
def test_other_units_give_the_same_estimates(table, keys, tmp_path):
    usual = replay(write_site(tmp_path), write_data(tmp_path, DATA))
    other = replay(write_site(tmp_path, keys), write_data(tmp_path, table))
    pd.testing.assert_frame_equal(other.estimates, usual.estimates)


def test_a_faulty_loop_is_not_taken_for_another_unit(tmp_path):
    read = read_data(tmp_path, DATA.assign(in_1=400, occ_2=DATA.index + 200))
    assert repairs_of(read) == {"too_large_cells": 12}


def test_a_quiet_lane_is_not_taken_for_a_fraction(tmp_path):
    site = tmp_path / "quiet.toml"
    site.write_text('length_m = 99\n[columns]\ntime = "t"\nmid_count = "n"\nmid_occupancy = "o"')
    (data := tmp_path / "quiet.csv").write_text("t,n,o\n0,1,0.5\n60,2,0.9\n120,0,0")
    assert read_site_data(read_site(site), [data]).values["o"].tolist() == [0.5, 0.9, 0]


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        ("\N{MINUS SIGN}3", -3),
        ("(3)", -3),
        ("1\N{NO-BREAK SPACE}234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1e2", 100),
        ("#N/A", np.nan),
        ("about 3", UNREADABLE),
        ("1.2.3", UNREADABLE),
        ("3 4", UNREADABLE),
    ],
)
def test_numbers(cell, number):
    np.testing.assert_equal(NumberReader("", ";", None).read({"x": [cell]})["x"], [number])


@seeded
@given(
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    dates=st.sampled_from(["%Y-%m-%dT%H:%M:%S", "%d.%m.%y %H:%M", "%b %d, %Y %I:%M %p"]),
    quoting=st.sampled_from([QUOTE_MINIMAL, QUOTE_ALL]),
    order=st.permutations([*DATA, "note"]),
    case=st.sampled_from([str.upper, str.title]),
    title=st.sampled_from(["", "Rampe d'accès; 7, nord\n"]),
)
def test_ways_of_saving_combine(
    separator, decimal, encoding, line_end, dates, quoting, order, case, title, tmp_path, clean
):
    table = DATA.assign(note='é, "a"; b')[order].rename(columns=case)
    text = title + csv(table, sep=separator, decimal=decimal, date_format=dates, quoting=quoting)
    read = read_data(tmp_path, text.replace("\n", line_end).encode(encoding))
    pd.testing.assert_frame_equal(as_table(read), clean)


@seeded
@given(
    name=st.sampled_from(["site.toml", "calibration.toml"]),
    line=st.integers(0, 42),
    value=st.sampled_from(["", "0", "-1", "nan", "1e308", '"x"', "true", "[]", "[[1]]", "{}"]),
)
def test_a_damaged_site_or_calibration_is_used_or_refused(name, line, value, tmp_path):
    files = {own: SAMPLES / own for own in ("site.toml", "calibration.toml")}
    lines = [text for text in files[name].read_text("utf-8").splitlines() if text[:1] != "#"]
    keyed = [index for index, text in enumerate(lines) if " = " in text]
    at = keyed[line % len(keyed)]
    lines[at] = f"{lines[at].partition(' = ')[0]} = {value}"
    files[name] = tmp_path / name
    files[name].write_text("\n".join(lines), encoding="utf-8")
    with suppress(InputError):
        data = write_data(tmp_path, CLEAN)
        result = replay(files["site.toml"], data, calibration=files["calibration.toml"])
        assert (result.estimates["estimate"] >= 0).all()


@seeded
@given(
    edits=st.lists(
        st.tuples(st.integers(0, len(CLEAN)), st.integers(0, 9), st.text('0159,;.:-"\n\0e/ Z'))
    )
)
def test_a_damaged_file_is_read_or_refused(edits, tmp_path):
    text = CLEAN
    for at, length, insert in edits:
        text = text[:at] + insert + text[at + length :]
    with suppress(InputError):
        read = read_data(tmp_path, text)
        assert (np.diff(read.time_s) > 0).all()
        assert not any((cells < 0).any() or np.isinf(cells).any() for cells in read.values.values())
