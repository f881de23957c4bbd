"""The last stage: the whole drive again, with walls and a residual field, learning its noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from vlp_calibration.drive import lamps
from vlp_calibration.drive.expectation import expected_drop_m, given_places_m
from vlp_calibration.drive.least_squares import Factor, Linearised, State, minimise, variances
from vlp_calibration.drive.light import DIM
from vlp_calibration.drive.problem import Noises, Problem
from vlp_calibration.drive.residual_field import ResidualField
from vlp_calibration.drive.result import Datum
from vlp_calibration.drive.robot import photodiode_places
from vlp_calibration.drive.walls import Reflections
from vlp_calibration.fitting.beams import HEIGHT, X, Y
from vlp_positioning.geometry import Floats

_MOST_LAMPS_NEAR_WALLS = 25  # of more, enough are far from every wall to hold the scale
_FIRST_STEPS = 4
_ROUNDS = 16
_ROUNDS_WITH_NEW_WALLS = (0, 5)
_WILD = 3.0  # standard deviations
_LEAST_FRACTION = 0.01
_LEAST_FRACTION_NEAR_LAMPS = 0.1  # where only that light counts, each metre brings other lamps
_TRUSTED_DROPS = 1.0  # from a lamp: 45° off its axis
_RANDOM_ERRORS = 32  # gives each standard deviation to an eighth


@dataclass(frozen=True, eq=False)
class Refined:
    """`errors` (unknowns, count) are random errors of the state. `wheel_misses` (steps, 3) and
    `light_misses` (samples, LEDs) are prediction less measurement, in standard deviations.
    `lamp_sd_m` is how far the beams usually lie from their given places."""

    problem: Problem
    state: State
    errors: Floats
    wheel_misses: Floats
    light_misses: Floats
    lamp_sd_m: float


def refine(problem: Problem, state: State, progress: Callable[[float], None]) -> Refined:
    noises = Noises.first(problem.model)
    problem = _with_walls(_with_far_light_doubted(problem, state), state)
    state = minimise(problem.factors(state.shared, noises), state, _FIRST_STEPS, problem.held).state
    problem, state = _with_field(problem, state)
    for done in range(_ROUNDS):
        if done in _ROUNDS_WITH_NEW_WALLS:
            problem = _with_walls(problem, state)
            factors = problem.factors(state.shared, noises)
        noises.light.fraction = _effective_fraction(_misses(factors[1], state), problem)
        linearised = Linearised(factors, state, problem.held)
        equations = linearised.normal_equations()
        errors = equations.errors(_RANDOM_ERRORS)
        linearised = linearised.after(equations.step())
        linearised.learn_noise(equations.leverages(errors))
        state = linearised.state
        progress((done + 1) / _ROUNDS)
    wheels, light = (_misses(each, state) for each in factors[:2])
    wheels, light = wheels.reshape(-1, 3), light.reshape(problem.graph.rss.shape)
    return Refined(problem, state, errors, wheels, light, lamps.place_sd_m(noises.lamps))


def _misses(factor: Factor, state: State) -> Floats:
    """In standard deviations."""
    return factor.linearise(state)[0] / np.sqrt(variances(factor))


def _effective_fraction(light_misses: Floats, problem: Problem) -> float:
    """Of the samples, if each one's misses are its predecessor's with some new noise (AR(1)).

    Taken for independent, a slow error such as a swaying photodiode would bend the path.
    """
    misses = np.clip(light_misses, -_WILD, _WILD).reshape(problem.graph.rss.shape)
    alike = np.clip(np.sum(misses[1:] * misses[:-1]) / (np.sum(misses**2) + 1e-12), 0, 1)
    least = _LEAST_FRACTION_NEAR_LAMPS if np.any(problem.beam_sd) else _LEAST_FRACTION
    return max(float((1 - alike) / (1 + alike)), least)


def _with_far_light_doubted(problem: Problem, state: State) -> Problem:
    """In a building, a beam is believed only near its lamp.

    Further out, inner walls hide or mirror it, and other lamps beat with it. Those errors are the
    same on every pass, so however small they are, their many readings would carry off whole rooms.
    """
    model = problem.model
    if problem.datum is not Datum.LAMPS or not model.sharing.any():
        return problem
    places_m = photodiode_places(problem.graph, state).places_m
    centres_m = lamps.centres_m(model, state.shared)
    nearest_m = [
        KDTree(centres_m[model.led == led]).query(places_m)[0] for led in np.unique(model.led)
    ]
    drops = np.column_stack(nearest_m) / expected_drop_m(problem.site)
    # A root is about 1 under a lamp, so a drop further out the reading says next to nothing.
    return replace(problem, beam_sd=np.clip(drops - _TRUSTED_DROPS, 0, 1))


def _with_walls(problem: Problem, state: State) -> Problem:
    """As the present beams light them, but from each lamp's given place if the light bears it out.

    Walls that followed the beams could draw them on and on.
    """
    if len(problem.model.led) > _MOST_LAMPS_NEAR_WALLS:
        return problem
    beams, given_m = state.shared[problem.model.beam_columns], given_places_m(problem.site)
    if problem.datum is Datum.LAMPS:
        near = lamps.borne_out(problem.site, problem.model, state.shared)
        near &= np.abs(np.log(given_m[:, 2]) - beams[:, HEIGHT]) < lamps.WRONG_PLACE
        beams[near, X], beams[near, Y] = given_m[near, :2].T
        beams[near, HEIGHT] = np.log(given_m[near, 2])
    walls = Reflections(problem.site, beams)
    return replace(problem, model=replace(problem.model, walls=walls))


def _with_field(problem: Problem, state: State) -> tuple[Problem, State]:
    model, rss = problem.model, problem.graph.rss
    places_m = photodiode_places(problem.graph, state).places_m
    if problem.known is not None:
        places_m = np.vstack([places_m, problem.known.points_m])
        rss = np.vstack([rss, problem.known.rss])
    lit = rss / model.unit > max(model.floor, DIM)
    field = ResidualField.over(places_m, lit, lamps.drop_m(model, state.shared))
    shared = np.append(state.shared, np.zeros(len(field.grids)))
    return replace(problem, model=replace(model, field=field)), State(shared, state.poses)
