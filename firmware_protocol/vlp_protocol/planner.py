"""Chooses LED frequencies that do not disturb one another, and finds the flaws in a user's own.

An LED is switched on and off, so its light holds every odd multiple k of its frequency, at 1/k of
the amplitude. Sampling folds those back under half the sample rate, where another LED may be.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from vlp_protocol.demodulator import MAIN_LOBE_BINS, MAINS_FLICKER_HZ, alias_hz
from vlp_protocol.flicker import HAZARD_UNDER_HZ, LOW_RISK_FROM_HZ

#: How the reference firmware samples, and so what to plan for when a board does not say.
REFERENCE_SAMPLE_RATE_HZ = 8000.0
REFERENCE_WINDOW_S = 0.1
REFERENCE_MOST_LEDS = 8

#: A moving robot sees each tone swell and fade, which spreads it by a few hertz.
_MOTION_HZ = 4.0
#: A shadow's edge passes about this quickly, so a longer window does not make a tone narrower.
_STEADY_S = 0.2
#: How far two crystals may disagree. A harmonic moves by that share of its unfolded frequency.
_DRIFT = 1e-4
#: Ambient light that changes as the robot moves disturbs an LED that appears slower than this.
_CLEAR_OF_AMBIENT_HZ = 200.0
#: A Hann window reads a tone 2% low when it is off by this many times 1 / window.
_BINS_FOR_2_PERCENT = 0.175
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
#: Two LEDs on one frequency outweigh all the flaws of a crowded band.
_CLASH_COST = 1e4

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
        gap_hz = np.abs(alias_hz(tone_hz, self.rate_hz) - alias_hz(led_hz, self.rate_hz))
        # Only a tone strong enough to have a guard matters when a shadow spreads it.
        steady_s = min(self.window_s, _STEADY_S) if guard_hz else self.window_s
        drifted_hz = np.maximum(0, gap_hz - _DRIFT * tone_hz)
        leak = (_hann_envelope(gap_hz * steady_s) + _hann_envelope(drifted_hz * steady_s)) / 2
        cost: Floats = strength * (leak + _FLAW_COST * (gap_hz < guard_hz))
        return cost


def _hann_envelope(bins: Floats) -> Floats:
    """The most that a Hann window passes of a tone this many times 1 / window away."""
    return 1 / (1 + np.pi * bins * bins * bins)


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
        seen_hz = alias_hz(hz, sampling.rate_hz)
        if hz < sampling.guard_hz:
            yield Flaw(led, f"{led} ({hz:g} Hz) is too slow to be told from ambient light.")
        elif seen_hz < sampling.guard_hz:
            yield Flaw(led, f"{led} ({hz:g} Hz) aliases to {seen_hz:g} Hz, into the ambient light.")
        elif seen_hz > half_hz - sampling.guard_hz / 2:
            where = "is" if hz <= half_hz else f"aliases to {seen_hz:g} Hz, which is"
            limit = f"half the sample rate, {half_hz:g} Hz"
            yield Flaw(led, f"{led} ({hz:g} Hz) {where} not clearly under {limit}.")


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


def propose_frequencies(
    count: int, sample_rate_hz: float, window_s: float, undersampling: bool = True
) -> list[float]:
    """`count` frequencies in whole hertz, rising. The same arguments give the same plan.

    They are low risk for people, even if they must then lie above half the sample rate. Only for
    an ADC that cannot undersample may they be slower: see `flicker_warning`.
    In a crowded band the best plan found may still have flaws, which `find_flaws` names.
    Raises ValueError if the band cannot even keep the LEDs themselves apart.
    """
    return sorted(_propose(count, [], _Sampling(sample_rate_hz, window_s), undersampling))


def propose_one(
    others_hz: Sequence[float], sample_rate_hz: float, window_s: float, undersampling: bool = True
) -> float:
    """A frequency for one more lamp, chosen in the same way. The others keep theirs."""
    return _propose(1, others_hz, _Sampling(sample_rate_hz, window_s), undersampling)[0]


def undersampling_note(frequencies_hz: Sequence[float], sample_rate_hz: float) -> str | None:
    """What a plan asks of the ADC, if any of it lies above half the sample rate."""
    if max(frequencies_hz) < sample_rate_hz / 2:
        return None
    return (
        f"These frequencies reach above half the sample rate, {sample_rate_hz / 2:g} Hz, and are "
        "measured by their aliases. That suits a microcontroller's own ADC, but not one that "
        "averages or filters its input, such as an ADS1115 or a sound card."
    )


def clock_tolerance(frequencies_hz: Sequence[float], window_s: float) -> float:
    """By what share a lamp's clock and the board's may differ before a reading is 2% low."""
    return _BINS_FOR_2_PERCENT / window_s / max(frequencies_hz)


def _propose(
    count: int, others_hz: Sequence[float], sampling: _Sampling, undersampling: bool
) -> list[float]:
    """The plan of the first band that gives a flawless one, or else of the first with room."""
    plans = []
    for band_hz in _bands_hz(sampling, undersampling):
        candidates_hz = _candidates_hz(*band_hz, sampling)
        if not len(candidates_hz):
            continue
        room_hz = np.ptp(alias_hz(candidates_hz, sampling.rate_hz))
        if room_hz <= count * sampling.guard_hz:
            continue
        plan_hz = _place_leds(count, others_hz, candidates_hz, sampling)
        if _count_flaws([*others_hz, *plan_hz], sampling) == _count_flaws(others_hz, sampling):
            return plan_hz
        plans.append(plan_hz)
    if not plans:
        raise ValueError(
            f"{count + len(others_hz)} LEDs do not fit a sample rate of {sampling.rate_hz:g} Hz "
            f"and a window of {sampling.window_s:g} s. Sample faster, or lengthen the window."
        )
    return plans[0]


def _bands_hz(sampling: _Sampling, undersampling: bool) -> list[tuple[float, float]]:
    """Where to look, the best band first."""
    half_hz = sampling.rate_hz / 2
    plain = (LOW_RISK_FROM_HZ, half_hz)
    if undersampling:
        # Every alias occurs once between two multiples of half the sample rate.
        return [plain, (LOW_RISK_FROM_HZ, (math.ceil(LOW_RISK_FROM_HZ / half_hz) + 1) * half_hz)]
    return [plain, (max(half_hz / 2, HAZARD_UNDER_HZ), half_hz), (HAZARD_UNDER_HZ, half_hz)]


def _candidates_hz(low_hz: float, high_hz: float, sampling: _Sampling) -> Floats:
    """Whole frequencies whose aliases keep clear of ambient light and of their mirror images."""
    step_hz = max(1, math.ceil((high_hz - low_hz) / _MOST_CANDIDATES))
    candidates_hz = np.arange(math.ceil(low_hz), high_hz, step_hz, dtype=np.float64)
    seen_hz = alias_hz(candidates_hz, sampling.rate_hz)
    lowest_hz = max(min(_CLEAR_OF_AMBIENT_HZ, sampling.rate_hz / 10), sampling.guard_hz)
    highest_hz = min(0.475 * sampling.rate_hz, (sampling.rate_hz - sampling.guard_hz) / 2)
    return candidates_hz[(lowest_hz <= seen_hz) & (seen_hz < highest_hz)]


def _place_leds(
    count: int, others_hz: Sequence[float], candidates_hz: Floats, sampling: _Sampling
) -> list[float]:
    """Each LED in turn takes the best place given the others; later sweeps let it move."""
    fixed = _cost_alone(candidates_hz, sampling)
    for other_hz in others_hz:
        fixed += _cost_beside(candidates_hz, np.array([other_hz], dtype=np.float64), sampling)
    from_leds = np.zeros((count, len(candidates_hz)))
    plan_hz = np.zeros(count)
    for led in list(range(count)) * _SWEEPS:
        cost = fixed + from_leds.sum(axis=0) - from_leds[led]
        best_hz = candidates_hz[np.argmin(np.round(cost, 9))]
        if best_hz != plan_hz[led]:
            plan_hz[led] = best_hz
            from_leds[led] = _cost_beside(candidates_hz, plan_hz[led : led + 1], sampling)
    return [float(hz) for hz in plan_hz]


def _count_flaws(plan_hz: Sequence[float], sampling: _Sampling) -> int:
    by_id = {str(index): hz for index, hz in enumerate(plan_hz)}
    return len(find_flaws(by_id, sampling.rate_hz, sampling.window_s))


def _cost_alone(candidates_hz: Floats, sampling: _Sampling) -> Floats:
    """What each candidate suffers from a cheap oscillator, the mains and its own harmonics."""
    cost: Floats = _TOP_OF_BAND_COST * (candidates_hz / candidates_hz[-1]) ** 2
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
    gap_hz = np.abs(alias_hz(candidates_hz, sampling.rate_hz) - alias_hz(led_hz, sampling.rate_hz))
    cost: Floats = _CLASH_COST * np.maximum(0, 1 - gap_hz / sampling.guard_hz)
    for multiple, strength in _HARMONICS.items():
        guard_hz = sampling.harmonic_guard_hz(multiple)
        cost += sampling.cost(multiple * led_hz, candidates_hz, strength, guard_hz)
        cost += sampling.cost(multiple * candidates_hz, led_hz, strength, guard_hz)
    return cost
