"""Poses in the plane. A pose is x, y and heading, along the last axis of an array."""

from typing import NamedTuple

import numpy as np

from vlp_positioning.geometry import Floats


def turned(vectors: Floats, angle_rad: Floats | float) -> Floats:
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    x, y = vectors[..., 0], vectors[..., 1]
    return np.stack([cos * x - sin * y, sin * x + cos * y], axis=-1)


def to_the_left(vectors: Floats) -> Floats:
    """A quarter turn, which is also the slope of `turned` by its angle."""
    return np.stack([-vectors[..., 1], vectors[..., 0]], axis=-1)


def spreads_m(points_m: Floats) -> Floats:
    """The standard deviation along the points' longest direction, and across it."""
    centred_m = points_m - points_m.mean(axis=0)
    variances_m2 = np.linalg.eigvalsh(centred_m.T @ centred_m / len(points_m))
    return np.sqrt(np.maximum(variances_m2[::-1], 0))


class Similarity(NamedTuple):
    """A change of frame: scale, then turn, then shift."""

    shift_m: Floats
    turn_rad: float
    scale: float = 1.0

    @classmethod
    def between(cls, pose: Floats, target: Floats) -> "Similarity":
        """The shift and turn that bring one pose onto another."""
        turn_rad = float(target[2] - pose[2])
        return cls(target[:2] - turned(pose[:2], turn_rad), turn_rad)

    @classmethod
    def fitted(
        cls, points_m: Floats, targets_m: Floats, weights: Floats | None = None, rigid: bool = True
    ) -> "Similarity":
        """The least-squares fit of points onto their targets (Procrustes), in complex numbers."""
        weights = np.ones(len(points_m)) if weights is None else weights
        centre_m, goal_m = (np.average(each, 0, weights) for each in (points_m, targets_m))
        source, target = (points_m - centre_m) @ [1, 1j], (targets_m - goal_m) @ [1, 1j]
        factor = (weights * source.conj()) @ target / (weights @ np.abs(source) ** 2 + 1e-12)
        turn_rad, scale = float(np.angle(factor)), 1.0 if rigid else float(abs(factor))
        return cls(goal_m - scale * turned(centre_m, turn_rad), turn_rad, scale)

    def points(self, points_m: Floats) -> Floats:
        return self.scale * turned(points_m, self.turn_rad) + self.shift_m

    def poses(self, poses: Floats) -> Floats:
        return np.column_stack([self.points(poses[:, :2]), poses[:, 2] + self.turn_rad])
