"""What the beams leave unexplained, as a sum of terms whose sizes the survey decides.

Nine terms are smooth over the floor: three lengths, each with three ways to grow with the light
(not at all, as scattered light; by its root; in proportion, as shadows and uneven lenses). Three
more are noise, new at every point. All LEDs share the twelve sizes, so 25 points can settle them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import lapack

from vlp_calibration.fitting.beams import BeamFit
from vlp_positioning.geometry import Floats, Mask
from vlp_positioning.paper.neighbours import distances_m

# Each law has the terms of the one before it, and one more.
NOISE_LAWS = ("constant", "square root", "proportional")

_LENGTHS = np.array([0.18, 0.5, 1.4])  # in heights of the LEDs
_FIRST_SMOOTH = np.tile([1e-4, 3e-4, 1e-3], (3, 1))
_FIRST_NOISE = np.array([1e-4, 1e-3, 1e-3])
_LEAST_VARIANCE = 1e-8
_ABSENT_VARIANCE = 1e6
_ROUNDS = 14
_ROUNDS_PER_LAW = 4
_TRUST_IN_FIRST = 0.1  # in readings: enough to keep a tiny survey from looking perfect
_RICHER_LAW_NATS = 2.0  # a term too many costs little, and one too few rejects good LEDs
_OUTLIER = 6.0  # squared sigmas


@dataclass(frozen=True, eq=False)
class Places:
    """One LED's beam at some points. `growth` is (3, points) and `leeway` (points, 6)."""

    beam: Floats
    growth: Floats
    leeway: Floats

    @classmethod
    def of(cls, beams: BeamFit, led: int, points_m: Floats) -> Self:
        beam, leeway = beams.with_leeway(led, points_m)
        peak = beams.peaks[led]
        root = np.sqrt(np.maximum(beam / peak, 1e-4))
        return cls(beam, peak * np.array([np.ones_like(root), root, root * root]), leeway)


def likeness(from_m: Floats, to_m: Floats, height_m: float) -> Floats:
    """The Matérn 5/2 correlation at each length, shape (3, from, to)."""
    scaled = distances_m(from_m, to_m) * (5**0.5 / (_LENGTHS * height_m))[:, None, None]
    correlation: Floats = (1 + scaled + scaled * scaled / 3) * np.exp(-scaled)
    return correlation


def noise_terms(beam: Floats) -> Floats:
    """Shape (3, ...): the variance that each noise term gives at size one."""
    light = np.maximum(beam, 0)
    return np.array([np.ones_like(light), light, light * light])


@dataclass(frozen=True, eq=False)
class Kernel:
    """The terms' variances: `smooth` is (lengths, growths) and `noise` (3,)."""

    smooth: Floats
    noise: Floats

    @property
    def noise_law(self) -> str:
        return NOISE_LAWS[np.flatnonzero(self.noise).max(initial=0)]

    def between(self, these: Places, those: Places, alike: Floats) -> Floats:
        """The covariance of the true light. The beam's own leeway is part of it."""
        cov = these.leeway @ those.leeway.T
        for sizes, correlation in zip(self.smooth, alike, strict=True):
            cov += (these.growth.T * sizes) @ those.growth * correlation
        return cov

    def variance(self, places: Places) -> Floats:
        variance: Floats = self.smooth.sum(axis=0) @ places.growth**2
        variance += np.square(places.leeway).sum(axis=1)
        return variance

    def noise_variance(self, beam: Floats) -> Floats:
        variance: Floats = np.tensordot(self.noise, noise_terms(beam), 1) + _LEAST_VARIANCE
        return variance


