import numpy as np
import pytest

from tests.support.light import square_waves
from vlp_protocol.demodulator import Demodulator
from vlp_protocol.planner import find_flaws, propose_frequencies


def flaws_of(frequencies_hz, sample_rate_hz=2000, window_s=1.0):
    plan = {f"L{number}": hz for number, hz in enumerate(frequencies_hz, 1)}
    return [str(flaw) for flaw in find_flaws(plan, sample_rate_hz, window_s)]


def worst_error(frequencies_hz, sample_rate_hz, window_s):
    """Of any LED in any window, as a share, with equal square waves and crystals 50 ppm off."""
    size, count = round(sample_rate_hz * window_s), len(frequencies_hz)
    true_hz = frequencies_hz * (1 + np.random.default_rng(0).uniform(-5e-5, 5e-5, count))
    light = square_waves(true_hz, np.ones((30 * size, count)), sample_rate_hz, mains=1)
    demodulator = Demodulator(frequencies_hz, sample_rate_hz, size)
    return max(np.abs(abs(demodulator.fit(w).phasors) - 1).max() for w in light.reshape(-1, size))


def test_the_flaws_of_a_published_plan_are_named():
    assert flaws_of([735, 215, 640, 305, 865, 520]) == [
        "Mains flicker at 300 Hz lies 5 Hz from L4 (305 Hz).",
        "3 × 215 Hz, a harmonic of L2, lies 5 Hz from L3 (640 Hz).",
        "9 × 865 Hz, a harmonic of L5, aliases onto L2 (215 Hz).",
    ]


@pytest.mark.parametrize(
    ("frequencies_hz", "named"),
    [
        ([433, 433], "L1 (433 Hz) lies on L2 (433 Hz)"),
        ([433, 436], "needs 6 Hz between LEDs"),
        ([433, 1567], "L1 (433 Hz) aliases onto L2 (1567 Hz)"),
        ([1313], "not clearly under half the sample rate, 1000 Hz"),
        ([999], "not clearly under half the sample rate"),
        ([3], "too slow"),
        ([101], "Mains flicker at 100 Hz lies 1 Hz from L1"),
        ([240], "Mains flicker at 240 Hz lies on L1"),
        ([500], "3 × 500 Hz, a harmonic of L1, aliases onto L1"),
        ([431, 157], "5 × 431 Hz, a harmonic of L1, aliases to 2 Hz from L2"),
        ([433, 763], "11 × 433 Hz"),
    ],
)
def test_each_kind_of_flaw_is_named(frequencies_hz, named):
    assert any(named in flaw for flaw in flaws_of(frequencies_hz))


def test_a_shorter_window_needs_more_room():
    assert not flaws_of([433, 448], window_s=1.0)
    assert flaws_of([433, 448], window_s=0.1)


@pytest.mark.parametrize(
    ("count", "sample_rate_hz", "window_s"),
    [
        (1, 2000, 1.0),
        (4, 1000, 0.5),
        (6, 2000, 1.0),
        (11, 2000, 1.0),
        (32, 2000, 1.0),
        (8, 8000, 0.1),
        (32, 8000, 0.1),
        (64, 20000, 1.0),
    ],
)
def test_a_proposal_has_no_flaw(count, sample_rate_hz, window_s):
    plan = propose_frequencies(count, sample_rate_hz, window_s)
    assert len(set(plan)) == count
    assert not flaws_of(plan, sample_rate_hz, window_s)


def test_a_proposal_reads_true_under_square_waves_where_a_flawed_plan_beats():
    assert worst_error(propose_frequencies(6, 2000, 1.0), 2000, 1.0) < 0.02
    assert worst_error(propose_frequencies(8, 8000, 0.1), 8000, 0.1) < 0.03
    assert worst_error([735, 215, 640, 305, 865, 520], 2000, 1.0) > 0.1


def test_a_crowded_band_gives_a_plan_with_flaws_and_a_full_one_is_refused():
    assert flaws_of(propose_frequencies(20, 2000, 0.1), 2000, 0.1)
    with pytest.raises(ValueError, match="Sample faster"):
        propose_frequencies(64, 2000, 0.1)
