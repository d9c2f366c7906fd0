"""Neither command loses a finished result, or lets a name become anything but text."""

import errno
from functools import partial
from pathlib import Path

import pytest
import tomli
from field_data import ramp_data, write_data, write_site

from spillback.estimators import InputError
from spillback.runs import calibrate, replay, report
from spillback.runs.field.calibration.file import read_calibration

DATA = ramp_data(days=2, rows=30)
COMMANDS = [partial(command, estimators="vigos") for command in (replay, calibrate)]


@pytest.fixture
def files(tmp_path):
    return write_site(tmp_path), *write_data(tmp_path, DATA)


def fill_disk_at(name, monkeypatch):
    write_text = Path.write_text

    def write_half(path, text, **options):
        if name not in path.name:
            return write_text(path, text, **options)
        write_text(path, text[: len(text) // 2], **options)
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_text", write_half)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_second_command_on_one_output_is_refused(command, files, tmp_path):
    out, refusals = tmp_path / "out", []

    def second(*_):
        with pytest.raises(InputError, match="another command is writing") as refusal:
            command(*files, out=out, overwrite=True)
        refusals.append(refusal)

    command(*files, out=out, progress=second)
    assert refusals
    assert report(out) if out.is_dir() else read_calibration(out).fit


@pytest.mark.parametrize("command", COMMANDS)
def test_an_output_that_cannot_be_made_is_refused_before_the_work(command, files):
    with pytest.raises(InputError, match="cannot be written to"):
        command(*files, out=files[0] / "out", progress=pytest.fail)


def test_a_full_disk_keeps_the_old_calibration_and_shows_the_new(spillback, files, monkeypatch):
    Path("fit.toml").write_text("old")
    fill_disk_at("fit.toml", monkeypatch)
    options = "--estimator", "vigos", "--out", "fit.toml", "--overwrite"
    status, said = spillback("calibrate", *files, *options)
    assert (status, Path("fit.toml").read_text()) == (1, "old")
    assert "fit.toml: No space left" in said
    assert "gain" in tomli.loads(said.partition("here it is:")[2])["estimators"]["vigos"]


def test_a_disk_too_full_for_the_report_keeps_the_estimates(spillback, files, monkeypatch):
    with monkeypatch.context() as patch:
        fill_disk_at("report.html", patch)
        status, said = spillback("replay", *files, "--out", "out")
    assert status == 1
    assert "report.html: No space left" in said
    assert "Only the report is missing" in said
    assert "followed the count" in report("out").read_text(encoding="utf-8")


def test_names_stay_text(spillback, tmp_path):
    name, column = "=../../<i>\"a'</i></script>", "=<u>in</u>"
    text = write_site(tmp_path).read_text().replace('"in_1"', f'"{column}"')
    site = tmp_path / "=a & 'b'...toml"
    site.write_text(text.replace('"ramp"', f"'''{name}'''"))
    (data,) = write_data(tmp_path, DATA.rename(columns={"in_1": column}))
    assert spillback("calibrate", site, data, "--estimator", "vigos", "--out", "fit.toml")[0] == 0
    assert read_calibration(Path("fit.toml")).fit.site == name
    assert spillback("replay", site, data, "--calibration", "fit.toml")[0] == 0
    (folder,) = Path("results").iterdir()
    assert folder.name == "a-b--replay"
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "</i></script>" not in page
    assert "<u>in" not in page
    assert ',"\'=../../<i>""a\'</i></script>",' in (folder / "estimates.csv").read_text()
