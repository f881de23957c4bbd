import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tests.support.rooms import grid_survey
from tests.support.sites import write_site
from vlp_calibration.fitting import fit
from vlp_daemon.site.file import load_site
from vlp_daemon.web.scene import Scene
from vlp_positioning.floor import FloorPlan, Occupancy
from vlp_simulation.room import Room
from vlp_simulation.rooms import paper_site

BUILDING = Path(__file__).parents[2] / "fixtures/site-v1-building.toml"


def with_plan(cells):
    site_file = load_site(BUILDING)
    plan = FloorPlan(np.array(cells, dtype=np.uint8), 0.5, (1.0, 2.0), 0.3)
    return Scene(replace(site_file, site=replace(site_file.site, floor_plan=plan)))


def opacity(scene):
    return np.array(Image.open(io.BytesIO(scene.walls_png)).convert("RGBA"))[..., 3]


def test_a_building_is_described_with_its_outline_and_every_shared_lamp():
    described = Scene(load_site(BUILDING)).description()
    assert described["outline"] == [[0, 0], [4, 0], [4, 1.5], [2, 1.5], [2, 3], [0, 3]]
    assert [lamp["places"] for lamp in described["lamps"]] == [[(1, 1), (3.5, 1)], [(1, 2.5)]]


def test_the_floor_plan_is_a_picture_with_its_highest_row_first():
    scene = with_plan([[Occupancy.OCCUPIED, 0, 0], [0, 0, Occupancy.UNKNOWN]])
    assert opacity(scene).tolist() == [[0, 0, 56], [255, 0, 0]]
    assert scene.description()["floor_plan"] == {"corner": (1, 2), "yaw": 0.3, "size": [1.5, 1]}


def test_a_huge_floor_plan_is_shrunk_without_losing_a_thin_wall():
    cells = np.zeros((6, 9000))
    cells[:, 4501] = Occupancy.OCCUPIED
    walls = opacity(with_plan(cells))
    assert walls.shape == (2, 3000) and np.flatnonzero(walls[0]).tolist() == [1500]


def test_a_layer_holds_each_lamps_true_light_and_ends_where_the_map_does(tmp_path):
    site_file = load_site(write_site(tmp_path, site={"x_m": [-2.5, 100]}))
    site = site_file.site
    scene = Scene(site_file, fit(site, grid_survey(per_side=5), site_file.settings))
    truth = Room(paper_site()).mean_rss([(-1.0, 1.5)])[0]
    for led_id, rss in zip(site.led_ids, truth, strict=True):
        layer = scene.layer(led_id)
        cells = np.reshape(layer["values"], (layer["rows"], layer["columns"]))
        shares = np.subtract((-1.0, 1.5), layer["low"]) / np.subtract(layer["high"], layer["low"])
        column, row = (shares * cells.shape[::-1]).astype(int)
        assert cells[row, column] == pytest.approx(rss, 0.1)
        assert layer["low"] == [-2.5, -2.5] and layer["high"][0] < 10
    assert 0.005 < np.median(scene.layer(None)["values"]) < 0.2
    assert scene.layer("L9") is None and Scene(site_file).layer(None) is None
