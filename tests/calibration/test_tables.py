import datetime
import io
import json
import re
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from vlp_calibration.tables import (
    read_points,
    read_survey,
    read_survey_or_drive,
    read_table,
    write_survey,
)
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Led, Receiver, Site
from vlp_positioning.survey import Survey

SITE = Site("room", (0.0, 5.0), (0.0, 4.0), Receiver(height_m=0.5), (Led("L1"), Led("L2")))
CLEAN = "x,y,L1,L2\n0.25,1.5,1234.5,2.125\n4.5,3,17,0.5\n"
BODY = CLEAN.partition("\n")[2]
POINTS_M = [[0.25, 1.5], [4.5, 3.0]]
RSS = [[1234.5, 2.125], [17.0, 0.5]]
NAMES = ["x", "y", "L1", "L2"]
CELLS = [NAMES, [0.25, 1.5, 1234.5, 2.125], [4.5, 3, 17, 0.5]]


def separated(text, separator, decimal_mark="."):
    return text.translate(str.maketrans({",": separator, ".": decimal_mark}))


def workbook(*sheets, hidden=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"S{number}")
        sheet.sheet_state = "hidden" if number in hidden else "visible"
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def edited(xlsx, old, new):
    content = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(xlsx)) as before,
        zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as after,
    ):
        for name in before.namelist():
            after.writestr(name, re.sub(old, new, before.read(name)))
    return content.getvalue()


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


