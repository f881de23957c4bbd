import math
from dataclasses import replace

import numpy as np
import pytest

from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Led, Receiver
from vlp_simulation.paths import Place, Route, lap
from vlp_simulation.room import Room
from vlp_simulation.rooms import hall_site, paper_site

UNDER_L1_M = (-1.25, -1.25)


def bare_site(**receiver):
    """The paper's room, of which only the LEDs' places are known."""
    site = paper_site()
    leds = tuple(Led(led.id, led.position_m) for led in site.leds)
    return replace(site, leds=leds, receiver=Receiver(height_m=-0.65, **receiver))


def test_light_under_an_led_is_the_lambertian_formula_in_watts():
    concentration = (1.5 / math.sin(math.radians(70))) ** 2
    expected_w = 20 * 1.646 / math.tau * 1e-4 * concentration / 2.15**2
    rss = Room(paper_site(), reflectance=0).mean_rss([UNDER_L1_M])
    assert rss[0, 0] == pytest.approx(expected_w)


@pytest.mark.parametrize(("table", "reflectance"), [("gain-direct", 0), ("gain-total", 0.8)])
def test_paper_room_is_within_a_percent_of_an_independent_simulation(data, table, reflectance):
    rows = np.genfromtxt(data / "paper-room" / f"{table}.csv", delimiter=",", names=True)
    rss = Room(paper_site(20), reflectance).mean_rss(np.column_stack([rows["x"], rows["y"]]))
    gains = np.column_stack([rows[led_id] for led_id in paper_site().led_ids])
    np.testing.assert_allclose(rss, 20 * gains, rtol=0.01)


def test_noise_has_the_sites_spread_and_follows_the_seed():
    def frames(seed):
        room = Room(paper_site(), seed=seed)
        return room.read(np.repeat(room.mean_rss([UNDER_L1_M]), 2000, axis=0))

    np.testing.assert_allclose(frames(1).std(axis=0), 9.15e-7, rtol=0.06)
    assert np.array_equal(frames(1), frames(1))
    assert not np.array_equal(frames(1), frames(2))


def test_measure_gives_a_frame_for_a_point_and_rows_for_many():
    room = Room(paper_site())
    assert room.measure(UNDER_L1_M).shape == (4,)
    assert room.measure([UNDER_L1_M] * 3).shape == (3, 4)


@pytest.mark.parametrize(
    "receiver", [{}, {"floor": 15}, {"ceiling": 1023}, {"noise_sd": 1e-6}, {"floor": 1e4}]
)
def test_a_site_without_optics_is_lit_well_within_its_receivers_limits(receiver):
    room = Room(bare_site(**receiver))
    rss = room.measure(UNDER_L1_M)
    assert rss[0] > max(100 * room.noise_sd, 10 * receiver.get("floor", 0))
    assert not room.saturated(rss).any()


def test_readings_stop_at_the_floor_and_the_ceiling():
    site = paper_site()
    room = Room(replace(site, receiver=replace(site.receiver, floor=8e-5, ceiling=2e-4)))
    rss = room.measure(UNDER_L1_M)
    assert (rss[0], rss[3]) == (2e-4, 8e-5)
    assert room.saturated(rss).tolist() == [True, False, False, False]


def test_in_a_hall_the_nearest_of_64_leds_is_the_strongest():
    site = hall_site()
    rss = Room(site).measure(site.led_positions_m[27, :2])
    assert (len(rss), rss.argmax()) == (64, 27)


def test_leds_without_a_place_are_named():
    site = replace(paper_site(), leds=(*paper_site().leds, Led("hall"), Led("door")))
    with pytest.raises(InputError, match=r"hall, door have none.*position_m"):
        Room(site)


def test_a_route_is_driven_at_its_speed_facing_ahead_lap_after_lap():
    route = Route([(0, 0), (2, 0), (2, 1), (0, 1)], speed_m_s=0.5)
    assert route.duration_s == 12
    assert route.at(1) == Place((0.5, 0.0), 0.0)
    assert route.at(12 + 5) == Place((2.0, 0.5), math.pi / 2)


def test_a_lap_keeps_its_speed_and_stays_clear_of_the_walls():
    route = lap(paper_site(), speed_m_s=0.4)
    places_m = np.array([route.at(t).position_m for t in np.arange(0, route.duration_s, 0.1)])
    np.testing.assert_allclose(np.hypot(*np.diff(places_m, axis=0).T), 0.04, rtol=0.01)
    assert np.abs(places_m).max() == pytest.approx(1.75, abs=0.01)


def test_a_photodiode_sits_forward_and_left_of_the_origin():
    facing_plus_y = Place((1.0, 2.0), math.pi / 2)
    assert facing_plus_y.photodiode_m((0.3, 0.1)) == pytest.approx((0.9, 2.3))


def test_for_a_bare_adc_all_the_flicker_together_fits_its_range():
    places_m = np.random.default_rng(0).uniform(-2.5, 2.5, (200, 2))
    total = Room(paper_site(), adc_range=(0, 1023)).mean_rss(places_m).sum(axis=1)
    assert 256 < total.max() < 511
