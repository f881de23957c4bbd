import math
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

from vlp_calibration.walk.ledger import Ledger, Step
from vlp_calibration.walk.machine import Walk
from vlp_calibration.walk.sampler import RefusedError
from vlp_daemon.site.file import load_site
from vlp_positioning.geometry import Led, Receiver, Site, photodiode_place
from vlp_protocol.formats import make_decoder
from vlp_protocol.frame import Frame
from vlp_protocol.stream import StreamSpec

LAMPS_M = np.array([(1, 1), (1, 3), (3, 1), (3, 3), (9, 9)])
LEDS = tuple(Led(f"L{number}") for number in range(1, 6))
PLAN_M = [(1.5, 1.0), (2.0, 1.0), (2.5, 1.0)]
ONLY_L1 = np.array([1, 0, 0, 0, 0])


def light(place_m):
    """L5 is so far away that it stays at the floor."""
    return 300 * (1 + ((LAMPS_M - place_m) ** 2).sum(axis=1) / 5) ** -2


class Rig:
    """A walk, and a board whose noise grows with the signal, up to a share of the brightest."""

    def __init__(self, rate_hz=20, unit=1.0, noise=0.0, format="text", **receiver):
        receiver = Receiver(0.0, floor=15 * unit, **receiver)
        site = Site("room", (0.0, 4.0), (0.0, 4.0), receiver, LEDS)
        self.ledger = Ledger(Step("plan", *stop) for stop in enumerate(PLAN_M))
        self.walk = Walk(site, StreamSpec(format, "top", site.led_ids, ()), self.ledger)
        self.rate_hz, self.unit, self.noise = rate_hz, unit, noise
        self.random = np.random.default_rng(0)
        self.now_s = self.took_s = 0.0

    def frame(self, rss, saturated=(False,) * 5):
        rss = rss + self.noise * np.sqrt(300 * np.abs(rss)) * self.random.normal(size=5)
        self.now_s += 1 / self.rate_hz
        self.walk.hear(Frame(tuple(np.maximum(rss, 15) * self.unit), saturated), self.now_s)

    def record(self, rss_at=None, place_m=None, **flags):
        """`rss_at` takes the seconds since the request. By default the robot stands on the mark."""
        still = light(place_m or self.ledger.stops[self.walk.target].place_m)
        asked_s = self.now_s
        self.walk.record(asked_s, place_m)
        while not (step := self.walk.poll(self.now_s)):
            for _ in range(math.ceil(self.rate_hz / 10)):
                self.frame(rss_at(self.now_s - asked_s) if rss_at else still, **flags)
            self.took_s = self.now_s - asked_s
            assert self.took_s < 12, "no answer"
        self.ledger.apply(step)
        return np.array(step.measurement.rss) / self.unit


@pytest.fixture(
    params=[
        {"rate_hz": 5},
        {"rate_hz": 5, "noise": 0.03, "unit": 1e-8},
        {"rate_hz": 20, "noise": 0.01, "noise_sd": 3.0},
        {"rate_hz": 200, "unit": 1e-8},
        {"rate_hz": 200, "noise": 0.05, "unit": 1e4},
    ],
    ids=str,
)
def any_rig(request):
    return Rig(**request.param)


@pytest.fixture
def rig():
    return Rig()


def test_a_robot_at_rest_is_measured_within_seconds(any_rig):
    for place_m in PLAN_M:
        rss = any_rig.record()
        assert rss[:4] == pytest.approx(light(place_m)[:4], rel=0.08 if any_rig.noise else 1e-12)
        assert any_rig.took_s < (1.7 if any_rig.noise <= 0.01 else 6)
    assert any_rig.walk.target is None


def test_motion_is_refused(any_rig):
    with pytest.raises(RefusedError, match="robot is moving"):
        any_rig.record(lambda time_s: light((0.5 + 0.3 * time_s, 1.0)))
    assert (any_rig.walk.target, any_rig.walk.measuring) == (0, False)


def test_a_robot_that_comes_to_rest_is_measured_at_rest(any_rig):
    rss = any_rig.record(lambda time_s: light((min(0.5 + time_s, 1.5), 1.0)))
    assert rss[:4] == pytest.approx(light(PLAN_M[0])[:4], rel=0.08)


def test_shadows_that_keep_passing_are_refused_by_name(any_rig):
    with pytest.raises(RefusedError, match=r"shadow passed over L1\."):
        any_rig.record(lambda time_s: light(PLAN_M[0]) * (1 - 0.6 * ONLY_L1 * (time_s % 1 > 0.6)))