WITH_FORMULA = workbook([NAMES, [0.25, "=3/2", 1234.5, 2.125], CELLS[2]])
SAME_TABLE = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "unicode text": separated(CLEAN, "\t").replace("\n", "\r\n").encode("utf-16"),
    "western code page": f"Büro\nx,y,L1 (µW),L2 (µW)\n{BODY}".encode("cp1252"),
    "japanese code page": f"測定表\n{CLEAN}".encode("cp932"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons": separated(CLEAN, ";"),
    "decimal commas": "sep=;\n" + separated(CLEAN, ";", ","),
    "tabs and decimal commas": separated(CLEAN, "\t", ","),
    "spaces and decimal commas": separated(CLEAN, "   ", ","),
    "quoted decimal commas": 'x,y,L1,L2\n"0,25","1,5","1234,5","2,125"\n"4,5",3,17,"0,5"\n',
    "each row in one quoted cell": "".join(f'"{line}"\r\n' for line in CLEAN.splitlines()),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands points": separated(CLEAN, ";", ",").replace("1234", "1.234"),
    "thousands spaces": separated(CLEAN, ";", ",").replace("1234", "1\u202f234"),
    "exponents": separated(CLEAN.replace("1234.5", "1.2345E+03"), ";", ","),
    "full-width digits": CLEAN.replace("0.25", "０．２５"),
    "savetxt": "# X (m) Y (m) L1 L2\n" + separated(BODY, " "),
    "markdown": "|x|y|L1|L2|\n|---|---|---|---|\n|0.25|1.5|1234.5|2.125|\n|4.5|3|17|0.5|",
    "titles": f"Survey of x, y, L1 and L2\nL1,215\nL2,520\n\n,,,\n{CLEAN}",
    "empty rows and comments": CLEAN.replace("\n", "\n,,,\n  \n# a, b\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "joined files": f"x,y,L1,L2\n{BODY.splitlines()[0]}\n\ufeffx,y,L1,L2\n{BODY.splitlines()[1]}",
    "case and spaces": f" X , Y ,l 1, l2 [counts]\n{BODY}",
    "units": "x_cm,Y [mm],L1,L2\n25,1500,1234.5,2.125\n450,3000,17,0.5",
    "row of units": "x,y,L1,L2\n(cm),cm,V,V\n25,150,1234.5,2.125\n450,300,17,0.5",
    "wrapped heading": f'"x\n(m)",y,L1,L2\n{BODY}',
    "other columns": (
        ",L2,x_odom,T (°C),y,x,L1,x (m/s),note\n"
        '#1,2.125,9,21,1.5,0.25,1234.5,0,"two\nlines, 1"\n#2,0.5,9,22,3,4.5,17,0\n'
    ),
    "r row names": '"x" "y" "L1" "L2"\n"1" 0.25 1.5 1234.5 2.125\n"b" 4.5 3 17 0.5\n',
    "r row names and trailing spaces": (
        '"x" "y" "L1" "L2" \n"1" 0.25 1.5 1234.5 2.125 \n"2" 4.5 3 17 0.5 \n'
    ),
    "r row names and commas": '"x","y","L1","L2"\n"1",0.25,1.5,1234.5,2.125\n"2",4.5,3,17,0.5\n',
    "formatted to the last column": CLEAN.replace("\n", "," * 16_380 + "\n"),
    "long note": f'x,y,L1,L2,note\n{BODY[:-1]},"{"word, " * 3000}"\n',
    "json lines": "".join(json.dumps(dict(zip(NAMES, r, strict=True))) + "\n" for r in CELLS[1:]),
    "titles like a log": f"L1: 215\nL2: 520\n{CLEAN}",
    "xlsx": workbook(CELLS),
    "xlsx formatted to the ends": edited(
        workbook(CELLS),
        b"</row></sheetData>",
        b'<c r="XFD3" s="0"/></row><row r="1048576"><c r="XFD1048576" s="0"></c></row></sheetData>',
    ),
    "xlsx among notes": workbook([["x"], ["notes"]], [["Title"], [], *([None, *r] for r in CELLS)]),
    "xlsx with a hidden copy": workbook(CELLS, CELLS, hidden=[1]),
    "xlsx of wrong stated size": edited(workbook(CELLS), b"A1:D3", b"A1:A1"),
    "xlsx formula": edited(WITH_FORMULA, rb"</f><v ?(/>|></v>)", b"</f><v>1.5</v>"),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_a_table_as_people_save_it_gives_the_clean_numbers(saved, form):
    table = read_table(saved(SAME_TABLE[form]), SITE)
    assert_array_equal(table.need_points(), POINTS_M)
    assert_array_equal(table.rss, RSS)
    assert table.time_s is None


@pytest.mark.parametrize(
    "content",
    [
        BODY,
        CLEAN,
        f"Survey 2 of 2026\nEast,North,A,B\n{BODY}",
        f"# 1 2 3 4\n{BODY}",
        *(separated(BODY, separator, ",") for separator in ";\t "),
        separated(BODY, ", "),
        BODY.replace("\n", ",9.5,note\n"),
        workbook(CELLS[1:]),
        f"0,1,2,3\n{BODY}",
    ],
    # A workbook's bytes hold the time, which differs between workers.
    ids=lambda content: repr(content[:20]) if isinstance(content, str) else "workbook",
)
def test_columns_names_the_leading_columns_of_a_table_without_a_header(saved, content):
    table = read_table(saved(content), SITE, NAMES)
    assert_array_equal(np.hstack([table.need_points(), table.rss]), CELLS[1:])


REFUSED = {
    "": "is empty",
    BODY: "no header.*--columns x,y,L1,L2",
    "x,y,L1,L2\n": "line 1: no rows follow",
    "x,y,L1,L3\n1,1,1,1": 'line 1: there is no column for L2.*"L3"',
    "1 1 0.5 7 8\n2 2 0.5 9 9": "no header.*--columns x,y,z,L1,L2",
    ",0,1,2,3\n0,1,1,7,8\n1,2,2,9,9": "no header.*--columns _,x,y,L1,L2",
    "1,1,3,7,8,4\n2,2,4,9,9,5": "no header.* 6 of them.* 2 LEDs",
    "x,L1,L2\n1,1,1": "no column for y",
    "x,y,L1,L2,X (cm)\n1,1,1,1,100": "columns 1 and 5 both stand for x",
    CLEAN + "1,1,n/a ?,1": r'line 4: L1 is "n/a \?", not a number. Leave the cell empty',
    CLEAN + "1,1,1_000,1": "line 4: L1 .* not a number",
    CLEAN + "1,1,1e999,1": "line 4: L1 .* not a number",
    CLEAN + "1,1,\x1b[2J,1": r'L1 is "\\u001b\[2J"',
    CLEAN + "#DIV/0!,1,1,1": "line 4: x .* not a number",
    CLEAN + "1 m,1,1,1": r"unit in the heading, as in x \(cm\)",
    CLEAN + ",1,1,1": "line 4: x is empty",
    CLEAN + "1,1,1": "line 4: 3 of 4 cells",
    "x y L1 L2 volts\n1 1 1 1 5\n2 2 2 5": "line 3: 4 of 5 cells.*nan",
    "x y mean L1 mean L2 a b\n1 1 1 1 1 1": "line 2: 6 of 8 cells.*quotes",
    "name x y L1 L2 note\npoint 3 1 1 1 1 ok": '"ok" in column 7 has no heading',
    "x,y,L1,L2\n0,25,1,5,17,3": "line 2: .* no heading.*decimal commas",
    "x\t\ty\tL1\tL2\n1\t1\t1\t1\t": "column 2 has no heading",
    'x,y,L1,L2,note\n1,1,1,1,"\n2,2,2,2,"\n3,3,3,3,': "line 2: a quotation mark",
    f"1,1,1,1\n{CLEAN}": "line 1: a row of numbers stands above the header",
    "x;y;L1;L2\n0,5;1;1.234;7": 'line 2: L1 is "1.234", which could be 1234',
    "x;y;L1;L2\n1;1;1.234;7": "could be 1234",
    'x,y,L1,L2\n0.5,1,"1,234",7': "could be 1234",
    f"x (px),y,L1,L2\n{BODY}": r'unit of "x \(px\)" is not known',
    "x_cm,y,L1,L2\n25,150,1,1": "x is in cm, but y has no unit",
    "x,y,L1,L2\n25,150,1,1\n450,300,1,1": "far outside.*centimetres.*x_cm",
    "x,y,L1,L2\n250,1500,1,1\n4500,3000,1,1": "far outside.*millimetres",
    f"{CLEAN}1,1,1,1\n2,2,1,1\n23,1,1,1": r"line 6: \(23, 1\) m is far outside.*Correct that row",
    f"x_cm,y_cm,L1,L2\n{BODY}": "unit seems wrong: if they are in metres",
    "x,y,L1,L2\n1,1,-41,-50\n2,2,−47,-39": "negative throughout.*decibels",
    "x,y,L1,L2\n1,1,4.8,-2.9\n2,2,1,-6.2": "2 of the 4 readings are far below zero.*decibels",
    "x,y,L1,L2\n1,1,-35,0\n2,2,0,-44": "far below zero.*decibels",
    "x,y,z,L1,L2\n1,1,0,1,1": "z is 0 m.*--height.*--columns x,y,_,L1,L2",
    f"x,y,L1 (dBm),L2\n{BODY}": "L1 is in decibels",
    f"x,y,L1 (mW),L2 (W)\n{BODY}": "different units",
    "x,y,L1,L2\n1,1,1,\n2,2,1,": "column of L2 is empty",
    "x,y,z,L1,L2\n1,1,0.52,1,1\n2,2,0.53,1,1": "line 3: z is 0.53 m, over 2 cm",
    "x,y,z,L1,L2\n1,1,50,1,1": r"head its column z \(cm\)",
    "x,y,L1,L2,L1_sd\n1,1,1,1,-1": "L1_sd is -1",
    "x,y,L1,L2,frames\n1,1,1,1,0.5": "frames is 0.5",
    b"\xd0\xcf\x11\xe0old": r"\.xls workbook",
    workbook(CELLS)[:-40]: "damaged",
    workbook(CELLS, CELLS): 'sheet "S0" holds a table, and so does',
    workbook([NAMES, [1, datetime.date(2026, 5, 1), 1, 1]]): "row 2: y .*2026.* not a number",
    WITH_FORMULA: "formula with no saved result",
}


@pytest.mark.parametrize("content", REFUSED, ids=REFUSED.values())
def test_a_faulty_or_ambiguous_survey_gets_a_message_with_its_cause(saved, content):
    path = saved(content)
    with pytest.raises(InputError, match=REFUSED[content]) as refusal:
        read_survey(path, SITE)
    assert str(refusal.value).startswith(str(path))
    assert str(refusal.value).isprintable()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f"#DIV/0!,1,1,1\n{BODY}", "line 1: x"),
        (f"1,1,?,?\n{BODY}", "line 1: L1"),
        (f"y,x,L1,L2\n{BODY}", "otherwise than --columns"),
        (f"x_cm,y_cm,L1,L2\n{BODY}", "otherwise than --columns"),
        ("0,25,1,5,1234,5,2,125", "decimal commas"),
        ("1 1 0.5 7 8\n2 2 0.5 9 9\n3 2 0.5 4 9", "L1 would be 0.5 in every row.*add z"),
        ("no\nnumbers", "no rows of numbers"),
    ],
)
def test_columns_that_do_not_fit_the_file_are_refused(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_survey(saved(content), SITE, NAMES)


def test_columns_left_unnamed_are_announced(saved, caplog):
    read_table(saved("1.5,1,0.5,7,8"), SITE, NAMES)
    assert "1 more" in caplog.text


def test_a_proven_thousands_separator_settles_the_doubtful_numbers(saved):
    table = read_table(saved("L1;L2\n1.234,5;2.001\n7;999"), SITE)
    assert_array_equal(table.rss, [[1234.5, 2001], [7, 999]])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: CLEAN + "\n" * 1_000_000, "1,000,000 rows"),
        (lambda: "1," * 60_000, "100,000 characters"),
        (lambda: "x,y,L1,L2" + ",a" * 2000 + "\n" + BODY, "2,000 columns"),
        (lambda: CLEAN + "1," * 2001, "line 4: more than the limit of 2,000 columns"),
        (lambda: workbook([*CELLS, [1] * 4 + [None] * 1996 + [1]]), "row 4: .* 2,000 columns"),
        (lambda: edited(workbook(CELLS), b"<sheetData>", b" " * 64_000_000), "unpacks to more"),
        (lambda: CLEAN + "".join(f"{n}e-5,1,1,1\n" for n in range(50_001)), "50,000 for a survey"),
    ],
)
def test_a_table_past_a_limit_is_refused_with_that_limit(saved, make, cause):
    with pytest.raises(InputError, match=cause):
        read_survey(saved(make()), SITE)


