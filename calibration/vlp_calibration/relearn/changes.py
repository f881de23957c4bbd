"""Which lamps no longer agree with the old map, and how each has changed."""

import math
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from vlp_calibration.fitting.lamps import fit_beams
from vlp_calibration.relearn.locating import Located, locate
from vlp_calibration.review.words import length_in_words, place_in_words
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats, Led, Mask, Pair, Site
from vlp_positioning.light_map import LightMap
from vlp_positioning.maps.beams import Beams

FEWEST_UNCHANGED = 3  # two give a place, and the third checks it

_MOST_CHI2 = 2.5  # reduced; a lamp that has not changed has about 1
_WORST_SQUARE = 16.0  # so that a passing shadow does not convict a lamp
_FEWEST_READINGS = 15
_SUSPECTS_TRIED = 3
_LEAST_GAIN_CHANGE = 0.03
_CLEAR_GAIN = 4.0  # standard deviations
_LEAST_MOVE = 0.025  # in drops of the lamps


class Change(Enum):
    ADDED = "added"
    MOVED = "moved"
    REPLACED = "replaced"
    AGED = "aged"


@dataclass(frozen=True)
class LampChange:
    """`gain` is its brightness now over then. A beam that was learned anew has a `place_m`."""

    led_id: str
    change: Change
    gain: float = 1.0
    place_m: Pair | None = None
    moved_m: float = 0.0

    def __str__(self) -> str:
        level = f"its light is {self.gain:.0%} of what it was"
        if self.place_m is None:
            verb = "has aged" if self.change is Change.AGED else "was replaced"
            return f"{self.led_id} {verb}: {level}."
        place = place_in_words(self.place_m)
        if self.change is Change.ADDED:
            return f"{self.led_id} was added, at {place}."
        if self.change is Change.MOVED:
            return f"{self.led_id} has moved by {length_in_words(self.moved_m)}, to {place}."
        return f"{self.led_id} was replaced: its beam has another shape, and {level}."


@dataclass(frozen=True, eq=False)
class Comparison:
    """Of the old map's LEDs: those whose light has `kept` its shape, those that the drive `saw`
    enough of to tell, and the former's `gains`, which are 1 unless they have clearly changed."""

    kept: Mask
    saw: Mask
    gains: Floats


def compare(light_map: LightMap, rss: Floats) -> Comparison:
    """Leaves out the lamp that fits worst until the rest agree, as a receiver excludes a faulty
    satellite. Raises `InputError` if too few are left to trust."""
    kept = np.ones(len(light_map.led_ids), dtype=bool)
    located = locate(light_map, rss, kept)
    while (chi2 := _reduced_chi2(located)).max() > _MOST_CHI2:
        # A wrong lamp also spoils its neighbours' misses, so the worst is not always the one.
        suspects = [led for led in np.argsort(-chi2)[:_SUSPECTS_TRIED] if chi2[led] > _MOST_CHI2]
        trials = [kept & (np.arange(len(kept)) != led) for led in suspects]
        results = [locate(light_map, rss, trial) for trial in trials]
        best = int(np.argmin([_reduced_chi2(each).sum() for each in results]))
        kept, located = trials[best], results[best]
        _need_enough(kept, ~kept, light_map)
    saw = np.isfinite(located.misses).sum(axis=0) >= _FEWEST_READINGS
    _need_enough(saw, ~kept, light_map)
    return Comparison(kept, saw | ~kept, _clear_gains(light_map, located, saw))


def _reduced_chi2(located: Located) -> Floats:
    """For each LED. Near zero for one that was hardly seen."""
    squares = np.minimum(np.nan_to_num(located.misses) ** 2, _WORST_SQUARE).sum(axis=0)
    chi2: Floats = squares / np.maximum(np.isfinite(located.misses).sum(axis=0), _FEWEST_READINGS)
    return chi2


def _need_enough(unchanged: Mask, changed: Mask, light_map: LightMap) -> None:
    if unchanged.sum() >= FEWEST_UNCHANGED and unchanged.sum() > changed.sum():
        return
    names = ", ".join(np.array(light_map.led_ids)[changed])
    cause = f"{names} disagree with the map" if names else "the drive saw too little of them"
    raise InputError(
        f"Too few lamps are unchanged to place the drive by: {cause}. At least "
        f"{FEWEST_UNCHANGED}, and more than half, must be as they were. Check height_m and the "
        "order of the LEDs, and drive over more of the site; or survey again with `vlpd calibrate`."
    )


def _clear_gains(light_map: LightMap, located: Located, saw: Mask) -> Floats:
    """A change counts if it is more than the map's own scatter under that lamp."""
    light = light_map.light
    brightest_m = light.rss.grid.nodes_m()[light.rss.values.argmax(axis=0)]
    scatter = (light.sd.at(brightest_m) / light.rss.at(brightest_m)).diagonal()
    least = np.maximum(np.maximum(scatter, _LEAST_GAIN_CHANGE), _CLEAR_GAIN * located.gain_sd)
    return np.where(saw & (np.abs(np.log(located.gains)) > least), located.gains, 1.0)


def change_of_gain(led_id: str, gain: float) -> LampChange:
    return LampChange(led_id, Change.AGED if gain < 1 else Change.REPLACED, gain)


def change_of_beam(
    site: Site, led_id: str, points_m: Floats, now: Floats, then: Floats | None
) -> LampChange:
    """From one LED's readings `now`, and what the old map had for it at the same points."""
    beam = _beam(site, points_m, now)
    x_m, y_m = beam.centre_m[0].tolist()
    if then is None:
        return LampChange(led_id, Change.ADDED, place_m=(x_m, y_m))
    old = _beam(site, points_m, then)
    moved_m, gain = math.dist(beam.centre_m[0], old.centre_m[0]), beam.peak_rss / old.peak_rss
    change = Change.MOVED if moved_m > _LEAST_MOVE * beam.drop_m[0] else Change.REPLACED
    return LampChange(led_id, change, float(gain[0]), (x_m, y_m), moved_m)


def _beam(site: Site, points_m: Floats, rss: Floats) -> Beams:
    """Wherever the site file says that the lamp is, since that may be from before it moved."""
    unit = float(np.nanmax(rss))
    floor = -np.inf if site.receiver.floor is None else site.receiver.floor / unit
    alone = replace(site, leds=(Led("lamp"),))
    return fit_beams(alone, points_m, rss[:, None] / unit, floor).lamps(unit)
