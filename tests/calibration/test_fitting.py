"""Fitting in rooms unlike those that the constants were chosen in."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.worlds import (
    World,
    cell_centres_m,
    drive,
    fitted,
    office_site,
    random_points_m,
    without_led_positions,
)
from vlp_calibration.fitting import fewest_points, fit
from vlp_positioning import InputError, Settings, Survey
from vlp_positioning.maps.channel import direct_gain
from vlp_positioning.scoring import score
from vlp_simulation.room import Room
from vlp_simulation.rooms import hall_site, paper_site

pytestmark = pytest.mark.filterwarnings("error")

OFFICE = office_site()


def checked(site, light_map, read, margin_m=0.15, count=200):
    truth_m = random_points_m(site, count, margin_m)
    return score(drive(site, light_map, read(truth_m), range(count))[0], truth_m)


def assert_sound(result, median_m, good=0.85):
    assert result.median_m < median_m
    assert result.coverage95 >= 0.9
    assert result.good >= good * result.rows


def surveyed(site, read, side, **settings):
    points_m = cell_centres_m(site, side)
    return fit(site, Survey.of(points_m, read(points_m)), Settings(**settings))


@pytest.mark.parametrize("placed", [True, False])
@pytest.mark.parametrize(
    ("room", "median_m"),
    [
        (OFFICE, 0.025),
        (office_site([(1, 1), (3, 1), (2, 3)], (4.0, 4.0)), 0.03),
        (office_site([(0.2, 0.2), (0.6, 0.25), (0.2, 0.6), (0.55, 0.6)], (0.8, 0.8), 0.5), 0.006),
        (hall_site(20.0, 3, 9.0), 0.09),
    ],
    ids=["office", "three LEDs", "desk", "high hall"],
)
def test_rooms_of_any_size_fit_from_25_points(room, median_m, placed):
    world, site = World(room, nodes=1600), room if placed else without_led_positions(room)
    light_map = surveyed(site, world.read, 5)
    assert light_map.model == "gp"
    assert_sound(checked(site, light_map, world.read, margin_m=room.x_m[1] / 20), median_m)


def test_the_unit_of_rss_does_not_matter():
    def errors_m(unit):
        survey = World(OFFICE).survey(5)
        return fit(OFFICE, replace(survey, rss=survey.rss * unit)).validation.errors_m

    assert errors_m(1e-9) == pytest.approx(errors_m(1e3), abs=1e-3)


def test_a_hall_of_64_leds_fits_and_locates():
    site = hall_site()
    room = Room(site, reflectance=0.0)

    def read(points_m):
        return room.read(direct_gain(points_m, site) * 1.5e8)

    assert_sound(checked(site, surveyed(site, read, 10, model="gp"), read, count=100), 0.03)


def test_a_large_survey_blends_its_tiles_without_a_seam():
    world = World(OFFICE)
    light_map = fitted(OFFICE, 24)
    places_m = random_points_m(OFFICE, 3000, margin_m=0.2)
    misses = light_map.expected_rss(places_m) - world.light.at(places_m)
    assert np.abs(misses).max() < 2 * world.room.noise_sd


def test_a_shadow_is_learned():
    world = World(OFFICE)

    def read(points_m):
        shaded = np.linalg.norm(points_m - (2.0, 1.6), axis=1) < 0.7
        return world.read(points_m, 1 - np.outer(shaded, [0.7, 0, 0, 0, 0, 0]))

    light_map = surveyed(OFFICE, read, 20)
    assert_sound(checked(OFFICE, light_map, read), 0.02)
    assert light_map.expected_rss((2.0, 1.6))[0, 0] < 0.5 * world.read((2.0, 1.6))[0, 0]


def test_cross_validation_chooses_the_noise_law():
    world, random = World(OFFICE), np.random.default_rng(0)

    def read(points_m):
        return world.read(points_m, random.normal(1, 0.05, (len(points_m), 6)))

    light_map = surveyed(OFFICE, read, 10)
    assert light_map.noise_law == "proportional"
    assert_sound(checked(OFFICE, light_map, read, count=600), 0.1)
    assert fitted(paper_site(), 20).noise_law == "constant"


def test_auto_chooses_the_better_model_for_fingerprinting():
    site = paper_site()
    knn = fitted(site, 10, method="fingerprint", model="knn")
    auto = fitted(site, 10, method="fingerprint")
    assert auto.model == "svr"
    assert auto.validation.median_m < knn.validation.median_m


@pytest.mark.parametrize("floor", [None, 40.0])
def test_a_survey_of_averages_still_expects_the_noise_of_one_frame(floor):
    site = office_site(floor=floor)
    world, points_m = World(site), cell_centres_m(site, 8)
    frames = np.array([world.read(points_m) for _ in range(50)])
    survey = Survey(points_m, frames.mean(axis=0), frames.std(axis=0, ddof=1), np.full(64, 50))
    light_map = fit(site, survey)
    assert light_map.light.noise_sd == pytest.approx([world.room.noise_sd] * 6, rel=0.2)
    result = checked(site, light_map, world.read)
    assert_sound(result, 0.025)
    assert light_map.validation.median_m > 0.7 * result.median_m


@pytest.mark.parametrize("model", ["gp", "knn", "kappa"])
def test_missing_and_wild_cells_do_no_harm(model):
    world = World(OFFICE)
    survey = world.survey(8)
    survey.rss[np.random.default_rng(0).random(survey.rss.shape) < 0.15] = np.nan
    survey.rss[3], survey.rss[9, 1] = np.nan, np.inf
    if model == "gp":
        survey.rss[20, 2], survey.rss[30, 4] = 1e30, -1e6
    light_map = fit(OFFICE, survey, Settings(model=model))
    median_m = {"gp": 0.025, "knn": 0.25, "kappa": 0.08}[model]
    assert_sound(checked(OFFICE, light_map, world.read), median_m, good=0.5)
    assert (np.isnan(light_map.validation.residuals) == ~np.isfinite(survey.rss)).all()


@pytest.mark.parametrize("row", [0, 7, 12])
def test_a_misplaced_point_stands_out_and_bends_nothing(row):
    world = World(OFFICE)
    survey = world.survey(5)
    survey.points_m[row] += (1.2, 0.0)
    light_map = fit(without_led_positions(OFFICE), survey)
    assert light_map.validation.errors_m[row] == pytest.approx(1.2, abs=0.15)
    assert np.delete(light_map.validation.errors_m, row).max() < 0.3
    assert_sound(checked(OFFICE, light_map, world.read), 0.03)


def test_a_stray_bright_reading_does_not_light_up_a_dark_corner():
    site = office_site(floor=40.0)
    survey = World(site).survey(16)
    dark = survey.rss[:, 0] == 40
    survey.rss[np.flatnonzero(dark)[-20:-18], 0] = 250
    assert np.quantile(fit(site, survey).expected_rss(survey.points_m[dark])[:, 0], 0.95) < 43


@pytest.mark.parametrize("slip", ["exchanged", "centimetres", "no height"])
def test_wrong_led_positions_are_overruled_by_the_survey(slip):
    places_m = OFFICE.led_positions_m
    places_m = {
        "exchanged": places_m[::-1],
        "centimetres": places_m * 100,
        "no height": places_m * (1, 1, 0),
    }[slip]
    leds = [replace(led, position_m=tuple(p)) for led, p in zip(OFFICE.leds, places_m, strict=True)]
    site, world = replace(OFFICE, leds=tuple(leds)), World(OFFICE)
    assert_sound(checked(site, surveyed(site, world.read, 5), world.read), 0.03)


@pytest.mark.parametrize(("side", "median_m"), [(2, 0.15), (3, 0.07)])
def test_a_tiny_survey_gives_a_rough_map_that_admits_it(side, median_m):
    world = World(OFFICE)
    light_map = surveyed(OFFICE, world.read, side)
    result = checked(OFFICE, light_map, world.read)
    assert_sound(result, median_m, good=0.5)
    assert light_map.validation.median_m > 0.3 * result.median_m


def test_points_on_one_line_need_led_positions():
    world = World(OFFICE)
    points_m = np.column_stack([np.linspace(0.4, 5.6, 14), np.linspace(1.8, 2.2, 14)])
    survey = Survey.of(points_m, world.read(points_m))
    truth_m = random_points_m(OFFICE, 200, 0.15)
    fixes = drive(OFFICE, fit(OFFICE, survey), world.read(truth_m), range(200))[0]
    result = score(fixes, truth_m)
    assert result.median_m < 0.12 and result.coverage95 >= 0.9
    # The survey vouches only for the floor beside its line.
    good, aside_m = np.array([fix.quality == "good" for fix in fixes]), abs(truth_m[:, 1] - 2)
    assert good[aside_m < 0.5].mean() >= 0.85 and not good[aside_m > 1].any()
    with pytest.raises(InputError, match="along one line"):
        fit(without_led_positions(OFFICE), survey)


@pytest.mark.parametrize(
    "settings",
    [Settings(), Settings(model="knn", k=7), Settings(model="svr"), Settings("fingerprint")],
)
@pytest.mark.parametrize("site", [OFFICE, without_led_positions(OFFICE)], ids=["placed", "not"])
def test_the_fewest_points_fit_and_one_fewer_is_refused(site, settings):
    fewest = fewest_points(site, settings)
    points_m = random_points_m(site, fewest)
    survey = Survey.of(points_m, World(OFFICE).read(points_m))
    assert np.isfinite(fit(site, survey, settings).validation.errors_m).all()
    with pytest.raises(InputError, match=f"too few points: {fewest - 1}, .* at least {fewest}"):
        fit(site, survey.select(np.arange(fewest) % (fewest - 1)), settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (Settings(method="nls"), 'method "nls" needs .* L1 has none'),
        (Settings(model="kappa"), 'model "kappa" needs .* L1 has none'),
        (Settings("fingerprint", "gp"), 'has no model "gp"'),
    ],
)
def test_settings_that_the_site_cannot_meet_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        fit(without_led_positions(OFFICE), World(OFFICE).survey(4), settings)


def test_a_survey_that_cannot_give_a_map_is_refused_with_the_cause():
    survey = World(OFFICE).survey(4)
    without_l3 = np.where(np.arange(6) == 2, np.nan, survey.rss)
    for rss, message in [
        (without_l3, "only 0 readings of L3"),
        (np.full((16, 6), 15.0), "fewer than two LEDs"),
        (-survey.rss, "fewer than two LEDs"),
        (survey.rss[:, :5], "6 readings at every point"),
    ]:
        with pytest.raises(InputError, match=message):
            fit(OFFICE, Survey.of(survey.points_m, rss))
    with pytest.raises(InputError, match="no survey"):
        fit(OFFICE, None)


@pytest.mark.parametrize("model", ["auto", "knn", "svr"])
def test_progress_rises_to_one(model):
    shares = []
    fit(OFFICE, World(OFFICE).survey(4), Settings(model=model), shares.append)
    assert len(shares) > 10
    assert np.diff(shares).min() > -1e-9
    assert shares[0] >= 0
    assert shares[-1] == 1
