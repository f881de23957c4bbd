"""The accuracy that the manual promises, on other people's measurements."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from tests.support.measured import errors_m, measured
from vlp_positioning.maps.raster import Grid


@pytest.mark.parametrize(
    ("name", "points", "median_m", "p90_m"),
    [
        ("lobby", 25, 0.10, 0.21),
        ("lobby", 100, 0.087, 0.19),
        ("lobby", 774, 0.081, 0.175),
        ("lab", 25, 0.07, 0.20),
        ("paper-room", 100, 0.02, 0.058),
        ("paper-room", 784, 0.02, 0.050),
    ],
)
def test_default_settings_are_accurate_and_honest(data, name, points, median_m, p90_m):
    room = measured(data, name)
    result = room.score(room.light_map(points))
    assert result.median_m <= median_m
    assert result.p90_m <= p90_m
    assert 0.90 <= result.coverage95 <= 0.99
    assert result.good >= 0.85 * result.rows


def test_blocking_the_strongest_led_costs_little_and_is_never_good(data):
    lobby = measured(data, "lobby")
    fixes = lobby.locate(lobby.light_map(100), lobby.strongest_blocked())
    median_m, p90_m = np.quantile(np.minimum(errors_m(fixes, lobby.truth_m), 99), [0.5, 0.9])
    assert median_m <= 0.10
    assert p90_m <= 0.25
    strongest = np.array(lobby.site.led_ids)[lobby.rss.argmax(axis=1)]
    named = [led in fix.leds_rejected for led, fix in zip(strongest, fixes, strict=True)]
    assert np.mean(named) > 0.97
    assert not any(fix.quality == "good" for fix in fixes)


def test_dimming_to_70_percent_is_followed(data):
    lobby = measured(data, "lobby")
    result = lobby.score(lobby.light_map(100), lobby.dimmed(0.7))
    assert result.median_m <= 0.10
    assert result.p90_m <= 0.25
    assert result.coverage95 >= 0.9
    assert result.good >= 0.85 * result.rows


@pytest.mark.parametrize(
    ("name", "points", "rows", "worst"),
    [("lobby", 100, slice(0, None, 12), 0.04), ("lab", 25, slice(None), 0.15)],
)
def test_swapped_leds_are_seldom_good_and_wrong(data, name, points, rows, worst):
    room = measured(data, name)
    shares = room.good_yet_wrong_when_swapped(room.light_map(points), rows)
    assert shares.mean() <= worst / 4
    assert shares.max() <= worst


def test_the_papers_knn_locates_the_drive(data):
    lobby = measured(data, "lobby")
    result = lobby.score(lobby.light_map(774, model="knn"))
    assert result.median_m <= 0.13
    assert result.p90_m <= 0.28
    assert result.fixes >= 0.99 * result.rows


def test_the_swarm_does_as_well_as_an_exhaustive_search(data):
    room = measured(data, "paper-room")
    survey = room.survey(784)
    centimetres_m = Grid(room.site.low_m, room.site.high_m, (501, 501)).nodes_m()

    apart_m, nearest = KDTree(survey.points_m).query(centimetres_m, 4)
    weights = 1 / np.maximum(apart_m, 1e-12)
    expected = np.einsum("nk,nkl->nl", weights, survey.rss[nearest]) / weights.sum(axis=1)[:, None]
    # σ is the same for every LED, so it does not move the minimum.
    best = KDTree(expected).query(room.rss)[1]
    exhaustive_m = np.quantile(np.linalg.norm(centimetres_m[best] - room.truth_m, axis=1), 0.9)

    swarm = room.score(room.light_map(784, model="knn", k=4))
    assert swarm.p90_m == pytest.approx(exhaustive_m, rel=0.1)


@pytest.mark.parametrize(
    ("settings", "p90_m"),
    [
        ({"method": "nls"}, 0.64),
        ({"method": "fingerprint", "model": "knn", "k": 4}, 0.38),
        ({"model": "knn", "k": 4}, 0.25),
        ({"model": "kappa", "k": 4}, 0.073),
    ],
)
def test_the_papers_methods_match_an_independent_simulation(data, settings, p90_m):
    room = measured(data, "paper-room")
    assert room.score(room.light_map(100, **settings)).p90_m == pytest.approx(p90_m, rel=0.15)
