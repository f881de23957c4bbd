import math
from dataclasses import replace

import numpy as np
import pytest

from vlp_daemon.boards.board import StampedFrame
from vlp_daemon.boards.pairing import Pairer
from vlp_protocol.frame import Frame


def frames(board, start_s, period_s, end_s=5.0, delay_s=0.0, light=lambda time_s: 100 + time_s):
    """Both boards see the same light, so a well paired row holds one value twice."""
    return [
        StampedFrame(board, Frame((light(t),), (False,), None, None), t, t + delay_s)
        for t in np.arange(start_s, end_s, period_s).tolist()
    ]


def paired(readings, boards=2):
    pairer = Pairer(boards, leds=1)
    pairs = []
    for reading in sorted(readings, key=lambda each: each.arrived_monotonic_s):
        pairs += pairer.pair([reading], reading.arrived_monotonic_s)
    return pairs


def after(start_s, pairs):
    return np.array([each.rss[:, 0] for each in pairs if each.monotonic_s > start_s])


@pytest.mark.parametrize("phase_s", [0.0, 0.01, 0.049, 0.051, 0.099])
def test_boards_out_of_phase_give_one_pair_per_period_at_one_time(phase_s):
    rows = after(1, paired(frames(0, 0, 0.1) + frames(1, phase_s, 0.1)))
    assert 38 <= len(rows) <= 40
    np.testing.assert_allclose(rows[:, 0], rows[:, 1], atol=1e-6)


def test_a_slow_link_does_not_pair_frames_of_different_times():
    rows = after(1, paired(frames(0, 0, 0.01) + frames(1, 0.002, 0.01, delay_s=0.05)))
    assert len(rows) > 390
    np.testing.assert_allclose(rows[:, 0], rows[:, 1], atol=1e-6)


def test_the_slower_board_sets_the_rate():
    rows = after(1, paired(frames(0, 0, 0.01) + frames(1, 0.003, 0.1)))
    assert 39 <= len(rows) <= 41
    np.testing.assert_allclose(rows[:, 0], rows[:, 1], atol=1e-6)


def test_a_jump_in_the_light_is_not_smeared_into_the_next_frame():
    def light(time_s):
        return 100.0 if time_s < 2 else 500.0

    rows = after(1, paired(frames(0, 0.01, 0.1, light=light) + frames(1, 0.04, 0.1, light=light)))
    assert set(rows.ravel()) == {100.0, 500.0}


def test_no_frame_of_the_remaining_board_is_lost_while_the_other_is_away():
    pairs = paired(frames(0, 0, 0.1, 6) + frames(1, 0.01, 0.1, 2) + frames(1, 4.01, 0.1, 6))
    away = [each for each in pairs if 1.95 < each.monotonic_s < 3.95]
    assert len(away) == 20
    assert all(np.isnan(each.rss[1, 0]) and each.rss[0, 0] > 0 for each in away)
    assert np.isfinite(after(4.2, pairs)).all()
    assert np.all(np.diff([each.monotonic_s for each in pairs]) > 0)


@pytest.mark.parametrize(
    "spoiled", [(math.nan, False), (999.0, True)], ids=["missing", "saturated"]
)
def test_an_unusable_led_does_not_stop_the_others_being_moved_to_one_time(spoiled):
    pairer, rows = Pairer(2, leds=2), []
    for stamped in sorted(frames(0, 0, 0.1) + frames(1, 0.045, 0.1), key=lambda f: f.monotonic_s):
        frame = Frame((*stamped.frame.rss, spoiled[0]), (False, spoiled[1]))
        rows += pairer.pair([replace(stamped, frame=frame)], stamped.monotonic_s)
    np.testing.assert_allclose(*after(1, rows).T, atol=1e-6)
    assert [each.seq for each in rows] == list(range(len(rows)))
