"""How much of what the filter has learned of the photodiodes' mounts to believe."""

import math
from typing import NamedTuple

from vlp_positioning.tracking.pose_filter import Mount, PoseFilter
from vlp_positioning.tracking.tilt import TiltShift

_PROOF_M = 1.5  # More than a bend.
_LARGEST_LEAN_DROPS = 0.03  # The shift that a mount 3° off level makes, in heights of the lamps,
_LEAN_ERROR = 0.3  # and the share of it that is not known, as it varies with the estimator's gain.


class MountBelief(NamedTuple):
    """`given` is the first board's mount in the site file. `proven` follows each board's estimate
    slowly, since wheels that are wrong in a bend look for a while like a mount that is off centre.

    The rest are for the robot's origin, and in its frame: `unlearned_m` takes back what is not
    believed, `unproven_m` is how far `proven` would move it, and `var_m2` adds to its variance.
    """

    given: Mount
    proven: tuple[Mount, ...]
    unlearned_m: complex = 0j
    unproven_m: complex = 0j
    var_m2: float = 0.0

    def after(
        self, driven_m: float, fused: PoseFilter, shift: TiltShift, drop_m: float
    ) -> "MountBelief":
        mounts = [fused.mount(board) for board in range(len(self.proven))]
        share, direction = 1 - math.exp(-driven_m / _PROOF_M), fused.direction
        proven = tuple(
            old.towards(new, share) for old, new in zip(self.proven, mounts, strict=True)
        )

        def from_m(other: Mount) -> complex:
            leaning_m = shift.of((mounts[0].lean - other.lean) * direction) / direction
            return mounts[0].place_m - other.place_m + leaning_m

        # Most mounts are as given, so a learned one counts only so far as it has proved to differ.
        # The odds against that are the Savage-Dickey ratio.
        learned_m, (var_m2, doubt) = from_m(self.given), fused.mount_doubt(shift)
        odds = math.exp(-(abs(learned_m) ** 2) / (2 * var_m2)) / doubt
        lean_sd_m = _LEAN_ERROR * min(abs(learned_m), _LARGEST_LEAN_DROPS * drop_m)
        unlearned_m = learned_m * odds / (1 + odds)
        return MountBelief(self.given, proven, unlearned_m, from_m(proven[0]), lean_sd_m**2)
