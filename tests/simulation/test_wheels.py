import math
from dataclasses import replace

import numpy as np
import pytest

from vlp_positioning.geometry import wrapped
from vlp_simulation.paths import sweep
from vlp_simulation.rooms import paper_site
from vlp_simulation.wheels import PERFECT, WheelErrors, Wheels, odometry_along

ROUTE = sweep(paper_site())
TRUTH = np.array([ROUTE.at(time_s).pose for time_s in np.arange(0, ROUTE.duration_s, 0.1)])


def straight(length_m, steps=100):
    return np.column_stack([np.linspace(0, length_m, steps), np.zeros((steps, 2))])


def test_the_sweep_covers_the_room_and_turns_as_a_robot_can():
    along_m = np.linspace(-2.25, 2.25, 10)
    apart_m = [np.hypot(*(TRUTH[:, :2] - (x, y)).T).min() for x in along_m for y in along_m]
    assert max(apart_m) < 0.5
    assert np.abs(np.diff(np.unwrap(TRUTH[:, 2]))).max() / 0.1 < 3


def test_perfect_wheels_give_the_true_path():
    odometry = odometry_along(TRUTH, PERFECT, start=tuple(TRUTH[0]))
    np.testing.assert_allclose(odometry[:, :2], TRUTH[:, :2], atol=1e-9)
    assert max(abs(wrapped(turn_rad)) for turn_rad in odometry[:, 2] - TRUTH[:, 2]) < 1e-9


def test_each_steady_error_has_its_stated_size():
    assert odometry_along(straight(10), replace(PERFECT, scale=1.02))[-1, 0] == pytest.approx(10.2)
    pulled = odometry_along(straight(10), replace(PERFECT, pull_rad_m=0.01))[-1]
    assert pulled[1:] == pytest.approx([100 * (1 - math.cos(0.1)), 0.1], abs=1e-4)
    turned = odometry_along([(0, 0, 0), (0, 0, 1)], replace(PERFECT, turn_scale=0.9))
    assert turned[-1] == pytest.approx([0, 0, 0.9])


@pytest.mark.parametrize("steps", [5, 50])
def test_drift_grows_with_the_root_of_the_distance_at_any_rate(steps):
    errors = replace(PERFECT, drift_m=0.01)
    ends_m = [odometry_along(straight(4, steps), errors, seed)[-1, 0] for seed in range(200)]
    assert np.std(ends_m) == pytest.approx(0.02, rel=0.15)


def test_slips_come_from_the_seed_and_never_while_standing():
    errors = WheelErrors.drawn(3, slips_per_m=0.5)
    wheels = Wheels(errors, seed=3)
    odometry = [wheels.roll_to(tuple(pose)) for pose in TRUTH]
    assert wheels.slips == pytest.approx(0.5 * ROUTE.length_m, rel=0.4)
    np.testing.assert_array_equal(odometry, odometry_along(TRUTH, errors, seed=3))
    assert {wheels.roll_to(tuple(TRUTH[-1])) for _ in range(100)} == {odometry[-1]}
    wheels.carry()
    assert wheels.roll_to((9.0, 9.0, 1.0)) == odometry[-1]
