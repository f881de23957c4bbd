import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vlp_calibration.column_names import reserved_column
from vlp_calibration.text_files import decode_text, read_text
from vlp_positioning.errors import InputError

TEXT = 'name = "Büro – 2 µW"\nheight_m = 0.5\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_and_line_end_gives_the_same_text(encoding, line_end):
    assert decode_text(TEXT.replace("\n", line_end).encode(encoding), "f") == TEXT


def test_a_guessed_code_page_is_announced_without_showing_the_text(caplog):
    decode_text("a\r\nsecret = é".encode("cp1252"), "site.toml")
    assert "site.toml, line 2" in caplog.text
    assert "Windows-1252" in caplog.text
    assert "secret" not in caplog.text


@pytest.mark.parametrize(
    ("data", "cause"),
    [(TEXT.encode("utf-16")[:-1], "damaged"), (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not plain text")],
)
def test_what_is_not_text_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        decode_text(data, "f")


@given(st.binary(max_size=60))
def test_any_bytes_give_clean_text_or_a_message(data):
    try:
        text = decode_text(data, "f")
    except InputError as error:
        assert str(error).startswith("f ")
    else:
        assert not set(text) & set("\r\0\ufeff")


def test_a_missing_file_a_folder_and_an_endless_file_are_named(tmp_path):
    for path, cause in [
        (tmp_path / "absent", "no such file"),
        (tmp_path, "is a folder"),
        (Path("/dev/zero"), "limit of 1 MB"),
    ]:
        with pytest.raises(InputError, match=f"{path}.*{cause}"):
            read_text(path, 1_000_000)


def test_a_file_without_permission_is_named(tmp_path):
    path = tmp_path / "locked"
    path.touch(mode=0)
    user = os.geteuid()
    os.seteuid(user or 65534)  # root may read anything
    try:
        with pytest.raises(InputError, match="no permission"):
            read_text(path, 100)
    finally:
        os.seteuid(user)


@pytest.mark.parametrize(
    ("led_id", "column"),
    [
        *[("x", "x"), ("X_cm", "x"), ("Z", "z"), ("t_ms", "t"), ("Frames", "frames")],
        *[("L1_sd", "the spread of L1"), ("L1", None), ("x1", None), ("t_left", None)],
    ],
)
def test_an_led_id_that_a_table_would_read_as_another_column_is_reserved(led_id, column):
    assert reserved_column(led_id) == column


def test_the_package_and_its_stores_import_no_heavy_library():
    script = (
        "import sys, vlp_calibration.mapfile, vlp_calibration.store\n"
        "from vlp_calibration import fit, read_survey, read_table\n"
        "assert all(map(callable, [fit, read_survey, read_table]))\n"
        "print({'scipy', 'sklearn', 'matplotlib', 'openpyxl'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
