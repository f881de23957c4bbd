"""Surveys taken along lanes, whose neighbouring points err together."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.fusing import misleading
from tests.support.measured import measured
from tests.support.worlds import World, cell_centres_m, drive, office_site, random_points_m
from vlp_calibration.fitting import fit
from vlp_calibration.fitting.coverage import distances_driven_m, spacing_of
from vlp_calibration.tables import read_survey, read_table
from vlp_daemon.site.file import load_site
from vlp_positioning import Settings, Survey
from vlp_positioning.scoring import score

OFFICE = office_site()


def wavering(points_m, random):
    """Each LED's gain along a lane: 4% off, changing over a metre or two, as when a mast sways."""
    phases, lengths_m = random.uniform(0, 7, (2, 6)), random.uniform(2.5, 5, (2, 6))
    return 1 + 0.04 * np.sin(phases + 2 * np.pi * points_m[:, :1, None] / lengths_m).sum(axis=1)


def lanes(across_m, step_m, seed):
    world, random = World(OFFICE, seed=seed), np.random.default_rng(seed)
    along_m = np.arange(0.2, 5.8, step_m)
    each_m = [
        np.column_stack([along_m, random.normal(y_m, 0.005, len(along_m))]) for y_m in across_m
    ]
    rss = [world.read(lane_m, wavering(lane_m, random)) for lane_m in each_m]
    return Survey.of(np.vstack(each_m), np.vstack(rss))


def scored(light_map, check):
    return score(drive(OFFICE, light_map, check.rss, range(len(check)))[0], check.points_m)


@pytest.mark.parametrize("seed", [2, 4, 5])
def test_a_dense_drive_foretells_its_error_and_is_no_worse_than_a_sparse_one(seed):
    check, results = lanes(np.linspace(0.3, 3.7, 14), 0.4, seed=1), []
    survey = lanes(np.linspace(0.2, 3.8, 7), 0.01, seed)
    for every in 60, 4:
        light_map = fit(OFFICE, survey.select(np.arange(len(survey)) % every == 0))
        results.append(result := scored(light_map, check))
        assert 1 / 1.5 < light_map.validation.median_m / result.median_m < 1.5
        assert result.coverage95 >= 0.88
        assert result.good >= 0.7 * result.rows
    assert results[1].median_m < 1.1 * results[0].median_m


def test_the_many_frames_of_a_stop_count_as_one_point():
    """They share the errors of that stop, so they cannot test each other."""
    world, random = World(OFFICE), np.random.default_rng(0)
    stops_m = np.repeat(cell_centres_m(OFFICE, 5), 80, axis=0)
    stops_m += random.normal(0, 0.002, stops_m.shape)
    gains = np.repeat(random.normal(1, 0.03, (25, 6)), 80, axis=0)
    light_map = fit(OFFICE, Survey.of(stops_m, world.read(stops_m, gains)))
    points_m = random_points_m(OFFICE, 60, margin_m=0.3)
    rss = world.read(points_m, random.normal(1, 0.03, (60, 6)))
    result = scored(light_map, Survey.of(points_m, rss))
    assert light_map.validation.median_m > result.median_m / 1.5
    assert result.good >= 0.9 * result.rows


def test_a_grid_is_tested_point_by_point_and_a_lane_by_stretches():
    grid_m = World(OFFICE).survey(10).points_m
    grid = spacing_of(grid_m, drop_m=2.6)
    assert distances_driven_m(grid_m, grid, drop_m=2.6) is None
    assert grid.buffer_m < 0.4
    assert spacing_of(lanes([1, 1.5, 2, 2.5], 0.05, seed=0).points_m, drop_m=2.6).buffer_m > 0.5


def test_the_error_of_solved_places_is_in_the_forecast_and_the_ellipse():
    world = World(OFFICE)
    survey = world.survey(6)
    shifted_m = survey.points_m + np.array([0.06, -0.04])
    light_map = fit(OFFICE, replace(survey, points_m=shifted_m, place_sd_m=np.full(36, 0.05)))
    points_m = random_points_m(OFFICE, 60, margin_m=0.3)
    result = scored(light_map, Survey.of(points_m, world.read(points_m)))
    assert result.coverage95 >= 0.9
    assert light_map.validation.median_m == pytest.approx(result.median_m, rel=0.3)
    assert light_map.expected_error_m((3, 2))[0] == pytest.approx(result.median_m, rel=0.4)


def test_places_that_a_map_gave_do_not_test_the_next():
    located = np.arange(25) % 2 == 1
    validation = fit(OFFICE, replace(World(OFFICE).survey(5), located=located)).validation
    assert (np.isnan(validation.errors_m) == located).all()
    assert validation.tried == 13


@pytest.mark.parametrize(("points", "good"), [(100, 0.5), (400, 0.7), (3000, 0.7)])
def test_the_buildings_forecast_and_ellipse_are_honest(data, points, good):
    building = measured(data, "building")
    light_map = building.light_map(points)
    fixes = building.locate(light_map, building.rss[::2])
    result = score(fixes, building.truth_m[::2])
    assert 1 / 1.5 < light_map.validation.median_m / result.median_m < 1.5
    assert 0.88 <= result.coverage95 <= 0.99
    assert result.good >= good * result.rows
    assert misleading(fixes, building.truth_m[::2]) <= 0.02 * result.rows


def test_the_arenas_ellipse_is_not_too_wide(data):
    site = load_site(data / "arena/site.toml").site
    light_map = fit(site, read_survey(data / "arena/survey-64.csv", site))
    table = read_table(data / "arena/drive-1.csv", site)
    fixes = drive(site, light_map, table.rss, range(len(table.rss)))[0]
    assert 0.90 <= score(fixes, table.points_m).coverage95 <= 0.99


@pytest.mark.parametrize("model", ["auto", "knn"])
def test_a_robot_that_hardly_moved_gives_a_map_that_is_good_nowhere_else(model):
    world = World(OFFICE)
    points_m = np.random.default_rng(0).uniform(1.96, 2.04, (14, 2))
    light_map = fit(OFFICE, Survey.of(points_m, world.read(points_m)), Settings(model=model))
    away_m = np.random.default_rng(1).uniform((3.5, 0.5), (5.5, 3.5), (10, 2))
    assert scored(light_map, Survey.of(away_m, world.read(away_m))).good == 0
