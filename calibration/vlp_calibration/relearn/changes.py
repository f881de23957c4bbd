"""Which lamps no longer agree with the old map, and how each has changed."""

import math
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from vlp_calibration.fitting.lamps import fit_beams
from vlp_calibration.relearn.locating import Located, OldMap
from vlp_calibration.relearn.territories import Territories
from vlp_calibration.review.words import length_in_words, place_in_words
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats, Led, Mask, Pair, Site
from vlp_positioning.maps.beams import Beams

FEWEST_UNCHANGED = 3  # two give a place, and the third checks it
DARK = 0.05  # of the light of a sound lamp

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
    DEAD = "dead"


@dataclass(frozen=True)
class LampChange:
    """`gain` is its brightness now over then. A beam that was learned anew has a `place_m`.

    `lamp` is its LED's id, with its given place if that LED has several lamps.
    """

    lamp: str
    change: Change
    gain: float = 1.0
    place_m: Pair | None = None
    moved_m: float = 0.0

    def __str__(self) -> str:
        level = f"its light is {self.gain:.0%} of what it was"
        if self.change is Change.DEAD:
            return f"{self.lamp} gives no light."
        if self.place_m is None:
            verb = "has aged" if self.change is Change.AGED else "was replaced"
            return f"{self.lamp} {verb}: {level}."
        place = place_in_words(self.place_m)
        if self.change is Change.ADDED:
            return f"{self.lamp} was added, and is seen at {place}."
        if self.change is Change.MOVED:
            return f"{self.lamp} has moved by {length_in_words(self.moved_m)}, to {place}."
        return f"{self.lamp} was replaced: its beam has another shape, and {level}."


@dataclass(frozen=True, eq=False)
class Comparison:
    """Of the old map's lamps: those whose light has `kept` its shape, those that the drive `saw`
    enough of to tell, and the former's `gains`, which are 1 unless they have clearly changed."""

    kept: Mask
    saw: Mask
    gains: Floats


def compare(old: OldMap, rss: Floats) -> Comparison:
    """Leaves out the lamp that fits worst until the rest agree, as a receiver excludes a faulty
    satellite. Raises `InputError` if too few are left to trust."""
    lamps, kept = old.lamps, np.ones(len(old.lamps), dtype=bool)
    located = old.locate(rss, kept)
    in_view = _readings(lamps, located) >= _FEWEST_READINGS
    while (chi2 := _reduced_chi2(lamps, located)).max() > _MOST_CHI2:
        # A wrong lamp also spoils its neighbours' misses, so the worst is not always the one.
        suspects = [lamp for lamp in np.argsort(-chi2)[:_SUSPECTS_TRIED] if chi2[lamp] > _MOST_CHI2]
        trials = [kept & (np.arange(len(kept)) != lamp) for lamp in suspects]
        results = [old.locate(rss, trial) for trial in trials]
        best = int(np.argmin([_reduced_chi2(lamps, each).sum() for each in results]))
        kept, located = trials[best], results[best]
        _need_enough(lamps, kept & in_view, ~kept)
    saw = _readings(lamps, located) >= _FEWEST_READINGS
    _need_enough(lamps, saw, ~kept)
    return Comparison(kept, saw | ~kept, _clear_gains(old, located, saw))


def _readings(lamps: Territories, located: Located) -> Floats:
    return lamps.total(located.owners, np.isfinite(located.misses))


def _reduced_chi2(lamps: Territories, located: Located) -> Floats:
    """For each lamp. Near zero for one that was hardly seen."""
    squares = np.minimum(np.nan_to_num(located.misses) ** 2, _WORST_SQUARE)
    readings = np.maximum(_readings(lamps, located), _FEWEST_READINGS)
    return lamps.total(located.owners, squares) / readings


def _need_enough(lamps: Territories, unchanged: Mask, changed: Mask) -> None:
    if unchanged.sum() >= FEWEST_UNCHANGED and unchanged.sum() > changed.sum():
        return
    names = ", ".join(lamps.names[changed])
    cause = f"the map disagrees with {names}" if names else "the drive saw too little of them"
    raise InputError(
        f"Too few lamps are unchanged to place the drive by: {cause}. At least "
        f"{FEWEST_UNCHANGED}, and more than half, must be as they were. Check height_m and the "
        "order of the LEDs, and drive over more of the site; or survey again with `vlpd calibrate`."
    )


def _clear_gains(old: OldMap, located: Located, saw: Mask) -> Floats:
    """A change counts if it is more than the map's own scatter, where the drive had least."""
    light, scatter = old.light, np.full(len(saw), np.inf)
    rss = np.maximum(light.rss.at(located.places_m), light.noise_sd)
    np.minimum.at(scatter, located.owners, light.sd.at(located.places_m) / rss)
    least = np.maximum(np.maximum(scatter, _LEAST_GAIN_CHANGE), _CLEAR_GAIN * located.gain_sd)
    return np.where(saw & (np.abs(np.log(located.gains)) > least), located.gains, 1.0)


def change_of_gain(lamp: str, gain: float) -> LampChange:
    change = Change.DEAD if gain < DARK else Change.AGED if gain < 1 else Change.REPLACED
    return LampChange(lamp, change, gain)


def change_of_beam(
    site: Site, lamp: str, points_m: Floats, now: Floats, then: Floats | None
) -> LampChange:
    """From one lamp's readings `now`, and what the old map had at the same points, if it had it."""
    if then is not None and np.nanmax(now) < 2 * DARK * then.max():
        return LampChange(lamp, Change.DEAD)
    beam = _beam(site, points_m, now)
    x_m, y_m = beam.centre_m[0].tolist()
    if then is None:
        return LampChange(lamp, Change.ADDED, place_m=(x_m, y_m))
    old = _beam(site, points_m, then)
    moved_m, gain = math.dist(beam.centre_m[0], old.centre_m[0]), beam.peak_rss / old.peak_rss
    change = Change.MOVED if moved_m > _LEAST_MOVE * beam.drop_m[0] else Change.REPLACED
    return LampChange(lamp, change, float(gain[0]), (x_m, y_m), moved_m)


def _beam(site: Site, points_m: Floats, rss: Floats) -> Beams:
    """Wherever the site file says that the lamp is, since that may be from before it moved."""
    unit = float(np.nanmax(rss))
    floor = -np.inf if site.receiver.floor is None else site.receiver.floor / unit
    alone = replace(site, leds=(Led("lamp"),))
    return fit_beams(alone, points_m, rss[:, None] / unit, floor).lamps(unit)
