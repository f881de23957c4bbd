"""Chooses LED frequencies that do not disturb one another, and finds the flaws in a user's own.

An LED is switched on and off, so its light holds every odd multiple k of its frequency, at 1/k of
the amplitude. Sampling folds those back under half the sample rate, where another LED may be.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from vlp_protocol.demodulator import MAIN_LOBE_BINS, MAINS_FLICKER_HZ, alias_hz

#: How the reference firmware samples, and so what to plan for when a board does not say.
REFERENCE_SAMPLE_RATE_HZ = 8000.0
REFERENCE_WINDOW_S = 0.1

#: A moving robot sees each tone swell and fade, which spreads it by a few hertz.
_MOTION_HZ = 4.0
#: A shadow's edge passes about this quickly, so a longer window does not make a tone narrower.
_STEADY_S = 0.2
#: How far two crystals may disagree. A harmonic moves by that share of its unfolded frequency.
_DRIFT = 1e-4
#: Slower flicker is easy to see.
_LOWEST_HZ = 200.0
_MOST_CANDIDATES = 4000
_SWEEPS = 4

#: Harmonics up to the first are flaws when near an LED, and up to the second when right on it.
_STRONG_HARMONIC, _WEAK_HARMONIC = 9, 15
_FLAWED_MAINS_MULTIPLES = 4
#: The tones that a proposal avoids as best it can. A duty cycle a little off 50% adds the second.
_HARMONICS = {1: 1.0, 2: 0.05} | {k: 1 / k for k in range(3, 100, 2)}
_MAINS_MULTIPLES = range(1, 21)
#: Lower is better: the same error in an oscillator moves a slow LED by fewer hertz.
_TOP_OF_BAND_COST = 0.05
#: Any flaw outweighs all leakage.
_FLAW_COST = 100.0

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Flaw:
    """A reason why the reading of `led` will be wrong or unsteady."""

    led: str
    sentence: str

    def __str__(self) -> str:
        return self.sentence


@dataclass(frozen=True)
class _Sampling:
    rate_hz: float
    window_s: float

    @property
    def guard_hz(self) -> float:
        """How far a strong tone must stay from an LED."""
        return MAIN_LOBE_BINS / self.window_s + _MOTION_HZ

    def harmonic_guard_hz(self, multiple: int) -> float:
        if multiple % 2 and multiple <= _STRONG_HARMONIC:
            return self.guard_hz
        return 1 / self.window_s if multiple % 2 and multiple <= _WEAK_HARMONIC else 0.0

    def mains_guard_hz(self, multiple: int) -> float:
        return self.guard_hz if multiple <= _FLAWED_MAINS_MULTIPLES else 0.0

    def gap_hz(self, tone_hz: float, led_hz: float) -> float:
        return abs(alias_hz(tone_hz, self.rate_hz) - alias_hz(led_hz, self.rate_hz))

    def cost(self, tone_hz: Floats, led_hz: Floats, strength: float, guard_hz: float) -> Floats:
        """The share of a tone that leaks into an LED's reading, or far more if that is a flaw."""
        gap_hz = np.abs(alias_hz(tone_hz, self.rate_hz) - led_hz)
        # Only a tone strong enough to have a guard matters when a shadow spreads it.
        steady_s = min(self.window_s, _STEADY_S) if guard_hz else self.window_s
        bins = np.maximum(0, gap_hz - _DRIFT * tone_hz) * steady_s
        # The envelope of a Hann window's response.
        leak = 1 / (1 + np.pi * bins * bins * bins)
        cost: Floats = strength * (leak + _FLAW_COST * (gap_hz < guard_hz))
        return cost


def find_flaws(
    frequencies_hz: Mapping[str, float], sample_rate_hz: float, window_s: float
) -> list[Flaw]:
    """The flaws of a plan given by LED id, the gravest kinds first."""
    sampling = _Sampling(sample_rate_hz, window_s)
    return [
        *_band_flaws(frequencies_hz, sampling),
        *_neighbour_flaws(frequencies_hz, sampling),
        *_mains_flaws(frequencies_hz, sampling),
        *_harmonic_flaws(frequencies_hz, sampling),
    ]


def _band_flaws(plan: Mapping[str, float], sampling: _Sampling) -> Iterator[Flaw]:
    half_hz = sampling.rate_hz / 2
    for led, hz in plan.items():
        if hz < sampling.guard_hz:
            yield Flaw(led, f"{led} ({hz:g} Hz) is too slow to be told from ambient light.")
        elif hz > half_hz - sampling.guard_hz / 2:
            yield Flaw(
                led, f"{led} ({hz:g} Hz) is not clearly under half the sample rate, {half_hz:g} Hz."
            )


def _neighbour_flaws(plan: Mapping[str, float], sampling: _Sampling) -> Iterator[Flaw]:
    for (first, first_hz), (second, second_hz) in combinations(plan.items(), 2):
        if sampling.gap_hz(first_hz, second_hz) < sampling.guard_hz:
            place = _place(first_hz, second, second_hz, sampling)
            yield Flaw(
                second,
                f"{first} ({first_hz:g} Hz) {place}: "
                f"a {sampling.window_s:g} s window needs {sampling.guard_hz:g} Hz between LEDs.",
            )


