"""What a photodiode reads anywhere in a site: the paper's channel, then the board's limits."""

from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats, Led, Receiver, Site
from vlp_positioning.maps.channel import Lamps, Walls
from vlp_positioning.survey import Survey
from vlp_simulation.crystals import Crystals

# About the ratio in the paper's room at 20 W.
_PEAK_TO_NOISE = 300.0
_PEAK_TO_FLOOR = 20.0
_PEAK_TO_CEILING = 0.6
_PEAK_COUNTS = 300.0
# Half the span lies on each side of the ambient light, and reflections need some of that.
_FLICKER_TO_ADC_SPAN = 0.3
_MANY_BEATS_S = 3600.0
_FRAMES_PER_POINT, _SECONDS_PER_POINT = 20, 20.0  # of a survey


class Room:
    """A room with walls along the floor's outline. The same seed gives the same noise.

    RSS is in watts where the site gives every LED's power and the photodiode's area. Otherwise it
    is in counts, scaled to sit well within the receiver's `floor`, `ceiling` and `noise_sd`. With
    the `adc_range` of a bare ADC, it is scaled so that all the LEDs' flicker together fits in that.
    An LED that is not enabled needs no place, and is dark without one.

    The lamps of one LED add up, as if one clock switched them all, unless they are `beating`.
    """

    def __init__(
        self,
        site: Site,
        reflectance: float = 0.8,
        seed: int = 0,
        adc_range: tuple[float, float] | None = None,
        beating: bool = False,
    ) -> None:
        _check(site, reflectance)
        self.site = site
        self._lit = np.array([_is_overhead(led, site) for led in site.leds])
        site = replace(site, leds=tuple(compress(site.leds, self._lit)))
        self._lamps = Lamps(site)
        self._walls = Walls(site, reflectance) if reflectance else None
        self._crystals = Crystals(site, seed) if beating else None
        self._random = np.random.default_rng(seed)
        self._powers = _powers_w(site)
        under_leds = self._powers * self._lamps.led_gain(site.lamps_m[:, :2])
        scale = _rss_per_watt(site, under_leds, adc_range)
        self._powers *= scale
        peak_rss = scale * float(under_leds.max())
        noise_sd = site.receiver.noise_sd
        self.noise_sd = peak_rss / _PEAK_TO_NOISE if noise_sd is None else noise_sd

    def mean_rss(self, points_m: ArrayLike) -> Floats:
        """The light at (x, y) points before beats, noise and limits, shape (points, LEDs)."""
        places_m = np.asarray(points_m, dtype=float).reshape(-1, 2)
        gain = self._lamps.led_gain(places_m) + (self._walls.gain(places_m) if self._walls else 0)
        rss = np.zeros((len(places_m), len(self._lit)))
        rss[:, self._lit] = self._powers * gain
        return rss

    def beats(self, points_m: ArrayLike, times_s: ArrayLike | None = None) -> Floats:
        """The share of `mean_rss` that beating leaves at those times, or else at unrelated ones."""
        places_m = np.asarray(points_m, dtype=float).reshape(-1, 2)
        shares = np.ones((len(places_m), len(self._lit)))
        if self._crystals:
            if times_s is None:
                times_s = self._random.uniform(0, _MANY_BEATS_S, len(places_m))
            each_s = np.broadcast_to(np.asarray(times_s, dtype=float), len(places_m))
            shares[:, self._lit] = self._crystals.share_left(places_m, each_s)
        return shares

    def measure(self, points_m: ArrayLike, times_s: ArrayLike | None = None) -> Floats:
        """One noisy frame at each point: shape (LEDs,) for one point, (points, LEDs) for many."""
        frames = self.read(self.mean_rss(points_m) * self.beats(points_m, times_s))
        return frames.reshape(*np.shape(points_m)[:-1], -1)

    def survey(self, points_m: Floats) -> Survey:
        """As a person takes it, with a second of frames at each point."""
        light, starts_s = self.mean_rss(points_m), _SECONDS_PER_POINT * np.arange(len(points_m))
        beats = (self.beats(points_m, starts_s + s) for s in np.linspace(0, 1, _FRAMES_PER_POINT))
        frames = np.array([self.read(light * shares) for shares in beats])
        counts = np.full(len(points_m), len(frames))
        return Survey(points_m, frames.mean(axis=0), frames.std(axis=0, ddof=1), counts)

    def read(self, light: Floats) -> Floats:
        """What the board reports for this light: with noise, between its floor and its ceiling."""
        receiver = self.site.receiver
        rss = light + self._random.normal(0.0, self.noise_sd, light.shape)
        low = -np.inf if receiver.floor is None else receiver.floor
        return np.clip(rss, low, receiver.ceiling)

    def saturated(self, rss: Floats) -> NDArray[np.bool_]:
        """Which of these readings the board would flag."""
        ceiling = self.site.receiver.ceiling
        return rss >= (np.inf if ceiling is None else ceiling)


def _is_overhead(led: Led, site: Site) -> bool:
    return bool(led.places_m) and _lowest_m(led) > site.receiver.height_m


def _lowest_m(led: Led) -> float:
    return min(z_m for _, _, z_m in led.places_m)


def _check(site: Site, reflectance: float) -> None:
    if not 0 <= reflectance <= 1:
        raise InputError(f"The reflectance is {reflectance:g}. Give a number from 0 to 1.")
    if unplaced := [led.id for led in site.leds if led.enabled and not led.places_m]:
        raise InputError(
            f"A simulated room needs every LED's place, and {', '.join(unplaced)} "
            f"{'has' if len(unplaced) == 1 else 'have'} none. "
            "Add position_m = [x, y, z] to each [[led]], or have `vlpd plan` propose places."
        )
    for led in site.leds:
        if led.enabled and not _is_overhead(led, site):
            raise InputError(
                f"{led.id} is at z = {_lowest_m(led):g} m, not above the photodiode at "
                f"{site.receiver.height_m:g} m. Correct its position_m, or height_m."
            )


def _rss_per_watt(site: Site, under_leds_w: Floats, adc_range: tuple[float, float] | None) -> float:
    if adc_range:
        low, high = adc_range
        return _FLICKER_TO_ADC_SPAN * (high - low) / float(under_leds_w.sum(axis=1).max())
    if site.receiver.area_cm2 and all(led.power_w for led in site.leds):
        return 1.0
    return _peak(site.receiver) / float(under_leds_w.max())


def _powers_w(site: Site) -> Floats:
    """An LED whose power is not given is as bright as the average of the others."""
    given = [led.power_w for led in site.leds if led.power_w]
    usual_w = sum(given) / len(given) if given else 1.0
    return np.array([led.power_w or usual_w for led in site.leds], dtype=float)


def _peak(receiver: Receiver) -> float:
    """A brightest reading that suits whatever the site says of the receiver's units."""
    if receiver.ceiling:
        return _PEAK_TO_CEILING * receiver.ceiling
    least = (_PEAK_TO_FLOOR * (receiver.floor or 0), _PEAK_TO_NOISE * (receiver.noise_sd or 0))
    return max(least) or _PEAK_COUNTS
