"""Sites far larger than their survey, and lamps that share a frequency."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.floors import lamp_grid_m, warehouse
from tests.support.measured import measured
from tests.support.worlds import (
    World,
    cell_centres_m,
    drive,
    office_site,
    random_points_m,
    without_led_positions,
)
from vlp_calibration.fitting import fit
from vlp_calibration.mapfile import load_map, save_map
from vlp_calibration.review import review_survey
from vlp_daemon.site.file import load_site
from vlp_positioning import Settings, Survey
from vlp_positioning.maps.beams import Beams
from vlp_positioning.maps.raster import Raster, TiledGrid
from vlp_positioning.scoring import score
from vlp_simulation.room import Room

OFFICE = office_site()


def located(site, light_map, rss, truth_m):
    return score(drive(site, light_map, rss, range(len(rss)))[0], truth_m)


@pytest.mark.parametrize("placed", [True, False])
def test_a_room_is_mapped_as_well_in_a_large_site(placed):
    world, room = World(OFFICE), OFFICE if placed else without_led_positions(OFFICE)
    survey, truth_m = world.survey(6), random_points_m(OFFICE, 100, margin_m=0.3)
    rss, large = world.read(truth_m), replace(room, x_m=(-50.0, 150.0), y_m=(0.0, 200.0))
    in_room, in_large = (located(each, fit(each, survey), rss, truth_m) for each in (room, large))
    assert in_large.median_m == pytest.approx(in_room.median_m, abs=0.005)
    assert in_large.good >= 90


def test_two_distant_rooms_take_the_memory_of_two_rooms(tmp_path):
    """The second room has the first one's frequencies, in another order."""
    world, far_m, order = World(OFFICE), np.array([150.0, 120.0]), [3, 0, 5, 1, 2, 4]
    second_m = OFFICE.led_positions_m[order] + (*far_m, 0)
    leds = tuple(
        replace(led, position_m=None, positions_m=(led.position_m, tuple(place_m)))
        for led, place_m in zip(OFFICE.leds, second_m, strict=True)
    )
    site = replace(OFFICE, x_m=(0.0, 156.0), y_m=(0.0, 124.0), leds=leds)

    def in_both(points_m):
        rss = np.vstack([world.read(points_m), world.read(points_m)[:, order]])
        return np.vstack([points_m, points_m + far_m]), rss

    light_map = fit(site, Survey.of(*in_both(cell_centres_m(OFFICE, 6))))
    save_map(tmp_path, light_map, site, Settings(), None, None)
    light_map = load_map(tmp_path, site).light_map
    assert light_map.light.rss.values.nbytes < 2e6
    assert light_map.light.rss.grid.step_m.max() < 0.1
    assert not light_map.expected_rss((80, 60)).any()
    truth_m, rss = in_both(random_points_m(OFFICE, 50, margin_m=0.3))
    assert located(site, light_map, rss, truth_m).median_m < 0.025


def test_a_tiled_grid_interpolates_across_its_tiles_and_up_to_its_edges():
    grid = TiledGrid(np.zeros(2), np.array([2.0, 3.0]), (9, 13), np.array([[1, 0, 0], [2, 3, 4]]))
    raster = Raster.of(grid, grid.nodes_m())
    points_m = np.random.default_rng(0).uniform((1, 0), (2, 3), (50, 2))
    points_m = np.vstack([points_m, [(2, 3), (0, 0), (0.5, 0.5)]])
    assert raster.at(points_m) == pytest.approx(points_m)
    assert grid.nodes_m()[grid.nearest(points_m)] == pytest.approx(points_m, abs=0.125)
    assert [grid.nearest_to(*each_m) for each_m in points_m] == grid.nearest(points_m).tolist()


def test_of_many_beams_only_the_near_ones_are_summed():
    centre_m = lamp_grid_m(20)[:, :2]
    beams = Beams(8, np.arange(400) % 8, centre_m, np.full(400, 3.0), np.ones(400), np.ones(400))
    points_m = np.random.default_rng(0).uniform(0, 60, (30, 2))
    of_lamps = (1 + np.square((points_m[:, None] - centre_m) / 3).sum(axis=2)) ** -2
    left_out = of_lamps.reshape(30, 50, 8).sum(axis=1) - beams.direct(points_m)
    assert left_out.min() > 0
    assert left_out.max() < 0.03


@pytest.mark.parametrize(
    ("placed", "beating", "median_m"), [(1, 0, 0.03), (0, 0, 0.04), (1, 1, 0.15)]
)
def test_lamps_that_share_a_frequency_are_mapped(placed, beating, median_m):
    site = warehouse(5)
    room, points_m = Room(site, beating=bool(beating)), cell_centres_m(site, 10)
    site, survey = (
        site if placed else without_led_positions(site),
        Survey.of(points_m, room.measure(points_m)),
    )
    light_map = fit(site, survey)
    truth_m = random_points_m(site, 100, margin_m=0.7)
    result = located(site, light_map, room.measure(truth_m), truth_m)
    assert len(light_map.light.beams.led) == pytest.approx(25, abs=0 if placed else 3)
    assert result.median_m < median_m
    assert result.coverage95 >= 0.88
    review = review_survey(site, survey, light_map)
    assert (review.suspects, review.wiring) == ((), ())


def test_the_scatter_is_widest_where_lamps_beat_most():
    site = warehouse(5)
    room, points_m = Room(site, beating=True), random_points_m(site, 100, margin_m=0.7)
    light_map = fit(site, room.survey(cell_centres_m(site, 10)))
    true_sd = np.std([room.measure(points_m, np.full(100, t)) for t in range(0, 600, 10)], axis=0)
    sd = light_map.light.sd.at(points_m)
    assert np.corrcoef(sd.ravel(), true_sd.ravel())[0, 1] > 0.9


def test_the_building_is_mapped_from_its_lamps_places(data):
    building = measured(data, "building")
    site = load_site(data / "building/site-with-lamps.toml").site
    light_map = fit(site, building.survey(100))
    result = located(site, light_map, building.rss[::3], building.truth_m[::3])
    assert result.median_m <= 0.18
    assert 0.88 <= result.coverage95 <= 0.99
