"""The light in the pose graph: each sample's readings against the lamps' beams.

Readings are compared as square roots, in a unit that makes bright ones about 1.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from vlp_calibration.drive.graph import Graph
from vlp_calibration.drive.least_squares import Noise, Slopes, State
from vlp_calibration.drive.residual_field import ResidualField
from vlp_calibration.drive.robot import ROBOT_UNKNOWNS, Places, photodiode_places
from vlp_calibration.drive.walls import SETBACKS_M, SIDES, Reflections
from vlp_calibration.fitting.beams import PEAK, X, Y, beam_with_slopes
from vlp_positioning.geometry import ROUNDING, Floats, Site
from vlp_positioning.maps.raster import Indices
from vlp_positioning.survey import Survey

# The shared unknowns after the robot's: what the lamps have in common; the logarithm of the walls'
# usual reflectance at each setback, and of each wall's; six for each lamp's beam; and the weights
# of the residual field.
USUAL_FALLOFF, USUAL_HEIGHT, USUAL_GLOW = range(ROBOT_UNKNOWNS, ROBOT_UNKNOWNS + 3)
USUAL_REFLECTANCES = USUAL_GLOW + 1 + np.arange(len(SETBACKS_M))
REFLECTANCES = USUAL_REFLECTANCES[-1] + 1 + np.arange(len(SETBACKS_M) * SIDES)
_FIRST_BEAM = int(REFLECTANCES[-1]) + 1

DIM = 0.01  # below this, noise no longer shrinks with the signal
# Of a root: the noise that is constant in RSS, that grows with its root, and in proportion to it.
_FIRST_LIGHT_SD = np.array([0.002, 0.02, 0.01])
_LEAST_LIGHT_SD = 1e-4
_LIGHT_FREEDOM = 4.0  # heavy tails, for shadows


def light_noise() -> Noise:
    return Noise(_FIRST_LIGHT_SD**2, _LIGHT_FREEDOM)


def root(rss: Floats) -> Floats:
    return np.sqrt(np.maximum(rss, -DIM / 2) + DIM)


class Expected(NamedTuple):
    """`roots` is (points, LEDs), and `gradients` (points, LEDs, 2). The `slopes` by the shared
    unknowns have a row for each point and LED."""

    roots: Floats
    gradients: Floats
    slopes: list[Slopes]


@dataclass(frozen=True, eq=False)
class LightModel:
    """`led` (lamps,) is each lamp's column among the readings. `floor` is in the `unit`."""

    led: Indices
    unit: float
    floor: float
    walls: Reflections | None = None
    field: ResidualField | None = None

    @classmethod
    def of(cls, site: Site, rss: Floats) -> Self:
        brightest = np.quantile(np.nan_to_num(rss), 0.99, axis=0)
        unit = float(np.quantile(brightest[brightest > 0], 0.75, method="higher"))
        floor = -np.inf if site.receiver.floor is None else site.receiver.floor / unit
        return cls(np.arange(len(site.leds)), unit, floor * (1 + ROUNDING))

    @property
    def beam_columns(self) -> Indices:
        """Where each lamp's beam is among the shared unknowns, shape (lamps, 6)."""
        return _FIRST_BEAM + np.arange(6 * len(self.led)).reshape(-1, 6)

    @property
    def first_weight(self) -> int:
        return _FIRST_BEAM + 6 * len(self.led)

    def roots(self, rss: Floats) -> Floats:
        """Of readings in the board's unit."""
        return root(np.maximum(rss / self.unit, self.floor))

    def rss(self, roots: Floats) -> Floats:
        return self.unit * (roots**2 - DIM)

    def misses(self, expected: Floats, seen: Floats) -> Floats:
        """Between roots. Zero for a missing reading, and for one under the floor as expected."""
        hidden = np.maximum(expected, seen) <= root(np.array(self.floor))
        return np.where(hidden | np.isnan(seen), 0.0, expected - seen)

    def expected(self, shared: Floats, points_m: Floats) -> Expected:
        beams = shared[self.beam_columns]
        each = [beam_with_slopes(beam, points_m) for beam in beams]
        light, by_beam = (np.stack(part, axis=1) for part in zip(*each, strict=True))
        gradients = -by_beam[..., [X, Y]]
        by_lamp = [(self.beam_columns, by_beam)]
        if self.walls:
            peaks = np.exp(beams[:, PEAK, None])
            reflectances = np.exp(np.minimum(shared[REFLECTANCES], 1))
            by_wall = peaks * self.walls.by_wall(points_m, reflectances)
            by_beam[..., PEAK] = light = light + by_wall.sum(axis=-1)
            gradients += peaks * self.walls.gradients(points_m, reflectances)
            by_lamp.append((REFLECTANCES, by_wall))

        of_led = np.eye(self.led.max() + 1)[self.led]
        roots = root(light @ of_led)
        steepness = 1 / (2 * roots[:, self.led, None])
        gradients = of_led.T @ (steepness * gradients)
        rows = np.arange(roots.size).reshape(roots.shape)
        slopes = [Slopes(rows[:, self.led, None], at, steepness * by) for at, by in by_lamp]
        if self.field:
            splines = self.field.knots.splines(points_m)
            numbers = self.field.weight[splines.knots]
            columns, used = self.first_weight + numbers, numbers >= 0
            weights = (shared[columns] * used).transpose(0, 2, 1)
            roots = roots + (weights @ splines.values[..., None])[..., 0]
            gradients += weights @ splines.gradients
            slopes.append(Slopes(rows[:, None], columns, splines.values[..., None] * used))
        return Expected(roots, gradients, slopes)


class Readings:
    """A factor with a miss for each LED at each sample of a drive, or each point of a survey."""

    def __init__(self, source: Graph | Survey, model: LightModel, noise: Noise) -> None:
        self._source, self._model, self.noise = source, model, noise
        self.seen = model.roots(source.rss)
        light = np.nan_to_num(self.seen, nan=1.0) ** 2
        terms = [1 / (light * source.frames[:, None]), np.ones_like(light), light]
        self.terms = np.stack(terms, axis=-1).reshape(-1, 3)
        self.least_variance: Floats | float = _LEAST_LIGHT_SD**2

    def linearise(self, state: State) -> tuple[Floats, list[Slopes]]:
        if isinstance(self._source, Graph):
            places = photodiode_places(self._source, state)
        else:
            places = Places.fixed(self._source.points_m)
        expected = self._model.expected(state.shared, places.places_m)
        misses = self._model.misses(expected.roots, self.seen)
        rows, telling = np.arange(misses.size).reshape(*misses.shape, 1), misses.ravel() != 0
        by_place = Slopes(rows, places.columns[:, None], expected.gradients @ places.slopes)
        return misses.ravel(), [
            each._replace(values=each.values * telling[np.asarray(each.rows)])
            for each in (by_place, *expected.slopes)
        ]
