"""The light in the pose graph: each sample's readings against the lamps' beams.

Readings are compared as square roots, in a unit that makes bright ones about 1.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from vlp_calibration.drive.expectation import lamp_leds
from vlp_calibration.drive.graph import Graph
from vlp_calibration.drive.least_squares import Noise, Slopes, State
from vlp_calibration.drive.residual_field import ResidualField
from vlp_calibration.drive.robot import ROBOT_UNKNOWNS, Places, photodiode_places
from vlp_calibration.drive.walls import SIDES, Reflections
from vlp_calibration.fitting.beams import PEAK, X, Y, beam_with_slopes
from vlp_positioning.geometry import ROUNDING, Floats, Mask, Site
from vlp_positioning.maps.raster import Indices
from vlp_positioning.survey import Survey

# The shared unknowns after the robot's: what the lamps have in common, and what the walls have; the
# logarithm of each wall's reflectance, and its setback; six for each lamp's beam; and the weights
# of the residual field.
USUAL_FALLOFF, USUAL_HEIGHT, USUAL_GLOW = range(ROBOT_UNKNOWNS, ROBOT_UNKNOWNS + 3)
USUAL_REFLECTANCE, USUAL_SETBACK = USUAL_GLOW + 1, USUAL_GLOW + 2
REFLECTANCES, SETBACKS = USUAL_SETBACK + 1 + np.arange(2 * SIDES).reshape(2, SIDES)
_FIRST_BEAM = int(SETBACKS[-1]) + 1

DIM = 0.01  # below this, noise no longer shrinks with the signal
# Of a root: the noise that is constant in RSS, that grows with its root, and in proportion to it.
_FIRST_LIGHT_SD = np.array([0.002, 0.02, 0.01])
# Lamps that share a frequency beat, are hidden by inner walls, and begin as guesses.
_SHARING_SD = 0.3
_LEAST_LIGHT_SD = 1e-4
_LIGHT_FREEDOM = 4.0  # heavy tails, for shadows
_NEAREST_LAMPS = 4  # of one frequency: those around a place. The rest add a faint and even glow


def light_noise(model: "LightModel") -> Noise:
    return Noise(np.maximum(_FIRST_LIGHT_SD, [0, model.first_sd, 0]) ** 2, _LIGHT_FREEDOM)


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
        return cls(lamp_leds(site), unit, floor * (1 + ROUNDING))

    @property
    def beam_columns(self) -> Indices:
        """Where each lamp's beam is among the shared unknowns, shape (lamps, 6)."""
        return _FIRST_BEAM + np.arange(6 * len(self.led)).reshape(-1, 6)

    @property
    def sharing(self) -> Mask:
        """Which lamps share their frequency with another."""
        sharing: Mask = np.bincount(self.led)[self.led] > 1
        return sharing

    @property
    def first_sd(self) -> float:
        """Of a root, for what the beams are expected to miss beyond the usual noise."""
        return _SHARING_SD if self.sharing.any() else 0.0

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
        near = self._lamps_near(beams, points_m)
        light, by_beam = _beams_with_slopes(beams, near, points_m)
        gradients = -by_beam[..., [X, Y]]
        by_lamp = [(self.beam_columns[near], by_beam)]
        if self.walls:
            peaks, theirs = np.exp(beams[near, PEAK, None]), (np.arange(len(near))[:, None], near)
            reflectances = np.exp(np.minimum(shared[REFLECTANCES], 1))
            of_walls = self.walls.light(points_m, reflectances, shared[SETBACKS])
            by_wall, by_setback, wall_gradients = (peaks * each[theirs] for each in of_walls)
            by_beam[..., PEAK] = light = light + by_wall.sum(axis=-1)
            gradients += wall_gradients
            by_lamp += [(REFLECTANCES, by_wall), (SETBACKS, by_setback)]

        leds = self.led[near[0]]
        of_led = np.eye(leds.max() + 1)[leds]
        roots = root(light @ of_led)
        steepness = 1 / (2 * roots[:, leds, None])
        gradients = of_led.T @ (steepness * gradients)
        rows = np.arange(roots.size).reshape(roots.shape)
        slopes = [Slopes(rows[:, leds, None], at, steepness * by) for at, by in by_lamp]
        if self.field:
            splines = self.field.knots.splines(points_m)
            numbers = self.field.weight[splines.knots]
            columns, used = self.first_weight + numbers, numbers >= 0
            weights = (shared[columns] * used).transpose(0, 2, 1)
            roots = roots + (weights @ splines.values[..., None])[..., 0]
            gradients += weights @ splines.gradients
            slopes.append(Slopes(rows[:, None], columns, splines.values[..., None] * used))
        return Expected(roots, gradients, slopes)

    def _lamps_near(self, beams: Floats, points_m: Floats) -> Indices:
        """The lamps that count at each point, LED by LED, shape (points, lamps that count)."""
        columns = []
        for lamps in np.split(np.arange(len(beams)), np.flatnonzero(np.diff(self.led)) + 1):
            if len(lamps) > _NEAREST_LAMPS:
                lamps = lamps[KDTree(beams[lamps][:, [X, Y]]).query(points_m, _NEAREST_LAMPS)[1]]
            columns.append(np.broadcast_to(lamps, (len(points_m), lamps.shape[-1])))
        return np.hstack(columns)


def _beams_with_slopes(beams: Floats, near: Indices, points_m: Floats) -> tuple[Floats, Floats]:
    """The light of the lamps `near` each point, and its slopes by their own six parameters."""
    light, slopes = np.empty(near.shape), np.empty((*near.shape, 6))
    for column, lamps in enumerate(near.T):
        for lamp in np.flatnonzero(np.bincount(lamps)):
            rows = np.flatnonzero(lamps == lamp)
            light[rows, column], slopes[rows, column] = beam_with_slopes(
                beams[lamp], points_m[rows]
            )
    return light, slopes


class Readings:
    """A factor with a miss for each LED at each sample of a drive, or each point of a survey.

    `beam_sd` is how far the beams may be off at each reading, as a root, whatever the noise.
    """

    def __init__(
        self, source: Graph | Survey, model: LightModel, noise: Noise, beam_sd: Floats | float = 0.0
    ) -> None:
        self._source, self._model, self.noise = source, model, noise
        self.seen = model.roots(source.rss)
        light = np.nan_to_num(self.seen, nan=1.0) ** 2
        terms = [1 / (light * source.frames[:, None]), np.ones_like(light), light]
        self.terms = np.stack(terms, axis=-1).reshape(-1, 3)
        self.least_variance: Floats | float = _LEAST_LIGHT_SD**2 + np.ravel(beam_sd) ** 2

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
