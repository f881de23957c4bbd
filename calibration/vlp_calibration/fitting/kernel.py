"""What the beams leave unexplained, as a sum of terms whose sizes the survey decides.

Nine terms are smooth over the floor: three lengths, each with three ways to grow with the light
(not at all, as scattered light; by its root; in proportion, as shadows and uneven lenses). Four
more are noise, new at every point: the same three ways, and the beating of lamps that share a
frequency. All LEDs share the sizes, so 25 points can settle them.

A survey that was driven has six more, which are smooth along the path and not across it. They
take what belongs to one pass (a swaying mast, a tilt, the driver's shadow), which no map can hold.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from vlp_calibration.fitting.beams import BeamLight
from vlp_positioning.geometry import Floats, Mask
from vlp_positioning.maps.raster import Indices

# Each law has the terms of the one before it, and one more.
NOISE_LAWS = ("constant", "square root", "proportional")
_TERMS_OF_LAWS = np.array([[1, 0, 0, 1], [1, 1, 0, 1], [1, 1, 1, 1]])

_LENGTHS_DROPS = np.array([0.18, 0.5, 1.4])  # the edge of a shadow, a wall's reflection, a room
_PASS_LENGTHS_DROPS = _LENGTHS_DROPS[1:]  # anything shorter passes for noise
_OF_FLOOR, _OF_PASS = slice(len(_LENGTHS_DROPS)), slice(len(_LENGTHS_DROPS), None)

# Variances, in squares of a bright reading. The first guesses are errors of 1 to 3%.
_FIRST_SMOOTH = np.array([1e-4, 3e-4, 1e-3])
_FIRST_NOISE = np.array([1e-4, 1e-3, 1e-3, 0.1])
_LEAST_VARIANCE = 1e-8  # keeps the covariance of exact readings invertible
_ABSENT_VARIANCE = 1e6  # such a reading teaches nothing
_DIMMEST = 1e-4  # of the peak, so that a beam that has died away can still be corrected

_ROUNDS = 14  # after these the sizes change too little to move a fix
_ROUNDS_BEFORE_REWEIGHING = 2  # until the sizes are roughly right, every reading looks wild
_ROUNDS_PER_LAW = 4  # from the sizes already found
_TRUST_IN_FIRST = 0.1  # in readings: enough to keep a tiny survey from looking perfect
_RICHER_LAW_NATS = 2.0  # a term too many costs little, and one too few rejects good LEDs
_OUTLIER_CHI2 = 6.0  # passed by chance by one reading in 70
_NOTABLE_CHANGE = 0.25  # of a reading's variance: less would hardly move the fit
_FREEDOM = 5.0  # of Student's t, as in the solver's loss


class Places(NamedTuple):
    """One LED's beams at some points. `growth` is (3, points) and `leeway` (points, parameters)."""

    light: BeamLight
    growth: Floats
    leeway: Floats


class Residuals(NamedTuple):
    """Readings less the beams, and NaN where missing. Each is (points, LEDs), or one column.

    One that is `hidden` has reading and beam both at the floor. `known_variance` is the noise that
    need not be learned. The rest of the noise counts by `noise_share`, which is less for a mean.
    """

    values: Floats
    hidden: Mask
    known_variance: Floats
    noise_share: Floats

    def pick(self, rows: Indices, led: int) -> "Residuals":
        values, hidden, known_variance, noise_share = self
        cells = rows, led
        return Residuals(values[cells], hidden[cells], known_variance[cells], noise_share[cells])


def growth_terms(rss: Floats, peak: float | Floats) -> Floats:
    """Shape (3, ...): the sd that each way of growing gives at size one."""
    root = np.sqrt(np.maximum(rss / peak, _DIMMEST))
    growth: Floats = peak * np.array([np.ones_like(root), root, root * root])
    return growth


def correlations(from_m: Floats, to_m: Floats, drop_m: float) -> Floats:
    """Over the floor, at each length: shape (3, from, to)."""
    return _matern(cdist(from_m, to_m), _LENGTHS_DROPS * drop_m)


def pass_correlations(driven_m: Floats, drop_m: float) -> Floats:
    """Between points this far along a drive: shape (2, points, points)."""
    return _matern(np.abs(driven_m[:, None] - driven_m), _PASS_LENGTHS_DROPS * drop_m)


def _matern(apart_m: Floats, lengths_m: Floats) -> Floats:
    """Of order 5/2."""
    scaled = apart_m * (5**0.5 / lengths_m)[:, None, None]
    correlation: Floats = (1 + scaled + scaled * scaled / 3) * np.exp(-scaled)
    return correlation


