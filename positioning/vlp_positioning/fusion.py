"""Fixes and odometry in, poses out."""

import cmath
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from vlp_positioning.ellipse import Ellipse
from vlp_positioning.errors import InputError
from vlp_positioning.fix import Fix, Prediction
from vlp_positioning.geometry import Pair
from vlp_positioning.light_map import LightMap
from vlp_positioning.tracker import Tracker
from vlp_positioning.tracking.diagnosis import HeadingCheck, PathCheck, TiltCheck
from vlp_positioning.tracking.fused_track import REACHING, BoardFix, FusedTrack, FusionState
from vlp_positioning.tracking.limits import LEAST_NOISE_SHARE, TOP_SPEED_M_S
from vlp_positioning.tracking.odometry import Odometry
from vlp_positioning.tracking.odometry_log import OdometryLog, Waypoint
from vlp_positioning.tracking.tilt import TiltShifts

COAST_M = 0.5
_SIGMAS_95 = math.sqrt(-2 * math.log(0.05))  # The half axes of a 95% ellipse.
_LATEST_S = 0.8  # Odometry at 5 Hz that is 0.5 s late has come by then.
_MOST_SETTLED_AT_ONCE = 8  # A backlog is worked off over several calls, so that no frame waits.
_MOST_WAITING = 1000  # A second of frames from the fastest board.
_MOST_NOISE_SHARE = 0.9  # Some of a fix's error is always the map's.
_ANYWHERE_M2 = Ellipse(1e8, 0.0, 1e8)  # For a prediction that gives only the tilt.
_SWERVE_CHI2 = 6.0  # Past the 95% ellipse, a guess at odometry that is late has probably failed.


