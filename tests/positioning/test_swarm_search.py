import numpy as np
import pytest

from tests.support.measured import errors_m
from tests.support.worlds import World, along, drive, fitted, office_site, random_points_m
from vlp_positioning import Estimator
from vlp_positioning.maps.measurement import MeasurementModel
from vlp_positioning.solver.observation import Observer
from vlp_positioning.solver.swarm import Swarm
from vlp_positioning.solver.swarm_search import SwarmSearch
from vlp_simulation.paths import lap

OFFICE = office_site(floor=5.0, ceiling=500.0)


def searching(site, places_m, gain=1.0):
    """The search, and a frame at each place."""
    model = MeasurementModel(fitted(site, 8).light)
    observer, usable = Observer(model, site.receiver.floor), np.ones(len(site.leds), dtype=bool)
    frames = [observer.observe(rss, usable) for rss in World(site).read(places_m, gain)]
    return SwarmSearch(model), frames


def apart_m(found_m, truth_m):
    return np.linalg.norm(np.subtract(found_m, truth_m), axis=1)


@pytest.mark.parametrize(("gain", "known"), [(1.0, 1.0), (0.4, None)])
def test_the_swarm_finds_the_place_anywhere_in_the_site(gain, known):
    truth_m = random_points_m(OFFICE, 100, margin_m=0.4)
    search, frames = searching(OFFICE, truth_m, gain)
    found_m = [search.anywhere(seen, known)[0] for seen in frames]
    assert np.median(apart_m(found_m, truth_m)) < 0.06


def test_it_is_the_swarms_flight_that_finds_it_and_not_where_the_particles_start(monkeypatch):
    truth_m = random_points_m(OFFICE, 100, margin_m=0.4)
    monkeypatch.setattr(Swarm, "_fly", lambda _, cost, starts_m: (starts_m, cost(starts_m)))
    search, frames = searching(OFFICE, truth_m)
    assert np.median(apart_m([search.anywhere(seen, 1.0)[0] for seen in frames], truth_m)) > 0.12


def test_the_swarm_follows_from_the_last_place():
    truth_m = random_points_m(OFFICE, 100, margin_m=0.6)
    search, frames = searching(OFFICE, truth_m)
    last_m = truth_m + np.array((0.2, -0.15))
    found_m = [search.near(seen, 1.0, at_m, 0.3) for seen, at_m in zip(frames, last_m, strict=True)]
    assert np.median(apart_m(found_m, truth_m)) < 0.06


def test_places_that_look_alike_are_each_found():
    corridor = office_site([(1.0, 1.5), (3.0, 1.5), (5.0, 1.5)], size_m=(6.0, 3.0))
    search, (seen,) = searching(corridor, [(2.2, 0.5)])
    found_m = sorted(search.anywhere(seen, 1.0)[:2], key=lambda place_m: place_m[1])
    assert apart_m(found_m, [(2.2, 0.5), (2.2, 2.5)]).max() < 0.3


def test_without_the_swarm_a_fast_robot_takes_more_steps_to_follow(monkeypatch):
    frames = World(OFFICE).read(along(lap(OFFICE, 2.5), np.arange(100) / 10)[0])
    linearise, steps = MeasurementModel.linearise, []

    def counted(*arguments):
        steps[-1] += 1
        return linearise(*arguments)

    light_map = fitted(OFFICE, 8)
    monkeypatch.setattr(MeasurementModel, "linearise", counted)
    for near in SwarmSearch.near, lambda _, seen, gain, place_m, reach_m: place_m:
        monkeypatch.setattr(SwarmSearch, "near", near)
        steps.append(0)
        drive(OFFICE, light_map, frames, np.arange(100) / 10)
    assert steps[0] < 0.85 * steps[1]


def test_without_the_swarm_a_robot_that_is_switched_on_is_not_found(monkeypatch):
    truth_m = random_points_m(OFFICE, 30, margin_m=0.4)
    frames, light_map = World(OFFICE).read(truth_m), fitted(OFFICE, 8)

    def found():
        return errors_m([Estimator(OFFICE, light_map).locate(rss) for rss in frames], truth_m) < 0.1

    assert found().all()
    monkeypatch.setattr(SwarmSearch, "anywhere", lambda *_: [(3.0, 2.0)])
    assert found().mean() < 0.8
