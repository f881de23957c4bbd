"""What a robot's motion says of a place: whether it could be reached, and whether it is new."""

import math
from enum import Enum, auto

from vlp_positioning.ellipse import Ellipse
from vlp_positioning.fix import Prediction
from vlp_positioning.geometry import Pair
from vlp_positioning.solver.gauss_newton import Solution
from vlp_positioning.tracking.limits import TOP_SPEED_M_S

_TOP_SPEED_SIGMAS = 3.0
_FREE_NATS = 3.0  # a move in the 95% ellipse is free, and one that costs as much again is a jump
_FURTHEST_SEARCH_DROPS = 0.5  # further than this share of the lamps' height lie other minima

# Shares of frames that jump: the robot was carried, or the table went on elsewhere.
_RAREST_JUMP = 1e-3
_FIRST_JUMP_RATE = 0.1
_USUAL_JUMP_RATE = 0.4  # more than one jump gives, so the rows are no drive
_JUMP_MEMORY_FRAMES = 4.0
_SLIP_NATS = 8.0  # a slip is rarer than a change of the light

_NEW_PLACE_SIGMAS = 4.0  # further than noise alone seems to move a standing robot


class Move(Enum):
    DRIVEN = auto()
    SLIPPED = auto()  # a robot could have, but its wheels deny it
    ASTRAY = auto()  # they still deny it, after a slip or a jump
    USUAL_JUMP = auto()  # the first frame, one after a long gap, or one of many jumps
    RARE_JUMP = auto()

    @property
    def is_jump(self) -> bool:
        return self is Move.USUAL_JUMP or self is Move.RARE_JUMP


class Motion:
    """Learns how often the place jumps, since a table's rows need not be a drive."""

    def __init__(self, drop_m: float) -> None:
        self._furthest_search_m = _FURTHEST_SEARCH_DROPS * drop_m
        self._counted_m: Pair | None = None
        self._jump_rate = _FIRST_JUMP_RATE

    def searched_m(self, gap_s: float) -> float:
        """How far around the last place to search."""
        return min(TOP_SPEED_M_S * gap_s, self._furthest_search_m)

    def is_lost(self, gap_s: float) -> bool:
        """Whether the robot can have gone further than that."""
        far = TOP_SPEED_M_S * gap_s > self._furthest_search_m
        return far or self._jump_rate >= _USUAL_JUMP_RATE

    def judge(
        self,
        before: Solution,
        last: Move,
        now: Solution,
        gap_s: float,
        prediction: Prediction | None,
    ) -> tuple[Move, float]:
        """What kind of move follows the `last`, and how unlikely it is, in nats."""
        reach_var_m2 = (TOP_SPEED_M_S * gap_s / _TOP_SPEED_SIGMAS) ** 2
        nats = _miss_nats(now, before.place_m, before.cov_m2.widened(plus=reach_var_m2))
        move = Move.DRIVEN
        if nats > _FREE_NATS:
            move = Move.USUAL_JUMP if self.is_lost(gap_s) else Move.RARE_JUMP
        nats = min(nats, -math.log(self._jump_rate))
        if prediction is None:
            return move, nats

        wheels_nats = _miss_nats(now, prediction.position_m, Ellipse.of(prediction.cov_m2))
        if wheels_nats <= _FREE_NATS:
            return Move.DRIVEN, wheels_nats
        # A slip is paid for once, though the prediction stays wrong until the fusion notices.
        if move is Move.DRIVEN and last in (Move.SLIPPED, Move.ASTRAY, Move.RARE_JUMP):
            return Move.ASTRAY, nats
        move = Move.SLIPPED if move is Move.DRIVEN else Move.RARE_JUMP
        return move, min(wheels_nats, _SLIP_NATS + nats)

    def note(self, move: Move) -> None:
        self._jump_rate += (move.is_jump - self._jump_rate) / _JUMP_MEMORY_FRAMES
        self._jump_rate = max(self._jump_rate, _RAREST_JUMP)

    def is_new_place(self, solution: Solution) -> bool:
        """Whether the robot has come far enough for the map's error to be another."""
        least_m = _NEW_PLACE_SIGMAS * solution.cov_m2.longest_sd()
        if self._counted_m and math.dist(solution.place_m, self._counted_m) < least_m:
            return False
        self._counted_m = solution.place_m
        return True


def _miss_nats(solution: Solution, expected_m: Pair, cov_m2: Ellipse) -> float:
    (x_m, y_m), (from_x, from_y) = solution.place_m, expected_m
    chi2 = cov_m2.plus(solution.cov_m2).inverse().square(x_m - from_x, y_m - from_y)
    return max(chi2 / 2 - _FREE_NATS, 0.0)
