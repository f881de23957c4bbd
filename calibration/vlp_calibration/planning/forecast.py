"""The error to expect from lamps that are not yet hung, for single frames after the usual survey.

A fix is linearised about each place. It is moved by the noise, and by what a map misses of the
reflected light between the survey's points.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from vlp_calibration.planning.look_alikes import ALIKE_SD, LookAlikes
from vlp_calibration.walk.plan import MARGIN_M, USUAL_SPACING_M, plan_usual
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats, Mask, Site
from vlp_positioning.maps.channel import Lamps, batches
from vlp_positioning.maps.raster import Indices

#: From (x, y) points to the RSS there, shape (points, LEDs).
Light = Callable[[Floats], Floats]

FEWEST_LEDS = 3  # in view, for a fix
BLIND_M = 0.35  # a larger error is what the review of a survey calls poor
#: A fitted map must also learn the beams. In simulated rooms it missed this many times as much as
#: a spline that is given them, and this share of the reflected light even at the survey's points.
_MAP_OVER_SPLINE, _MISSED_OF_REFLECTION = 1.35, 0.015
_SPLINE_POINTS = 30  # the nearest of the survey
_PLACING_SD_M = 0.02
_MOST_LOG_FACTOR = 5.0  # bounds a spline that runs wild beyond the survey
_READABLE_SD = 3.0  # times the noise
_PLACES_PER_LAMP, _FEWEST_PLACES, _MOST_PLACES = 25, 2000, 30_000
_SLOPE_STEP_M = 0.01
_STEEPEST = 10.0  # of a reading per drop. Steeper is the edge of the field of view, and no help
_LAMPS_SIGHTED = 24  # the nearest to each place. The others give it too little light to matter
_DRAWS = 64  # of the noise, at each place
_GOLDEN_ANGLE_RAD = 2.39996


@dataclass(frozen=True, eq=False)
class Forecast:
    """For each of `places_m`, a lattice on the free floor: the median error, and what is amiss.

    `beating_median_m` is for lamps on separate crystals, and None if no LED has several.
    """

    places_m: Floats
    step_m: float
    errors_m: Floats
    blind: Mask
    alike: Mask
    median_m: float
    p90_m: float
    beating_median_m: float | None

    @property
    def poor_share(self) -> float:
        """Of the floor, where a single frame will not do."""
        return float(np.mean(self.blind | self.alike))

    def errors_at_m(self, points_m: Floats) -> Floats:
        """The median error at the nearest of its places, or NaN far from all of them."""
        apart_m, nearest = KDTree(self.places_m).query(points_m)
        return np.where(apart_m < self.step_m + 2 * MARGIN_M, self.errors_m[nearest], np.nan)


def forecast(site: Site, light: Light, direct_light: Light, noise_sd: float) -> Forecast:
    """For a site whose LEDs are all enabled and placed. `direct_light` has no reflections."""
    count = int(np.clip(_PLACES_PER_LAMP * len(site.lamps_m), _FEWEST_PLACES, _MOST_PLACES))
    places_m, step_m = site.free_lattice(count, MARGIN_M)
    receiver = site.receiver
    drop_m = float(np.median(site.lamps_m[:, 2])) - receiver.height_m
    rss, direct = light(places_m), direct_light(places_m)
    changes = np.stack([light(places_m + step) - rss for step in _SLOPE_STEP_M * np.eye(2)], -1)
    in_sight, beat_share = _lamps_seen(site, places_m)
    readable = direct * in_sight > max(receiver.floor or 0, _READABLE_SD * noise_sd)
    readable &= rss < (receiver.ceiling or np.inf)
    smooth = np.abs(changes).max(axis=-1) < _STEEPEST * rss * _SLOPE_STEP_M / drop_m
    slopes = changes / _SLOPE_STEP_M * (in_sight * readable * smooth)[..., None]
    sd = np.hypot(noise_sd, _MISSED_OF_REFLECTION * (rss - direct))
    factors = _mapped_factors(site, places_m, light, direct_light, noise_sd)
    misses = _MAP_OVER_SPLINE * ((direct + noise_sd) * factors - (rss + noise_sd))
    draws_m = _draw_errors_m(site, slopes, sd, misses)
    errors_m = np.median(draws_m, axis=0)
    reported = np.clip(rss, receiver.floor, receiver.ceiling)
    alikes = LookAlikes(places_m, step_m, reported, slopes, noise_sd)
    blind = (readable.sum(axis=1) < FEWEST_LEDS) | (errors_m > BLIND_M)
    # A beat is slower than a survey point is measured, so the map errs by as much again.
    beating_m = _draw_errors_m(site, slopes, np.hypot(sd, np.sqrt(2) * beat_share * rss), misses)
    return Forecast(
        places_m,
        step_m,
        errors_m,
        blind,
        alike=~blind & (alikes.difference_sd(places_m, reported) < ALIKE_SD),
        median_m=float(np.median(draws_m)),
        p90_m=float(np.quantile(draws_m, 0.9)),
        beating_median_m=float(np.median(beating_m)) if site.shares_frequencies else None,
    )


def _mapped_factors(
    site: Site, places_m: Floats, light: Light, direct_light: Light, noise_sd: float
) -> Floats:
    """A map knows the beams, and interpolates the factor by which reflections brighten them."""
    try:
        survey_m = np.array(plan_usual(site))
    except InputError:  # Too large to walk: it is driven, in lanes as far apart.
        free_m, step_m = site.free_lattice(_MOST_PLACES)
        survey_m, _ = site.free_lattice(round(len(free_m) * (step_m / USUAL_SPACING_M) ** 2))
    # A spline cannot be laid through points that are all in one row, as in an aisle.
    survey_m += np.random.default_rng(0).normal(0, _PLACING_SD_M, survey_m.shape)
    logs = np.log((light(survey_m) + noise_sd) / (direct_light(survey_m) + noise_sd))
    spline = RBFInterpolator(survey_m, logs, _SPLINE_POINTS, kernel="cubic")
    factors: Floats = np.exp(np.clip(spline(places_m), 0, _MOST_LOG_FACTOR))
    return factors


def _lamps_seen(site: Site, places_m: Floats) -> tuple[Floats, Floats]:
    """As shares of each LED's direct light: what no wall hides, and the spread of its beats."""
    lamps, hidden = Lamps(site), _hidden_lamps(site, places_m)
    firsts = np.searchsorted(site.lamp_leds, np.arange(len(site.leds)))
    in_sight, beats = np.empty((2, len(places_m), len(site.leds)))
    for rows in batches(len(places_m), len(lamps.places_m)):
        gain = lamps.gain(places_m[rows])
        total = gain @ lamps.to_leds + np.finfo(float).tiny
        place, nth = np.nonzero(hidden[rows] >= 0)
        gain[place, hidden[rows][place, nth]] = 0
        in_sight[rows] = gain @ lamps.to_leds / total
        # Each weaker lamp adds its amplitude, times the cosine of a random phase, to the strongest.
        weaker = gain**2 @ lamps.to_leds - np.maximum.reduceat(gain, firsts, axis=1) ** 2
        beats[rows] = np.sqrt(np.maximum(weaker, 0) / 2) / total
    return in_sight, beats