def test_an_empty_cell_is_a_missing_reading_and_its_row_is_kept(saved):
    table = read_table(saved("t (ms),L1,L2\n0,,0\n100,NaN,#N/A\n200,-0.5,3"), SITE)
    assert_array_equal(table.rss, [[np.nan, 0], [np.nan, np.nan], [-0.5, 3]])
    assert_allclose(table.time_s, [0, 0.1, 0.2])
    assert table.points_m is None


def test_frames_can_be_read_whatever_their_places_until_these_are_needed(saved):
    table = read_table(saved("x,y,L1,L2\n,,1,2\n900,900,3,4"), SITE)
    assert_array_equal(table.rss, [[1, 2], [3, 4]])
    with pytest.raises(InputError, match="line 2: x is empty"):
        table.need_points()


@pytest.mark.parametrize("time", ["", "12:00:01"])
def test_a_time_that_cannot_be_read_stops_frames_but_not_a_survey(saved, time):
    path = saved(f"x,y,L1,L2,t\n1,1,1,1,0\n2,2,2,2,{time}")
    assert len(read_survey(path, SITE)) == 2
    with pytest.raises(InputError, match="line 3: t is"):
        read_table(path, SITE)


def test_points_need_no_readings(saved):
    assert_array_equal(read_points(saved("X (cm);Y (cm)\n58,99;150"), SITE), [[0.5899, 1.5]])


