"""Shares a few frequencies among many lamps, so that no two places look alike.

Lamps of one frequency should be far apart, but the pattern that does that best repeats itself.
So they are spread from a random start, and then changed wherever two places still look alike.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from vlp_calibration.planning.look_alikes import ALIKE_SD, LookAlikes
from vlp_positioning.geometry import Floats, Led, Site
from vlp_positioning.maps.raster import Indices

_PEAK_TO_NOISE = 300.0  # of a lamp from straight below, as in the paper's room
_REACH_DROPS = 5.0  # further to the side, a lamp's light is under half the noise
_NEAR_DROPS = 1.5  # within this, a change of one lamp's frequency is tried out
_PLACES_PER_LAMP = 25
_MOST_PLACES = 60_000
_NEIGHBOURS = 24  # lamps that count towards one's crowding
_SPREADING_SWEEPS = 6
_MOST_ROUNDS = 12
_MOST_LAMP_ROUNDS = 8000  # a round's time follows the lamps, so a vast building gets fewer
_OTHER_CHOICES = 2  # the least crowded frequencies that a lamp may change to
_MOST_CROWDING = 1 / 3  # of the nearest lamp's light: no diagonal neighbour may come to share
_WANTED_SD = 1.25 * ALIKE_SD  # a margin, since real lamps are not the ideal ones used here


def shared_leds(site: Site, lamps_m: Floats, count: int) -> tuple[Led, ...]:
    """LEDs L1 to L`count` with the lamps (lamps, 3) shared among them. The result repeats."""
    leds = assign_frequencies(site, lamps_m, count)
    return tuple(
        Led(f"L{number}", positions_m=tuple(lamps_m[leds == led].tolist()))
        for number, led in enumerate(np.unique(leds), 1)
    )


def assign_frequencies(site: Site, lamps_m: Floats, count: int) -> Indices:
    """For each lamp, which of `count` frequencies it gets. The site gives the floor and height."""
    if len(lamps_m) <= count:
        return np.arange(len(lamps_m))
    sharing = _Sharing(site, lamps_m, count)
    best_leds, least_alike = sharing.leds.copy(), np.inf
    for _ in range(int(np.clip(_MOST_LAMP_ROUNDS // len(lamps_m), 2, _MOST_ROUNDS))):
        likeness = sharing.compare_places()
        if likeness.sum() < least_alike:
            best_leds, least_alike = sharing.leds.copy(), likeness.sum()
        if not sharing.mend(likeness):
            break
    return best_leds


class _Sharing:
    """A choice of `leds` for the lamps, and the light that ideal lamps then give on the floor."""

    def __init__(self, site: Site, lamps_m: Floats, count: int) -> None:
        self._count = count
        self._lamps_m, self._drops_m = lamps_m[:, :2], lamps_m[:, 2] - site.receiver.height_m
        self._drop_m = float(np.median(self._drops_m))
        self._coupling = _coupling(self._lamps_m, self._drop_m)
        self.leds = self._spread()
        places = min(_PLACES_PER_LAMP * max(len(lamps_m), 40), _MOST_PLACES)
        self._places_m, self._step_m = site.free_lattice(places)
        self._floor = KDTree(self._places_m)
        self._light = np.zeros((len(self._places_m), count, 3))  # RSS, and its slope in x and y
        for lamp, led in enumerate(self.leds):
            places_lit, light = self._light_of(lamp, _REACH_DROPS)
            self._light[places_lit, led] += light

    def compare_places(self) -> Floats:
        """How alike each place is to some other. Trials are judged against the light as of now."""
        rss, slopes = self._light[..., 0], self._light[..., 1:]
        self._alikes = LookAlikes(self._places_m, self._step_m, rss, slopes, 1 / _PEAK_TO_NOISE)
        return self._likeness(self._places_m, rss)

    def mend(self, likeness: Floats) -> bool:
        """Changes lamps over the places that look alike, the worst first. False if none helps."""
        _, above = KDTree(self._lamps_m).query(self._places_m[likeness > 0], 3)
        blame = np.bincount(above.ravel(), likeness[likeness > 0].repeat(3))[: len(self.leds)]
        changed_m = np.full((1, 2), np.inf)
        for lamp in np.argsort(-blame, kind="stable")[: np.count_nonzero(blame)]:
            # Next to a change, the comparison is out of date until the next round.
            fresh = np.hypot(*(changed_m - self._lamps_m[lamp]).T).min() > 2 * self._drop_m
            if fresh and self._improve(lamp, likeness):
                changed_m = np.vstack([changed_m, self._lamps_m[lamp]])
        return len(changed_m) > 1

    def _improve(self, lamp: int, likeness: Floats) -> bool:
        crowding, led = self._crowding(self.leds, lamp), self.leds[lamp]
        if np.count_nonzero(self.leds == led) == 1:
            return False
        nearest = self._coupling[[lamp]].max()
        near, light = self._light_of(lamp, _NEAR_DROPS)
        for other in [each for each in np.argsort(crowding) if each != led][:_OTHER_CHOICES]:
            if crowding[other] > max(crowding[led], _MOST_CROWDING * nearest):
                break
            rss = self._light[near, :, 0]
            rss[:, [led, other]] += light[:, :1] * [-1, 1]
            if self._likeness(self._places_m[near], rss).sum() < likeness[near].sum():
                lit, light = self._light_of(lamp, _REACH_DROPS)
                self._light[lit, led] -= light
                self._light[lit, other] += light
                self.leds[lamp] = other
                return True
        return False

    def _likeness(self, places_m: Floats, rss: Floats) -> Floats:
        return np.maximum(_WANTED_SD - self._alikes.difference_sd(places_m, rss), 0) ** 2

    def _spread(self) -> Indices:
        """Each lamp in turn takes the frequency that is weakest around it."""
        random = np.random.default_rng(0)
        leds = random.permutation(len(self._lamps_m)) % self._count
        for _ in range(_SPREADING_SWEEPS):
            for lamp in random.permutation(len(leds)):
                crowding = self._crowding(leds, lamp)
                if crowding.min() < crowding[leds[lamp]]:
                    leds[lamp] = crowding.argmin()
        return leds

    def _crowding(self, leds: Indices, lamp: int) -> Floats:
        """The light of each frequency under this lamp, from the lamps around it."""
        row = slice(*self._coupling.indptr[lamp : lamp + 2])
        around, light = self._coupling.indices[row], self._coupling.data[row]
        return np.bincount(leds[around], light, self._count).astype(float)

    def _light_of(self, lamp: int, reach_drops: float) -> tuple[Indices, Floats]:
        """The places within reach, and this lamp's RSS and its slope there, shape (places, 3)."""
        centre_m, drop_m = self._lamps_m[lamp], self._drops_m[lamp]
        near = np.array(self._floor.query_ball_point(centre_m, reach_drops * drop_m), dtype=np.intp)
        away_m = self._places_m[near] - centre_m
        distance_m2 = np.sum(away_m**2, axis=1, keepdims=True) + drop_m**2
        rss = (self._drop_m * drop_m / distance_m2) ** 2
        return near, np.hstack([rss, -4 * rss * away_m / distance_m2])


def _coupling(lamps_m: Floats, drop_m: float) -> csr_array:
    """The light of its neighbours under each lamp, as a share of its own."""
    apart_m, others = KDTree(lamps_m).query(lamps_m, range(2, min(_NEIGHBOURS, len(lamps_m)) + 1))
    light = (1 + (apart_m / drop_m) ** 2) ** -2.0
    starts = np.arange(len(lamps_m) + 1) * others.shape[1]
    return csr_array((light.ravel(), others.ravel(), starts), shape=(len(lamps_m),) * 2)