def _hidden_lamps(site: Site, places_m: Floats) -> Indices:
    """For each place, the near lamps that are round a corner of the outline, padded with -1."""
    if not site.outline_m:
        return np.full((len(places_m), 0), -1)
    lamps_m = site.lamps_m[:, :2]
    _, near = KDTree(lamps_m).query(places_m, range(1, min(_LAMPS_SIGHTED, len(lamps_m)) + 1))
    for rows in batches(len(places_m), near.shape[1] * len(site.outline_m)):
        from_m, to_m = places_m[rows].repeat(near.shape[1], axis=0), lamps_m[near[rows].ravel()]
        # One crossing leads to a lamp that hangs beyond the floor's edge, where no wall can be.
        walls = site.outline.crossings(from_m, to_m).sum(axis=1).reshape(-1, near.shape[1])
        near[rows][walls < 2] = -1
    return np.asarray(near)


def _draw_errors_m(site: Site, slopes: Floats, sd: Floats, misses: Floats) -> Floats:
    """Shape (draws, places). With no light, the robot could be anywhere on the floor."""
    weighted = slopes / sd[..., None]
    covs_m2 = np.linalg.inv(weighted.mT @ weighted + np.eye(2) / site.outline.area_m2)
    biases_m = covs_m2 @ weighted.mT @ (misses / sd)[..., None]
    # Even draws from a round Gaussian, the same at every place: the picture stays smooth.
    shares, turns_rad = (np.arange(_DRAWS) + 0.5) / _DRAWS, _GOLDEN_ANGLE_RAD * np.arange(_DRAWS)
    unit = np.sqrt(-2 * np.log(shares)) * np.array([np.cos(turns_rad), np.sin(turns_rad)])
    errors_m: Floats = np.linalg.norm(biases_m + np.linalg.cholesky(covs_m2) @ unit, axis=1).T
    return errors_m