def test_rows_at_one_place_become_a_point_with_their_mean_and_spread(saved):
    rows = "2,2,10,0.1\n1,1,5,5\n2,2,12,0.1\n2,2,,0.1\n2,2,17,0.1\n3,3,,\n"
    survey = read_survey(saved("x,y,L1,L2\n" + rows), SITE)
    assert_array_equal(survey.points_m, [[2, 2], [1, 1]])
    assert_array_equal(survey.rss, [[13, 0.1], [5, 5]])
    assert_allclose(survey.rss_sd, [[np.std([10, 12, 17], ddof=1), 0], [np.nan, np.nan]])
    assert_array_equal(survey.frames, [4, 1])


def test_repeats_that_cannot_be_from_one_place_are_announced(saved, caplog):
    read_survey(saved("x,y,L1,L2\n1,1,100,5\n1,1,103,4\n2,2,90,9\n2,2,20,60\n"), SITE)
    assert "readings at (2, 2) differ" in caplog.text


def test_summarised_rows_pool_as_their_frames_would(saved):
    visits = [np.random.default_rng(count).normal(count, 2, count) for count in (5, 20)]
    rows = [f"1,1,{each.mean()},1,{each.std(ddof=1)},{len(each)}\n" for each in visits]
    survey = read_survey(saved("x,y,L1,L2,L1_sd,frames\n" + "".join(rows)), SITE)
    frames = np.concatenate(visits)
    assert_allclose([survey.rss[0, 0], survey.rss_sd[0, 0]], [frames.mean(), frames.std(ddof=1)])


