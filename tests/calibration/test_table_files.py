"""One simulated survey and one drive, in whole files as other programs write them."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from vlp_calibration.tables import read_survey, read_table
from vlp_daemon.site.file import load_site
from vlp_positioning.errors import InputError

FILES = Path(__file__).parents[1] / "fixtures/tables"
SITE = load_site(FILES / "site.toml").site


def reference(name):
    return np.loadtxt(FILES / f"{name}-reference.csv", delimiter=",", skiprows=1)


def survey_rows(name, columns=None):
    survey = read_survey(FILES / name, SITE, columns)
    return np.hstack([survey.points_m, survey.rss])


@pytest.mark.parametrize("name", ["r-write-table.txt", "pandas-multiindex.xlsx"])
def test_a_survey_is_read_as_it_is(name):
    assert_array_equal(survey_rows(name), reference("survey"))


@pytest.mark.parametrize("name", ["pandas-default-header.csv", "headerless-xyz.txt", "odom-z0.csv"])
def test_the_columns_that_a_refusal_suggests_give_the_survey(name):
    with pytest.raises(InputError, match="--columns") as refusal:
        survey_rows(name)
    suggested = str(refusal.value).split()[-1].split(",")
    assert_array_equal(survey_rows(name, suggested), reference("survey"))


@pytest.mark.parametrize("name", ["formatted-last-row.xlsx", "formatted-far-column.xlsx"])
def test_empty_cells_with_a_format_are_no_content(name):
    assert_allclose(survey_rows(name), reference("survey")[:9] * [1, 1, 10, 10, 10, 10])


@pytest.mark.parametrize("name", ["db-mixed-sign.csv", "dbm-zero-for-unseen.csv"])
def test_decibels_are_refused(name):
    with pytest.raises(InputError, match="decibels"):
        survey_rows(name)


@pytest.mark.parametrize(
    "name",
    [
        "t-nanoseconds.csv",
        "t-millis.csv",
        "timestamp-heading.csv",
        "t-iso.csv",
        "ros2-echo.csv",
        "plotjuggler.csv",
        "arduino-monitor.txt",
        "monitor.jsonl",
    ],
)
def test_a_drive_keeps_its_readings_and_times(name):
    table, expected = read_table(FILES / name, SITE), reference("drive")
    assert_allclose(table.rss, expected[:, 1:], atol=0.006)  # some have two decimals
    assert_allclose(table.time_s - table.time_s[0], expected[:, 0], atol=1e-6)