class Sample:
    """One LED's misses of its beam at neighbouring survey points, conditioned on a kernel.

    A reading far from what its neighbours predict is given more noise, so that it bends nothing.
    One that is `hidden` under the floor only says that the miss is no greater, so it is left out
    unless the others would put light there. NaN is a missing reading.
    """

    def __init__(
        self, places: Places, misses: Floats, hidden: Mask, known_variance: Floats, alike: Floats
    ) -> None:
        self._places, self._known_variance, self._alike = places, known_variance, alike
        self._misses, self._hidden = np.nan_to_num(misses), hidden
        self._absent = hidden | np.isnan(misses)
        self._distrust = np.zeros(len(misses))

    def condition(self, kernel: Kernel) -> None:
        noise = kernel.noise_variance(self._places.beam) + self._known_variance
        noise[self._absent] = _ABSENT_VARIANCE
        cov = kernel.between(self._places, self._places, self._alike)
        self._kernel = kernel
        self._precision = _inverse(cov + np.diag(noise + self._distrust))
        self._weights = self._precision @ self._misses
        diagonal = self._precision.diagonal()
        self.left_out_misses = self._weights / diagonal
        self.left_out_variance = np.maximum(1 / diagonal - self._distrust, noise)

    def mean_at(self, places: Places, alike: Floats) -> Floats:
        """The correction to the beam. `alike` is from these places to the sample's."""
        pulls = alike @ (self._places.growth * self._weights).T
        smooth = np.einsum("lng,lg,gn->n", pulls, self._kernel.smooth, places.growth)
        mean: Floats = smooth + places.leeway @ (self._weights @ self._places.leeway)
        return mean

    def variance_at(self, places: Places, alike: Floats) -> Floats:
        """How unsure the corrected beam is."""
        cov = self._kernel.between(places, self._places, alike)
        explained = np.einsum("np,np->n", cov @ self._precision, cov)
        variance: Floats = np.maximum(self._kernel.variance(places) - explained, 0)
        return variance

    def reweigh(self) -> bool:
        """Reconsider each reading. True if enough changed to be worth conditioning again."""
        distrust = np.maximum(self.left_out_misses**2 / _OUTLIER - self.left_out_variance, 0)
        change = np.abs(distrust - self._distrust) / (self.left_out_variance + distrust)
        overlit = self._absent & self._hidden & (self.left_out_misses < 0)
        self._distrust, self._absent = distrust, self._absent & ~overlit
        return bool(change.max() > 0.25 or overlit.any())

    def left_out_cost(self) -> float:
        """How badly each reading is predicted from the others, under Student's t."""
        squares = self.left_out_misses**2 / self.left_out_variance
        return float(np.sum(3 * np.log1p(squares / 5) + np.log(self.left_out_variance) / 2))

    def evidence(self) -> Floats:
        """For each of the twelve terms, what it explains and what it is expected to: (2, 12)."""
        growth, noise = self._places.growth, noise_terms(self._places.beam)
        pulls = growth * self._weights
        seen = ((pulls @ self._alike) * pulls).sum(axis=-1)
        expected = ((growth @ (self._alike * self._precision)) * growth).sum(axis=-1)
        return np.array(
            [
                [*seen.ravel(), *noise @ self._weights**2],
                [*expected.ravel(), *noise @ self._precision.diagonal()],
            ]
        )


def learn_kernel(samples: list[Sample]) -> Kernel:
    """Sizes by maximum likelihood, and the noise law by leave-one-out cross-validation."""
    kernel = Kernel(_FIRST_SMOOTH / 10, _FIRST_NOISE / 10)
    for number in range(_ROUNDS):
        kernel = _improved(kernel, samples)
        if number >= 2:
            for sample in samples:
                sample.reweigh()
    candidates = []
    for terms in range(1, len(NOISE_LAWS) + 1):
        candidate = Kernel(kernel.smooth, kernel.noise * (np.arange(3) < terms))
        for _ in range(_ROUNDS_PER_LAW):
            candidate = _improved(candidate, samples)
        cost = sum(sample.left_out_cost() for sample in samples)
        candidates.append((cost - _RICHER_LAW_NATS * terms, candidate))
    return min(candidates, key=lambda pair: pair[0])[1]


def _improved(kernel: Kernel, samples: list[Sample]) -> Kernel:
    """One step of MacKay's fixed-point iteration."""
    for sample in samples:
        sample.condition(kernel)
    seen, expected = np.sum([sample.evidence() for sample in samples], axis=0)
    sizes = np.append(kernel.smooth, kernel.noise)
    first = np.append(_FIRST_SMOOTH, _FIRST_NOISE)
    trust = _TRUST_IN_FIRST * (sizes > 0)
    sizes = (sizes**2 * seen + trust * first) / (sizes * expected + trust + 1e-30)
    return Kernel(sizes[:9].reshape(3, 3), sizes[9:])


def _inverse(cov: Floats) -> Floats:
    factor, failed = lapack.dpotrf(cov, lower=True)
    if failed:
        return np.linalg.pinv(cov, hermitian=True).astype(float)
    lower, _ = lapack.dpotri(factor, lower=True)
    inverse: Floats = lower + np.tril(lower, -1).T
    return inverse
