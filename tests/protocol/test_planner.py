import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tests.support.light import square_waves
from vlp_protocol.demodulator import Demodulator
from vlp_protocol.flicker import flicker_warning
from vlp_protocol.planner import (
    clock_tolerance,
    find_flaws,
    propose_frequencies,
    propose_one,
    undersampling_note,
)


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
        ([2999], "aliases to 999 Hz, which is not clearly under half the sample rate, 1000 Hz"),
        ([2003], "aliases to 3 Hz, into the ambient light"),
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


def log_uniform(low, high):
    return st.floats(np.log10(low), np.log10(high)).map(lambda exponent: 10**exponent)


# The ranges that `vlpd init` takes. Large plans are slow, so most counts are small.
@given(st.integers(1, 4) | st.integers(1, 10), log_uniform(1, 1e6), log_uniform(1e-3, 60))
@example(4, 500, 1.0)
@example(4, 190, 2.0)
@example(1, 100, 1.0)
@example(8, 2700, 0.1)
@example(20, 100, 60.0)
@example(64, 1200, 1.0)
def test_no_plan_goes_under_90_hz_or_under_1250_hz_without_the_warning(count, rate_hz, window_s):
    for undersampling in (True, False):
        try:
            plan_hz = propose_frequencies(count, rate_hz, window_s, undersampling)
        except ValueError as refusal:
            assert "do not fit" in str(refusal)
            continue
        assert min(plan_hz) >= (1250 if undersampling else 90)
        assert (flicker_warning(dict(enumerate(plan_hz))) is None) == (min(plan_hz) >= 1250)
        assert undersampling or undersampling_note(plan_hz, rate_hz) is None


def test_a_fast_adc_needs_no_undersampling_and_a_slow_one_is_told_of_it():
    assert undersampling_note(propose_frequencies(8, 8000, 0.1), 8000) is None
    assert min(propose_frequencies(4, 4000, 0.5, undersampling=False)) >= 1250
    assert "aliases" in undersampling_note(propose_frequencies(4, 500, 1.0), 500)
    assert worst_error(propose_frequencies(4, 500, 1.0), 500, 1.0) < 0.04


def test_the_warning_names_the_slow_lamps_and_the_harm():
    assert flicker_warning({"L1": 1250, "L2": None}) is None
    warning = flicker_warning({"L1": 430, "L2": 1249, "L3": 1300})
    assert "L1 (430 Hz), L2 (1249 Hz) is outside the low-risk range" in warning
    assert "under 34%" in warning
    assert "L2 (53 Hz): under 90 Hz" in (danger := flicker_warning({"L1": 430, "L2": 53}))
    assert "seizures" in danger


@pytest.mark.parametrize("others_hz", [[], [430, 549, 643, 1139], [1255, 1357, 1537, 1836]])
def test_a_new_lamp_gets_a_low_risk_frequency_that_suits_the_others(others_hz):
    new_hz = propose_one(others_hz, 8000, 0.1)
    assert new_hz >= 1250
    assert not flaws_of([*others_hz, new_hz], 8000, 0.1)


def test_at_the_clock_tolerance_a_reading_is_two_percent_low():
    off_hz = 1836 * (1 + clock_tolerance([1255, 1836], 0.1))
    tones = Demodulator([1836], 8000, 800).fit(np.sin(2 * np.pi * off_hz * np.arange(800) / 8000))
    assert abs(tones.phasors[0]) == pytest.approx(0.98, abs=0.001)