def _mains_flaws(plan: Mapping[str, float], sampling: _Sampling) -> Iterator[Flaw]:
    for led, hz in plan.items():
        for multiple, flicker_hz in _mains_tones():
            if sampling.gap_hz(flicker_hz, hz) < sampling.mains_guard_hz(multiple):
                place = _place(flicker_hz, led, hz, sampling)
                yield Flaw(led, f"Mains flicker at {flicker_hz:g} Hz {place}.")


def _harmonic_flaws(plan: Mapping[str, float], sampling: _Sampling) -> Iterator[Flaw]:
    for multiple in range(3, _WEAK_HARMONIC + 1, 2):
        guard_hz = sampling.harmonic_guard_hz(multiple)
        for (source, source_hz), (led, hz) in product(plan.items(), repeat=2):
            if sampling.gap_hz(multiple * source_hz, hz) < guard_hz:
                place = _place(multiple * source_hz, led, hz, sampling)
                yield Flaw(led, f"{multiple} × {source_hz:g} Hz, a harmonic of {source}, {place}.")


def _place(tone_hz: float, led: str, led_hz: float, sampling: _Sampling) -> str:
    """Where a tone falls, such as "lies 5 Hz from L3 (640 Hz)"."""
    gap_hz = round(sampling.gap_hz(tone_hz, led_hz), 2)
    if max(tone_hz, led_hz) > sampling.rate_hz / 2:
        relation = f"aliases to {gap_hz:g} Hz from" if gap_hz else "aliases onto"
    else:
        relation = f"lies {gap_hz:g} Hz from" if gap_hz else "lies on"
    return f"{relation} {led} ({led_hz:g} Hz)"


def _mains_tones() -> list[tuple[int, float]]:
    return [(multiple, multiple * hz) for multiple in _MAINS_MULTIPLES for hz in MAINS_FLICKER_HZ]


def propose_frequencies(count: int, sample_rate_hz: float, window_s: float) -> list[float]:
    """`count` frequencies in whole hertz, rising. The same arguments give the same plan.

    In a crowded band the best plan found may still have flaws, which `find_flaws` names.
    Raises ValueError if the band cannot even keep the LEDs themselves apart.
    """
    sampling = _Sampling(sample_rate_hz, window_s)
    lowest_hz = np.ceil(max(min(_LOWEST_HZ, sample_rate_hz / 10), sampling.guard_hz))
    highest_hz = min(0.475 * sample_rate_hz, (sample_rate_hz - sampling.guard_hz) / 2)
    if highest_hz - lowest_hz <= count * sampling.guard_hz:
        raise ValueError(
            f"{count} LEDs do not fit a sample rate of {sample_rate_hz:g} Hz and a window of "
            f"{window_s:g} s. Sample faster, or lengthen the window."
        )
    step_hz = np.ceil((highest_hz - lowest_hz) / _MOST_CANDIDATES)
    candidates_hz = np.arange(lowest_hz, highest_hz, step_hz, dtype=np.float64)

    # Each LED in turn takes the best place given the others; later sweeps let it move.
    alone = _cost_alone(candidates_hz, sampling)
    from_leds = np.zeros((count, len(candidates_hz)))
    plan_hz = np.zeros(count)
    for led in list(range(count)) * _SWEEPS:
        from_leds[led] = 0
        plan_hz[led] = candidates_hz[np.argmin(np.round(alone + from_leds.sum(axis=0), 9))]
        from_leds[led] = _cost_beside(candidates_hz, plan_hz[led : led + 1], sampling)
    return sorted(plan_hz.tolist())


def _cost_alone(candidates_hz: Floats, sampling: _Sampling) -> Floats:
    """What each candidate suffers from a cheap oscillator, the mains and its own harmonics."""
    cost = _TOP_OF_BAND_COST * (2 * candidates_hz / sampling.rate_hz) ** 2
    for multiple, flicker_hz in _mains_tones():
        guard_hz = sampling.mains_guard_hz(multiple)
        cost += sampling.cost(np.array([flicker_hz]), candidates_hz, 1 / multiple, guard_hz)
    for multiple, strength in _HARMONICS.items():
        if multiple > 1:
            guard_hz = sampling.harmonic_guard_hz(multiple)
            cost += sampling.cost(multiple * candidates_hz, candidates_hz, strength, guard_hz)
    return cost


def _cost_beside(candidates_hz: Floats, led_hz: Floats, sampling: _Sampling) -> Floats:
    """What each candidate and one LED would suffer from each other."""
    cost = np.zeros(len(candidates_hz))
    for multiple, strength in _HARMONICS.items():
        guard_hz = sampling.harmonic_guard_hz(multiple)
        cost += sampling.cost(multiple * led_hz, candidates_hz, strength, guard_hz)
        cost += sampling.cost(multiple * candidates_hz, led_hz, strength, guard_hz)
    return cost
