"""What a robot's motion says of a place: whether it could be reached, and whether it is new."""

import math

from vlp_positioning.ellipse import Ellipse
from vlp_positioning.fix import Prediction
from vlp_positioning.geometry import Pair
from vlp_positioning.solver.gauss_newton import Solution
from vlp_positioning.tracking.limits import TOP_SPEED_M_S

_TOP_SPEED_SIGMAS = 3.0
_FREE_NATS = (
    3.0  # a move within the 95% ellipse costs nothing, and one that costs as much is a jump
)
_FURTHEST_SEARCH_DROPS = 0.5  # further than this share of the lamps' height lie other minima

# Shares of frames that jump: the robot was carried, or the table went on elsewhere.
_RAREST_JUMP = 1e-3
_FIRST_JUMP_RATE = 0.1
_USUAL_JUMP_RATE = 0.4  # more than one jump gives, so the rows are no drive
_JUMP_MEMORY_FRAMES = 4.0
_AGAINST_THE_WHEELS_NATS = 8.0  # a slip is rarer than a change of the light

# The map's error repeats within this many heights of the lamps, so frames there are one sample.
_NEW_PLACE_DROPS = 0.07
_NEW_PLACE_SIGMAS = 4.0  # further than noise alone seems to move a standing robot


class Motion:
    """Learns how often the place jumps, since a table's rows need not be a drive."""

    def __init__(self, drop_m: float) -> None:
        self._new_place_m = _NEW_PLACE_DROPS * drop_m
        self._furthest_search_m = _FURTHEST_SEARCH_DROPS * drop_m
        self._counted_m: Pair | None = None
        self._jump_rate = _FIRST_JUMP_RATE

    @property
    def jumps_are_rare(self) -> bool:
        return self._jump_rate < _USUAL_JUMP_RATE

    def searched_m(self, gap_s: float) -> float:
        """How far around the last place to search."""
        return min(TOP_SPEED_M_S * gap_s, self._furthest_search_m)

    def is_lost(self, gap_s: float) -> bool:
        """Whether the robot can have gone further than that."""
        return TOP_SPEED_M_S * gap_s > self._furthest_search_m or not self.jumps_are_rare

    def cost(
        self, before: Solution, now: Solution, gap_s: float, prediction: Prediction | None
    ) -> tuple[float, bool]:
        """How unlikely the move is, in nats, and whether it is a jump. The wheels know best."""
        if prediction:
            (from_x, from_y), spread_m2 = prediction.position_m, Ellipse.of(prediction.cov_m2)
            jump_nats = _AGAINST_THE_WHEELS_NATS
        else:
            from_x, from_y = before.place_m
            spread_m2 = before.cov_m2.widened(plus=(TOP_SPEED_M_S * gap_s / _TOP_SPEED_SIGMAS) ** 2)
            jump_nats = -math.log(self._jump_rate)
        x_m, y_m = now.place_m
        chi2 = spread_m2.plus(now.cov_m2).inverse().square(x_m - from_x, y_m - from_y)
        nats = max(chi2 / 2 - _FREE_NATS, 0.0)
        return min(nats, jump_nats), nats > _FREE_NATS

    def note_jump(self, jumped: bool) -> None:
        self._jump_rate += (jumped - self._jump_rate) / _JUMP_MEMORY_FRAMES
        self._jump_rate = max(self._jump_rate, _RAREST_JUMP)

    def is_new_place(self, solution: Solution) -> bool:
        """Whether the robot has come far enough for the map's error to be another."""
        least_m = max(self._new_place_m, _NEW_PLACE_SIGMAS * solution.cov_m2.longest_sd())
        if self._counted_m and math.dist(solution.place_m, self._counted_m) < least_m:
            return False
        self._counted_m = solution.place_m
        return True