class Fusion:
    """A `Tracker` that also takes the robot's odometry. For each frame, in order of time:

        fix = estimator.locate(rss, None, time_s, fusion.predict(time_s))
        pose = fusion.update(fix, time_s, estimator.board_fixes)

    `offsets_m` and `window_s` are the estimator's. In darkness the pose coasts until its 95%
    ellipse reaches `coast_m` from the centre. Without odometry the poses are a `Tracker`'s.

    A frame never waits for odometry that is late. Its pose comes from a copy of the track, moved
    on by a guess. The track itself takes the frame later, once the odometry has come.
    """

    def __init__(
        self,
        light_map: LightMap,
        offsets_m: Sequence[Pair] = ((0.0, 0.0),),
        window_s: float = 0.0,
        coast_m: float = COAST_M,
    ) -> None:
        self._drop_m = light_map.light.drop_m
        self._tilt_shifts = TiltShifts(light_map.light)
        self._map_can_tilt = light_map.light.beams is not None and light_map.paper is None
        self._mounts_m = tuple(complex(*offset_m) for offset_m in offsets_m)
        self._window_s, self._coast_m = window_s, coast_m
        self._by_light = Tracker(window_s)
        self._heading_check, self._path_check = HeadingCheck(), PathCheck()
        self._tilt_check = TiltCheck()
        self._log = OdometryLog()
        self._time_s = -math.inf
        self._gap_s = math.inf
        self._coasted_out = False
        self._waypoint: Waypoint | None = None
        self._track: FusedTrack | None = None
        self._ahead: FusedTrack | None = None
        self._waiting: deque[tuple[float, list[BoardFix]]] = deque(maxlen=_MOST_WAITING)

    @property
    def problems(self) -> tuple[str, ...]:
        """What is wrong with the odometry, and the remedy."""
        found = self._wrongly_sent, self._path_check.suspicion, self._tilt_check.problem
        return tuple(filter(None, found))

    @property
    def _wrongly_sent(self) -> str | None:
        """A problem for which the odometry is not fused."""
        return self._path_check.problem or self._heading_check.problem

    def add_odometry(self, odometry: Odometry) -> None:
        """Takes samples in any order, and ignores one with a number that is not finite."""
        numbers = odometry.time_s + odometry.x_m + odometry.y_m + odometry.heading_rad
        if math.isfinite(numbers + (odometry.roll_rad or 0.0) + (odometry.pitch_rad or 0.0)):
            self._tilt_check.add(odometry)
            if self._tilt_check.problem:
                odometry = replace(odometry, roll_rad=None, pitch_rad=None)
            self._log.add(odometry)
            self._heading_check.add(odometry)
            self._settle()

    def predict(self, time_s: float) -> list[Prediction] | None:
        """Where the odometry puts each photodiode at this frame, if it is believed."""
        self._advance(time_s)
        track = self._ahead
        if track is None or track.state is FusionState.RECOVERING:
            return None
        tilt = 0j
        if track.state is FusionState.FUSING:
            tilt = track.waypoint.tilt * cmath.rect(1, cmath.phase(track.filter.direction))
        if not (track.anchored or tilt):
            return None
        normal = tilt.real, tilt.imag, math.sqrt(max(1 - abs(tilt) ** 2, 0.0))
        return [
            Prediction(
                (at_m.real, at_m.imag), (cov_m2 if track.anchored else _ANYWHERE_M2).rows(), normal
            )
            for at_m, cov_m2 in map(track.photodiode, range(len(self._mounts_m)))
        ]

    def update(
        self, fix: Fix, time_s: float, board_fixes: Sequence[Fix | None] | None = None
    ) -> Fix:
        """The pose of the robot's origin. With one board, `board_fixes` can be left out."""
        if time_s != self._time_s or self._waypoint is None:
            self._advance(time_s)
        waypoint, track = self._waypoint, self._ahead
        self._waypoint = self._ahead = None
        tilt_var_rad2 = self._untold_tilt_var_rad2(waypoint, track) if waypoint else 0.0
        fixes = self._split(board_fixes or [fix], tilt_var_rad2)
        if waypoint and not (waypoint.guessed or self._waiting):
            track = self._track = self._followed(track, waypoint, fixes)
        else:
            self._waiting.append((time_s, fixes))
            if track and fixes:
                _allow_for_a_swerve(track, fixes[0], self._track)
                track.update(fixes)

        if fixes:
            self._coasted_out = False
            if track and track.state is FusionState.FUSING:
                return self._pose(track, fix)
        elif track and track.state is not FusionState.RECOVERING:
            return self._coast(track, fix)
        if tilt_var_rad2 and fixes and fix.cov_m2:
            cov_m2 = Ellipse.of(fix.cov_m2).plus(fixes[0].tilt_shift.cov_m2(tilt_var_rad2))
            fix = replace(fix, cov_m2=cov_m2.rows())
        pose = self._by_light.update(fix, time_s)
        # Only the guess has failed, so the odometry's frame is still where it was.
        guess_failed = waypoint and waypoint.guessed and pose.position_m
        return replace(pose, odom=self._settled_odom()) if guess_failed else pose

    def _advance(self, time_s: float) -> None:
        """Makes `_ahead`: a copy of the track, at the time of this frame."""
        if not time_s >= self._time_s:  # The clock is broken, or has been set back.
            self._track, self._heading_check = None, HeadingCheck()
            self._waiting.clear()
        if time_s != self._time_s:
            self._time_s, self._gap_s = time_s, time_s - self._time_s
        self._settle()
        self._waypoint = waypoint = self._log.at(time_s)
        self._ahead = self._moved_to(waypoint) if waypoint else None
        if self._ahead and waypoint and waypoint.guessed:
            self._ahead.filter.loosen(waypoint.place_var_m2, waypoint.heading_var_rad2)

    def _settle(self) -> None:
        """Gives the track the frames whose odometry has come, and drops those whose never will."""
        for _ in range(min(len(self._waiting), _MOST_SETTLED_AT_ONCE)):
            time_s, fixes = self._waiting[0]
            waypoint, overdue = self._log.at(time_s), self._time_s - time_s > _LATEST_S
            if waypoint and (not waypoint.guessed or (overdue and self._log.has_passed(time_s))):
                unseen_m2 = waypoint.place_var_m2
                fixes = [f._replace(noise_m2=f.noise_m2.widened(plus=unseen_m2)) for f in fixes]
                self._track = self._followed(self._moved_to(waypoint), waypoint, fixes)
            elif not overdue:
                return
            self._waiting.popleft()

    def _moved_to(self, waypoint: Waypoint) -> FusedTrack | None:
        """A copy of the track, carried on by the odometry."""
        if self._track is None or self._wrongly_sent:
            return None
        track = self._track.copy()
        track.predict(self._log.motion(track.waypoint, waypoint), waypoint)
        return track

    def _followed(
        self, track: FusedTrack | None, waypoint: Waypoint, fixes: list[BoardFix]
    ) -> FusedTrack | None:
        """The track, already at this waypoint, once it has taken that frame's fixes."""
        if not fixes:
            return track
        first = fixes[0]
        var_m2 = (first.noise_m2.trace() + first.map_m2.trace()) / 2
        self._path_check.add(first.place_m, waypoint.place_m, var_m2)
        if self._wrongly_sent:
            return None
        if track is None:
            return FusedTrack(self._mounts_m, self._drop_m, waypoint, fixes)
        track.update(fixes)
        return track

    def _untold_tilt_var_rad2(self, waypoint: Waypoint, track: FusedTrack | None) -> float:
        """The mean square of the robot's roll and pitch that the estimator did not allow for."""
        if not (waypoint.tilt or waypoint.tilt_var_rad2) or self._wrongly_sent:
            return 0.0
        told = self._map_can_tilt and track and track.state is FusionState.FUSING
        untold = track.filter.heading_var_rad2 if track and told else 1.0
        return untold * abs(waypoint.tilt) ** 2 + waypoint.tilt_var_rad2

    def _split(self, board_fixes: Sequence[Fix | None], tilt_var_rad2: float) -> list[BoardFix]:
        """Each board's fix, with its covariance split into noise and the map's error."""
        if len(board_fixes) != len(self._mounts_m):
            raise InputError(
                f"There are {len(self._mounts_m)} board(s), but fixes of {len(board_fixes)}. "
                "Pass the estimator's `board_fixes`."
            )
        repeats = max(self._window_s / 2 / self._gap_s, 1.0) if self._gap_s > 0 else 1.0
        fixes = []
        for board, each in enumerate(board_fixes):
            if each and each.position_m and each.cov_m2:
                cov_m2 = Ellipse.of(each.cov_m2).widened(plus=-each.offset_var_m2)
                share = min(max(each.noise_share, LEAST_NOISE_SHARE), _MOST_NOISE_SHARE)
                noise_m2, map_m2 = cov_m2.widened(share * repeats), cov_m2.widened(1 - share)
                shift = self._tilt_shifts.at(place_m := complex(*each.position_m))
                if tilt_var_rad2:
                    map_m2 = map_m2.plus(shift.cov_m2(tilt_var_rad2))
                fixes.append(BoardFix(board, place_m, noise_m2, map_m2, shift))
        return fixes

    def _pose(self, track: FusedTrack, fix: Fix) -> Fix:
        (origin_m, cov_m2), good = track.origin(), fix.quality == "good" and not track.refused
        if not good:
            # Either sensor may be the one that is wrong, so the ellipse has to reach the fix.
            cov_m2 = cov_m2.stretched(track.miss_m.real, track.miss_m.imag, REACHING)
        return self._described(track, fix, origin_m, cov_m2, good)

    def _coast(self, track: FusedTrack, fix: Fix) -> Fix:
        origin_m, cov_m2 = track.origin()
        # The ellipse shrinks again when the robot turns back, but a pose must not come and go.
        self._coasted_out |= _SIGMAS_95 * cov_m2.longest_sd() >= self._coast_m
        if self._coasted_out or track.refused:
            return fix
        return replace(self._described(track, fix, origin_m, cov_m2, good=False), coasting=True)

    def _described(
        self, track: FusedTrack, fix: Fix, origin_m: complex, cov_m2: Ellipse, good: bool
    ) -> Fix:
        heading_rad = heading_var_rad2 = odom = None
        if track.state is FusionState.FUSING:
            heading_rad = cmath.phase(track.filter.direction)
            doubt_rad2 = self._heading_check.doubt_rad2(track.waypoint.heading_rad)
            heading_var_rad2 = track.filter.heading_var_rad2 + doubt_rad2
            odom = track.odom(origin_m) if track is self._track else self._settled_odom()
        return Fix(
            "good" if good else "degraded",
            (origin_m.real, origin_m.imag),
            cov_m2.rows(),
            heading_rad,
            heading_var_rad2,
            fix.leds_used,
            fix.leds_rejected,
            odom=odom,
        )

    def _settled_odom(self) -> tuple[float, float, float] | None:
        """A guess at late odometry must not get into the frame that will be applied to the real."""
        track = self._track
        if track is None or track.state is not FusionState.FUSING:
            return None
        return track.odom(track.origin()[0])


def _allow_for_a_swerve(ahead: FusedTrack, fix: BoardFix, settled: FusedTrack | None) -> None:
    """When odometry is late, a fix that the top speed can explain is believed before the guess."""
    if settled is None or not ahead.waypoint.guessed:
        return
    miss, guessed_s = ahead.miss(fix), ahead.waypoint.time_s - settled.waypoint.time_s
    if miss.chi2 > _SWERVE_CHI2 and abs(miss.by_m) < TOP_SPEED_M_S * guessed_s:
        ahead.filter.loosen(abs(miss.by_m) ** 2, 0.0)