def _noise_terms(light: BeamLight) -> Floats:
    """Shape (4, ...): the variance that each noise term gives at size one."""
    rss = np.maximum(light.rss, 0)
    return np.array([np.ones_like(rss), rss, rss * rss, light.beating])


@dataclass(frozen=True, eq=False)
class Kernel:
    """The terms' variances: `smooth` is (lengths, growths), a pass's last, and `noise` (4,)."""

    smooth: Floats
    noise: Floats

    @property
    def noise_law(self) -> str:
        return NOISE_LAWS[np.flatnonzero(self.noise[: len(NOISE_LAWS)]).max(initial=0)]

    def between(self, these: Places, those: Places, correlation: Floats) -> Floats:
        """The covariance of the true light. The beams' own leeway is part of it."""
        cov = these.leeway @ those.leeway.T
        for sizes, at_length in zip(self.smooth[_OF_FLOOR], correlation[_OF_FLOOR], strict=True):
            cov += (these.growth.T * sizes) @ those.growth * at_length
        return cov

    def along_passes(self, places: Places, correlation: Floats) -> Floats | float:
        """The covariance of what belongs to a pass."""
        terms = zip(self.smooth[_OF_PASS], correlation[_OF_PASS], strict=True)
        return sum((places.growth.T * sizes) @ places.growth * each for sizes, each in terms)

    def smooth_variance(self, growth: Floats) -> Floats:
        variance: Floats = np.tensordot(self.smooth[_OF_FLOOR].sum(axis=0), growth**2, 1)
        return variance

    def pass_variance(self, growth: Floats) -> Floats:
        variance: Floats = np.tensordot(self.smooth[_OF_PASS].sum(axis=0), growth**2, 1)
        return variance

    def noise_variance(self, light: BeamLight) -> Floats:
        variance: Floats = np.tensordot(self.noise, _noise_terms(light), 1) + _LEAST_VARIANCE
        return variance


class Posterior:
    """One LED's Gaussian process, given its residuals at some neighbouring survey points.

    A reading far from what its neighbours predict is given more noise, so that it bends nothing.
    One that is hidden under the floor only says that the residual is no greater, so it is left out
    unless the others would put light there.
    """

    def __init__(self, places: Places, residuals: Residuals, correlation: Floats) -> None:
        self._places, self._residuals, self._correlation = places, residuals, correlation
        self._values = np.nan_to_num(residuals.values)
        self._absent = residuals.hidden | np.isnan(residuals.values)
        self._outlier_variance = np.zeros(len(self._values))

    def condition(self, kernel: Kernel) -> None:
        places, residuals = self._places, self._residuals
        noise = kernel.noise_variance(places.light) * residuals.noise_share
        noise = np.where(self._absent, _ABSENT_VARIANCE, noise + residuals.known_variance)
        self._kernel, self._cov = kernel, kernel.between(places, places, self._correlation)
        errors = np.diag(noise + self._outlier_variance) + kernel.along_passes(
            places, self._correlation
        )
        self._precision = _inverse(self._cov + errors)
        self._weights = self._precision @ self._values
        # Each reading against the others: Rasmussen and Williams, equation 5.12.
        diagonal = self._precision.diagonal()
        self._misses = self._weights / diagonal
        self._miss_variance = np.maximum(1 / diagonal - self._outlier_variance, noise)

    def mean_at(self, places: Places, correlation: Floats) -> Floats:
        """The correction to the beams. `correlation` is from these places to the survey's."""
        sums = correlation @ (self._places.growth * self._weights).T
        smooth = np.einsum("lng,lg,gn->n", sums, self._kernel.smooth[_OF_FLOOR], places.growth)
        mean: Floats = smooth + places.leeway @ (self._weights @ self._places.leeway)
        return mean

    def variance_at(self, places: Places, correlation: Floats) -> Floats:
        """How unsure the corrected beams are."""
        cov = self._kernel.between(places, self._places, correlation)
        prior = self._kernel.smooth_variance(places.growth) + np.square(places.leeway).sum(axis=1)
        variance: Floats = np.maximum(prior - np.einsum("np,np->n", cov @ self._precision, cov), 0)
        return variance

    def left_out(self, rows: Indices, without: Mask) -> tuple[Floats, Floats]:
        """The mean and variance at some of its own points, each predicted without some readings.

        Each line of `rows` starts with the point. `without` marks those on it that are left out.
        """
        identity = np.eye(rows.shape[1])
        blocks = self._precision[rows[:, :, None], rows[:, None]]
        blocks = np.where(without[:, :, None] & without[:, None], blocks, identity)
        cov = self._cov[rows[:, 0]]
        gains = cov @ self._precision
        # What those readings gave is taken back, by the inverse of a partitioned matrix.
        of_left_out = np.take_along_axis(gains, rows, axis=1) * without
        back = np.linalg.solve(blocks, of_left_out[..., None])[..., 0]
        mean = cov @ self._weights - (back * self._weights[rows]).sum(axis=1)
        explained = (gains * cov).sum(axis=1) - (back * of_left_out).sum(axis=1)
        return mean, np.maximum(self._cov.diagonal()[rows[:, 0]] - explained, 0)

    def reweigh(self) -> bool:
        """Reconsider each reading. True if enough changed to be worth conditioning again."""
        more = np.maximum(self._misses**2 / _OUTLIER_CHI2 - self._miss_variance, 0)
        change = np.abs(more - self._outlier_variance) / (self._miss_variance + more)
        overlit = self._absent & self._residuals.hidden & (self._misses < 0)
        self._outlier_variance, self._absent = more, self._absent & ~overlit
        return bool(change.max() > _NOTABLE_CHANGE or overlit.any())

    def left_out_nats(self) -> float:
        """How badly each reading is predicted from the others, under Student's t."""
        squares = self._misses**2 / self._miss_variance
        twice = (_FREEDOM + 1) * np.log1p(squares / _FREEDOM) + np.log(self._miss_variance)
        return float(twice.sum() / 2)

    def evidence(self) -> Floats:
        """For each term, what it explains and what it is expected to: shape (2, terms)."""
        growth = self._places.growth
        noise = _noise_terms(self._places.light) * self._residuals.noise_share
        weighted = growth * self._weights
        seen = ((weighted @ self._correlation) * weighted).sum(axis=-1)
        expected = ((growth @ (self._correlation * self._precision)) * growth).sum(axis=-1)
        return np.array(
            [
                [*seen.ravel(), *noise @ self._weights**2],
                [*expected.ravel(), *noise @ self._precision.diagonal()],
            ]
        )


