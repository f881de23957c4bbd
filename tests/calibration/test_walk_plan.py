import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vlp_calibration.walk import plan
from vlp_calibration.walk.ledger import Ledger, Step
from vlp_calibration.walk.wording import say_move
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Led, Receiver, Site

SITE = Site("room", (0.0, 5.0), (0.0, 5.0), Receiver(0.0), (Led("L1"),))


def legs_m(places_m):
    return [math.dist(*leg) for leg in pairwise(places_m)]


def test_a_grid_is_walked_one_step_at_a_time():
    places_m = plan.plan_grid(SITE, (5, 5))
    assert places_m[:6] == [(0.3, 0.3), (1.4, 0.3), (2.5, 0.3), (3.6, 0.3), (4.7, 0.3), (4.7, 1.4)]
    assert legs_m(places_m) == pytest.approx([1.1] * 24)
    assert plan.plan_usual(SITE) == places_m
    assert plan.minutes_to_walk(places_m) == 10


def test_a_grid_is_walked_along_its_shorter_steps():
    assert sum(legs_m(plan.plan_grid(SITE, (2, 5)))) == pytest.approx(8 * 1.1 + 4.4)


def test_round_steps_do_not_keep_a_long_row_from_the_walls():
    places_m = np.array(plan.plan_usual(replace(SITE, x_m=(0.0, 60.0))))
    assert places_m[:, 0].min() < 0.6 and places_m[:, 0].max() > 59.4


def test_a_spacing_is_kept_exactly_and_centred():
    places_m = plan.plan_spacing(SITE, 2.0, margin_m=0.2)
    assert sorted({x_m for x_m, _ in places_m}) == [0.5, 2.5, 4.5]


@given(st.floats(-50, 50), st.floats(0.5, 40), st.floats(0.5, 40))
def test_the_usual_plan_has_enough_distinct_points_clear_of_the_walls(low_m, width_m, depth_m):
    site = replace(SITE, x_m=(low_m, low_m + width_m), y_m=(0.0, depth_m))
    places_m = np.array(plan.plan_usual(site))
    margin_m = min(0.3, width_m / 5, depth_m / 5) - 0.001
    assert len(np.unique(places_m, axis=0)) == len(places_m) >= 20
    assert (places_m >= site.low_m + margin_m).all() and (places_m <= site.high_m - margin_m).all()


def test_shuffled_points_are_put_in_a_short_order_each_once():
    grid_m = plan.plan_grid(SITE, (10, 10))
    route_m = plan.plan_points(np.random.default_rng(0).permutation(grid_m + grid_m))
    assert sorted(route_m) == sorted(grid_m)
    assert sum(legs_m(route_m)) < 1.15 * sum(legs_m(grid_m))
    assert plan.plan_points(np.array(grid_m)) == grid_m


def test_check_points_lie_between_the_survey_points():
    grid_m = plan.plan_grid(SITE, (5, 5))
    ledger = Ledger(Step("plan", *stop) for stop in enumerate(grid_m))
    checks_m = plan.plan_checks(SITE, ledger)
    assert len(checks_m) == 4
    assert min(math.dist(check, point) for check in checks_m for point in grid_m) > 0.7
    ledger.apply(Step("skip", len(grid_m), checks_m[0]))
    assert all(math.dist(check, checks_m[0]) > 0.5 for check in plan.plan_checks(SITE, ledger))


@pytest.mark.parametrize(
    "make",
    [
        lambda: plan.plan_grid(SITE, (0, 5)),
        lambda: plan.plan_grid(SITE, (100_000, 100_000)),
        lambda: plan.plan_grid(SITE, (2000, 1)),
        lambda: plan.plan_grid(SITE, (5, 5), margin_m=2.5),
        lambda: plan.plan_grid(SITE, (5, 5), margin_m=math.nan),
        lambda: plan.plan_spacing(SITE, 0.02),
        lambda: plan.plan_spacing(SITE, -1.0),
        lambda: plan.plan_spacing(SITE, math.nan),
    ],
)
def test_a_plan_that_cannot_be_walked_is_refused(make):
    with pytest.raises(InputError):
        make()


def test_a_move_is_said_axis_by_axis():
    assert say_move((1.0, 2.0), (1.5, 2.0)) == "0.5 m along +x"
    assert say_move((1.0, 2.0), (0.7, 0.8)) == "0.3 m along -x, then 1.2 m along -y"
