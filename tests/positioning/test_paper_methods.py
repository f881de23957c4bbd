import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.neighbors import KNeighborsRegressor

from tests.support.measured import errors_m
from tests.support.worlds import World, fitted, office_site, random_points_m
from vlp_calibration.fitting import fit
from vlp_positioning import Estimator, Settings
from vlp_positioning.paper.neighbours import NeighbourMap
from vlp_positioning.scoring import score
from vlp_positioning.solver.swarm import Swarm
from vlp_simulation.rooms import paper_site

LOW_M, HIGH_M = np.array([-1.0, 0.0]), np.array([7.0, 3.0])


@given(st.integers(0, 1000), st.integers(1, 6), st.integers(6, 200), st.sampled_from([1, 0.1]))
def test_the_knn_map_is_scikit_learns_wherever_the_points_lie(seed, k, count, spread):
    random = np.random.default_rng(seed)
    points_m = spread * random.uniform(LOW_M, HIGH_M, (count, 2))
    values = random.random((count, 3))
    places_m = np.vstack([random.uniform(LOW_M, HIGH_M, (50, 2)), LOW_M, HIGH_M, points_m[:3]])
    oracle = KNeighborsRegressor(k, weights="distance", algorithm="kd_tree").fit(points_m, values)
    ours = NeighbourMap(LOW_M, HIGH_M, points_m, values, k)
    assert ours.at(places_m) == pytest.approx(oracle.predict(places_m))


@pytest.mark.parametrize(("target_m", "found_m"), [((2, 1), (2, 1)), ((9, 1), (7, 1))])
def test_the_swarm_finds_the_minimum_within_its_bounds(target_m, found_m):
    swarm = Swarm(LOW_M, HIGH_M, particles=30, rounds=40, stride_m=np.ones(2))
    starts_m = np.random.default_rng(0).uniform(LOW_M, HIGH_M, (30, 2))
    best_m = swarm.minimise(lambda points_m: np.square(points_m - target_m).sum(axis=1), starts_m)
    assert best_m == pytest.approx(found_m, abs=1e-3)


def test_knn_minimises_the_papers_cost_with_sigma_from_leaving_one_out():
    site = office_site()
    world = World(site)
    survey = World(site, seed=1).survey(10)
    survey.points_m[:] += np.random.default_rng(0).normal(0, 1e-3, (100, 2))  # no ties
    oracle = KNeighborsRegressor(3, weights="distance").fit(survey.points_m, survey.rss)
    sd = np.sqrt(np.mean((survey.rss - oracle.predict(None)) ** 2, axis=0))
    light_map = fit(site, survey, Settings(model="knn"))
    assert light_map.paper.sd == pytest.approx(sd)

    everywhere = oracle.predict(random_points_m(site, 40_000, margin_m=0))
    estimator = Estimator(site, light_map)
    excess = []
    for rss in world.read(random_points_m(site, 60, margin_m=0.3)):
        found = oracle.predict([estimator.locate(rss).position_m])
        least = np.square((rss - everywhere) / sd).sum(axis=1).min()
        excess.append(np.square((rss - found) / sd).sum() - least)
    assert np.quantile(excess, 0.9) < 0.02


def test_sigma_is_the_site_files_noise_when_it_gives_one():
    assert fitted(paper_site(), 10, model="knn").paper.sd == pytest.approx([9.15e-7] * 4)


def test_knn_fingerprinting_is_scikit_learns():
    site = paper_site()
    survey = World(site, seed=1).survey(10)
    rss = World(site).read(random_points_m(site, 30, margin_m=0.4))
    oracle = KNeighborsRegressor(3, weights="distance").fit(survey.rss, survey.points_m)
    estimator = Estimator(site, fitted(site, 10, method="fingerprint", model="knn"))
    found_m = np.array([estimator.locate(frame).position_m for frame in rss])
    assert found_m == pytest.approx(oracle.predict(rss))


METHODS = [
    ({"model": "gp"}, 0.025),
    ({"model": "knn"}, 0.15),
    ({"model": "kappa"}, 0.04),
    ({"model": "svr"}, 0.04),
    ({"method": "nls"}, 0.55),
    ({"method": "fingerprint", "model": "knn"}, 0.2),
    ({"method": "fingerprint", "model": "svr"}, 0.1),
]


@pytest.mark.parametrize(("settings", "median_m"), METHODS)
def test_every_method_locates_honestly_and_foretells_its_error(settings, median_m):
    site = paper_site()
    truth_m = random_points_m(site, 150)
    light_map = fitted(site, 10, **settings)
    estimator = Estimator(site, light_map)
    result = score([estimator.locate(rss) for rss in World(site).read(truth_m)], truth_m)
    assert result.median_m < median_m
    assert result.coverage95 > 0.9
    # A point left out leaves a wider hole than a robot ever stands in.
    assert 0.7 < light_map.validation.median_m / result.median_m < 4
    assert 0.7 < np.median(light_map.expected_error_m(truth_m)) / result.median_m < 4


@pytest.mark.parametrize(("settings", "median_m"), METHODS)
def test_every_method_survives_a_dead_led_in_dimmed_light(settings, median_m):
    site = paper_site()
    truth_m = random_points_m(site, 80, margin_m=0.5)
    gain = np.full((80, 4), 0.6)
    gain[30:, 2] = 0
    estimator = Estimator(site, fitted(site, 10, **settings))
    fixes = [estimator.locate(rss) for rss in World(site).read(truth_m, gain)][30:]
    assert np.median(errors_m(fixes, truth_m[30:])) < 2.5 * median_m
    assert all("L3" in fix.leds_rejected for fix in fixes)
    assert np.mean([fix.leds_used == 3 for fix in fixes]) > 0.95


def test_nls_needs_no_survey_given_the_optics_and_is_exact_without_walls():
    site = paper_site()
    light_map = fit(site, None, Settings(method="nls"))
    assert light_map.validation is None
    truth_m = random_points_m(site, 100)
    for reflectance, median_m in [(0.0, 0.02), (0.8, 0.55)]:
        estimator = Estimator(site, light_map)
        rss = World(site, reflectance, nodes=2500).read(truth_m)
        result = score([estimator.locate(frame) for frame in rss], truth_m)
        assert result.median_m < median_m
        assert result.coverage95 > 0.9


def test_nls_takes_its_gains_from_the_survey_when_the_optics_are_not_given():
    site = office_site()
    world = World(site, reflectance=0.0, nodes=2500)
    truth_m = random_points_m(site, 50)
    estimator = Estimator(site, fit(site, world.survey(3), Settings(method="nls")))
    assert score([estimator.locate(rss) for rss in world.read(truth_m)], truth_m).median_m < 0.02
