import math

import numpy as np
import pytest
from matplotlib.path import Path as Polygon

from vlp_positioning import InputError, Led, Receiver, Site
from vlp_positioning.floor import FloorPlan, Occupancy, Outline

L_SHAPE_M = ((0, 0), (4, 0), (4, 1), (1, 1), (1, 3), (0, 3))


def site(**keys):
    return Site("hall", (0, 4), (0, 3), Receiver(0), **{"leds": ()} | keys)


def test_lamps_are_listed_led_by_led():
    shared = Led("A", positions_m=[[0, 0, 2], [3, 0, 2]])
    lit = site(leds=(shared, Led("B"), Led("C", (1, 1, 3))))
    assert lit.lamps_m.tolist() == [[0, 0, 2], [3, 0, 2], [1, 1, 3]]
    assert lit.lamp_leds.tolist() == [0, 0, 2]
    assert np.isnan(lit.led_positions_m[:, 0]).tolist() == [True, True, False]
    assert Led("C", positions_m=[(1, 1, 3)]) == lit.leds[2]
    with pytest.raises(InputError, match="both"):
        Led("A", (0, 0, 2), positions_m=shared.positions_m)


@pytest.mark.parametrize("corners_m", [L_SHAPE_M, L_SHAPE_M[::-1]])
def test_the_missing_corner_is_off_the_floor_and_the_edge_is_on_it(corners_m):
    floor = site(outline_m=corners_m)
    points_m = np.array([(0.5, 2), (3, 0.8), (1, 2), (4, 0), (3, 2), (5, 0.5)])
    assert floor.on_floor(points_m).tolist() == [True] * 4 + [False] * 2
    assert floor.outline.depth_m(points_m) == pytest.approx([0.5, 0.2, 0, 0, -1, -1])
    assert floor.on_floor(points_m, 0.3).tolist() == [True] + [False] * 5
    assert floor.outline.clip(points_m) == pytest.approx(
        np.array([*points_m[:4], (3, 1), (4, 0.5)])
    )
    assert floor.outline.area_m2 == 6
    assert site().on_floor(points_m).tolist() == [True] * 5 + [False]


def test_inside_agrees_with_matplotlib_on_a_star():
    rng = np.random.default_rng(0)
    angles = np.sort(rng.uniform(0, math.tau, 200))
    corners_m = rng.uniform(1, 5, (200, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    points_m = rng.uniform(-5, 5, (3000, 2))
    inside = Outline(corners_m).depth_m(points_m) > 0
    assert (inside == Polygon(corners_m).contains_points(points_m)).all()


def test_free_space_keeps_its_clearance_in_a_turned_plan():
    cells = np.zeros((30, 40), dtype=np.uint8)
    cells[10, 20] = Occupancy.OCCUPIED
    plan = FloorPlan(cells, 0.1, (3.0, 0.0), math.pi / 2)
    points_m = np.array([(1.95, 2.05), (1.95, 2.25), (1.95, 2.45), (2.95, 1), (3.05, 1)])
    assert plan.at(points_m).tolist() == [2, 0, 0, 0, 1]
    assert site(floor_plan=plan).is_free(points_m, 0.25).tolist() == [0, 0, 1, 0, 0]
    assert not site(floor_plan=plan, outline_m=L_SHAPE_M).is_free(points_m[:3]).any()