def test_one_passing_shadow_stays_out_of_the_measurement(any_rig):
    rss = any_rig.record(lambda t_s: light(PLAN_M[0]) * (1 - 0.6 * ONLY_L1 * (0.5 < t_s < 0.9)))
    assert rss[0] == pytest.approx(light(PLAN_M[0])[0], rel=0.03)


def test_a_shadow_that_falls_and_stays_is_refused_although_it_is_steady(any_rig):
    with pytest.raises(RefusedError, match="shadow fell on L1"):
        any_rig.record(lambda time_s: light(PLAN_M[0]) * (1 - 0.5 * ONLY_L1 * (time_s > 0.7)))


def test_a_robot_that_was_not_moved_is_refused(any_rig):
    any_rig.record()
    with pytest.raises(RefusedError, match=r"not moved.*point 1, \(1.5, 1\)"):
        any_rig.record(lambda _: light(PLAN_M[0]))


def test_jumping_light_is_not_taken_for_noise(rig):
    with pytest.raises(RefusedError):
        rig.record(lambda _: light(rig.random.uniform(0, 4, 2)))


def test_noise_as_large_as_the_site_file_says_is_accepted():
    def noisy(_):
        return light(PLAN_M[0]) + 100 + random.normal(0, 70, 5)

    random = np.random.default_rng(1)
    assert Rig(rate_hz=100, noise_sd=70.0).record(noisy)[0] == pytest.approx(372, abs=25)
    with pytest.raises(RefusedError, match="noise_sd"):
        Rig(rate_hz=100).record(noisy)


def test_saturation_is_refused_whether_flagged_or_at_the_ceiling(rig):
    with pytest.raises(RefusedError, match="saturated on L2"):
        rig.record(saturated=(False, True, False, False, False))
    with pytest.raises(RefusedError, match="saturated on L1"):
        Rig(ceiling=250.0).record()


def test_darkness_is_refused(rig):
    with pytest.raises(RefusedError, match="No LED is seen"):
        rig.record(lambda _: np.zeros(5))


def test_floor_and_ceiling_hold_after_rounding_to_32_bits():
    with pytest.raises(RefusedError, match="No LED is seen"):
        Rig().record(lambda _: np.full(5, 15 * (1 + 6e-8)))
    with pytest.raises(RefusedError, match="saturated"):
        Rig(ceiling=250.0).record(lambda _: np.full(5, 250 * (1 - 6e-8)))


def test_a_silent_board_is_refused_in_time(rig):
    rig.walk.record(100.0)
    assert rig.walk.poll(102.0) is None
    with pytest.raises(RefusedError, match="no frames"):
        rig.walk.poll(103.1)


def test_a_missing_reading_is_not_a_zero(rig):
    def with_gaps(time_s):
        return light(PLAN_M[0]) * [np.nan if 0.3 < time_s < 0.5 else 1, np.nan, 1, 1, 1]

    rss = rig.record(with_gaps)
    assert rss[0] == light(PLAN_M[0])[0] and np.isnan(rss[1])


def test_frames_from_before_the_request_are_not_used(rig):
    rig.walk.record(10.0)
    while rig.now_s < 9.9:
        rig.frame(light(PLAN_M[2]))
        assert rig.walk.poll(10.0) is None


def test_a_window_of_samples_must_lie_wholly_after_the_request():
    # Too slight a difference to count as unsteady, so only the window's age can keep it out.
    rig = Rig(rate_hz=10, format="samples")
    rss = rig.record(lambda time_s: light(PLAN_M[0]) * (1.005 if time_s < 0.95 else 1))
    assert rss[0] == light(PLAN_M[0])[0]


def test_skip_and_undo_step_back_and_forth(rig):
    rig.record()
    rig.ledger.apply(rig.walk.skip())
    assert rig.walk.target == 2
    for target in (1, 0):
        rig.ledger.apply(rig.walk.undo())
        assert rig.walk.target == target
    with pytest.raises(RefusedError, match="nothing to undo"):
        rig.walk.undo()
    assert Ledger(rig.ledger.steps).stops == rig.ledger.stops


def test_a_retake_replaces_a_reading_and_undo_brings_it_back(rig):
    first = rig.record()
    rig.record()
    rig.walk.retake([0])
    second = rig.record(lambda _: 0.9 * light(PLAN_M[0]))
    assert rig.walk.target == 2
    assert rig.ledger.survey(5, 0.0).rss[0].tolist() == second.tolist()
    rig.ledger.apply(rig.walk.undo())
    assert rig.ledger.survey(5, 0.0).rss[0].tolist() == first.tolist()


