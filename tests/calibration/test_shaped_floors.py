"""Plans, suggestions and drawings on floors that are not rectangles."""

import io
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.distance import cdist

from tests.support.floors import L_SHAPE, furnished
from vlp_calibration import fit
from vlp_calibration.report import pictures
from vlp_calibration.review.gaps import suggest_points
from vlp_calibration.walk import plan
from vlp_calibration.walk.ledger import Ledger, Step
from vlp_daemon.terminal.floor_plan import Mark, floor_plan
from vlp_positioning import InputError, Settings, Survey
from vlp_simulation.room import Room

FURNISHED = furnished(L_SHAPE)
ONLY_A_PLAN = replace(FURNISHED, outline_m=(), x_m=(-40, 60), y_m=(-30, 70))
SLANTED_CORRIDOR = replace(L_SHAPE, outline_m=((0, 0), (1.4, 0), (8, 6), (6.6, 6)))
SITES = {"L": L_SHAPE, "furnished": FURNISHED, "plan": ONLY_A_PLAN, "slanted": SLANTED_CORRIDOR}


@pytest.mark.parametrize("site", SITES.values(), ids=SITES)
def test_the_usual_plan_and_its_checks_keep_to_the_free_floor_and_cover_it(site):
    points_m = plan.plan_usual(site)
    checks_m = plan.plan_checks(site, Ledger(Step("plan", *stop) for stop in enumerate(points_m)))
    assert 20 <= len(points_m) <= 50
    assert len(checks_m) >= 3
    assert site.is_free(np.array(points_m + checks_m), 0.1).all()
    assert cdist(site.free_lattice(2000, 0.3)[0], points_m).min(axis=1).max() < 1.1


def test_a_grid_of_the_users_own_only_loses_points():
    whole_m = plan.plan_spacing(replace(L_SHAPE, outline_m=()), 1.0)
    in_l_m = [(x_m, y_m) for x_m, y_m in whole_m if x_m < 3 or y_m < 3]
    assert sorted(plan.plan_spacing(L_SHAPE, 1.0)) == sorted(in_l_m)
    assert set(in_l_m) - set(plan.plan_spacing(FURNISHED, 1.0)) == {(1.5, 1.5)}
    with pytest.raises(InputError, match="free floor"):
        plan.plan_grid(L_SHAPE, (1, 1))


def test_a_place_of_the_users_own_may_be_where_furniture_was_but_not_off_the_floor():
    assert plan.is_inside(FURNISHED, (1.5, 1.5))
    assert not plan.is_inside(FURNISHED, (5, 5))


def test_no_point_is_suggested_in_the_missing_corner_or_on_the_table():
    points_m = np.array(plan.plan_usual(FURNISHED))
    survey = Survey.of(points_m, Room(L_SHAPE).measure(points_m))
    suggested_m = suggest_points(FURNISHED, survey, fit(FURNISHED, survey, Settings()), [])
    assert len(suggested_m) == 4
    assert FURNISHED.is_free(np.array(suggested_m), 0.15).all()


def test_the_terminal_shades_the_missing_corner_and_shows_a_thin_wall():
    def drawn_at(site, place_m):
        marked, bare = (
            "".join(floor_plan(site, marks, 44, 20)) for marks in ([Mark(place_m, "@")], [])
        )
        return bare[marked.index("@")]

    places_m = (6, 5), (1.5, 1.5), (5.05, 1), (1.5, 4.5)
    assert [drawn_at(L_SHAPE, place_m) for place_m in places_m] == list("░   ")
    assert [drawn_at(FURNISHED, place_m) for place_m in places_m] == list("░▒▒ ")


def test_a_picture_paints_only_the_free_floor():
    def painted(site):
        errors_m = np.full(len(pictures.cell_centres(site)), 0.1)
        pixels = np.asarray(Image.open(io.BytesIO(pictures.expected_error(site, None, errors_m))))
        return np.count_nonzero((pixels[..., :3] == (0x54, 0x99, 0xCF)).all(axis=-1))

    whole = painted(replace(L_SHAPE, outline_m=()))
    assert painted(L_SHAPE) / whole == pytest.approx(33 / 48, abs=0.015)
    assert painted(replace(FURNISHED, outline_m=())) / whole == pytest.approx(31.6 / 48, abs=0.015)
