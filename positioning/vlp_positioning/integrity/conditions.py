"""A Kalman filter on a photodiode's gain and height, with separate predict and update."""

import math

from vlp_positioning.ellipse import Ellipse
from vlp_positioning.solver.gauss_newton import KNOWN_RISE_VAR_M2, Conditions

# Standard deviations of the log gain.
_SURVEYED_GAIN_SD = 0.02  # how far lamps and receiver wander between the survey and today
_LEARNED_GAIN_SD = 0.003  # what is left of that once the robot has driven about
_DRIFT_SD = 0.012  # in a second, just after a change: a dimmer may still be moving
_UNKNOWN_GAIN_SD = 0.3  # about a rough guess from one frame
_UNKNOWN_RISE_DROPS = 0.15  # in heights of the lamps: another mast, or a platform

SETTLING_S = 10.0  # a dimmer's fade lasts no longer
_LONGEST_DRIFT_S = 1.0  # a longer gap is left to the test for another gain
_LEAST_FRACTION = 0.01  # of a frame: less is not worth the arithmetic
_DISTINCT_CHI2 = 4.0  # two sigmas

AS_SURVEYED = Conditions(0.0, 0.0, Ellipse(_SURVEYED_GAIN_SD**2, 0.0, KNOWN_RISE_VAR_M2))
KNOWN_AS_SURVEYED = Conditions(0.0, 0.0, Ellipse(_LEARNED_GAIN_SD**2, 0.0, KNOWN_RISE_VAR_M2))


def with_any_gain(conditions: Conditions, log_gain: float) -> Conditions:
    return Conditions(
        log_gain, conditions.rise_m, Ellipse(_UNKNOWN_GAIN_SD**2, 0, conditions.cov.yy)
    )


def with_any_height(conditions: Conditions, drop_m: float) -> Conditions:
    """The gain starts afresh too, since it may have been making up for the height."""
    gain_variance = _SURVEYED_GAIN_SD**2 + conditions.log_gain**2
    cov = Ellipse(gain_variance, 0, (_UNKNOWN_RISE_DROPS * drop_m) ** 2)
    return Conditions(0.0, conditions.rise_m, cov)


def are_distinct(first: Conditions, second: Conditions, slack: float = 0.0) -> bool:
    """`slack` is added to both standard deviations: of the log gain, and in metres."""
    apart = first.log_gain - second.log_gain, first.rise_m - second.rise_m
    cov = first.cov.plus(second.cov).widened(plus=slack**2)
    return cov.inverse().square(*apart) > _DISTINCT_CHI2


def distance_nats(prior: Conditions, found: Conditions) -> float:
    apart = found.log_gain - prior.log_gain, found.rise_m - prior.rise_m
    return prior.cov.inverse().square(*apart) / 2


def unrest(since_change_s: float) -> float:
    """One just after the light has changed, fading to zero."""
    return math.exp(-since_change_s / SETTLING_S)


def predict(conditions: Conditions, gap_s: float, since_change_s: float) -> Conditions:
    drift = unrest(since_change_s) * _DRIFT_SD**2
    log_gain, rise_m, (gain, both, rise) = conditions
    gain = min(gain + drift * min(gap_s, _LONGEST_DRIFT_S), max(gain, _SURVEYED_GAIN_SD**2))
    return Conditions(log_gain, rise_m, Ellipse(gain, both, rise))


def update(prior: Conditions, solved: Conditions, fraction: float) -> Conditions:
    """`solved` is the prior with one frame taken in, and the frame counts for this `fraction`."""
    if fraction >= 1:
        return solved
    if fraction < _LEAST_FRACTION:
        return prior
    prior_information, information = prior.cov.inverse(), solved.cov.inverse()
    cov = prior_information.widened(1 - fraction).plus(information.widened(fraction)).inverse()
    change = solved.log_gain - prior.log_gain, solved.rise_m - prior.rise_m
    more_gain, more_rise_m = cov.times(*information.widened(fraction).times(*change))
    rise_m = prior.rise_m + more_rise_m if solved.rise_m else 0.0
    return Conditions(prior.log_gain + more_gain, rise_m, cov)
