from collections import Counter
from dataclasses import replace
from math import nan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.streams import decode, stream_spec

SPEC = stream_spec("text")
GOOD = b"1,2,3,4\n"
IMU_ROW = b"0.1,0.2,9.8\n"


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r", b"\r\r\n", b"\n\n"])
@pytest.mark.parametrize(
    "line",
    [
        b"14.8,2,-3,0.00004",
        b"14.8, 2, -3, 4e-5",
        b"14.80\t2.00\t-3.00\t4E-05\t",
        b"   14.8    +2.  -3 \t\t .00004  ",
        b"14.8,2,-3,4e-5,",
        b"14.8 , 2 , -3 , 4e-5 , ",
        b"14.8;2;-3;4e-5;",
        b"\x0014.8,2,-3,4e-5",
        b"L1:14.8,L2:2,L3:-3,L4:4e-5",
        b"L1: 14.8 L2: 2 L3: -3 L4: 4e-5 ",
        b"l4:4e-5\tl3:-3\tl2:2\tl1:14.8\t",
        b"L1 = 14.8, L2 = 2, L3 = -3, L4 = 4e-5,",
        b"min:0,max:1023,L1:14.8,L2:2,L3:-3,L4:4e-5,state:ok",
        b">L1:14.8,L2:2,L3:-3,L4:4e-5",
        b"(14.8, 2, -3, 4e-05)",
        b"[14.8,2,-3,4e-05]",
        b"[ 14.8  2.  -3.  4.e-05 ]",
        b'{"L1": 14.8, "L2": 2, "L3": -3, "L4": 4e-05}',
        b'{"t":17,"ok":true,"l4":4e-05,"l3":-3,"l2":"2","l1":14.8,"note":"it\'s None (ok)"}',
        b"{'L1': 14.8, 'L2': 2, 'L3': -3, 'L4': 4e-05, 'on': True, 'at': (1, 2)}",
        b'{"hz": {"L1": 1300}, "rss": {"L1": 14.8, "L2": 2, "L3": -3, "L4": 4e-05}}',
        b'{"t": 0.1, "leds": {"L1": 14.8, "L2": 2, "L3": -3, "L4": 4e-05}}',
        b'{"t": 0.1, "rss": [14.8, 2, -3, 4e-05]}',
    ],
)
def test_lines_are_read_as_sketches_print_them(line, end):
    frames, decoder, _ = decode(SPEC, end + (line + end) * 2)
    assert [frame.rss for frame in frames] == [(14.8, 2, -3, 4e-5)] * 2
    assert not any(decoder.counts.values())


@pytest.mark.parametrize(
    ("line", "rss", "saturated"),
    [
        (b"1,nan,-NaN,4", (1, nan, nan, 4), []),
        (b",2,,4", (nan, 2, nan, 4), []),
        (b"1,2,3,,", (1, 2, 3, nan), []),
        (b"ovf,2,inf,-inf", (nan, 2, nan, nan), [0, 2]),
        (b"L1:,L2:nan,L3:ovf,L4:4", (nan, nan, nan, 4), [2]),
        (b"L1: L2:2 L3: L4: 4", (nan, 2, nan, 4), []),
        (b"(None, nan, inf, 4)", (nan, nan, nan, 4), [2]),
        (b"{'L1': None, 'L2': nan, 'L3': inf, 'L4': 4}", (nan, nan, nan, 4), [2]),
        (b'{"rss":{"L1":null,"L2":2,"L3":3,"L4":4},"saturated":["L2"]}', (nan, nan, 3, 4), [1]),
    ],
)
def test_what_is_no_number_is_a_missing_reading_and_overflow_is_saturation(line, rss, saturated):
    (frame,), _, _ = decode(SPEC, b"\n" + line + b"\n")
    assert frame.rss == pytest.approx(rss, nan_ok=True)
    assert [led for led, flag in enumerate(frame.saturated) if flag] == saturated


