"""Data past a limit are refused before they can fill the memory."""

import zipfile

import pandas as pd
import pytest
from field_data import ramp_data, read_data, write_site

from spillback.estimators import InputError
from spillback.runs import replay
from spillback.runs.field.data import limits

DATA = ramp_data(rows=12)
CLEAN = DATA.to_csv(index=False, lineterminator="\n")
REFUSED = {
    "line 14: is over the limit of 100,000 characters": CLEAN + "1," * 60_000,
    "from line 14. Look for an unclosed quote": CLEAN + '"\n",' * 60_000,
    "over the limit of 5,000 columns": "x," * 6000 + CLEAN,
    "20 years.*from 2024-05-13 16:00:00 to 2124-05-13 16:11:00": "2124".join(
        CLEAN.rsplit("2024", 1)
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_file_of_an_impossible_shape(message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_data(tmp_path, REFUSED[message])


def test_rows_count_over_all_files(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_ROWS", 20)
    for files in ([CLEAN * 10], [CLEAN, CLEAN]):
        with pytest.raises(InputError, match="over the limit of 20 rows"):
            read_data(tmp_path, *files)


def test_a_few_rows_cannot_ask_for_millions_of_updates(tmp_path):
    daily = DATA.assign(time=pd.date_range("2024-05-13", periods=12))
    keys = 'period_s = 0.1\nrestart_after_s = 86400\ncount_unit = "vehicles"'
    with pytest.raises(InputError, match="2,000,000 intervals, gaps included"):
        read_data(tmp_path, daily, keys=keys)


@pytest.mark.parametrize(
    ("packing", "message"),
    [(zipfile.ZIP_DEFLATED, "over 100 times its size"), (zipfile.ZIP_STORED, "a row takes over")],
)
def test_a_workbook_that_would_fill_the_memory(packing, message, tmp_path):
    with zipfile.ZipFile(book := tmp_path / "book.xlsx", "w", packing) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "<c/>" * 1_500_000)
    with pytest.raises(InputError, match=message):
        replay(write_site(tmp_path), book)
