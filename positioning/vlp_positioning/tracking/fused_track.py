"""Odometry and fixes, each checked by the other, for as long as the pose can be carried on."""

import cmath
import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple, Self

from vlp_positioning.ellipse import Ellipse
from vlp_positioning.tracking import map_error
from vlp_positioning.tracking.limits import LONGEST_GLITCH_S, TOP_SPEED_M_S, TOP_TURN_RAD_S
from vlp_positioning.tracking.map_error import SITE_WIDE_SHARE, Footprint
from vlp_positioning.tracking.mount_belief import MountBelief
from vlp_positioning.tracking.odometry_log import Motion, Waypoint
from vlp_positioning.tracking.pose_filter import Calibration, Mount, PoseFilter
from vlp_positioning.tracking.tilt import TiltShift
from vlp_positioning.tracking.variance_factor import VarianceFactor

_FOUND_VAR_RAD2 = 0.3**2  # Within this, the heading's error is near enough to Gaussian.
_LOST_VAR_RAD2 = 0.45**2  # Well beyond that, so that a heading does not come and go.
_SCALE_SIGMAS = 3.5  # Further than this, the wheels are not telling how the robot moves.
_PROOF_M = 0.25  # Wheels that were wrong must be right for this far before they count again.

# In heights of the lamps. An ellipse is stretched to reach places that look alike.
_SHARP_DROPS = 0.17  # A standard deviation under this reaches no other place.
_FURTHEST_MISS_DROPS = 2.0  # A fix further off is under other lamps, however wide its ellipse.

_REVIEW_M, _REVIEW_RAD = 0.05, 0.05  # What is learned of the mounts changes little within these.
_FORGETTING_M_S = 0.03  # Standing, the filter forgets the path behind it as if it drove this fast.
REACHING = 0.25  # A covariance with this much of a shift's square holds it in its 95% ellipse.

# χ² with two degrees of freedom, of a fix's distance from where the odometry puts it.
_OUTLIER_CHI2 = 18.0  # One frame in 8,000.
_SLIP_CHI2 = 10.0  # Of the mean of recent frames: one stretch in 150.
_EARLY_SLIP_CHI2 = 6.0  # While there is no heading, one that is let through would skew it badly.
_MISS_MEMORY_S = 0.2  # Averages a few frames' noise, and delays the notice of a slip little.
_REFUSALS_TO_BELIEVE = 2  # However slowly frames come, one alone does not overrule the wheels.
_SLIP_VAR_RAD2 = 0.2**2  # When one wheel slips by a few centimetres, the robot turns this much.
_CARRIED_M = 0.3  # Moved further than this without its wheels, a robot may face any way.
_SLIP_MEMORY_M = 1.0  # Slips that are closer together than this are parts of one mishap.
_TOP_SPEED_SIGMAS = 3.0  # While the odometry tells nothing, the robot keeps under its top speed.


class FusionState(Enum):
    FINDING_HEADING = auto()  # The odometry is believed, but not yet which way it points.
    FUSING = auto()
    ADRIFT = auto()  # It has gone so far unchecked that the next fix has to start it afresh.
    RECOVERING = auto()  # The light has contradicted the odometry, which must prove itself again.


class BoardFix(NamedTuple):
    """One photodiode's fix, with its covariance in two parts."""

    board: int
    place_m: complex
    noise_m2: Ellipse
    map_m2: Ellipse
    tilt_shift: TiltShift


class Miss(NamedTuple):
    """How far a fix lies from where the filter has its photodiode."""

    chi2: float
    by_m: complex
    fix: BoardFix
    predicted_m2: Ellipse