@pytest.mark.parametrize(
    "line",
    [
        b"Starting up...",
        b"L1,L2,L3,L4",
        b"1,2,3",
        b"1,2,3,",
        b"1,2,3,41,2,3,4",
        b"1,2,3.1.4,4",
        b"1,2,1_000,4",
        b"1,2,\xb3,4",
        b"1,2\x00,3,4",
        b",,,,",
        b"L1:1,L2:2,L3:3",
        b"L1:1,L2:2,L3:3L1:1,L2:2,L3:3,L4:4",
        b"L1:1,L2:2,L1:1,L2:2,L3:3,L4:4",
        b"1,L2:2,L3:3,L4:4",
        b"(1, 2, 3, 4",
        b"(1, 2, 3, 4]",
        b'{"L1": 1, "L2": 2, "L3": 3, "L4": 4',
        b'{"L1": 1, "L2": 2, "L3": 3, "L4": true}',
        b'{"L1": 1, "L2": 2, "L3": 3, "L4": [4]}',
        b'{"L1": 1, "L2": 2, "L3": 3, "L4": 4, "l4": 5}',
        "1,2,3,٤".encode(),
    ],
)
def test_a_line_that_does_not_parse_is_counted_and_costs_no_other(line):
    frames, decoder, problems = decode(SPEC, b"\n" + GOOD + line + b"\n" + GOOD, read_bytes=1)
    assert [frame.rss for frame in frames] == [(1, 2, 3, 4)] * 2
    assert decoder.counts["damaged"] == 1
    assert not problems


def test_json_nested_past_pythons_limit_is_a_damaged_line():
    frames, decoder, _ = decode(SPEC, b'\n{"L1":' + b"[" * 8000 + b"\n" + GOOD)
    assert (len(frames), decoder.counts["damaged"]) == (1, 1)


def test_a_banner_of_settings_and_lines_of_other_sensors_cost_no_frame():
    banner = b"\nbaud: 115200\nrate: 2000\nleds: 4\n"
    frames, _, problems = decode(SPEC, banner + (GOOD + b"temp:20 volts:5\n") * 20, read_bytes=1)
    assert len(frames) == 20
    assert not problems


@pytest.mark.parametrize("frame", [GOOD, b"L1:1,L2:2,L3:3,L4:4\n"])
@pytest.mark.parametrize(
    "foreign",
    [b"ax=0.1 ay=0.2 az=9.8", b"A:1,B:2,C:3,D:4", b"baud: 115200", b'{"acc": [0, 0, 9.8, 1]}'],
)
@pytest.mark.parametrize("in_a_row", [3, 100])
def test_foreign_lines_are_counted_and_never_lock_frames_out(frame, foreign, in_a_row):
    usual, foreign = (frame + foreign + b"\n") * 10, foreign + b"\n"
    frames, decoder, problems = decode(SPEC, b"\n" + usual + foreign * in_a_row + usual)
    assert [frame.rss for frame in frames] == [(1, 2, 3, 4)] * 20
    assert +Counter(decoder.counts) == {"skipped": 20 + in_a_row}
    assert not problems


def test_a_board_with_only_foreign_lines_is_named_and_its_first_frame_counts():
    _, decoder, problems = decode(SPEC, b"\n" + b"ax=0.1 ay=0.2 az=9.8\n" * 20)
    assert ["have no L1" in problem for problem in problems] == [True]
    assert len(decoder.feed(GOOD)) == 1
    assert decoder.problem is None


def test_rows_of_another_sensor_cost_labelled_frames_nothing():
    frames, decoder, problems = decode(SPEC, b"\n" + (b"L1:1,L2:2,L3:3,L4:4\n" + IMU_ROW * 5) * 9)
    assert (len(frames), decoder.counts["skipped"], problems) == (9, 45, [])


def test_rows_of_another_sensor_do_not_lock_unlabelled_frames_out():
    frames, decoder, _ = decode(SPEC, b"\n" + IMU_ROW * 3 + (GOOD + IMU_ROW) * 20)
    assert (len(frames), decoder.problem) == (18, None)


@pytest.mark.parametrize(
    ("lines", "name"),
    [
        (b"board=Rear 1,2,3,4", "Rear"),
        (b"board:rear,(1, 2, 3, 4)", "rear"),
        (b"L1:1 L2:2 Board:rear-2 L3:3 L4:4", "rear-2"),
        (b"board=rear\n1,2,3,4", "rear"),
        (b'{"board": "at the\\u001b[2J\\nrear", "rss": [1, 2, 3, 4]}', "at the?[2J?rear"),
    ],
)
def test_a_line_may_name_its_board_and_the_name_stays_text(lines, name):
    (frame,), decoder, _ = decode(SPEC, b"\n" + lines + b"\n")
    assert (frame.rss, decoder.hello.name) == ((1, 2, 3, 4), name)


