"""What `locate` and `evaluate` make of a table's times and heights."""

import shutil
from pathlib import Path

import pytest

from tests.support.processes import vlpd

FILES = Path(__file__).parents[1] / "fixtures/tables"
JUMP_ROW = 5


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    site = shutil.copy(FILES / "site.toml", tmp_path_factory.mktemp("tables"))
    vlpd("survey", "import", FILES / "survey-reference.csv", "-c", site)
    vlpd("fit", "-c", site)
    return site


def located(name, site):
    done = vlpd("locate", FILES / name, "-c", site)
    return [line.split(",")[2] for line in done.stdout.splitlines()[1:]], done.stderr


def test_a_serial_monitors_stamps_let_tracking_refuse_a_jump(site):
    fixes, said = located("arduino-monitor.txt", site)
    assert [row for row, fix in enumerate(fixes) if fix != "good"] == [JUMP_ROW]
    assert "not tracked" not in said


def test_a_log_without_times_is_located_and_says_why_it_is_not_tracked(site):
    fixes, said = located("arduino-labels.txt", site)
    assert fixes == ["good"] * 8
    assert "not tracked. The table has no column t" in said


def test_evaluate_names_a_height_that_is_not_the_maps(site):
    assert "z is 0 m" in vlpd("evaluate", FILES / "odom-z0.csv", "-c", site).stderr
