"""The robot in the pose graph: its wheels, and where its photodiode is when a frame is taken."""

from typing import NamedTuple

import numpy as np

from vlp_calibration.drive.graph import Graph, Levers
from vlp_calibration.drive.least_squares import Noise, Slopes, State
from vlp_calibration.drive.planar import to_the_left, turned
from vlp_calibration.drive.prior import Belief, Prior
from vlp_calibration.drive.record import Drive
from vlp_positioning.geometry import Floats
from vlp_positioning.maps.raster import Indices

# The first shared unknowns. The wheels report 1 + SCALE times each distance, and 1 + TURN_SCALE
# times each turn plus PULL radians for each metre. Frames are stamped LAG later than odometry.
SCALE, TURN_SCALE, PULL, LAG, FORWARD, LEFT = range(6)
ROBOT_UNKNOWNS = 6
OFFSET = [FORWARD, LEFT]

WRONG_OFFSET_M = 0.08  # more than a photodiode 2° off level explains
SCALE_SD = 0.02  # wheels whose size was measured with a ruler
_TURN_SCALE_SD = 0.05
_PULL_SD_RAD_M = 0.05
_LAG_SD_S, _LAG_SD_ROWS = 0.3, 2.0
_OFFSET_SD_M = 0.05  # a photodiode 1° off level acts like one 4 cm off centre, under a 2.5 m drop

# Standard deviations that a metre adds along, across and to the heading; and that a radian adds
# to the place and the heading. These are poor wheels, and the drive shows how much better they are.
_FIRST_WHEEL_SD = np.array([0.02, 0.02, 0.02, 0.005, 0.03])
_LEAST_WHEEL_SD = 2e-4
# A break in the odometry counts as this much driving and turning. The distance is long, because
# an unseen error of heading also moves all that follows it aside.
_UNSEEN_M, _UNSEEN_RAD = 25.0, 10.0
_WHEEL_FREEDOM = 3.0  # heavy tails, for slips, collisions and restarts


def wheel_noise() -> Noise:
    return Noise(_FIRST_WHEEL_SD**2, _WHEEL_FREEDOM)


def first_robot(drive: Drive) -> Floats:
    return np.array([0.0, 0.0, 0.0, 0.0, *drive.offset_m])


def robot_prior(drive: Drive) -> Prior:
    lag_sd = _LAG_SD_S if drive.timed else _LAG_SD_ROWS
    sd = [SCALE_SD, _TURN_SCALE_SD, _PULL_SD_RAD_M, lag_sd, _OFFSET_SD_M, _OFFSET_SD_M]
    return Prior([Belief(np.arange(ROBOT_UNKNOWNS), first_robot(drive), sd)])