class FusedTrack:
    """`waypoint` is the odometry that it has reached. `miss_m` is how far the last fixes lay from
    the track, and `refused` whether they were too far to take.

    It is `anchored` once it has had a fix that names one place. Until then it may lie between
    places that look alike, and must not be used to choose among them.
    """

    state: FusionState
    filter: PoseFilter
    _driven_m: float  # Since the filter started.
    _slipped_m: float  # What the recent slips add up to.

    def __init__(
        self, mounts_m: tuple[complex, ...], drop_m: float, at: Waypoint, fixes: Sequence[BoardFix]
    ) -> None:
        self.waypoint = at
        self.miss_m, self.refused, self.anchored = 0j, False, False
        self._known, self._drop_m = Calibration(tuple(map(Mount, mounts_m))), drop_m
        self._mounts = MountBelief(Mount(mounts_m[0]), self._known.mounts)
        self._unreviewed_m = self._unreviewed_rad = 0.0
        self._tilt_shift = fixes[0].tilt_shift
        self._variance = VarianceFactor()
        self._fixed_s, self._refusals, self._mean_miss_m = at.time_s, 0, 0j
        self._start(FusionState.FINDING_HEADING, fixes)

    def copy(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__, filter=self.filter.copy())
        return twin

    def photodiode(self, board: int) -> tuple[complex, Ellipse]:
        """Where its next fix should be, and the covariance of that."""
        place_m, filtered_m2 = self.filter.expected_fix(board, self._tilt_shift)
        return place_m, self._widened(filtered_m2)

    def origin(self) -> tuple[complex, Ellipse]:
        """Where the robot is, and the covariance of that."""
        origin_m, cov_m2 = self.filter.origin_m, self._widened(self.filter.origin_cov_m2)
        if self.state is not FusionState.FUSING:
            return origin_m, cov_m2
        mounts, direction = self._mounts, self.filter.direction
        unproven_m = mounts.unproven_m * direction
        cov_m2 = cov_m2.stretched(unproven_m.real, unproven_m.imag, REACHING)
        return origin_m + mounts.unlearned_m * direction, cov_m2.widened(plus=mounts.var_m2)

    def odom(self, origin_m: complex) -> tuple[float, float, float]:
        """The x, y and heading of the odometry's frame in the site, for the track's origin."""
        turn = self.filter.direction * cmath.rect(1, -self.waypoint.heading_rad)
        place_m = origin_m - turn / abs(turn) * self.waypoint.place_m
        return place_m.real, place_m.imag, cmath.phase(turn)

    def miss(self, fix: BoardFix) -> Miss:
        place_m, predicted_m2 = self.filter.expected_fix(fix.board, self._tilt_shift)
        by_m = fix.place_m - place_m
        chi2 = _chi2(by_m, predicted_m2.plus(fix.map_m2).plus(fix.noise_m2))
        if abs(by_m) > _FURTHEST_MISS_DROPS * self._drop_m:
            chi2 = math.inf
        return Miss(chi2, by_m, fix, predicted_m2)

    def predict(self, motion: Motion, waypoint: Waypoint) -> None:
        self.waypoint = waypoint
        self.filter.predict(motion)
        if motion.lost_s:
            lost_s = motion.lost_s / _TOP_SPEED_SIGMAS
            self.filter.loosen((TOP_SPEED_M_S * lost_s) ** 2, (TOP_TURN_RAD_S * lost_s) ** 2)
        if self.state is FusionState.FUSING and self.filter.heading_var_rad2 > _LOST_VAR_RAD2:
            self._known, self.state = self._learned(), FusionState.ADRIFT
        self._unreviewed_m += motion.driven_m
        self._unreviewed_rad += abs(motion.turn_rad)
        self._driven_m += motion.driven_m
        self._slipped_m *= math.exp(-motion.driven_m / _SLIP_MEMORY_M)

    def update(self, fixes: Sequence[BoardFix]) -> None:
        """Takes the fixes of one frame, at the time of `waypoint`."""
        misses = [self.miss(fix) for fix in fixes]
        least = min(misses, key=lambda each: each.chi2)
        self.miss_m = least.by_m
        agreeing = [each.fix for each in misses if each.chi2 <= _OUTLIER_CHI2]
        if self.state is FusionState.ADRIFT:
            self._restart(fixes)
        elif agreeing and not self._is_slipping(least):
            self._follow(least, agreeing)
        elif self.state is not FusionState.FUSING:
            self._doubt_the_wheels(fixes)
        elif agreeing:
            self._give_way(least.by_m, agreeing)
        else:
            self._refuse(least.by_m, fixes)

    def _widened(self, filtered_m2: Ellipse) -> Ellipse:
        """One of the filter's covariances, with the error that the filter cannot see."""
        return self._footprint.added_to(filtered_m2.widened(self._variance.factor), self._drop_m)

    def _is_slipping(self, miss: Miss) -> bool:
        """Adds the miss to the running mean, in which noise averages away and a slip does not."""
        kept = math.exp((self._fixed_s - self.waypoint.time_s) / _MISS_MEMORY_S)
        self._mean_miss_m = kept * self._mean_miss_m + (1 - kept) * miss.by_m
        noise_m2 = miss.fix.noise_m2.widened((1 - kept) / (1 + kept))
        mean_m2 = miss.predicted_m2.plus(miss.fix.map_m2).plus(noise_m2)
        most_chi2 = _SLIP_CHI2 if self.state is FusionState.FUSING else _EARLY_SLIP_CHI2
        return _chi2(self._mean_miss_m, mean_m2) > most_chi2

    def _doubt_the_wheels(self, fixes: Sequence[BoardFix]) -> None:
        """With no heading yet, a track is not defended. What it has seen of the heading is kept
        the first time, since it may be the light that jumped."""
        if self.state is FusionState.RECOVERING:
            self._restart(fixes)
            return
        self.state = FusionState.RECOVERING
        self._forget_place(fixes[0])
        self._take(fixes)

    def _follow(self, miss: Miss, fixes: Sequence[BoardFix]) -> None:
        was_fusing = self.state is FusionState.FUSING
        self._take(fixes)
        if was_fusing:
            place_m, cov_m2 = self.filter.expected_fix(miss.fix.board, self._tilt_shift)
            correction_m = place_m - (miss.fix.place_m - miss.by_m)
            before_m2 = miss.predicted_m2.trace()
            self._variance = self._variance.after(correction_m, before_m2, cov_m2.trace())

    def _refuse(self, miss_m: complex, fixes: Sequence[BoardFix]) -> None:
        self._refusals += 1
        lasting = self.waypoint.time_s - self._fixed_s >= LONGEST_GLITCH_S
        if lasting and self._refusals >= _REFUSALS_TO_BELIEVE:
            self._give_way(miss_m, fixes)
        else:
            self.refused = True

    def _give_way(self, miss_m: complex, fixes: Sequence[BoardFix]) -> None:
        """The robot is where the light says. After a slip its heading is roughly what it was."""
        self._slipped_m += abs(miss_m)
        if self._slipped_m > _CARRIED_M:
            self._restart(fixes)
            return
        self.filter.loosen(0.0, max(_SLIP_VAR_RAD2 - self.filter.heading_var_rad2, 0.0))
        self._forget_place(fixes[0])
        self._take(fixes)

    def _restart(self, fixes: Sequence[BoardFix]) -> None:
        if self.state is FusionState.FUSING:
            self._known = self._learned()
        self._start(FusionState.RECOVERING, fixes)

    def _learned(self) -> Calibration:
        return self.filter.calibration(self._mounts.proven, self._tilt_shift)

    def _start(self, state: FusionState, fixes: Sequence[BoardFix]) -> None:
        self.state = state
        mounts_m = [mount.place_m for mount in self._known.mounts]
        correlation = map_error.between_boards(mounts_m, self._drop_m)
        self.filter = PoseFilter(self._known, correlation, fixes[0].place_m)
        self._slipped_m = 0.0
        self._driven_m = 0.0
        self._forget_place(fixes[0])
        self._take(fixes)

    def _forget_place(self, fix: BoardFix) -> None:
        self.filter.forget_place()
        self.miss_m, self.anchored, self._tilt_shift = 0j, False, fix.tilt_shift
        self._footprint = Footprint(fix.place_m, 0.0, fix.map_m2)
        self._variance = VarianceFactor(self._variance.factor)
        self._mean_miss_m = 0j
        self._fixed_at_m, self._map_var_m2 = -math.inf, fix.map_m2.trace()

    def _take(self, fixes: Sequence[BoardFix]) -> None:
        sharpest = min(fixes, key=lambda each: each.map_m2.trace())
        self._renew_map_error(sharpest)
        for fix in fixes:
            # The filter keeps one size of map error, so what a board has beyond that goes as noise.
            extra_m2 = (fix.map_m2.trace() - self._map_var_m2) / 2
            noise_m2 = fix.noise_m2.widened(plus=extra_m2)
            self.filter.update(fix.board, fix.place_m, noise_m2, self._tilt_shift)
        self._fixed_s, self._refusals = self.waypoint.time_s, 0
        self.refused = False
        self.anchored |= sharpest.map_m2.longest_sd() < _SHARP_DROPS * self._drop_m
        if self.state is not FusionState.FUSING:
            self._look_for_heading(fixes)
        elif self._unreviewed_m > _REVIEW_M or self._unreviewed_rad > _REVIEW_RAD:
            self._review_mounts(fixes[0])

    def _review_mounts(self, fix: BoardFix) -> None:
        """Only a move changes the tilt's shift. If noise did, the filter would learn from that."""
        self._tilt_shift = fix.tilt_shift
        driven_m, self._unreviewed_m, self._unreviewed_rad = self._unreviewed_m, 0.0, 0.0
        self._mounts = self._mounts.after(driven_m, self.filter, self._tilt_shift, self._drop_m)

    def _renew_map_error(self, fix: BoardFix) -> None:
        """The error changes as the robot drives. It also changes with its own size, as when a lamp
        is shaded: a wider error is the narrower one with more added."""
        driven_m, self._fixed_at_m = self._driven_m - self._fixed_at_m, self._driven_m
        before_m2, self._map_var_m2 = self._map_var_m2, fix.map_m2.trace()
        growth = self._map_var_m2 / before_m2
        kept = map_error.correlation(driven_m, self._drop_m) * min(growth, 1.0)
        added = (1 - SITE_WIDE_SHARE) * (1 - kept * kept / growth)
        self.filter.renew_map_error(kept, fix.map_m2.widened(added))
        if math.isfinite(driven_m):
            aged_m = max(driven_m, _FORGETTING_M_S * (self.waypoint.time_s - self._fixed_s))
            self._footprint = self._footprint.after(aged_m, fix.place_m, fix.map_m2, self._drop_m)

    def _look_for_heading(self, fixes: Sequence[BoardFix]) -> None:
        proven = self.state is FusionState.FINDING_HEADING or self._driven_m >= _PROOF_M
        if self.filter.scale_sigmas() > _SCALE_SIGMAS:
            if self._driven_m:
                self._restart(fixes)
        elif proven and self.filter.heading_var_rad2 < _FOUND_VAR_RAD2:
            self.filter.update_scale()
            self.state = FusionState.FUSING
            self._review_mounts(fixes[0])


def _chi2(miss_m: complex, cov_m2: Ellipse) -> float:
    return cov_m2.inverse().square(miss_m.real, miss_m.imag)
