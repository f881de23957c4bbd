"""What a photodiode reads anywhere in a site: the paper's channel, then the board's limits."""

from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats, Led, Receiver, Site
from vlp_positioning.maps.channel import Walls, direct_gain

# About the ratio in the paper's room at 20 W.
_PEAK_TO_NOISE = 300.0
_PEAK_TO_FLOOR = 20.0
_PEAK_TO_CEILING = 0.6
_PEAK_COUNTS = 300.0
# Half the span lies on each side of the ambient light, and reflections need some of that.
_FLICKER_TO_ADC_SPAN = 0.3


class Room:
    """A room with walls at the site's edges. The same seed gives the same noise.

    RSS is in watts where the site gives every LED's power and the photodiode's area. Otherwise it
    is in counts, scaled to sit well within the receiver's `floor`, `ceiling` and `noise_sd`. With
    the `adc_range` of a bare ADC, it is scaled so that all the LEDs' flicker together fits in that.
    An LED that is not enabled needs no place, and is dark without one.
    """

    def __init__(
        self,
        site: Site,
        reflectance: float = 0.8,
        seed: int = 0,
        adc_range: tuple[float, float] | None = None,
    ) -> None:
        _check(site, reflectance)
        self.site = site
        self._lit = np.array([_is_overhead(led, site) for led in site.leds])
        self._lamps = site = replace(site, leds=tuple(compress(site.leds, self._lit)))
        self._walls = Walls(site, reflectance)
        self._random = np.random.default_rng(seed)
        self._powers = _powers_w(site)
        under_leds = self._powers * direct_gain(site.led_positions_m[:, :2], site)
        scale = _rss_per_watt(site, under_leds, adc_range)
        self._powers *= scale
        peak_rss = scale * float(under_leds.max())
        noise_sd = site.receiver.noise_sd
        self.noise_sd = peak_rss / _PEAK_TO_NOISE if noise_sd is None else noise_sd

    def mean_rss(self, points_m: ArrayLike) -> Floats:
        """The light at (x, y) points before noise, floor and ceiling, shape (points, LEDs)."""
        places_m = np.asarray(points_m, dtype=float).reshape(-1, 2)
        gain = direct_gain(places_m, self._lamps) + self._walls.gain(places_m)
        rss = np.zeros((len(places_m), len(self._lit)))
        rss[:, self._lit] = self._powers * gain
        return rss

    def measure(self, points_m: ArrayLike) -> Floats:
        """One noisy frame at each point: shape (LEDs,) for one point, (points, LEDs) for many."""
        frames = self.read(self.mean_rss(points_m))
        return frames.reshape(*np.shape(points_m)[:-1], -1)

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
    return led.position_m is not None and led.position_m[2] > site.receiver.height_m


def _check(site: Site, reflectance: float) -> None:
    if not 0 <= reflectance <= 1:
        raise InputError(f"The reflectance is {reflectance:g}. Give a number from 0 to 1.")
    if unplaced := [led.id for led in site.leds if led.enabled and led.position_m is None]:
        raise InputError(
            f"A simulated room needs every LED's place, and {', '.join(unplaced)} "
            f"{'has' if len(unplaced) == 1 else 'have'} none. "
            "Add position_m = [x, y, z] to each [[led]]."
        )
    for led in site.leds:
        if led.enabled and led.position_m and not _is_overhead(led, site):
            raise InputError(
                f"{led.id} is at z = {led.position_m[2]:g} m, not above the photodiode at "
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