def learn_kernel(samples: list[Posterior], driven: bool) -> Kernel:
    """Sizes by maximum likelihood, and the noise law by leave-one-out cross-validation."""
    lengths = len(_LENGTHS_DROPS) + driven * len(_PASS_LENGTHS_DROPS)
    kernel = Kernel(np.tile(_FIRST_SMOOTH / 10, (lengths, 1)), _FIRST_NOISE / 10)
    for number in range(_ROUNDS):
        kernel = _improved(kernel, samples)
        if number >= _ROUNDS_BEFORE_REWEIGHING:
            for sample in samples:
                sample.reweigh()
    candidates = []
    for terms in _TERMS_OF_LAWS:
        candidate = Kernel(kernel.smooth, kernel.noise * terms)
        for _ in range(_ROUNDS_PER_LAW):
            candidate = _improved(candidate, samples)
        nats = sum(sample.left_out_nats() for sample in samples)
        candidates.append((nats - _RICHER_LAW_NATS * terms.sum(), candidate))
    return min(candidates, key=lambda pair: pair[0])[1]


def _improved(kernel: Kernel, samples: list[Posterior]) -> Kernel:
    """One step of MacKay's fixed-point iteration."""
    for sample in samples:
        sample.condition(kernel)
    seen, expected = np.sum([sample.evidence() for sample in samples], axis=0)
    sizes = np.append(kernel.smooth, kernel.noise)
    first = np.append(np.tile(_FIRST_SMOOTH, len(kernel.smooth)), _FIRST_NOISE)
    trust = _TRUST_IN_FIRST * (sizes > 0)
    sizes = (sizes**2 * seen + trust * first) / (sizes * expected + trust + 1e-30)
    smooth, noise = np.split(sizes, [kernel.smooth.size])
    return Kernel(smooth.reshape(kernel.smooth.shape), noise)


def _inverse(cov: Floats) -> Floats:
    factor, failed = lapack.dpotrf(cov, lower=True)
    if failed:
        return np.linalg.pinv(cov, hermitian=True).astype(float)
    lower, _ = lapack.dpotri(factor, lower=True)
    inverse: Floats = lower + np.tril(lower, -1).T
    return inverse
