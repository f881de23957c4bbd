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
_MOST_VAGUER = 4.0  # on the variance: about what a blocked LED does
_FURTHEST_SEARCH_DROPS = 0.5  # further than this share of the lamps' height lie other minima

# Shares of frames that jump: the robot was carried, or the table went on elsewhere.
_RAREST_JUMP = 1e-3
_FIRST_JUMP_RATE = 0.1
_USUAL_JUMP_RATE = 0.4  # more than one jump gives, so the rows are no drive
_JUMP_MEMORY_FRAMES = 4.0

# Shares of frames that the wheels deny: they slipped, or their times are off.
_RAREST_SLIP = 3e-4  # rarer than a change of the light
_SLIP_MEMORY_FRAMES = 50.0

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
    """Learns how often the place jumps, as in a table that is no drive, and the wheels slip."""

    def __init__(self, drop_m: float) -> None:
        self._furthest_search_m = _FURTHEST_SEARCH_DROPS * drop_m
        self._counted_m: Pair | None = None
        self._jump_rate, self._slip_rate = _FIRST_JUMP_RATE, _RAREST_SLIP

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
        # A new gain leaves a place vague, but once adopted it would fix that place sharply.
        vaguer = now.cov_m2.trace() / (_MOST_VAGUER * before.cov_m2.trace())
        cov_m2 = now.cov_m2.widened(1 / vaguer) if vaguer > 1 else now.cov_m2
        reach_var_m2 = (TOP_SPEED_M_S * gap_s / _TOP_SPEED_SIGMAS) ** 2
        spread_m2 = cov_m2.plus(before.cov_m2).widened(plus=reach_var_m2)
        nats = _miss_nats(now.place_m, before.place_m, spread_m2)
        move = Move.DRIVEN
        if nats > _FREE_NATS:
            move = Move.USUAL_JUMP if self.is_lost(gap_s) else Move.RARE_JUMP
        nats = min(nats, -math.log(self._jump_rate))
        if prediction is None:
            return move, nats

        spread_m2 = cov_m2.plus(Ellipse.of(prediction.cov_m2))
        wheels_nats = _miss_nats(now.place_m, prediction.position_m, spread_m2)
        slip_nats = -math.log(self._slip_rate)
        if wheels_nats <= _FREE_NATS:
            return Move.DRIVEN, min(wheels_nats, slip_nats)
        # A slip is paid for once, though the prediction stays wrong until the fusion notices.
        if move is Move.DRIVEN and last in (Move.SLIPPED, Move.ASTRAY, Move.RARE_JUMP):
            return Move.ASTRAY, nats
        move = Move.SLIPPED if move is Move.DRIVEN else Move.RARE_JUMP
        return move, min(wheels_nats, slip_nats) + nats

    def note(self, move: Move) -> None:
        self._jump_rate += (move.is_jump - self._jump_rate) / _JUMP_MEMORY_FRAMES
        self._jump_rate = max(self._jump_rate, _RAREST_JUMP)
        self._slip_rate += ((move is Move.SLIPPED) - self._slip_rate) / _SLIP_MEMORY_FRAMES
        self._slip_rate = max(self._slip_rate, _RAREST_SLIP)

    def is_new_place(self, solution: Solution) -> bool:
        """Whether the robot has come far enough for the map's error to be another."""
        least_m = _NEW_PLACE_SIGMAS * solution.cov_m2.longest_sd()
        if self._counted_m and math.dist(solution.place_m, self._counted_m) < least_m:
            return False
        self._counted_m = solution.place_m
        return True


def _miss_nats(place_m: Pair, expected_m: Pair, cov_m2: Ellipse) -> float:
    chi2 = cov_m2.inverse().square(place_m[0] - expected_m[0], place_m[1] - expected_m[1])
    return max(chi2 / 2 - _FREE_NATS, 0.0)
