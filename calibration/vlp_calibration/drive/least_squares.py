"""Robust Gauss-Newton on a chain of poses and some shared unknowns, with the noise learned too.

Each miss involves at most two neighbouring poses, so the normal equations are a band with a
border. The Schur complement solves them in time proportional to the length of the chain.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from vlp_positioning.geometry import Floats
from vlp_positioning.maps.raster import Indices

_BAND = 6  # the unknowns of two poses
_DAMPING = 1e-2  # a prior of 10 m and 10 rad on each step, for what nothing else holds
_COLUMNS_AT_ONCE = 64
_STEP_SHARES = (1.0, 0.5, 0.2, 0.05)
_SETTLED_NATS = 0.3
_TRUST_IN_FIRST = 0.1  # in misses: keeps a variance that the data cannot show near its first value


class State(NamedTuple):
    """`poses` is (nodes, 3). As a vector, the `shared` unknowns come first."""

    shared: Floats
    poses: Floats

    def columns(self, nodes: Indices) -> Indices:
        """Where these poses are in the vector, shape (nodes, 3)."""
        return len(self.shared) + 3 * nodes[:, None] + np.arange(3)

    def moved(self, step: Floats) -> "State":
        shared, poses = np.split(step, [len(self.shared)])
        return State(self.shared + shared, self.poses + poses.reshape(-1, 3))


class Slopes(NamedTuple):
    """Entries of a Jacobian. The three are broadcast against each other."""

    rows: ArrayLike
    columns: ArrayLike
    values: ArrayLike


@dataclass(eq=False)
class Noise:
    """Student's t, whose variance is a sum of terms. Their `sizes` are learned from the `first`.

    Misses that are much like their neighbours each count for only a `fraction` of a measurement.
    """

    first: Floats
    freedom: float
    fraction: float = 1.0
    sizes: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.sizes = self.first


class Factor(Protocol):
    """Measurements of one kind. `terms` (misses, sizes) and `least_variance` give their noise."""

    noise: Noise
    terms: Floats
    least_variance: Floats | float

    def linearise(self, state: State) -> tuple[Floats, list[Slopes]]:
        """Prediction less measurement, and its slopes. A miss that tells nothing is exactly 0."""


def variances(factor: Factor) -> Floats:
    return factor.terms @ factor.noise.sizes + factor.least_variance


class Linearised:
    """The problem at one state. Its `cost` is the negative log likelihood, but for a constant."""

    def __init__(self, factors: Sequence[Factor], state: State, held: ArrayLike = ()) -> None:
        self.factors, self.state, self.held = factors, state, np.asarray(held, dtype=np.intp)
        self.cost = 0.0
        self._parts = []
        for factor in factors:
            misses, slopes = factor.linearise(state)
            freedom, variance = factor.noise.freedom, variances(factor)
            squares = misses**2 / variance
            counted = factor.noise.fraction * (freedom + 1)
            self.cost += counted / 2 * float(np.log1p(squares / freedom).sum())
            weights = np.sqrt(counted / (freedom + squares) / variance)
            self._parts.append((weights * misses, weights, slopes))

    def normal_equations(self) -> "NormalEquations":
        free = np.ones(len(self.state.shared) + self.state.poses.size)
        free[self.held] = 0
        entries, first_row = [], 0
        for misses, weights, slopes in self._parts:
            for each in slopes:
                rows, columns, values = (part.ravel() for part in np.broadcast_arrays(*each))
                entries.append((first_row + rows, columns, values * weights[rows] * free[columns]))
            first_row += len(misses)
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        jacobian = sparse.csr_array((values, (rows, columns)), (first_row, len(free)))
        jacobian.eliminate_zeros()
        misses = np.concatenate([part[0] for part in self._parts])
        return NormalEquations(jacobian, misses, len(self.state.shared))

    def after(self, step: Floats) -> "Linearised":
        """The problem after as much of the step as lowers the cost."""
        for share in _STEP_SHARES:
            trial = Linearised(self.factors, self.state.moved(share * step), self.held)
            if trial.cost < self.cost:
                return trial
        return self

    def learn_noise(self, leverages: Floats) -> None:
        """Variance component estimation: each size becomes what its term's misses show, over
        their redundancy (Förstner, 1979). `leverages` has a value for each miss."""
        ends = np.cumsum([len(part[0]) for part in self._parts])
        for factor, (misses, _, _), leverage in zip(
            self.factors, self._parts, np.split(leverages, ends[:-1]), strict=True
        ):
            noise = factor.noise
            shares = factor.terms * noise.sizes / variances(factor)[:, None]
            redundancy = np.maximum(((1 - leverage) * (misses != 0)) @ shares, 0)
            shown = (
                noise.sizes * (misses**2 @ shares) / noise.fraction + _TRUST_IN_FIRST * noise.first
            )
            noise.sizes = shown / (redundancy + _TRUST_IN_FIRST)


class NormalEquations:
    """Factorised. `jacobian` and `misses` are already weighted."""

    def __init__(self, jacobian: sparse.csr_array, misses: Floats, shared: int) -> None:
        # Shared unknowns that no miss depends on, such as the held, would only cost time.
        self._used = np.ones(jacobian.shape[1], dtype=bool)
        self._used[:shared] = np.bincount(jacobian.indices, minlength=shared)[:shared] > 0
        self._jacobian, self._misses = jacobian, misses
        self._shared = shared = int(self._used[:shared].sum())
        jacobian = jacobian[:, self._used]
        normal = jacobian.T.tocsr() @ jacobian
        chain, self._border = normal[shared:, shared:], normal[:shared, shared:]
        band = np.zeros((_BAND, chain.shape[0]))
        for below in range(min(_BAND, chain.shape[0])):
            band[below, : chain.shape[0] - below] = chain.diagonal(below)
        band[0] += _DAMPING
        self._chain = linalg.cholesky_banded(band, lower=True, check_finite=False)
        complement = normal[:shared, :shared].toarray() + _DAMPING * np.eye(shared)
        for first in range(0, shared, _COLUMNS_AT_ONCE):
            some = slice(first, first + _COLUMNS_AT_ONCE)
            solved = self._solve_chain(self._border[some].toarray().T)
            complement[first:, some] -= self._border[first:] @ solved
        self._complement = linalg.cho_factor(complement, lower=True, check_finite=False)

    def step(self) -> Floats:
        return self._solve(-(self._misses @ self._jacobian))

    def errors(self, count: int) -> Floats:
        """Random errors of the solution, (unknowns, count): what fresh noise would do to it."""
        noise = np.random.default_rng(0).choice([-1.0, 1.0], (len(self._misses), count))
        return self._solve(self._jacobian.T @ noise)

    def leverages(self, errors: Floats) -> Floats:
        """How much of each miss the solution absorbs, from its `errors` (Kusche, 2003)."""
        leverages: Floats = np.square(self._jacobian @ errors).mean(axis=1)
        return leverages

    def _solve(self, right: Floats) -> Floats:
        of_shared, of_chain = np.split(right[self._used], [self._shared])
        reduced = of_shared - self._border @ self._solve_chain(of_chain)
        shared = linalg.cho_solve(self._complement, reduced, check_finite=False)
        chain = self._solve_chain(of_chain - self._border.T @ shared)
        solution = np.zeros_like(right)
        solution[self._used] = np.concatenate([shared, chain])
        return solution

    def _solve_chain(self, right: Floats) -> Floats:
        solved: Floats = linalg.cho_solve_banded((self._chain, True), right, check_finite=False)
        return solved


def minimise(
    factors: Sequence[Factor], state: State, steps: int, held: ArrayLike = ()
) -> Linearised:
    """At most this many steps. The unknowns in the columns `held` stay as they are."""
    problem = Linearised(factors, state, held)
    for _ in range(steps):
        before, problem = problem.cost, problem.after(problem.normal_equations().step())
        if before - problem.cost < _SETTLED_NATS:
            break
    return problem
