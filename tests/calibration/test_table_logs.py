"""Frames as loggers write them: their times, and the lines of a serial monitor."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from vlp_calibration.tables import read_table
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Led, Receiver, Site

SITE = Site("room", (0.0, 5.0), (0.0, 4.0), Receiver(height_m=0.5), (Led("L1"), Led("L2")))
RSS = [[260.5, 118.0], [257.25, 117.5], [254.0, 115.125]]
READINGS = [f"{first},{second}" for first, second in RSS]
LABELLED = [f"L2:{second},L1:{first}" for first, second in RSS]
STAMPS = ["23:59:59.900", "00:00:00.000", "00:00:00.100"]


def timed(heading, times, readings=READINGS):
    rows = [f"{time},{row}\n" for time, row in zip(times, readings, strict=True)]
    return (f"{heading},L1,L2\n" if heading else "") + "".join(rows)


def stamped(lines, form="{} -> {}\r\n"):
    return "".join(form.format(*pair) for pair in zip(STAMPS, lines, strict=True))


def monitored(time_s, rss, board="top", saturated=()):
    rss = dict(zip(SITE.led_ids, rss, strict=True))
    return json.dumps({"board": board, "t": time_s, "rss": rss, "saturated": saturated}) + "\n"


@pytest.fixture
def read(tmp_path):
    def read_text(text, columns=None):
        (tmp_path / "log.txt").write_text(text)
        return read_table(tmp_path / "log.txt", SITE, columns and columns.split(","))

    return read_text


ROS_ECHO = timed("", ["1797830000,900000000,a", "1797830001,0,a", "1797830001,100000000,a"])
SAME_DRIVE = {
    "seconds": timed("t", [5, 5.1, 5.2]),
    "timestamp": timed("timestamp", [1797830000.0, 1797830000.1, 1797830000.2]),
    "time with a unit": timed("Time (ms)", [0, 100, 200]),
    "millis": timed("millis", [0, 100, 200]),
    "a counter of milliseconds": timed("t", [5000, 5100, 5200]),
    "a counter of microseconds": timed("t", [1_500_000_000, 1_500_100_000, 1_500_200_000]),
    "unix milliseconds": timed("t", [1797830000000 + 100 * n for n in range(3)]),
    "unix nanoseconds": timed("%time", [1797830000 * 10**9 + 10**8 * n for n in range(3)]),
    "iso": timed("t", [f"2026-12-21T05:13:20.{n}00" for n in range(3)]),
    "iso in two zones": timed(
        "t", ["2026-12-21 05:13:20Z", "2026-12-21 06:13:20.1+01:00", "2026-12-21 05:13:20.2Z"]
    ),
    "time of day over midnight": timed("time", STAMPS),
    "local date": timed(
        "t", ["1/2/26 11:59:59.9 AM", "1/2/26 12:00:00 PM", "1/2/26 12:00:00.1 PM"]
    ),
    "second of two times": timed("datetime,stamp", ["Monday,0", "Monday,0.1", "Monday,0.2"]),
    "plotjuggler": "__time,/rss/data[0],/rss/data[1]\n" + timed("", [0.0, 0.1, 0.2]),
    "plotjuggler with spaces": "__time ,/rss/data[0] ,/rss/data[1] \n" + timed("", [0.0, 0.1, 0.2]),
    "ros2 topic echo": ROS_ECHO,
    "ros2 topic echo, titled and padded": "Lap 1,,,,,\n" + ROS_ECHO.replace("\n", ",\n"),
    "arduino monitor": stamped(READINGS),
    "arduino monitor with labels": stamped(LABELLED),
    "arduino monitor with a header": "23:59:58.000 -> L2 L1\n"
    + stamped(f"{second} {first}" for first, second in RSS),
    "minicom": stamped(READINGS, "[2026-12-21 {}] {}\n").replace("21 00", "22 00"),
    "vlpd monitor": "".join(monitored(n / 10, rss) for n, rss in enumerate(RSS)),
}


@pytest.mark.parametrize("form", SAME_DRIVE)
def test_a_drive_as_loggers_write_it_gives_the_same_frames_and_times(read, form):
    table = read(SAME_DRIVE[form])
    assert_array_equal(table.rss, RSS)
    assert_allclose(table.time_s - table.time_s[0], [0, 0.1, 0.2], atol=1e-6)
    assert table.why_no_times is None


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (ROS_ECHO, "t,_,_,L2,L1"),
        (SAME_DRIVE["plotjuggler"], "t,L2,L1"),
        (stamped(READINGS), "L2,L1"),
        (stamped(READINGS), "t,L2,L1"),
    ],
)
def test_columns_gives_a_log_another_order_and_keeps_its_times(read, text, columns):
    table = read(text, columns)
    assert_array_equal(table.rss[:, ::-1], RSS)
    assert_allclose(np.diff(table.time_s), 0.1, atol=1e-6)


@pytest.mark.parametrize(
    ("form", "words"),
    [
        ("a counter of milliseconds", "read as milliseconds"),
        ("plotjuggler", "taken as L1,L2"),
        ("ros2 topic echo", "taken as L1,L2"),
        ("arduino monitor", "taken as L1,L2"),
    ],
)
def test_what_is_assumed_is_announced(read, caplog, form, words):
    read(SAME_DRIVE[form])
    assert words in caplog.text


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("\n".join(LABELLED), "no column t"),
        ("\n".join(READINGS), "no column t"),
        (timed("time", ["noon", "later", "evening"]), 'line 2: time is "noon", not a time'),
        (timed("time", ["2026-12-21"] * 3), "never rises"),
        (timed("t", [3, 2, 1]), "goes back 2 times"),
        (timed("t", [46012.5, 46012.500001, 46012.500002]), "rises by only 1e-06 s"),
        (timed("t", ["", "", ""]), "is empty"),
    ],
)
def test_rows_without_usable_times_are_read_and_say_why(read, text, why):
    table = read(text)
    assert_array_equal(table.rss, RSS)
    assert table.time_s is None
    assert why in table.why_no_times


def test_whole_seconds_between_places_far_apart_stay_seconds(read, caplog):
    table = read(timed("t", [0, 30, 60], ["260,118", "30,200", "150,40"]))
    assert_array_equal(table.time_s, [0, 30, 60])
    assert "30 s apart, too far to be tracked" in caplog.text


def test_banners_other_sensors_and_cut_lines_are_left_out_and_counted(read, caplog):
    lines = ["Booting v1.2", LABELLED[0], "ax=0.1 ay=0.2", "L1:2.5.7,L2:1", *LABELLED[1:], "L2:11"]
    assert_array_equal(read("\n".join(lines)).rss, RSS)
    assert "line 1 is not a whole frame and is left out, as are 3 more" in caplog.text
    assert_array_equal(read("0.5,3\n" + stamped(READINGS) + "00:00:00.200 -> 25").rss, RSS)


def test_a_log_of_bare_rows_may_start_with_a_banner_and_a_cut_line(tmp_path, caplog):
    site = replace(SITE, leds=(*SITE.leds, Led("L3"), Led("L4")))
    path = tmp_path / "log.txt"
    path.write_text("Booting\n.5,4,\n1,2,3.5,4,\n5,6,7,,\n1,2,3,4,\n1,2,3,4,\n")
    assert_array_equal(read_table(path, site).rss[:2], [[1, 2, 3.5, 4], [5, 6, 7, np.nan]])
    assert "line 2 is not a whole frame" in caplog.text


def test_a_saturated_reading_is_missing(read):
    text = monitored(0, [900, 5], saturated=["L1"]) + monitored(0.1, [7, None])
    assert_array_equal(read(text).rss, [[np.nan, 5], [7, np.nan]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (monitored(0, RSS[0]) + monitored(0, RSS[1], "rear"), 'line 2: .* "rear", .* "top"'),
        (stamped(f"{row},7" for row in READINGS), "3 numbers in a line.* 2 LEDs.*--columns"),
        (stamped(["hello"] * 3), "no readings"),
        ("L1:5,L3:4\n", "no column for L2"),
        ("second,first\n" + "\n".join(READINGS), "no header"),
    ],
)
def test_a_log_that_does_not_fit_the_site_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


PIECES = [*',: "\n\n.-{}', "L1", "L2", "t", "1", "1e308", "12:00:01", " -> ", "2026-01-01", "nan"]


@pytest.mark.filterwarnings("error")
@given(st.sampled_from(["", *SAME_DRIVE.values()]), st.lists(st.sampled_from(PIECES)))
def test_any_log_gives_frames_or_a_message(read, start, pieces):
    try:
        table = read(start + "".join(pieces))
    except InputError as error:
        assert "log.txt" in str(error)
    else:
        assert table.why_no_times or np.isfinite(table.time_s).all()
