"""The solver's parts against brute force: slopes by differences, and steps by a dense solve."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import mapping_drives as drives
from tests.support.worlds import office_site
from vlp_calibration.drive import lamps
from vlp_calibration.drive.graph import Graph
from vlp_calibration.drive.least_squares import Linearised, Noise, State, variances
from vlp_calibration.drive.light import LightModel
from vlp_calibration.drive.planar import Similarity
from vlp_calibration.drive.prior import GAUSSIAN, Belief, Prior
from vlp_calibration.drive.problem import Noises, Problem
from vlp_calibration.drive.residual_field import ResidualField
from vlp_calibration.drive.result import Datum
from vlp_calibration.drive.robot import LAG, SCALE, first_robot
from vlp_calibration.drive.runs import runs_of
from vlp_calibration.drive.walls import Reflections
from vlp_calibration.fitting.beams import PEAK, X, Y


@pytest.fixture(scope="module")
def small_problem():
    site = office_site([(1, 1), (2, 0.5), (1.5, 2)], size_m=(3, 3))
    made = drives.driven(drives.LitRoom(site), [(1, 1), (1.8, 1), (1.8, 1.6)], offset_m=(0.1, 0))
    graph = Graph.of(runs_of(site, made.drive))
    field = ResidualField.over(made.places_m, made.rss > 0, 2.6)
    model = LightModel.of(site, graph.rss)
    shared = lamps.first_lamps(site, model, first_robot(made.drive))
    shared[model.beam_columns[:, [X, Y]]] = site.led_positions_m[:, :2]
    shared[model.beam_columns[:, PEAK]] = 0
    model = replace(model, walls=Reflections(site, shared[model.beam_columns]), field=field)
    shared = np.append(shared, np.zeros(len(field.grids)))
    shared += np.random.default_rng(0).normal(0, 0.01, len(shared))
    poses = Similarity.between(graph.odometry[0], np.array(made.start)).poses(graph.odometry)
    problem = Problem(site, made.drive, graph, model, None, Datum.LAMPS)
    return problem.factors(shared, Noises.first(model)), State(shared, poses)


def dense_slopes(factor, state):
    misses, slopes = factor.linearise(state)
    jacobian = np.zeros((len(misses), len(state.shared) + state.poses.size))
    for rows, columns, values in slopes:
        np.add.at(jacobian, (rows, columns), values)
    return misses, jacobian


def test_every_factors_slopes_are_those_of_its_misses(small_problem):
    factors, state = small_problem
    for factor in factors:
        jacobian = dense_slopes(factor, state)[1]
        steps = 1e-5 * np.eye(jacobian.shape[1])
        changes = [factor.linearise(state.moved(step))[0] for step in (*steps, *-steps)]
        by_differences = np.subtract(*np.split(np.array(changes), 2)).T / 2e-5
        errors = np.abs(jacobian - by_differences).max(axis=0)
        # The lag's is smoothed on purpose, and the scale's part in a lever is left out.
        assert errors[[LAG, SCALE]].max() < 0.05
        assert np.delete(errors, [LAG, SCALE]).max() < 2e-3


def test_the_banded_step_is_that_of_the_dense_normal_equations(small_problem):
    factors, state = small_problem
    normal, pull = 1e-2 * np.eye(len(state.shared) + state.poses.size), 0
    for factor in factors:
        misses, jacobian = dense_slopes(factor, state)
        freedom = factor.noise.freedom
        weights = (freedom + 1) / (freedom * variances(factor) + misses**2)
        normal, pull = normal + jacobian.T * weights @ jacobian, pull - weights * misses @ jacobian
    step = Linearised(factors, state).normal_equations().step()
    assert step == pytest.approx(np.linalg.solve(normal, pull), abs=1e-6)


def test_the_noise_of_repeated_measurements_is_learned():
    measured = np.random.default_rng(0).normal(5, 0.3, (4, 100))
    noise = Noise(np.array([4.0]), GAUSSIAN)
    factors = [Prior([Belief(np.arange(100), each, learned=0) for each in measured], noise)]
    state = State(np.zeros(100), np.zeros((1, 3)))
    for _ in range(4):
        linearised = Linearised(factors, state)
        equations = linearised.normal_equations()
        linearised = linearised.after(equations.step())
        linearised.learn_noise(equations.leverages(equations.errors(32)))
        state = linearised.state
    # The plain mean square would be a quarter too small, as each mean absorbs that much.
    assert noise.sizes[0] == pytest.approx(measured.var(axis=0, ddof=1).mean(), rel=0.05)
