from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from tests.support.floors import L_SHAPE, furnished, lamp_grid_m, warehouse
from tests.support.planned import bare_floor, foretold, measured_errors_m, planned
from vlp_calibration.planning import sharing
from vlp_calibration.planning.layout import Layout
from vlp_positioning import Led


@pytest.mark.parametrize(
    "site",
    [replace(L_SHAPE, leds=()), bare_floor(5, 4, ceiling=500, noise_sd=5)],
    ids=["limited by the map", "limited by noise"],
)
def test_the_forecast_is_within_a_factor_of_1_5_of_the_error_then_measured(site):
    site = planned(site)
    ratio = foretold(site).median_m / np.median(measured_errors_m(site, checks=200))
    assert 1 / 1.5 < ratio < 1.5


def test_a_repeating_pattern_looks_alike_and_the_shared_one_does_not():
    site, lamps_m = warehouse(8), lamp_grid_m(8)
    row, column = np.divmod(np.arange(len(lamps_m)), 8)
    leds = tuple(
        Led(f"L{led}", positions_m=lamps_m[(3 * row + column) % 8 == led]) for led in range(8)
    )
    assert foretold(replace(site, leds=leds), 0.2).alike.mean() > 0.2
    assert foretold(site, 0.2).alike.mean() < 0.005
    assert sorted(site.lamps_m.tolist()) == lamps_m.tolist()
    assert min(pdist(led.places_m).min() for led in site.leds) >= 6


def test_mending_leaves_fewer_look_alikes_than_spreading_alone(monkeypatch):
    mended = foretold(warehouse(12, 7), 0).alike.mean()
    monkeypatch.setattr(sharing._Sharing, "mend", lambda *_: False)
    assert mended < 0.7 * foretold(warehouse.__wrapped__(12, 7), 0).alike.mean()


def test_lamps_in_a_row_cannot_tell_left_from_right_so_a_corridor_gets_two_rows():
    corridor = bare_floor(16, 2.5)
    in_a_row = tuple(Led(f"L{n}", (1.0 + 2 * n, 1.25, 2.5)) for n in range(8))
    assert foretold(replace(corridor, leds=in_a_row), 0).poor_share > 0.5
    assert foretold(planned(corridor), 0).poor_share < 0.05


def test_lamps_round_a_corner_leave_a_blind_spot():
    leds = tuple(
        Led(f"L{n}", (x, y, 2.6)) for n, (x, y) in enumerate([(5, 1), (5, 2), (7, 1), (7, 2)])
    )
    site = replace(L_SHAPE, leds=leds, receiver=replace(L_SHAPE.receiver, ceiling=1e5, noise_sd=1))
    expected = foretold(site, 0)
    x_m, y_m = expected.places_m.T
    assert expected.blind[(x_m > 2) & (y_m > 4.5)].all()
    assert not expected.blind[x_m > 3].any()


def test_proposed_lamps_hang_over_the_free_floor_and_clear_of_those_given():
    site, given_m = furnished(L_SHAPE), np.array([[1.0, 5.0, 2.4], [7.0, 1.5, 2.4]])
    lamps_m = Layout(site, 2.6).propose(9, given_m)
    assert lamps_m[:2].tolist() == given_m.tolist()
    assert lamps_m[2:, 2].tolist() == [2.6] * 7
    assert site.is_free(lamps_m[:, :2], 0.15).all()
    assert pdist(lamps_m[:, :2]).min() > 1.0
    assert cdist(site.free_lattice(500)[0], lamps_m[:, :2]).min(axis=1).max() < 2.2


def test_a_narrow_field_of_view_gets_more_lamps_and_still_no_blind_middle():
    wide, narrow = (planned(bare_floor(8, 8, fov_deg=deg), 2.7, 12) for deg in (90, 40))
    assert len(narrow.lamps_m) > 2 * len(wide.lamps_m)
    assert foretold(narrow, 0).blind.mean() < 0.1
