"""Checks of the LEDs' frequencies: for the people under them, and for the board that reads them."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from vlp_daemon.doctor.finding import Finding, fail, note, ok
from vlp_daemon.doctor.listening import Heard
from vlp_positioning.geometry import Site
from vlp_protocol import planner
from vlp_protocol.flicker import flicker_warning
from vlp_protocol.formats import FORMATS

_MOST_FLAWS_LISTED = 6


class _Sampling(NamedTuple):
    rate_hz: float
    window_s: float


def check_frequencies(
    site: Site, heard: Heard | None, mapped_ids: Collection[str] = ()
) -> Iterator[Finding]:
    """The plan, for the sampling that the site file or the board's hello states.

    A lamp is new if it has no frequency, or if there is a map and that lacks it.
    """
    hello = heard.hello if heard else None
    frequencies_hz = tuple(led.frequency_hz for led in site.leds)
    if hello and not any(frequencies_hz) and len(hello.frequencies_hz) == len(frequencies_hz):
        frequencies_hz = hello.frequencies_hz
    plan_hz = {led: hz for led, hz in zip(site.led_ids, frequencies_hz, strict=True) if hz}
    if not plan_hz:
        return
    if warning := flicker_warning(plan_hz):
        yield note("flicker", warning)
    stated = _stated_sampling(heard) if heard else None
    sampling = stated or _Sampling(planner.REFERENCE_SAMPLE_RATE_HZ, planner.REFERENCE_WINDOW_S)
    how = f"at {sampling.rate_hz:g} samples a second and a {sampling.window_s:g} s window"
    how += "" if stated else ", as in the reference firmware"
    untuned = [led.id for led in site.leds if led.enabled and led.id not in plan_hz]

    if flaws := [str(flaw) for flaw in planner.find_flaws(plan_hz, *sampling)]:
        if len(flaws) > _MOST_FLAWS_LISTED:
            flaws[_MOST_FLAWS_LISTED:] = [f"And {len(flaws) - _MOST_FLAWS_LISTED} more."]
        new_ids = [led for led in plan_hz if mapped_ids and led not in mapped_ids]
        remedy = _move_one(plan_hz, new_ids, sampling) or _new_plan(len(site.leds), sampling)
        grade = fail if stated else note
        yield grade("frequencies", f"The plan has flaws {how}.", *flaws, remedy)
    else:
        words = f"They keep clear of one another and of the mains, {how}."
        hz = None if untuned else _free_frequency_hz(plan_hz, sampling)
        if hz and not flicker_warning({"one more": hz}):
            words += f" One more lamp could take {hz:g} Hz."
        yield ok("frequencies", words)
    # Only the first, since the next must keep clear of whatever this one is given.
    for led in untuned[:1]:
        proposal = _proposal_for(led, plan_hz, sampling) or _new_plan(len(site.leds), sampling)
        yield note("frequencies", f"{led} has no frequency_hz. {proposal}")


def _stated_sampling(heard: Heard) -> _Sampling | None:
    spec = heard.board.config.stream
    source = spec if FORMATS[spec.format].bare_adc else heard.hello
    if source and source.sample_rate_hz and source.window_s:
        return _Sampling(source.sample_rate_hz, source.window_s)
    return None


def _move_one(
    plan_hz: Mapping[str, float], new_ids: Collection[str], sampling: _Sampling
) -> str | None:
    """A remedy for a plan that a new lamp makes worse, or that any one lamp spoils."""
    flaws = len(planner.find_flaws(plan_hz, *sampling))
    # Even with no map to say so, the newest lamp is most likely the last.
    for led in dict.fromkeys([*new_ids, *reversed(list(plan_hz))]):
        others_hz = {other: hz for other, hz in plan_hz.items() if other != led}
        if not others_hz:
            break
        flaws_left = len(planner.find_flaws(others_hz, *sampling))
        if not flaws_left or (led in new_ids and flaws_left < flaws):
            return _proposal_for(led, others_hz, sampling)
    return None


def _free_frequency_hz(plan_hz: Mapping[str, float], sampling: _Sampling) -> float | None:
    """None if every frequency would add a flaw."""
    try:
        hz = planner.propose_one(list(plan_hz.values()), *sampling)
    except ValueError:
        return None
    flaws_after = planner.find_flaws({**plan_hz, "one more": hz}, *sampling)
    return None if len(flaws_after) > len(planner.find_flaws(plan_hz, *sampling)) else hz


def _proposal_for(led: str, others_hz: Mapping[str, float], sampling: _Sampling) -> str | None:
    if (hz := _free_frequency_hz(others_hz, sampling)) is None:
        return None
    words = f"Set that lamp, the board and frequency_hz of {led} to {hz:g} Hz. The others can stay."
    return _with_caveats(words, [hz], sampling)


def _new_plan(leds: int, sampling: _Sampling) -> str:
    try:
        proposal_hz = planner.propose_frequencies(leds, *sampling)
    except ValueError as error:
        return str(error)
    if planner.find_flaws({f"{hz:g}": hz for hz in proposal_hz}, *sampling):
        return "The band is too crowded for a clean plan. Sample faster, or lengthen the window."
    words = f"Set the LEDs and frequency_hz to {', '.join(f'{hz:g}' for hz in proposal_hz)} Hz."
    return _with_caveats(words, proposal_hz, sampling)


def _with_caveats(words: str, proposal_hz: list[float], sampling: _Sampling) -> str:
    caveats = [
        planner.undersampling_note(proposal_hz, sampling.rate_hz),
        flicker_warning({f"proposal {n}": hz for n, hz in enumerate(proposal_hz, start=1)}),
    ]
    return " ".join([words, *filter(None, caveats)])
