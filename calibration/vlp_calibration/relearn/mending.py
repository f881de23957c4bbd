"""From the old survey and a drive to the new survey.

A lamp that is only dimmer or brighter keeps its surveyed readings, scaled. One whose beam has
changed loses them, and gets the drive's. The drive is placed without that lamp, and its rows hold
no other: the rest agree with the old map by construction, and would only flatter the new one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from vlp_calibration.drive import Drive, solve_drive
from vlp_calibration.drive.checks import check_width
from vlp_calibration.drive.graph import keyframes
from vlp_calibration.drive.runs import usable_frames
from vlp_calibration.fitting import fit
from vlp_calibration.fitting.heights import carried, rises_m
from vlp_calibration.legs import Leg
from vlp_calibration.relearn.changes import (
    DARK,
    FEWEST_UNCHANGED,
    Comparison,
    LampChange,
    change_of_beam,
    change_of_gain,
    compare,
)
from vlp_calibration.relearn.locating import OldMap
from vlp_calibration.relearn.territories import Territories
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import ROUNDING, Floats, Mask, Settings, Site
from vlp_positioning.maps.raster import Indices
from vlp_positioning.survey import Survey

_FEWEST_FRAMES = 30
_FEWEST_POINTS = 8  # for a beam, which has six parameters
_FRAMES_TO_SHOW = 4
_FRAMES_TO_COMPARE = 600
_FRAMES_TO_PLACE = 4000
_CARRYING_SD = 0.03  # of a place, for each metre that its readings were carried
_MOST_NAMED = 12
_ONLY_OTHERS = 0.25  # of a lamp's light: what its territory had from the others before it came
# In drops of the lamps.
_VAGUEST_PLACE = 0.1
_POINTS_APART = 0.025
_PASSED_WITHIN = 0.5
_MOVED_IN_SITE_FILE = 0.1


@dataclass(frozen=True, eq=False)
class OldSurvey:
    """With its `map`, which is of the LEDs in the `columns`: those enabled and surveyed."""

    survey: Survey
    map: OldMap
    columns: Indices

    @classmethod
    def fitted(
        cls, site: Site, survey: Survey, progress: Callable[[float], None] | None = None
    ) -> "OldSurvey":
        """`survey` has a column for each of the site's LEDs, which is NaN for a new one."""
        surveyed = site.enabled & np.isfinite(survey.rss).any(axis=0)
        site = _with_only(site, surveyed)
        light_map = fit(site, survey, Settings(model="gp"), progress)
        old_map = OldMap(light_map, Territories(site.without_disabled()), survey.points_m)
        return cls(survey, old_map, np.flatnonzero(surveyed))

    def rough_places_m(self, site: Site, part: Leg) -> Floats:
        """A few places along a short part of a drive, to show its progress by."""
        rss = spaced_frames(usable_frames(site, part)[1][:, self.columns], _FRAMES_TO_SHOW)
        if not len(rss):
            return np.zeros((0, 2))
        every = np.ones(len(self.map.lamps))
        located = self.map.locate(rss, every > 0, gains=every)
        return located.places_m[np.isfinite(located.sd_m)]