def test_a_correction_moves_a_point_but_not_onto_another_or_out_of_the_site(rig):
    rig.record()
    rig.record()
    rig.ledger.apply(rig.walk.correct(0, (1.4, 1.1)))
    assert rig.ledger.survey(5, 0.0).points_m.tolist() == [[1.4, 1.1], [2.0, 1.0]]
    for place_m, words in [((2.0, 1.0), "Point 2 is at"), ((140.0, 110.0), "outside the site")]:
        with pytest.raises(RefusedError, match=words):
            rig.walk.correct(0, place_m)


def test_a_place_of_the_robots_choosing_fills_the_plan_and_then_extends_it(rig):
    rig.record(place_m=(2.52, 1.03))
    assert rig.walk.target == 0
    for place_m in [(0.5, 3.0), (3.0, 3.0), (3.5, 0.5), (3.5, 0.5)]:
        rig.record(place_m=place_m)
    assert rig.ledger.survey(5, 0.0).points_m.tolist() == [
        [0.5, 3],
        [3, 3],
        [2.52, 1.03],
        [3.5, 0.5],
    ]


def test_check_points_stay_out_of_the_survey(rig):
    for step in rig.ledger.steps_to_plan([(3.0, 3.0), PLAN_M[0]], check=True):
        rig.ledger.apply(step)
    while rig.walk.target is not None:
        rig.record()
    assert len(rig.ledger.survey(5, 0.0)) == 3
    assert rig.ledger.survey(5, 0.0, check=True).points_m.tolist() == [[3.0, 3.0]]


def test_the_board_check_names_leds_at_the_floor_or_lost_in_noise(rig):
    for _ in range(25):
        rig.frame(light(PLAN_M[0]))
    assert (rig.walk.board_check.done, rig.walk.board_check.unseen_leds) == (True, ["L5"])

    site = replace(rig.walk.site, receiver=Receiver(0.0))
    walk = Walk(site, StreamSpec("text", "top", site.led_ids, ()), Ledger())
    for count in range(60):
        rss = np.abs(
            light(PLAN_M[0]) * [1, 0, 1, 1, 1] + rig.random.normal(0, 0.1, 5) * [1, 30, 1, 1, 1]
        )
        walk.hear(Frame(tuple(rss), (False,) * 5), count / 50)
    assert "L2" in walk.board_check.unseen_leds and "L1" not in walk.board_check.unseen_leds


def test_a_disabled_led_may_flicker_saturate_or_be_dark_and_is_not_recorded(rig):
    leds = (replace(LEDS[0], enabled=False), *LEDS[1:4], replace(LEDS[4], enabled=False))
    rig.walk = Walk(replace(rig.walk.site, leds=leds), rig.walk._stream, rig.ledger)
    still = light(PLAN_M[0])
    rss = rig.record(
        lambda time_s: still * (1 + ONLY_L1 * math.sin(9 * time_s)), saturated=tuple(ONLY_L1 > 0)
    )
    np.testing.assert_allclose(rss, [np.nan, *still[1:4], np.nan])
    assert rig.walk.board_check.done and rig.walk.board_check.unseen_leds == []


def test_an_offset_turns_with_the_robot():
    assert photodiode_place((1.0, 2.0), math.pi / 2, (0.2, 0.1)) == pytest.approx((0.9, 2.2))


@pytest.mark.parametrize(("asked_s", "at_rest"), [(2, True), (12, True), (22, False), (28, False)])
def test_a_real_capture_is_measured_at_rest_and_refused_in_motion(data, asked_s, at_rest):
    site_file = load_site(data / "capture/site.toml")
    stream = site_file.boards[0].stream
    frames = make_decoder(stream).feed((data / "capture/samples.txt").read_bytes())
    walk = Walk(site_file.site, stream, Ledger())
    walk.record(asked_s, (1.0, 1.0))
    with nullcontext() if at_rest else pytest.raises(RefusedError, match="moving"):
        for frame in frames:
            arrived_s = frame.board_time_us / 1e6 + stream.window_s / 2
            walk.hear(frame, arrived_s)
            if step := walk.poll(arrived_s):
                break
        # L2 beats, because of a flaw in that room's frequencies.
        steady = np.delete(step.measurement.rss, 1)
        assert steady == pytest.approx([14.8, 18.5, 27.7, 33.0, 18.3], rel=0.03)
