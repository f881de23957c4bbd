"""What each method needs of the site file and the survey, and what to say when it is lacking."""

from dataclasses import replace
from typing import get_args

import numpy as np

from vlp_calibration.fitting.models import FINGERPRINT_MODELS, MODELS, model_names
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import ROUNDING, Floats, Method, Settings, Site
from vlp_positioning.survey import Survey

FEWEST_POINTS = 4  # three for a beam's peak, width and glow, and one to test them on

_FEWEST_WITHOUT_POSITIONS = 6  # two more, for its centre
_FEWEST_READINGS = 3  # of each LED
_SAME_PLACE_M = 0.01  # as near as a robot can be put down
_THINNEST = 0.03  # the survey's spread across its longest direction, over the room's shorter side
_LEAST_CHANGE = 0.02  # of an LED's brightest reading: less is drift or noise


def fewest_points(site: Site, settings: Settings) -> int:
    """The smallest survey that `fit` takes. Zero means that it needs none."""
    site = site.without_disabled()
    if settings.method == "nls" and given_powers(site) is not None:
        return 0
    fewest = FEWEST_POINTS if has_led_positions(site) else _FEWEST_WITHOUT_POSITIONS
    model = MODELS.get(settings.model)
    return max(fewest, settings.k + 1) if model and model.uses_k else fewest


def has_led_positions(site: Site) -> bool:
    return all(led.places_m for led in site.leds)


def given_powers(site: Site) -> Floats | None:
    """Each LED's power, if the site file gives enough optics to predict RSS with no survey."""
    powers_w = [led.power_w for led in site.leds]
    if has_led_positions(site) and site.receiver.area_cm2 and all(powers_w):
        return np.array(powers_w, dtype=float)
    return None


def without_disabled(site: Site, survey: Survey | None) -> tuple[Site, Survey | None]:
    """Both with the enabled LEDs only, if the survey has the site's shape."""
    if survey is None:
        return site.without_disabled(), None
    if survey.rss.shape != (len(survey), len(site.leds)) or not np.isfinite(survey.points_m).all():
        raise InputError(
            f"The survey needs an x, a y and {len(site.leds)} readings at every point. "
            "Read it with the site file that it is to be fitted for."
        )
    return site.without_disabled(), survey.select_leds(site.enabled)


def check_settings(site: Site, settings: Settings) -> None:
    for key, value, known in (
        ("method", settings.method, get_args(Method)),
        ("model", settings.model, model_names()),
    ):
        if value not in known:
            raise InputError(
                f"[positioning]: there is no {key} {value!r}. Use one of {', '.join(known)}."
            )
    if len(site.leds) < 2:
        raise InputError("One LED cannot give a position. List at least 3 in the site file.")
    if settings.method == "fingerprint" and settings.model not in ("auto", *FINGERPRINT_MODELS):
        raise InputError(
            f'[positioning]: method "fingerprint" has no model "{settings.model}". '
            'Use "knn", "svr" or "auto", or method "da-nls".'
        )
    model = MODELS.get(settings.model)
    if settings.method != "nls" and not (model and model.needs_places):
        return
    choice = 'method "nls"' if settings.method == "nls" else f'model "{settings.model}"'
    for led in site.leds:
        if not led.places_m or min(z_m for _, _, z_m in led.places_m) <= site.receiver.height_m:
            raise InputError(
                f"[positioning]: {choice} needs each LED's place above the photodiode, and "
                f"{led.id} has none. Give its position_m, or use the default method and model."
            )


def usable_survey(site: Site, survey: Survey | None, settings: Settings) -> Survey:
    """The survey with saturated and absurd readings made missing, if it can give a map."""
    fewest = max(fewest_points(site, settings), FEWEST_POINTS)
    if survey is None:
        raise InputError(
            "There is no survey to fit. Walk one with `vlpd calibrate`, "
            "or read a table with `vlpd survey import`."
        )
    survey = without_saturated(site, survey)
    points_m = survey.points_m[np.isfinite(survey.rss).any(axis=1)]
    places = len(np.unique(np.round(points_m / _SAME_PLACE_M), axis=0))
    if places < fewest:
        raise InputError(
            f"The survey has too few points: {places}, and a map needs at least {fewest}. "
            "Survey more of the site; 25 points in a grid is a good start."
        )
    _check_readings(site, survey.rss)
    _check_spread(site, points_m)
    return survey


def without_saturated(site: Site, survey: Survey) -> Survey:
    """Such readings, and infinite ones, are made missing."""
    ceiling = np.inf if site.receiver.ceiling is None else site.receiver.ceiling
    usable = np.isfinite(survey.rss) & (survey.rss < ceiling * (1 - ROUNDING))
    return replace(survey, rss=np.where(usable, survey.rss, np.nan))


def _check_readings(site: Site, rss: Floats) -> None:
    for led, count in zip(site.led_ids, np.isfinite(rss).sum(axis=0), strict=True):
        if count < _FEWEST_READINGS:
            raise InputError(
                f"The survey has only {count} readings of {led} that are neither missing nor "
                f"saturated. Survey again with {led} working, or give it enabled = false."
            )
    least = max(site.receiver.floor or 0.0, 0.0)
    brightest = np.nanmax(rss, axis=0)
    changing = brightest - np.nanmin(rss, axis=0) > _LEAST_CHANGE * np.abs(brightest)
    if np.count_nonzero(changing & (brightest > least)) < 2:
        raise InputError(
            "The survey shows fewer than two LEDs whose light changes from place to place. "
            "Check with `vlpd monitor` that the board sees the LEDs, and survey again."
        )


def _check_spread(site: Site, points_m: Floats) -> None:
    centred_m = points_m - points_m.mean(axis=0)
    across_m = np.linalg.svd(centred_m, compute_uv=False)[1] / np.sqrt(len(points_m))
    # The site may be far larger than the room that was surveyed.
    room_m = min(*(site.high_m - site.low_m), np.hypot(*np.ptp(points_m, axis=0)))
    thin = across_m < _THINNEST * room_m
    if thin and not has_led_positions(site):
        raise InputError(
            "The survey's points lie along one line, so it cannot tell one side from the other. "
            "Add points off that line, or give each LED's position_m."
        )
