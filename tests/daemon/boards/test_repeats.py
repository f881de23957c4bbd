import math

import numpy as np
import pytest

from vlp_daemon.boards.repeats import Liveness, RepeatWatch

LEVELS = np.array([310.3, 122.6, 87.1, 45.4])


def states(rows, rate_hz=20):
    watch, seen = RepeatWatch(), []
    for index, rss in enumerate(np.asarray(rows).tolist()):
        watch.add(tuple(rss), index / rate_hz)
        seen.append(watch.state)
    return seen


def noisy(noise_sd, frames=100, speed=0.0):
    drive = speed * np.arange(frames)[:, None] * np.array([1, -0.2, 0.5, 0.3])
    return LEVELS + drive + np.random.default_rng(0).normal(0, noise_sd, (frames, 4))


def then_repeated(rows, times=100):
    return np.vstack([rows, np.tile(rows[-1], (times, 1))])


@pytest.mark.parametrize(
    "rows",
    [
        noisy(0.5),
        noisy(0.5, frames=1),
        noisy(0.5) * 1e-7,
        noisy(0.5).round(2),
        noisy(0.5, frames=1).round(2),
        noisy(1.0).round(),
        noisy(2.0, speed=5).round(),
        noisy(0.5) * [1, math.nan, 1, 1],
    ],
    ids=["floats", "at-once", "watts", "decimals", "decimals-at-once", "counts", "driving", "nan"],
)
def test_a_hung_adc_is_noticed_within_five_seconds_and_forgiven_when_it_revives(rows):
    seen = states(np.vstack([then_repeated(rows), noisy(3.0, frames=1)]))
    assert seen[len(rows) + 60] is not Liveness.HUNG
    assert seen[-2:] == [Liveness.HUNG, Liveness.CHANGING]


@pytest.mark.parametrize(
    "rows",
    [
        noisy(0.0, frames=1).round(),
        noisy(0.2).round(),
        noisy(0.2, speed=7.3).round(),
        np.vstack([noisy(0.2).round(), 2 * LEVELS.round()]),
        (noisy(0.2, speed=2.1) / 100).round(2),
        np.vstack([noisy(2.0), [15.5] * 4]),
        np.vstack([noisy(2.0), [math.nan] * 4]),
    ],
    ids=["standing", "flickering", "after-a-drive", "carried", "volts", "darkness", "no-readings"],
)
def test_a_quiet_board_and_darkness_are_spared(rows):
    assert states(then_repeated(rows, 1000))[-1] is Liveness.QUIET


def test_a_board_that_sends_each_reading_many_times_is_not_hung():
    assert Liveness.HUNG not in states(np.repeat(noisy(0.5, frames=20), 40, axis=0))
