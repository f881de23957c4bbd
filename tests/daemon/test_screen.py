import io
import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vlp_daemon.terminal.bars import bar, rss_bars, rss_text
from vlp_daemon.terminal.floor_plan import Mark, arrow, floor_plan, led_marks
from vlp_daemon.terminal.glyphs import for_terminal, printable, wrap
from vlp_simulation.rooms import paper_site

SITE = paper_site()


def place_of(symbol, lines):
    """(column, row), with row 0 at the top."""
    return next((line.index(symbol), row) for row, line in enumerate(lines) if symbol in line)


def test_x_runs_to_the_right_and_y_up():
    marks = [Mark((-2, -2), "A"), Mark((2, -2), "B"), Mark((-2, 2), "C")]
    (ax, ay), (bx, by), (cx, cy) = (place_of(s, floor_plan(SITE, marks, 80, 23)) for s in "ABC")
    assert (bx - ax, by - ay) == (32, 0)
    assert (cx - ax, cy - ay) == (0, -16)


def test_a_mark_lines_up_with_the_labels_of_its_coordinates():
    lines = floor_plan(SITE, [Mark((1, 2), "A")], 80, 23)
    column, row = place_of("A", lines)
    assert lines[row].startswith(" 2 ┤")
    assert lines[-2][column] + lines[-1][column] == "┬1"


@given(
    low_m=st.floats(-1000, 1000),
    spans_m=st.tuples(st.floats(0.2, 500), st.floats(0.2, 500)),
    size=st.tuples(st.integers(30, 200), st.integers(6, 60)),
    point_m=st.tuples(st.floats(-1e9, 1e9), st.floats(-1e9, 1e9)),
)
def test_any_site_fits_the_size_asked_and_shows_any_mark(low_m, spans_m, size, point_m):
    site = replace(SITE, x_m=(low_m, low_m + spans_m[0]), y_m=(low_m, low_m + spans_m[1]))
    lines = floor_plan(site, [Mark(point_m, "AB"), Mark((math.nan, 0), "N")], *size)
    assert len(lines) <= size[1]
    assert {len(line) for line in lines} == {len(lines[0])}
    assert len(lines[0]) <= size[0]
    assert "".join(lines).count("AB") == 1


def test_arrows_turn_counter_clockwise_from_plus_x():
    assert [arrow(turns * math.tau) for turns in (0, 0.25, 0.5, -0.25, -0.01)] == list("→↑←↓→")


def test_a_bar_is_filled_in_proportion():
    shares = (0, 0.375, 2, math.nan, -1)
    assert [bar(share, 4) for share in shares] == ["░░░░", "█▌░░", "████", "░░░░", "░░░░"]


def test_readings_are_legible_in_watts_and_in_counts():
    texts = [rss_text(rss) for rss in (2.913e-4, 14.83, 312.4, 99.99, 0, math.nan)]
    assert texts == ["2.91e-04", "14.8", "312", "100", "0.00", "missing"]


@pytest.mark.parametrize("count", [1, 4, 11, 64])
@pytest.mark.parametrize("size", [(80, 20), (36, 12), (20, 3)])
def test_every_led_is_shown_or_counted_within_the_size_asked(count, size):
    ids = [f"L{number}" for number in range(count)]
    lines = rss_bars(ids, range(count), *size, notes=["weak"] * count)
    assert len(lines) <= size[1]
    assert max(map(len, lines)) <= size[0]
    hidden = len(set(ids) - set(" ".join(lines).split()))
    assert hidden == 0 or lines[-1] == f"and {hidden} more LEDs"


@pytest.mark.parametrize("encoding", ["ascii", "latin-1"])
def test_pictures_keep_their_shape_on_a_terminal_without_utf8(encoding):
    marks = [*led_marks(SITE), Mark((0, 0), arrow(1))]
    picture = "\n".join(floor_plan(SITE, marks, 80, 23) + rss_bars(["A", "B"], [1, 3.3], 40, 2))
    shown = for_terminal(picture, io.TextIOWrapper(io.BytesIO(), encoding))
    assert shown.isascii()
    assert "?" not in shown
    assert len(shown) == len(picture)


def test_wrapping_keeps_commands_and_units_together():
    assert wrap("Then run `vlpd fit` at 640 Hz", 16) == ["Then run", "`vlpd fit` at", "640 Hz"]


def test_control_characters_never_reach_the_terminal():
    assert printable("Büro\x1b[2J\n") == "Büro?[2J?"
