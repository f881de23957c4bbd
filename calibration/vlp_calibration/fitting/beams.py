"""Physics first: each lamp's light as a Lambertian beam.

A beam is `peak × ((1 + d²/height²)^-falloff + glow)`, where d is the distance along the floor
from its centre. `falloff` is (order + 3) / 2, and `glow` stands for light scattered by the room.

Where lamps share a frequency their beams add. Those have no glow, and end some way from the lamp,
so that the light at a place takes as long to find in a building as in a room.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vlp_positioning.geometry import Floats
from vlp_positioning.maps.beams import Beams
from vlp_positioning.maps.raster import Indices

# The columns of a beam's parameters. Those that must stay positive are logarithms.
PEAK, FALLOFF, X, Y, HEIGHT, GLOW = range(6)

_REACH_DROPS = 8.0  # this many heights from a lamp, its light has fallen to 1 part in 4,000
_LARGEST_LOG = 20.0  # keeps a wild step of a solver from overflowing
_BLOCK_DROPS = 4.0  # places this near each other are lit by much the same lamps


class BeamLight(NamedTuple):
    """What the beams give at some places, each (places, LEDs) or one LED's column of that.

    Lamps on separate crystals drift in and out of step, and a reading swings with them. Its
    variance is then about half of `beating`, the summed squares of all but the brightest lamp.
    """

    rss: Floats
    beating: Floats

    def pick(self, rows: Indices | slice, led: int | slice = slice(None)) -> "BeamLight":
        return BeamLight(self.rss[rows, led], self.beating[rows, led])


@dataclass(frozen=True, eq=False)
class BeamFit:
    """`parameters` and their prior `sd` are (lamps, 6). `led` is each lamp's column, ascending."""

    parameters: Floats
    sd: Floats
    led: Indices

    @property
    def leds(self) -> int:
        return int(self.led[-1]) + 1

    @property
    def drop_m(self) -> float:
        """The usual height above the receiver, which sets the scale of every feature of the map."""
        return float(np.exp(np.median(self.parameters[:, HEIGHT])))

    def peak(self, led: int) -> float:
        return float(np.exp(np.median(self.parameters[self.led == led, PEAK])))

    def lamps(self, unit: float) -> Beams:
        """The direct light alone, in the board's units of RSS."""
        peak, falloff, drop_m = _positives(self.parameters)
        centre_m = self.parameters[:, [X, Y]]
        return Beams(self.leds, self.led, centre_m, drop_m, 2 * falloff - 3, unit * peak)

    def at(self, points_m: Floats) -> BeamLight:
        light = BeamLight(*np.zeros((2, len(points_m), self.leds)))
        blocks = list(_blocks(points_m, _BLOCK_DROPS * self.drop_m))
        for led in range(self.leds):
            beams = self.parameters[self.led == led]
            if len(beams) == 1:
                light.rss[:, led] = _direct(beams, points_m)[0][0]
                light.rss[:, led] += self.peak(led) * beams[0, GLOW]
                continue
            for rows in blocks:
                each = shared_light(beams, points_m[rows])
                light.rss[rows, led] = each.sum(axis=0)
                each *= each
                light.beating[rows, led] = each.sum(axis=0) - each.max(axis=0, initial=0)
        return light

    def lamps_near(self, led: int, points_m: Floats, reach_drops: float) -> Indices:
        """The rows of the LED's only lamp, or of those among several that are near the points."""
        lamps = np.flatnonzero(self.led == led)
        if len(lamps) == 1:
            return lamps
        return lamps[_drops_away(self.parameters[lamps], points_m) < reach_drops]

    def leeway(self, lamps: Indices, points_m: Floats) -> Floats:
        """How the light moves with one prior sd of each parameter, shape (points, 6 × lamps)."""
        slopes = _with_slopes(self.parameters[lamps], points_m)[1]
        return slopes * self.sd[lamps].ravel()


def beam_with_slopes(beam: Floats, points_m: Floats) -> tuple[Floats, Floats]:
    """One beam's RSS (points,) and its slopes by the parameters (points, 6)."""
    rss, slopes = _with_slopes(beam[None], points_m)
    return rss[0], slopes


def shared_with_slopes(beams: Floats, points_m: Floats) -> tuple[Floats, Floats]:
    """The sum of beams that share a frequency, and its slopes, less those of their fading out."""
    return shared_light(beams, points_m).sum(axis=0), _with_slopes(beams, points_m)[1]


def shared_light(beams: Floats, points_m: Floats) -> Floats:
    """The RSS of each of the beams that reach the points, shape (some of the beams, points)."""
    rss, away = _direct(beams[_drops_away(beams, points_m) < _REACH_DROPS], points_m)
    faded: Floats = rss * np.square(np.maximum(1 - np.square(away / _REACH_DROPS**2), 0))
    return faded


def _positives(beams: Floats) -> Floats:
    """The peaks, falloffs and heights."""
    logs = np.clip(beams[:, [PEAK, FALLOFF, HEIGHT]], -_LARGEST_LOG, _LARGEST_LOG)
    return np.exp(logs).T


def _direct(beams: Floats, points_m: Floats) -> tuple[Floats, Floats]:
    """The RSS without the glow, and d²/height², each of shape (beams, points)."""
    peak, falloff, height_m = _positives(beams)[..., None]
    away = np.square(points_m[:, 0] - beams[:, [X]]) + np.square(points_m[:, 1] - beams[:, [Y]])
    away /= height_m**2
    return peak * (1 + away) ** -falloff, away


def _with_slopes(beams: Floats, points_m: Floats) -> tuple[Floats, Floats]:
    """Each beam's RSS (beams, points), and the slopes of their sum (points, 6 × beams)."""
    peak, falloff, height_m = _positives(beams)[..., None]
    direct, away = _direct(beams, points_m)
    steepness = 2 * falloff * direct / (1 + away)
    slopes = np.empty((len(beams), 6, len(points_m)))
    slopes[:, PEAK] = rss = direct + peak * beams[:, [GLOW]]
    slopes[:, FALLOFF] = -falloff * np.log1p(away) * direct
    slopes[:, X] = steepness * (points_m[:, 0] - beams[:, [X]]) / height_m**2
    slopes[:, Y] = steepness * (points_m[:, 1] - beams[:, [Y]]) / height_m**2
    slopes[:, HEIGHT] = steepness * away
    slopes[:, GLOW] = peak
    return rss, slopes.reshape(-1, len(points_m)).T


def _drops_away(beams: Floats, points_m: Floats) -> Floats:
    """From each beam to the box that holds the points, in its own heights."""
    centres_m = beams[:, [X, Y]]
    inside_m = np.clip(centres_m, points_m.min(axis=0), points_m.max(axis=0))
    away: Floats = np.hypot(*(centres_m - inside_m).T) / _positives(beams)[2]
    return away


def _blocks(points_m: Floats, side_m: float) -> Iterator[Indices]:
    """The rows of the points, square by square."""
    column, row = ((points_m - points_m.min(axis=0)) // side_m).T
    squares = column * math.ceil(row.max() + 1) + row
    order = np.argsort(squares, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(squares[order])) + 1)
