"""Lamps that share a frequency, and floors that are not rectangles."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.floors import L_SHAPE, furnished
from vlp_positioning import Led, Receiver, Site
from vlp_simulation.paths import lap, sweep
from vlp_simulation.room import Room

WEST_M, EAST_M, BETWEEN_M = (1.0, 1.0, 2.5), (5.0, 1.0, 2.5), (3.0, 1.0)
OPTICS = Receiver(0.2, area_cm2=1.0, noise_sd=1e-12)
SHARED = Site(
    "corridor",
    (0, 6),
    (0, 2),
    OPTICS,
    (Led("A", None, 2000, 5, positions_m=(WEST_M, EAST_M)), Led("B", (3, 1.5, 2.5), 2500, 5)),
)


def test_lamps_of_one_frequency_add_up_with_their_reflections():
    apart = replace(SHARED, leds=(Led("W", WEST_M, power_w=5), Led("E", EAST_M, power_w=5)))
    points_m = [(0.3, 0.3), BETWEEN_M, (5.5, 1.8)]
    summed = Room(apart).mean_rss(points_m).sum(axis=1)
    np.testing.assert_allclose(Room(SHARED).measure(points_m)[:, 0], summed, rtol=1e-4)


def test_lamps_on_separate_crystals_beat_slowly_between_their_difference_and_their_sum():
    room, times_s = Room(SHARED, beating=True), np.arange(0, 600, 0.1)
    shares = room.measure([BETWEEN_M] * len(times_s), times_s) / room.mean_rss(BETWEEN_M)
    assert (shares[:, 0].min(), shares[:, 0].max()) == pytest.approx((0, 1), abs=0.01)
    assert shares[:, 0].mean() == pytest.approx(2 / np.pi, abs=0.03)
    assert np.abs(np.diff(shares[:, 0])).max() < 0.05
    np.testing.assert_allclose(shares[:, 1], 1, rtol=1e-4)
    assert room.beats([WEST_M[:2]] * len(times_s), times_s)[:, 0].min() > 0.85


def test_the_walls_of_an_outline_reflect_as_those_of_a_rectangle():
    inner = replace(SHARED, x_m=(-5, 20), y_m=(-5, 9), outline_m=((0, 0), (0, 2), (6, 2), (6, 0)))
    np.testing.assert_allclose(Room(inner).mean_rss(BETWEEN_M), Room(SHARED).mean_rss(BETWEEN_M))


@pytest.mark.parametrize("site", [L_SHAPE, furnished(L_SHAPE)], ids=["outline", "floor plan"])
def test_routes_keep_to_the_free_floor_and_a_sweep_covers_it(site):
    for route in lap(site), sweep(site, lanes=10):
        path_m = np.array([route.at(t).position_m for t in np.arange(0, route.duration_s, 0.1)])
        assert site.is_free(path_m, 0.05).all()
        assert route.length_m > 10
    places_m, _ = site.free_lattice(300, 0.2)
    assert np.linalg.norm(places_m[:, None] - path_m, axis=-1).min(axis=1).max() < 0.7