@dataclass(frozen=True, eq=False)
class Relearned:
    """`survey` is the old one if there are no `changes`. `notes` say what was found."""

    survey: Survey
    changes: tuple[LampChange, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def relearn(
    site: Site, old: OldSurvey, drive: Drive, progress: Callable[[float], None] | None = None
) -> Relearned:
    """The drive may have no odometry. Raises `InputError` if it cannot mend the survey."""
    rss = np.vstack([usable_frames(site, leg)[1] for leg in drive.legs])
    if len(rss) < _FEWEST_FRAMES:
        raise InputError(
            f"The drive is too short: it needs {_FEWEST_FRAMES} frames with light, and has "
            f"{len(rss)}. Drive under the lamps that have changed, and check with "
            "`vlpd monitor` that the board sees them."
        )
    old = replace(old, map=old.map.for_noise_of(rss[:, old.columns]))
    comparison = compare(old.map, spaced_frames(rss[:, old.columns], _FRAMES_TO_COMPARE))
    lamps = Territories(site)
    mapped = np.isin(lamps.led, old.columns)
    gains, anew = np.ones(len(lamps)), site.enabled[lamps.led]
    gains[mapped], anew[mapped] = comparison.gains, ~comparison.kept
    _check_lit(site, old, rss, lamps.led[(anew | (gains < 1)) & ~lamps.sharing])

    if anew.any():
        old = replace(old, survey=_at_present_height(site, old))
    survey = _rescaled(site, lamps, old.survey, np.where(anew, np.nan, gains))
    changes = {
        lamp: change_of_gain(lamps.names[lamp], gains[lamp]) for lamp in np.flatnonzero(gains != 1)
    }
    warnings: list[str] = []
    if anew.any():
        sound = site.enabled & ~np.isin(np.arange(len(site.leds)), lamps.led[anew])
        if any(len(leg.odometry) for leg in drive.legs) and sound.sum() >= FEWEST_UNCHANGED:
            rows = solve_drive(_with_only(site, sound), drive, progress, survey).survey
        else:
            rows = _placed_by_light(old, comparison, spaced_frames(rss, _FRAMES_TO_PLACE))
        check_width(site, rows.points_m)
        for lamp in np.flatnonzero(anew):
            changes[lamp] = _learned(site, lamps, old, rows, int(lamp))
            warnings += _doubts(old, rows, changes[lamp], lamps.given_m[lamp])
        survey = _joined(site, survey, _rescaled(site, lamps, rows, np.where(anew, 1.0, np.nan)))

    notes = [str(change) for change in changes.values()] or ["No lamp has changed."]
    if len(unseen := old.map.lamps.names[~comparison.saw]):
        names = ", ".join(unseen) if len(unseen) <= _MOST_NAMED else f"{len(unseen)} other lamps"
        notes.append(f"The drive saw too little of {names} to tell.")
    return Relearned(survey, tuple(changes.values()), tuple(notes), tuple(warnings))


def spaced_frames(rss: Floats, most: int) -> Floats:
    """At even steps of the light's change, so that a robot that stands counts for little."""
    if len(rss) <= most:
        return rss
    roots = np.sqrt(np.maximum(np.nan_to_num(rss[:: max(len(rss) // most // 2, 1)]), 0))
    along = np.append(0.0, np.linalg.norm(np.diff(roots, axis=0), axis=1).cumsum())
    marks = np.interp(
        np.linspace(0, along[-1], most), along, np.linspace(0, len(rss) - 1, len(along))
    )
    spaced: Floats = rss[np.unique(marks.astype(np.intp))]
    return spaced


def _with_only(site: Site, leds: Mask) -> Site:
    each = zip(site.leds, leds.tolist(), strict=True)
    return replace(site, leds=tuple(replace(led, enabled=enabled) for led, enabled in each))


def _at_present_height(site: Site, old: OldSurvey) -> Survey:
    """The drive's rows will be at it, and no lamp's beam is then known at two heights."""
    survey, rise_m = old.survey, rises_m(site, old.survey)
    if not rise_m.any():
        return survey
    surveyed = replace(site, leds=tuple(site.leds[led] for led in old.columns))
    rss = np.full_like(survey.rss, np.nan)
    rss[:, old.columns] = carried(surveyed, survey.select_leds(old.columns)).rss
    before_m = 0.0 if survey.place_sd_m is None else survey.place_sd_m
    place_sd_m = np.hypot(before_m, _CARRYING_SD * rise_m)
    return replace(survey, rss=rss, heights_m=None, place_sd_m=place_sd_m)


def _rescaled(site: Site, lamps: Territories, survey: Survey, lamp_gains: Floats) -> Survey:
    """A gain of NaN empties a lamp's readings. So does one above 1 for those at the floor."""
    gains = lamp_gains[lamps.owners(survey.points_m)]
    rss = survey.rss * gains
    if (floor := site.receiver.floor) is not None:
        unknown = (survey.rss <= floor * (1 + ROUNDING)) & (gains > 1)
        rss = np.where(unknown, np.nan, np.maximum(rss, floor))
    return replace(survey, rss=rss, rss_sd=np.where(np.isnan(rss), np.nan, survey.rss_sd))


def _check_lit(site: Site, old: OldSurvey, rss: Floats, leds: Indices) -> None:
    """An LED with no light at all would only add noise to every fix."""
    least = DARK * np.median(np.nanmax(old.survey.rss[:, old.columns], axis=0))
    brightest = np.quantile(np.nan_to_num(rss), 0.99, axis=0) - (site.receiver.floor or 0.0)
    if dark := [site.led_ids[led] for led in leds if brightest[led] < least]:
        raise InputError(
            f"The drive saw next to no light from {', '.join(dark)}. Drive under that lamp. If it "
            "is dead, repair it, or give it `enabled = false` and run `vlpd fit`."
        )


def _placed_by_light(old: OldSurvey, comparison: Comparison, rss: Floats) -> Survey:
    drop_m = old.map.light.drop_m
    located = old.map.locate(rss[:, old.columns], comparison.kept, comparison.gains)
    sure = located.sd_m < _VAGUEST_PLACE * drop_m
    if sure.sum() < _FEWEST_FRAMES:
        raise InputError(
            "Too few lamps are unchanged to place the drive by light alone. Have the robot send "
            "its odometry too, or survey again with `vlpd calibrate`."
        )
    rows = Survey.of(located.places_m[sure], rss[sure])
    poses = np.column_stack([rows.points_m, np.zeros(len(rows))])
    return rows.select(keyframes(poses, _POINTS_APART * drop_m))


def _learned(site: Site, lamps: Territories, old: OldSurvey, rows: Survey, lamp: int) -> LampChange:
    led, name = lamps.led[lamp], str(lamps.names[lamp])

    def its(survey: Survey) -> Survey:
        owned = lamps.owners(survey.points_m)[:, led] == lamp
        return survey.select(owned & np.isfinite(survey.rss[:, led]))

    rows, surveyed, then = its(rows), its(old.survey).rss[:, led], None
    if len(rows) < _FEWEST_POINTS:
        raise InputError(f"The drive saw too little of {name}, which has changed. Drive under it.")
    least = _ONLY_OTHERS * rows.rss[:, led].max() if lamps.sharing[lamp] else -np.inf
    if (surveyed > least).any():
        then = old.map.light.rss.at(rows.points_m)[:, np.searchsorted(old.columns, led)]
    return change_of_beam(site, name, rows.points_m, rows.rss[:, led], then)


def _doubts(old: OldSurvey, rows: Survey, change: LampChange, given_m: Floats) -> Iterator[str]:
    if change.place_m is None:
        return
    drop_m = old.map.light.drop_m
    if np.hypot(*(rows.points_m - change.place_m).T).min() > _PASSED_WITHIN * drop_m:
        yield (
            f"The drive did not pass under {change.lamp}, so its light there is a guess. "
            "Drive there too, if the robot can."
        )
    elif np.hypot(*(given_m - change.place_m)) > _MOVED_IN_SITE_FILE * drop_m:
        yield f"Correct the place of {change.lamp} in the site file, and run `vlpd fit`."


def _joined(site: Site, old: Survey, rows: Survey) -> Survey:
    """The points that still have a reading. The drive's are as unsure of the frame as the old."""
    count, height_m = len(old), site.receiver.height_m
    place_sd_m = np.zeros(count) if old.place_sd_m is None else old.place_sd_m
    old = replace(
        old,
        heights_m=np.full(count, height_m) if old.heights_m is None else old.heights_m,
        place_sd_m=place_sd_m,
        located=np.zeros(count, dtype=bool) if old.located is None else old.located,
    )
    rows = replace(
        rows,
        heights_m=np.full(len(rows), height_m),
        place_sd_m=np.full(len(rows), place_sd_m.mean()),
        located=np.ones(len(rows), dtype=bool),
    )
    columns = zip(vars(old).values(), vars(rows).values(), strict=True)
    both = Survey(*map(np.concatenate, columns))
    return both.select(np.flatnonzero(np.isfinite(both.rss).any(axis=1)))
