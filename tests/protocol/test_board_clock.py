from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.links import stamp_errors_s, stamps
from vlp_protocol import Frame
from vlp_protocol.clock import BoardClock

TIME_S = np.arange(600) / 10


@pytest.mark.parametrize("ppm", [200, -200, 5000, -5000])
@pytest.mark.parametrize("rate_hz", [10, 50])
def test_stamps_stay_within_3_ms_through_drift_jitter_and_a_wrap(ppm, rate_hz):
    errors_s = [stamp_errors_s(ppm, seed, rate_hz, duration_s=40) for seed in range(10)]
    assert np.abs(errors_s).max() <= 0.003


def test_an_oscillator_that_warms_up_is_followed():
    true_s = np.arange(6000) / 10
    board_s = true_s + np.cumsum(np.linspace(0, 300e-6, len(true_s))) / 10
    arrived_s = true_s + np.random.default_rng(0).uniform(0, 0.016, len(true_s))
    assert np.abs(stamps(board_s, arrived_s) - true_s)[100:].max() <= 0.003


def test_the_stamp_is_the_middle_of_the_window_and_not_its_end():
    assert stamps(TIME_S, TIME_S + 0.5, age_s=0.5) == pytest.approx(TIME_S, abs=1e-6)


def test_a_frame_without_a_time_is_stamped_with_its_arrival():
    assert BoardClock().stamp(Frame((1.0,), (False,)), 12.5) == 12.5


def stamps_by_read(clock, frames, reads):
    """`reads` holds each read's time and its number of frames."""
    rest = iter(frames)
    return np.concatenate([clock.stamp_all(list(islice(rest, n)), at_s) for at_s, n in reads])


UNTIMED = [Frame((1.0,), (False,))] * len(TIME_S)


@pytest.mark.parametrize("parts", [[2], [10], [3, 3, 4], [1] * 10])
@pytest.mark.parametrize("period_s", [0.1, 0.02])
def test_lines_that_arrive_in_bursts_are_spread_over_the_time_they_took(parts, period_s):
    true_s, size = TIME_S * period_s / 0.1, sum(parts)
    reads = [(at_s + 1e-4 * i, n) for at_s in true_s[size - 1 :: size] for i, n in enumerate(parts)]
    stamps_s = stamps_by_read(BoardClock(), UNTIMED, reads)
    assert np.all(np.diff(stamps_s) > 0)
    assert stamps_s[100:] == pytest.approx(true_s[100:], abs=0.7 * period_s)


def test_lines_held_up_once_are_spread_and_lines_after_a_pause_are_not_made_old():
    held_up = [(at_s, 1) for at_s in TIME_S[:100]] + [(TIME_S[109], 10), (TIME_S[110], 1)]
    stamps_s = stamps_by_read(BoardClock(), UNTIMED, [*held_up, (20.0, 2), (20.1, 1)])
    assert stamps_s[:111] == pytest.approx(TIME_S[:111], abs=1e-6)
    assert stamps_s[111:] == pytest.approx([19.9, 20.0, 20.1], abs=0.2)


@pytest.mark.parametrize("board_s", [0 * TIME_S, np.floor(TIME_S)], ids=["stuck", "whole seconds"])
@pytest.mark.parametrize("per_read", [1, 10])
def test_a_stopped_clock_is_named_and_arrivals_stand_in_until_it_runs(board_s, per_read):
    board_s, clock = np.r_[board_s[:300], TIME_S[300:]], BoardClock()
    frames = [Frame((), (), seq, round(1e6 * time_s)) for seq, time_s in enumerate(board_s)]
    reads = [(at_s, per_read) for at_s in TIME_S[per_read - 1 :: per_read]]
    stamps_s = stamps_by_read(clock, frames[:300], reads[: 300 // per_read])
    assert stamps_s[2:] == pytest.approx(TIME_S[2:300], abs=1e-6)
    assert "clock has stopped" in clock.problem
    stamps_s = stamps_by_read(clock, frames[300:], reads[300 // per_read :])
    assert stamps_s[20:] == pytest.approx(TIME_S[320:], abs=1e-6)
    assert clock.problem is None


@pytest.mark.parametrize("per_read", [3, 10, 25])
def test_frames_that_arrive_in_one_read_keep_their_own_times(per_read):
    arrived_s = np.repeat(TIME_S[per_read - 1 :: per_read], per_read)
    assert stamps(TIME_S, arrived_s)[per_read:] == pytest.approx(TIME_S[per_read:], abs=1e-6)


def test_frames_held_up_by_a_stall_are_stamped_as_old_as_they_are():
    # The link stops for five seconds, and then takes two more to catch up.
    caught_up_s = np.interp(TIME_S, [20, 27], [25, 27])
    arrived_s = np.where((TIME_S >= 20) & (TIME_S < 27), caught_up_s, TIME_S)
    assert stamps(TIME_S, arrived_s) == pytest.approx(TIME_S, abs=1e-6)


@pytest.mark.parametrize("uptime_s", [0.0, 3000.0, 2**32 / 1e6 - 30.5])
def test_stamps_are_right_from_the_first_frame_after_a_reset(uptime_s):
    board_s = np.r_[uptime_s + TIME_S[:300], TIME_S[:300]]
    true_s = np.r_[TIME_S[:300], 32 + TIME_S[:300]]
    seqs = [*range(300), *range(300)]
    assert stamps(board_s, true_s, seqs) == pytest.approx(true_s, abs=1e-6)


@pytest.mark.parametrize("slip_s", [-3.0, -0.2, 0.2, 3.0])
def test_a_board_clock_that_slips_is_followed_within_a_second(slip_s):
    true_s = TIME_S + np.where(TIME_S >= 30, max(0, slip_s), 0)
    board_s = TIME_S - np.where(TIME_S >= 30, min(0, slip_s), 0)
    assert stamps(board_s, true_s)[310:] == pytest.approx(true_s[310:], abs=1e-6)


@pytest.mark.parametrize("speed", [0.05, 0.5, 0.9, 1.1, 2, 10, 1000])
def test_a_replay_at_another_speed_is_stamped_near_its_arrival(speed):
    arrived_s = TIME_S / speed + np.random.default_rng(0).uniform(0, 0.002, len(TIME_S))
    arrived_s = np.maximum.accumulate(arrived_s)
    lag_s = arrived_s - stamps(TIME_S, arrived_s)
    assert lag_s.min() >= 0
    assert lag_s[20:].max() < 0.06


@given(st.lists(st.tuples(st.floats(0, 5000) | st.floats(0, 2), st.floats(0, 2)), min_size=1))
def test_whatever_the_board_says_stamps_never_go_back_or_pass_the_arrival(steps):
    board_s, arrived_s = np.cumsum(steps, axis=0).T
    stamps_s = stamps(board_s, arrived_s)
    assert np.all(np.diff(stamps_s) >= 0)
    assert np.all(stamps_s <= arrived_s)