READINGS = st.floats(0, 1e12) | st.floats(1, 999).map(lambda value: round(value, 3))


@given(
    st.dictionaries(
        st.tuples(st.floats(0, 5), st.floats(0, 4)),
        st.tuples(READINGS, READINGS, READINGS | st.just(np.nan), st.integers(1, 500)),
        min_size=1,
        max_size=6,
    )
)
def test_a_written_survey_reads_back_bit_for_bit(saved, points):
    numbers = np.array(list(points.values()))
    spreads = numbers[:, [2, 2]]
    survey = Survey(np.array(list(points)), numbers[:, :2], spreads, numbers[:, 3].astype(int))
    text = io.StringIO()
    write_survey(text, survey, SITE.led_ids, 0.5)
    assert read_survey(saved(text.getvalue()), SITE).digest() == survey.digest()


@given(
    st.lists(st.tuples(READINGS, READINGS), min_size=1, max_size=4),
    st.sampled_from(["", ".3f", ",.3f", ",.0f", ",.6g", ".2E"]),
    st.sampled_from([(";", ".,"), (";", " ,"), (";", ",."), ("\t", ".,"), (" ", ",.")]),
)
def test_numbers_in_any_locale_are_read_right_or_refused(saved, rows, style, locale):
    separator, marks = locale
    cells = [[format(value, style) for value in (0.5, *row)] for row in rows]
    cells[0][0] = "0.5"
    local = str.maketrans(",.", marks)
    lines = [["x", "L1", "L2"], *([cell.translate(local) for cell in row] for row in cells)]
    try:
        table = read_table(saved("\n".join(map(separator.join, lines))), SITE)
    except InputError as error:
        assert "could be" in str(error)
    else:
        assert_array_equal(table.rss, [[float(c.replace(",", "")) for c in r[1:]] for r in cells])


@given(
    st.sampled_from(["", "x,y,L1,L2\n", "x y L1 L2\n1 1 1 1\n"]),
    st.lists(st.sampled_from([*',;\t "#\n\n.-e()xy', "L1", "L2", "1", "2,5", "nan", "cm"])),
    st.sampled_from([None, NAMES, ["x"], [""]]),
)
def test_any_text_gives_a_survey_or_a_message(saved, start, pieces, columns):
    path = saved(start + "".join(pieces))
    try:
        survey = read_survey(path, SITE, columns)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert np.isfinite(survey.points_m).all()


def test_odometry_attitude_and_heading_are_read_in_metres_and_radians(saved):
    header = "odom_x (cm),odom_y,odom_heading_deg,pitch,heading [°],L1,L2\n"
    table = read_table(saved(header + "150,2,90,0.1,180,1,2\n,,,,,3,4"), SITE)
    assert_allclose(table.odometry, [[1.5, 2, np.pi / 2], [np.nan] * 3])
    assert_allclose(table.attitude_rad, [[0, 0.1], [0, np.nan]])
    assert_allclose(table.heading_rad, [np.pi, np.nan])


