"""From a place near a minimum of the cost to that minimum, by reweighted Gauss-Newton steps.

The unknowns are x, y, the log gain and the rise, in the order of the measurement model's rows.
"""

import math
from typing import NamedTuple

import numpy as np

from vlp_positioning.ellipse import Ellipse
from vlp_positioning.geometry import Floats, Pair
from vlp_positioning.maps.measurement import EXPECTED, SPARE, MeasurementModel
from vlp_positioning.solver.loss import FREEDOM, OUTLIER_SIGMAS, loss_nats
from vlp_positioning.solver.normal_equations import NormalEquations
from vlp_positioning.solver.observation import Observation

LOG_GAIN_LIMIT = math.log(25.0)  # either way: past this, the receiver's noise or range is all
KNOWN_RISE_VAR_M2 = 1e-10  # stands for zero, and can be inverted

_MOST_STEPS = 6
_LONGEST_STEP_DROPS = 0.125  # the light is nearly linear over this share of the lamps' height
_LONGEST_GAIN_STEP = 0.5  # as a logarithm
_HIGHEST_RISE_DROPS = 0.5  # the beams are not to be trusted further from where they were fitted
_IN_VIEW_DROPS = 2.0  # however little the light says, its lamps are about this near
_ROUGH = 0.04  # until the place is close, missing a reading by this share is the start's fault
_SETTLED_CHI2 = 2.0  # what is left after a step this small is far below the error
_USUAL_SIGMAS = 3.0  # with no residual past this, a rough step has weighed the LEDs rightly


class Conditions(NamedTuple):
    """What, apart from its place, decides a photodiode's readings, and the covariance of the two.

    `log_gain` is the logarithm of one factor on every reading: dimming, dust, or another receiver
    than the survey's. `rise_m` is its height above the survey's.
    """

    log_gain: float
    rise_m: float
    cov: Ellipse

    @property
    def gain(self) -> float:
        return math.exp(self.log_gain)


class Solution(NamedTuple):
    """A minimum of the cost.

    `cov_m2` allows for the `conditions`, which are those after this frame. `residuals` are in
    sigmas, and zero for a reading that says nothing. `expected` is the light at unit gain.
    `fit_nats` is the residuals' loss; `cost_nats` adds what makes it a negative log likelihood.
    """

    place_m: Pair
    cov_m2: Ellipse
    conditions: Conditions
    residuals: list[float]
    expected: Floats
    fit_nats: float
    cost_nats: float


def refine(
    model: MeasurementModel, seen: Observation, prior: Conditions, start_m: Pair, bounded: bool
) -> Solution:
    """Finds the place and the conditions together. Only a `bounded` place is kept in the site."""
    (x_m, y_m), (log_gain, rise_m, _) = start_m, prior
    free_rise = bool(rise_m) or prior.cov.yy > 2 * KNOWN_RISE_VAR_M2
    prior_information = prior.cov.inverse()
    drop_m = model.light.drop_m
    rough = True
    for steps_left in reversed(range(_MOST_STEPS)):
        terms, variance = model.linearise(x_m, y_m, rise_m if free_rise else None, seen.normal)
        gain = math.exp(log_gain)
        if gain < 1:  # The receiver's own noise does not dim with the lights.
            variance = variance + seen.noise_variance * (1 / gain**2 - 1)
        variance = variance * seen.variance_factor
        away = log_gain - prior.log_gain, rise_m - prior.rise_m
        sums = _weighted_sums(terms, variance, seen, gain, rough)
        equations = NormalEquations(sums, prior_information, away, _IN_VIEW_DROPS * drop_m)
        step = _limited(equations.step(), drop_m)
        if bounded and not model.holds(x_m + step[0], y_m + step[1]):
            step = _along_the_edge(model, x_m, y_m, step, equations)

        x_m, y_m = x_m + step[0], y_m + step[1]
        log_gain = _within(log_gain + step[2], LOG_GAIN_LIMIT)
        if free_rise:
            rise_m = _within(rise_m + step[3], _HIGHEST_RISE_DROPS * drop_m)
        if equations.chi2(step) < _SETTLED_CHI2 or not steps_left:
            residuals, breadth_nats = _residuals(terms, variance, step, seen, gain)
            if not rough or max(map(abs, residuals)) < _USUAL_SIGMAS:
                break
            rough = False

    away = log_gain - prior.log_gain, rise_m - prior.rise_m
    fit_nats = loss_nats(residuals) + prior_information.square(*away) / 2
    cov = equations.conditions_cov()
    return Solution(
        model.clamp(x_m, y_m) if bounded else (x_m, y_m),
        equations.cov_m2,
        Conditions(log_gain, rise_m, cov if free_rise else Ellipse(cov.xx, 0, KNOWN_RISE_VAR_M2)),
        residuals,
        terms[EXPECTED],
        fit_nats,
        fit_nats + breadth_nats + equations.occam_nats,
    )


def _weighted_sums(
    terms: Floats, variance: Floats, seen: Observation, gain: float, rough: bool
) -> list[list[float]]:
    """Puts the residuals in the spare row, and gives the products of the rows, weighted."""
    expected = terms[EXPECTED]
    residuals = np.subtract(seen.rss / gain, expected, out=terms[SPARE])
    tolerance = variance + np.square(_ROUGH * expected) if rough else variance
    squares = np.square(residuals) / tolerance
    telling = np.where(np.signbit(residuals), squares < OUTLIER_SIGMAS**2, seen.lit)
    weights = telling / ((FREEDOM + squares) * variance) * (FREEDOM + 1)
    sums: list[list[float]] = (terms * weights).dot(terms.T).tolist()
    return sums


def _limited(step: list[float], drop_m: float) -> list[float]:
    """No further than the light is nearly linear."""
    dx_m, dy_m, more_gain, more_rise_m = step
    too_far = max(
        math.hypot(dx_m, dy_m, more_rise_m) / (_LONGEST_STEP_DROPS * drop_m),
        abs(more_gain) / _LONGEST_GAIN_STEP,
    )
    return [each / too_far for each in step] if too_far > 1 else step


def _along_the_edge(
    model: MeasurementModel, x_m: float, y_m: float, step: list[float], equations: NormalEquations
) -> list[float]:
    """The best step that ends on the edge which this one crosses."""
    free_x, free_y = x_m + step[0], y_m + step[1]
    to_x, to_y = model.clamp(free_x, free_y)
    xx, xy, yy = equations.cov_m2
    if to_x != free_x:
        to_x, to_y = model.clamp(to_x, free_y + (to_x - free_x) * xy / xx)
    else:
        to_x, to_y = model.clamp(free_x + (to_y - free_y) * xy / yy, to_y)
    return _limited(equations.with_conditions(to_x - x_m, to_y - y_m), model.light.drop_m)


def _residuals(
    terms: Floats, variance: Floats, step: list[float], seen: Observation, gain: float
) -> tuple[list[float], float]:
    """In sigmas, as they are after the step; and the sum of the logarithms of those sigmas."""
    sd = np.sqrt(variance)
    after = np.dot([*step, -1.0], terms) / sd
    residuals = [
        -over if lit or over > 0 else 0.0
        for over, lit in zip(after.tolist(), seen.lit.tolist(), strict=True)
    ]
    return residuals, float(np.log(sd * gain).dot(seen.lit))


def _within(value: float, limit: float) -> float:
    return -limit if value < -limit else limit if value > limit else value
