import io
import shutil
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from tests.support.sites import write_site
from vlp_daemon.site.file import load_site
from vlp_daemon.site.ros_map import read_floor_plan
from vlp_positioning.errors import InputError
from vlp_positioning.floor import Occupancy

FREE, UNKNOWN, OCCUPIED = Occupancy
GREYS = np.array([[0, 89, 90, 205, 206, 254]], dtype=np.uint8)
MEANT = [OCCUPIED, OCCUPIED, UNKNOWN, UNKNOWN, FREE, FREE]


@pytest.fixture
def fixtures(request):
    return request.config.rootpath / "tests/fixtures"


def saved(picture, kind="PNG"):
    content = io.BytesIO()
    picture.save(content, kind)
    return content.getvalue()


def write_map(folder, content=None, **keys):
    (folder / "map.img").write_bytes(content or saved(Image.fromarray(GREYS)))
    keys = {"image": "map.img", "resolution": "5e-2", "origin": "[0, 0, 0]"} | keys
    lines = [f"{key}: {value}\n" for key, value in keys.items() if value is not None]
    (folder / "map.yaml").write_text("".join(lines))
    return folder / "map.yaml"


def test_shared_lamps_the_outline_and_the_plan_are_read(fixtures):
    site = load_site(fixtures / "site-v1-building.toml").site
    assert [led.places_m for led in site.leds] == [((1, 1, 2.5), (3.5, 1, 2.4)), ((1, 2.5, 2.5),)]
    pillar, missing_corner, north, east = points_m = np.array(
        [(1.2, 0.7), (3, 2.5), (1.2, 2.5), (3, 0.7)]
    )
    assert site.floor_plan.at(np.array([pillar, missing_corner])).tolist() == [OCCUPIED, UNKNOWN]
    assert site.is_free(np.array([north, east])).all()
    assert site.on_floor(points_m).tolist() == [True, False, True, True]


@pytest.mark.parametrize(
    "content",
    [
        b"P5\n# CREATOR: map_saver.cpp 0.050 m/pix\n6 1\n255\n" + GREYS.tobytes(),
        b"P2\r\n6 1\r\n255\r\n0 89 90\r\n205 206 254\r\n",
        b"P5 6 1 65535\n" + (GREYS.astype(int) * 257).astype(">u2").tobytes(),
        saved(Image.fromarray(GREYS.astype(np.uint16) * 257)),
        *(saved(Image.fromarray(GREYS).convert(mode)) for mode in ("L", "LA", "P", "RGB", "RGBA")),
        saved(Image.fromarray(GREYS), "BMP"),
    ],
    ids=range(10),
)
def test_every_kind_of_picture_gives_the_same_cells(tmp_path, content):
    assert read_floor_plan(write_map(tmp_path, content)).cells.tolist() == [MEANT]


@pytest.mark.parametrize(
    ("keys", "meant"),
    [
        ({"negate": 1}, [FREE, UNKNOWN, UNKNOWN, OCCUPIED, OCCUPIED, OCCUPIED]),
        ({"negate": "false", "mode": "Scale"}, MEANT),
        ({"mode": "raw"}, [FREE, OCCUPIED, OCCUPIED, UNKNOWN, UNKNOWN, UNKNOWN]),
        ({"occupied_thresh": 0.9, "free_thresh": 0.1}, [OCCUPIED, *[UNKNOWN] * 4, FREE]),
        ({"mode": "trinary", "free_thresh": 0.25}, MEANT),
    ],
)
def test_greys_mean_what_the_yaml_says(tmp_path, keys, meant):
    assert read_floor_plan(write_map(tmp_path, **keys)).cells.tolist() == [meant]


def test_colours_are_averaged_and_transparency_is_unknown(tmp_path):
    pixels = np.array([[(0, 255, 0, 255), (255, 120, 255, 255), (255, 255, 255, 0)]], np.uint8)
    plan = read_floor_plan(write_map(tmp_path, saved(Image.fromarray(pixels))))
    assert plan.cells.tolist() == [[OCCUPIED, FREE, UNKNOWN]]


def test_yaw_turns_the_picture_counter_clockwise_about_its_lower_left_corner(tmp_path):
    plan = read_floor_plan(write_map(tmp_path, resolution=1, origin="[10, 20, 1.5708]"))
    assert plan.at(np.array([(9.5, 20.5 + step) for step in range(6)])).tolist() == MEANT


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"image": "lost.pgm"}, "lost.pgm: there is no such file"),
        ({"resolution": None}, "lacks resolution"),
        ({"resolution": 0}, "resolution should be"),
        ({"origin": "[1, 2]"}, "origin should be [x, y, yaw]"),
        ({"origin": "[1, 2"}, "not valid YAML"),
        ({"origin": "[100, 0, 0]"}, "no free space on the site's floor"),
        ({"mode": "binary"}, "trinary, scale or raw"),
        ({"free_thresh": 0.9}, "free_thresh is above"),
        ({"content": b"GIF89a"}, "not a PGM, PNG or BMP"),
        ({"content": b"P5 6 1 255\nab"}, "cut short"),
        ({"content": b"P5 5001 5000 255\n"}, "over 25,000,000 pixels"),
        ({"content": b"P5 10000 10000 255\n"}, "over 25,000,000 pixels"),
        ({"content": b"P5 90000 90000 255\n"}, "over 25,000,000 pixels"),
    ],
)
def test_a_wrong_plan_gets_its_cause(tmp_path, keys, words):
    path = write_site(tmp_path, site={"floor_plan": write_map(tmp_path, **keys).name})
    with pytest.raises(InputError) as caught:
        load_site(path)
    assert words in str(caught.value)


@given(st.sampled_from(["PNG", "PPM", "BMP"]), st.integers(0, 70), st.binary(max_size=4))
def test_a_damaged_picture_loads_or_gets_a_message(tmp_path, kind, at, junk):
    content = saved(Image.fromarray(GREYS), kind)
    try:
        plan = read_floor_plan(write_map(tmp_path, content[:at] + junk + content[at + 1 :]))
    except InputError as error:
        assert "map.img" in str(error)
    else:
        assert plan.cells.ndim == 2


def test_the_daemon_needs_neither_the_plan_nor_its_libraries(tmp_path, fixtures):
    shutil.copy(fixtures / "site-v1-building.toml", tmp_path / "site.toml")
    script = (
        "import sys\nfrom vlp_daemon.commands import run\n"
        "run.serve = lambda loaded: print(len(loaded.site.outline_m))\n"
        "run.run('site.toml')\nprint({'PIL', 'yaml'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert printed.split() == ["6", "set()"]