def test_a_table_without_whole_odometry_is_read_whatever_those_columns_hold(saved, caplog):
    table = read_table(saved("odom_x,roll,heading,L1,L2\n?,first,NW,1,2"), SITE)
    assert_array_equal(table.rss, [[1, 2]])
    assert table.odometry is table.attitude_rad is table.heading_rad is None
    assert "no odom_y or odom_heading" in caplog.text
    assert 'heading is "NW"' in caplog.text


def test_an_led_named_like_a_column_of_motion_keeps_that_column(saved):
    site = replace(SITE, leds=(Led("roll"), Led("Heading")))
    table = read_table(saved("odom_x,odom_y,odom_heading,roll (mV),heading\n0,0,0,5,6"), site)
    assert_array_equal(table.rss, [[5, 6]])
    assert table.attitude_rad is table.heading_rad is None


def test_z_is_checked_against_the_height_that_is_given(saved):
    path = saved("x,y,z,L1,L2\n1,1,0.9,1,1")
    assert len(read_survey(path, SITE, height_m=0.9)) == 1
    with pytest.raises(InputError, match=r"--height of 0\.5 m"):
        read_survey(path, SITE, height_m=0.5)
    assert read_table(path, SITE).height_warning(0.9) is None
    assert "line 2: z is 0.9 m" in read_table(path, SITE).height_warning(0.5)


def test_a_table_with_odometry_is_a_drive_unless_it_has_places(saved):
    drive = "odom_x,odom_y,odom_heading,L1,L2\n0,0,0,1,2"
    assert_array_equal(read_survey_or_drive(saved(drive), SITE).odometry, [[0, 0, 0]])
    placed = "x,y," + drive.replace("\n", "\n1,2,")
    assert_array_equal(read_survey_or_drive(saved(placed), SITE).points_m, [[1, 2]])


def test_a_disabled_led_needs_no_column(saved):
    site = replace(SITE, leds=(Led("L1", enabled=False), Led("L2")))
    path = saved("x,y,L2\n1,1,5")
    assert_array_equal(read_table(path, site).rss, [[np.nan, 5]])
    assert_array_equal(read_survey(path, site).rss, [[np.nan, 5]])


def test_columns_skips_a_column_that_has_a_heading(saved):
    path = saved("x,y,z,L1,L2\n1,2,0,3,4")
    assert_array_equal(read_survey(path, SITE, ["x", "y", "_", "L1", "L2"]).rss, [[3, 4]])


def test_a_number_in_merged_cells_holds_for_each_of_their_rows(saved):
    rows = [NAMES, [1, 1, 5, 5], [None, 2, 6, 6], [2, 1, 7, None], [None, 2, 8, 8]]
    merges = (
        b'</sheetData><mergeCells><mergeCell ref="A2:A3"/><mergeCell ref="A4:A5"/></mergeCells>'
    )
    survey = read_survey(saved(edited(workbook(rows), b"</sheetData>", merges)), SITE)
    assert_array_equal(survey.points_m, [[1, 1], [1, 2], [2, 1], [2, 2]])
    assert_array_equal(survey.rss[:, 1], [5, 6, np.nan, 8])


def test_frames_in_decibels_are_refused_but_noise_in_the_dark_is_not(saved):
    def frames(rss):
        return saved("L1,L2\n" + "".join(f"{a},{b}\n" for a, b in rss))

    with pytest.raises(InputError, match="decibels"):
        read_table(frames(np.linspace([5, -6], [-4, 3], 20)), SITE)
    noise = np.random.default_rng(1).normal(0, 1, (20, 2))
    assert_array_equal(read_table(frames(noise), SITE).rss, noise)


def test_a_survey_from_a_drive_at_two_heights_reads_back_whole(saved):
    survey = replace(
        Survey.of([[1, 1], [1, 1], [2, 2]], [[1, 2], [3, 4], [5, 6]]),
        heights_m=np.array([0.8, 0.5, 0.8]),
        place_sd_m=np.array([0.01, 0.0, 0.03]),
        located=np.array([False, True, False]),
    )
    text = io.StringIO()
    write_survey(text, survey, SITE.led_ids, 0.8)
    assert read_survey(saved(text.getvalue()), SITE, height_m=0.8).digest() == survey.digest()
