"""Joins the fixes of a robot's boards into the fix of its origin."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from vlp_positioning.boards.rigid_fit import RigidFit, fit_rigid
from vlp_positioning.boards.spacing import Spacing
from vlp_positioning.fix import Fix, as_pair, as_pairs
from vlp_positioning.geometry import Pair
from vlp_positioning.integrity.monitor import ReceiverFix

_MOST_GOOD_CHI2 = 9.0  # three sigmas
_MOST_CHI2 = 30.0  # past this the boards contradict their offsets, and give no heading
_TURNING_SHARE = 0.3  # of the map's error: the part that differs between a robot's photodiodes


class Boards:
    """`trust_scale` is the map's factor on the solver's covariance."""

    def __init__(self, offsets_m: Sequence[Pair], trust_scale: float) -> None:
        self._offsets_m = np.array(offsets_m, dtype=float)
        # With no heading, the origin is anywhere on a circle around the photodiode.
        self._offset_vars_m2 = [(forward_m**2 + left_m**2) / 2 for forward_m, left_m in offsets_m]
        self._margin = max(trust_scale, 1.0)
        self._spacings = {
            (first, second): Spacing(math.dist(offsets_m[first], offsets_m[second]))
            for first, second in itertools.combinations(range(len(offsets_m)), 2)
        }

    @property
    def problems(self) -> list[str]:
        return [
            f"The light puts the photodiodes of boards {first + 1} and {second + 1} about "
            f"{spacing.told_m:.2f} m apart, but their offset_m say {spacing.given_m:.3g} m. "
            "Set each offset_m to [forward, left] of the robot's origin, in metres."
            for (first, second), spacing in self._spacings.items()
            if spacing.is_wrong
        ]

    def joined(self, fixes: dict[int, ReceiverFix]) -> tuple[Fix, list[int]]:
        """The fix, from those of the boards with these numbers; and the boards that it rests on."""
        boards = list(fixes)
        if len(boards) == 1:
            return fixes[boards[0]].as_fix(self._offset_vars_m2[boards[0]]), boards
        for first, second in itertools.combinations(boards, 2):
            self._spacings[first, second].update(fixes[first], fixes[second])
        rigid = fit_rigid(list(fixes.values()), self._offsets_m[boards])
        contradicted = rigid.reduced_chi2 > _MOST_CHI2 or bool(self.problems)
        if rigid.has_heading and not contradicted:
            return self._with_heading(rigid, list(fixes.values())), boards

        board = min(boards, key=lambda each: (not fixes[each].good, fixes[each].cov_m2.trace()))
        best = fixes[board]
        if contradicted:  # Either board may be the one that is wrong.
            apart_m = max(math.dist(best.position_m, each.position_m) for each in fixes.values())
            best = best._replace(cov_m2=best.cov_m2.widened(plus=apart_m**2 / 4), good=False)
        return best.as_fix(self._offset_vars_m2[board]), [board]

    def _with_heading(self, rigid: RigidFit, fixes: list[ReceiverFix]) -> Fix:
        good = rigid.reduced_chi2 < _MOST_GOOD_CHI2 and all(each.good for each in fixes)
        cov = rigid.cov if good else rigid.cov * max(rigid.reduced_chi2 / 2, 1.0)
        # Photodiodes this close share the map's error, so only their noise averages away.
        noise = min(each.noise_share for each in fixes)
        shared = noise + (1 - noise) * len(fixes)
        # For the same reason that error hardly turns them; and known noise needs no safety margin.
        turning = noise / self._margin + (1 - noise) * _TURNING_SHARE if good and noise else 1.0
        return Fix(
            "good" if good else "degraded",
            as_pair(rigid.pose[:2]),
            as_pairs(cov[:2, :2] * shared),
            float(rigid.pose[2]),
            float(cov[2, 2]) * turning,
            noise_share=noise / shared,
        )