class Wheels:
    """A factor with three misses for each step between nodes: forward, left and turn."""

    def __init__(self, graph: Graph, noise: Noise) -> None:
        self.noise = noise
        self.nodes = np.flatnonzero(graph.follows)
        self._reported = _steps(graph.odometry, self.nodes)
        length_m, turn_rad = np.hypot(*self._reported[:, :2].T), np.abs(self._reported[:, 2])
        self._ahead_m = np.copysign(length_m, self._reported[:, 0])
        unseen = ~graph.linked[self.nodes]
        length_m, turn_rad = length_m + unseen * _UNSEEN_M, turn_rad + unseen * _UNSEEN_RAD
        terms = np.zeros((len(self.nodes), 3, len(noise.first)))
        terms[:, [0, 1, 2], [0, 1, 2]] = length_m[:, None]
        terms[:, [0, 1, 2], [3, 3, 4]] = turn_rad[:, None]
        self.terms = terms.reshape(-1, len(noise.first))
        self.least_variance: Floats | float = _LEAST_WHEEL_SD**2

    def linearise(self, state: State) -> tuple[Floats, list[Slopes]]:
        steps = _steps(state.poses, self.nodes)
        scales = 1 + state.shared[[SCALE, SCALE, TURN_SCALE]]
        predicted = scales * steps
        predicted[:, 2] += state.shared[PULL] * self._ahead_m

        heading_rad = state.poses[self.nodes, 2] + steps[:, 2] / 2
        by_end = np.zeros((len(steps), 3, 3))
        by_end[:, :2, :2] = turned(np.eye(2), heading_rad[:, None])
        by_end[:, 2, 2] = 1
        by_start = -by_end
        by_start[:, :2, 2] = by_end[:, :2, 2] = -to_the_left(steps[:, :2]) / 2
        rows = np.arange(steps.size).reshape(-1, 3)
        slopes = [
            Slopes(rows[..., None], state.columns(nodes)[:, None], scales[:, None] * by_pose)
            for nodes, by_pose in ((self.nodes, by_start), (self.nodes + 1, by_end))
        ]
        slopes += [
            Slopes(rows, [SCALE, SCALE, TURN_SCALE], steps),
            Slopes(rows[:, 2], PULL, self._ahead_m),
        ]
        return (predicted - self._reported).ravel(), slopes

    def dead_reckoning(self, shared: Floats, first: Floats) -> Floats:
        """The poses of one run from its `first`, by the wheels with their errors taken out."""
        turns_rad = (self._reported[:, 2] - shared[PULL] * self._ahead_m) / (1 + shared[TURN_SCALE])
        headings_rad = first[2] + np.cumsum(turns_rad)
        moves_m = turned(self._reported[:, :2], headings_rad - turns_rad / 2) / (1 + shared[SCALE])
        later = np.column_stack([first[:2] + np.cumsum(moves_m, axis=0), headings_rad])
        return np.vstack([first, later])


def _steps(poses: Floats, nodes: Indices) -> Floats:
    """From each node to the next, as seen half way through the turn, which is exact for an arc."""
    change = poses[nodes + 1] - poses[nodes]
    heading_rad = poses[nodes, 2] + change[:, 2] / 2
    return np.column_stack([turned(change[:, :2], -heading_rad), change[:, 2]])


class Places(NamedTuple):
    """The photodiode's place at each sample, and its `slopes` (samples, 2, 6) by the unknowns in
    `columns` (samples, 6)."""

    places_m: Floats
    slopes: Floats
    columns: Indices

    @classmethod
    def fixed(cls, places_m: Floats) -> "Places":
        count = len(places_m)
        return cls(places_m, np.zeros((count, 2, 0)), np.zeros((count, 0), dtype=np.intp))


def photodiode_places(graph: Graph, state: State) -> Places:
    lag_s, poses = state.shared[LAG], state.poses[graph.node]
    levers = graph.levers(lag_s)
    reach_m = turned(_reach_m(levers, state.shared), poses[:, 2])
    # Over a whole step of the odometry, since its path has a corner at every sample.
    half_s = graph.odometry_step_s / 2
    later_m, sooner_m = (_reach_m(graph.levers(lag_s + s), state.shared) for s in (half_s, -half_s))
    facing = turned(levers.facing, poses[:, 2])
    slopes = np.empty((len(poses), 2, 6))
    slopes[..., :2] = np.eye(2)
    slopes[..., 2] = to_the_left(reach_m)
    slopes[..., 3] = turned(later_m - sooner_m, poses[:, 2]) / (2 * half_s)
    slopes[..., 4], slopes[..., 5] = facing, to_the_left(facing)
    shared = np.broadcast_to([LAG, FORWARD, LEFT], (len(poses), 3))
    return Places(poses[:, :2] + reach_m, slopes, np.hstack([state.columns(graph.node), shared]))


def frame_places_m(graph: Graph, state: State) -> Floats:
    poses = state.poses[graph.node[graph.sample]]
    reach_m = _reach_m(graph.frame_levers(state.shared[LAG]), state.shared)
    return poses[:, :2] + turned(reach_m, poses[:, 2])


def _reach_m(levers: Levers, shared: Floats) -> Floats:
    """From the node to the photodiode, in the node's frame."""
    offset_m = shared[FORWARD] * levers.facing + shared[LEFT] * to_the_left(levers.facing)
    reach_m: Floats = levers.place_m / (1 + shared[SCALE]) + offset_m
    return reach_m