def test_an_led_called_board_stays_an_led():
    spec = replace(SPEC, led_ids=("board", "door", "desk", "hall"))
    (frame,), decoder, _ = decode(spec, b"\nboard=1 door=2 desk=3 hall=4\n")
    assert (frame.rss, decoder.hello) == ((1, 2, 3, 4), None)


@pytest.mark.parametrize(
    "line", [b"(14.8, 2, 3, 4)", b'{"L1": 14.8, "L2": 2, "L3": 3, "L4": 4}', b"board=top 1,2,3,4"]
)
def test_every_form_of_line_is_recognised_when_the_site_file_says_binary(line):
    _, _, problems = decode(stream_spec("binary"), (line + b"\n") * 200)
    assert ['Set format = "text"' in problem for problem in problems] == [True]


def test_the_first_line_is_not_trusted_even_if_it_parses():
    frames, decoder, _ = decode(SPEC, b"4.8,2,3,4\n14.8,2,3,4\n14.8,2,3,4")
    assert [frame.rss for frame in frames] == [(14.8, 2, 3, 4)]
    assert decoder.counts["damaged"] == 0


@pytest.mark.parametrize(
    ("line", "named"),
    [
        (b"1,2,3,", "the board sends 3, but the site file lists 4"),
        (b"L1:1,L2:2,L3:3", "the board sends 3, but the site file lists 4"),
        (b"L1:1,L2:2,L3:3,L4:4,L5:5", "the board sends 5, but the site file lists 4"),
        (b"L0:1,L1:2,L2:3,L3:4", "have no L4"),
        (b"1,5;2,5;3,5;4,5", "decimal commas"),
        (b"A:1,B:2,C:3,D:4", "have no L1"),
        (b"1V,2V,3V,4V", "prints only readings"),
    ],
)
def test_a_sketch_that_does_not_fit_the_site_is_named_once(line, named):
    frames, _, problems = decode(SPEC, (line + b"\r\n") * 200)
    assert not frames
    assert len(problems) == 1
    assert named in problems[0]


def test_damage_cannot_make_a_frame_of_a_line_with_too_many_leds():
    five = b"1,2,3,4,5\n"
    frames, decoder, problems = decode(SPEC, five * 9 + b"1,23,4,5\n" + five * 9, read_bytes=1)
    assert not frames
    assert len(problems) == 1
    assert len(decoder.feed(GOOD * 10)) == 8
    assert decoder.problem is None


def test_an_led_that_drops_out_of_labelled_lines_is_a_missing_reading():
    whole, short = b"L1:1,L2:2,L3:3,L4:4\n", b"L1:1,L2:2,L4:4\n"
    frames, decoder, problems = decode(SPEC, b"\n" + whole + short * 50 + whole, read_bytes=1)
    assert len(frames) == 51
    assert frames[-2].rss == pytest.approx((1, 2, nan, 4), nan_ok=True)
    assert frames[-1].rss == (1, 2, 3, 4)
    assert decoder.counts["damaged"] == 1
    assert not problems


@pytest.mark.parametrize(
    ("lines", "frame_count"),
    [(b"L1:1,L2:2,L3:3,L4:4\nL1:1,L2:2\n", 20), (b">L1:1\n>L2:2\n>L3:3\n>L4:4\n", 0)],
)
def test_a_part_of_a_labelled_frame_is_not_taken_for_a_dropout(lines, frame_count):
    frames, _, _ = decode(SPEC, b"\n" + lines * 20)
    assert [frame.rss for frame in frames] == [(1, 2, 3, 4)] * frame_count


def test_a_plotters_own_labels_are_not_taken_for_leds():
    spec = replace(SPEC, led_ids=("door", "Window", "desk_2", "e"))
    (frame,), _, _ = decode(spec, b"\nwindow:2 door:1 desk_2:3 E:4 temp:20\n")
    assert frame.rss == (1, 2, 3, 4)


@given(st.text("0123456789.,;:= \t\r\nLe-+naovfi_>()[]{}\"'", max_size=200))
def test_any_characters_give_frames_of_the_right_size_or_none(text):
    frames, _, _ = decode(SPEC, text.encode() + b"\n" + GOOD * 3)
    assert frames[-1].rss == (1, 2, 3, 4)
    assert all(len(frame.rss) == len(frame.saturated) == 4 for frame in frames)
