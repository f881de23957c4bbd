"""Whether each LED's readings fall off around the position that the site file gives it.

This needs no light map, which would bend to fit the mistake.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from vlp_calibration.review.words import place_in_words
from vlp_positioning.geometry import Floats, Site
from vlp_positioning.survey import Survey

# Light falls as cos^(order + 3) from straight down. These span bare to narrow lamps.
_COSINE_POWERS = (3.0, 4.5, 7.0, 12.0, 24.0)
_FEWEST_READINGS = 6  # fewer correlate with some beam by chance
_LEAST_RISE = 0.1  # of the brightest reading: less may be reflections alone
# An LED is said to be elsewhere if it is this bright, and peaks this much further from its place
# than the nearest point is.
_STRONG_SHARE = 0.25
_ELSEWHERE_M = 1.0
# A misfit is the share of an LED's variation that a beam at some position does not explain.
_FITS = 0.3
_DOES_NOT_FIT = 0.5
_CLEARLY_BETTER = 2.5
_CHANCE_MISFIT = 0.05  # walls alone leave this much

# Ways to get the axes wrong: whether x and y are exchanged, then their signs about the centre.
_TURNS = {
    (False, -1, 1): "x is mirrored",
    (False, 1, -1): "y is mirrored",
    (False, -1, -1): "both x and y are mirrored",
    (True, 1, 1): "x and y are exchanged",
    (True, -1, 1): "x and y are exchanged and one is mirrored",
    (True, 1, -1): "x and y are exchanged and one is mirrored",
    (True, -1, -1): "x and y are exchanged and both are mirrored",
}


def check_wiring(site: Site, survey: Survey) -> tuple[str, ...]:
    """A sentence for each fault. LEDs with no position, or barely seen, are not judged."""
    leds = [led for led in range(len(site.leds)) if _can_judge(site, survey, led)]
    if not leds:
        return ()
    ids = [site.led_ids[led] for led in leds]
    beams_m = site.led_positions_m[leds] - (0, 0, site.receiver.height_m)
    rss = survey.rss[:, leds]
    misfits = _misfits(survey.points_m, rss, beams_m)
    own = np.diag(misfits)
    _, best = linear_sum_assignment(misfits)
    cycles = [
        cycle
        for cycle in _cycles(best.tolist())
        if _is_cure(misfits[cycle, best[cycle]], own[cycle])
    ]
    cured = own.copy()
    for cycle in cycles:
        cured[cycle] = misfits[cycle, best[cycle]]
    swaps = [_swap_in_words([ids[led] for led in cycle]) for cycle in cycles]

    turned = {
        turn: np.diag(_misfits(_turned(survey.points_m, site, *turn), rss, beams_m))
        for turn in _TURNS
    }
    turn = min(turned, key=lambda turn: turned[turn].mean())
    if _is_cure(turned[turn], own) and turned[turn].mean() < _CLEARLY_BETTER * cured.mean():
        as_good = cured.mean() < _CLEARLY_BETTER * turned[turn].mean()
        return (_turn_in_words(_TURNS[turn], swaps if as_good else []),)
    sentences = [
        f"The readings suggest that {swap}. Check their order or frequencies on the board, "
        "and their position_m in the site file."
        for swap in swaps
    ]
    unexplained = (leds[at] for at in np.flatnonzero(cured > _DOES_NOT_FIT))
    return (*sentences, *filter(None, (_misplacement(site, survey, led) for led in unexplained)))


def _can_judge(site: Site, survey: Survey, led: int) -> bool:
    """Only an LED whose light clearly rises somewhere in the survey shows where it is."""
    readings = survey.rss[np.isfinite(survey.rss[:, led]), led]
    above_m = site.led_positions_m[led, 2] - site.receiver.height_m
    if len(readings) < _FEWEST_READINGS or not above_m > 0:
        return False
    return bool(np.ptp(readings) > _LEAST_RISE * np.nanmax(survey.rss) > 0)


def _misfits(points_m: Floats, rss: Floats, beams_m: Floats) -> Floats:
    """1 − R² of each LED's readings (rows) against a beam at each position (columns)."""
    read = np.isfinite(rss).astype(float)
    counts = read.sum(axis=0)[:, None]
    # Roots, so that the one point straight under an LED does not decide alone.
    roots = np.sqrt(np.maximum(rss, 0))
    roots = np.nan_to_num(roots - np.nanmean(roots, axis=0))
    roots /= np.linalg.norm(roots, axis=0)
    across_m2 = np.sum((points_m[:, None] - beams_m[:, :2]) ** 2, axis=-1)
    cosines = beams_m[:, 2] / np.sqrt(across_m2 + beams_m[:, 2] ** 2)
    correlations = []
    for power in _COSINE_POWERS:
        shapes = (cosines / cosines.max(axis=0)) ** (power / 2)
        squares = read.T @ shapes**2 - (read.T @ shapes) ** 2 / counts
        correlations.append(roots.T @ shapes / np.sqrt(np.maximum(squares, 1e-9)))
    return np.asarray(1 - np.clip(np.max(correlations, axis=0), 0, 1) ** 2)


def _is_cure(after: Floats, before: Floats) -> bool:
    return bool(
        after.mean() < _FITS and before.mean() > _CLEARLY_BETTER * after.mean() + _CHANCE_MISFIT
    )


def _cycles(targets: list[int]) -> Iterator[list[int]]:
    """The groups that a permutation moves among themselves."""
    for start, target in enumerate(targets):
        cycle = [start]
        while target != start:
            cycle.append(target)
            target = targets[target]
        if len(cycle) > 1 and start == min(cycle):
            yield cycle


def _turned(points_m: Floats, site: Site, exchanged: bool, x_sign: int, y_sign: int) -> Floats:
    centre_m = (site.low_m + site.high_m) / 2
    exchanged_m = points_m[:, ::-1] if exchanged else points_m
    return np.asarray(centre_m + (exchanged_m - centre_m) * (x_sign, y_sign))


def _swap_in_words(ids: list[str]) -> str:
    if len(ids) == 2:
        return f"{ids[0]} and {ids[1]} are swapped"
    pairs = zip(ids, [*ids[1:], ids[0]], strict=True)
    return ", ".join(f"{led_id} hangs at {other}'s position" for led_id, other in pairs)


def _turn_in_words(turn: str, swaps: list[str]) -> str:
    sentence = (
        f"The readings suggest that {turn} between the survey and the LED positions. "
        "Check the origin and the direction of each axis: with z up, y points to the left of x."
    )
    if swaps:
        sentence += f" In this layout it looks the same if {' and '.join(swaps)}."
    return sentence


def _misplacement(site: Site, survey: Survey, led: int) -> str | None:
    """Said only of a strong light that peaks well away from where it should."""
    given_m = site.led_positions_m[led, :2]
    apart_m = np.hypot(*(survey.points_m - given_m).T)
    peak = np.nanargmax(survey.rss[:, led])
    strong = survey.rss[peak, led] >= _STRONG_SHARE * np.nanmax(survey.rss)
    if not strong or apart_m[peak] < apart_m.min() + _ELSEWHERE_M:
        return None
    return (
        f"The light of {site.led_ids[led]} does not centre on its position_m, "
        f"{place_in_words(given_m)}: it is brightest at {place_in_words(survey.points_m[peak])}. "
        "Check that position, and that the LED points straight down. "
        "If it has moved since the survey, run `vlpd relearn`."
    )
