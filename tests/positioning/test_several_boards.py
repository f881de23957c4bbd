import math
import re

import numpy as np
import pytest

from tests.support.worlds import along, drive, heading_score, paper_world, random_points_m
from vlp_positioning import Estimator
from vlp_positioning.scoring import score
from vlp_simulation.paths import lap

OFFSETS_M = (0.2, 0.0), (-0.2, 0.0)


@pytest.mark.parametrize("side", [10, 28])
def test_two_boards_give_the_origin_and_an_honest_heading(side):
    world, light_map = paper_world(side=side)
    origins_m = random_points_m(world.site, 500, margin_m=0.3)
    headings_rad = np.random.default_rng(1).uniform(-math.pi, math.pi, 500)
    rss = world.read_boards(origins_m, headings_rad, OFFSETS_M)
    fixes, _ = drive(world.site, light_map, rss, range(500), OFFSETS_M)
    result = score(fixes, origins_m)
    median_deg, coverage95 = heading_score(fixes, headings_rad)
    assert result.median_m <= 0.02
    assert result.coverage95 >= 0.9
    assert median_deg <= 3
    assert 0.90 <= coverage95 <= 0.99
    assert all(-math.pi < fix.heading_rad <= math.pi for fix in fixes if fix.heading_rad)


def test_each_boards_gain_is_learned_and_the_heading_is_tracked_round_the_circle():
    world, light_map = paper_world(side=28)
    offsets_m = (0.3, 0.1), (-0.1, 0.2), (0.0, -0.2)
    times_s = np.arange(600) / 20
    origins_m, headings_rad = along(lap(world.site, reach=0.55), times_s)
    rss = world.read_boards(origins_m, headings_rad, offsets_m, gains=[1.0, 0.8, 1.3])
    fixes, tracked = drive(world.site, light_map, rss, times_s, offsets_m)
    assert score(tracked, origins_m).median_m < 0.02
    median_deg, coverage95 = heading_score(tracked, headings_rad)
    assert median_deg < min(2.0, heading_score(fixes, headings_rad)[0])
    assert coverage95 > 0.9


def test_with_a_board_lost_the_fix_is_the_other_photodiodes_and_wider_by_its_offset():
    world, light_map = paper_world()
    rss = world.read_boards([(0.5, -0.4)] * 20, [math.pi / 2] * 20, OFFSETS_M)
    rss[10:15, 1] = np.nan
    _, tracked = drive(world.site, light_map, rss, np.arange(20) / 10, OFFSETS_M)
    for fix in tracked[10:15]:
        assert (fix.quality, fix.leds_rejected, fix.heading_rad) == ("good", (), None)
        assert fix.position_m == pytest.approx((0.5, -0.2), abs=0.04)
        assert np.diag(fix.cov_m2) == pytest.approx([0.2**2 / 2] * 2, abs=1e-3)
        assert np.diag(fix.cov_m2).min() > 0.2**2 / 2
    assert tracked[15].position_m == pytest.approx((0.5, -0.4), abs=0.04)
    assert tracked[15].heading_rad == pytest.approx(math.pi / 2, abs=0.15)


def test_a_single_board_off_the_origin_is_wider_by_its_offset():
    world, light_map = paper_world()
    rss = world.read((1.0, 1.0))[0]
    centred = Estimator(world.site, light_map).locate(rss)
    off = Estimator(world.site, light_map, [(0.3, 0.4)]).locate(rss)
    assert off.position_m == centred.position_m
    assert np.subtract(off.cov_m2, centred.cov_m2) == pytest.approx(np.eye(2) * 0.5**2 / 2)


def test_offsets_that_the_light_contradicts_give_no_heading_and_no_good_fix():
    world, light_map = paper_world()
    rss = world.read_boards([(0.3, 0.2)] * 10, [0.4] * 10, [(0.5, 0.0), (-0.5, 0.0)])
    fixes, _ = drive(world.site, light_map, rss, range(10), OFFSETS_M)
    assert {(fix.quality, fix.heading_rad) for fix in fixes} == {("degraded", None)}
    assert score(fixes, np.tile((0.3, 0.2), (10, 1))).coverage95 == 1


def test_boards_in_one_spot_give_a_position_but_no_heading():
    world, light_map = paper_world()
    fix = Estimator(world.site, light_map, [(0, 0), (0, 0)]).locate(world.read([(1, 0.5)] * 2))
    assert (fix.quality, fix.heading_rad) == ("good", None)
    assert fix.position_m == pytest.approx((1, 0.5), abs=0.04)


def test_an_led_blocked_at_one_board_is_named_and_the_heading_goes_on():
    world, light_map = paper_world()
    rss = world.read_boards([(0.5, -0.4)], [-2.0], OFFSETS_M)[0]
    rss[1, 0] = 0
    fix = Estimator(world.site, light_map, OFFSETS_M).locate(rss)
    assert (fix.quality, fix.leds_rejected) == ("degraded", ("L1",))
    assert fix.heading_rad == pytest.approx(-2.0, abs=0.15)


@pytest.mark.parametrize("scale", [0, 100], ids=["left at zero", "typed in centimetres"])
def test_wrong_offsets_are_named_with_the_spacing_that_the_light_shows(scale):
    world, light_map = paper_world()
    estimator = Estimator(world.site, light_map, np.multiply(OFFSETS_M, scale).tolist())
    fixes = [
        estimator.locate(rss) for rss in world.read_boards([(0.3, 0.2)] * 30, [1] * 30, OFFSETS_M)
    ]
    (told,) = estimator.problems
    assert "offset_m" in told
    assert float(re.search(r"about (\S+) m apart", told)[1]) == pytest.approx(0.4, abs=0.045)
    assert not any(fix.quality == "good" for fix in fixes)


def test_right_offsets_are_never_doubted():
    world, light_map = paper_world()
    estimator = Estimator(world.site, light_map, OFFSETS_M)
    for rss in world.read_boards(*along(lap(world.site), np.arange(200) / 10), OFFSETS_M):
        estimator.locate(rss)
        assert not estimator.problems
