"""How indoor robots move, and what none of them exceeds."""

from typing import NamedTuple

TOP_SPEED_M_S = 3.0  # A running pace. Warehouse robots are held to about 2 m/s.
TOP_TURN_RAD_S = 6.0  # A whole turn in a second.

# A reflection or a passer-by spoils the light for less than this. A jump that lasts is a move.
LONGEST_GLITCH_S = 0.45
# A fix is taken to hold at least this share of noise, since a survey may not have measured any.
LEAST_NOISE_SHARE = 0.25


class Agility(NamedTuple):
    """In metres or radians. The density, in their square per s³, is of a cruising robot's
    acceleration as white noise: its root is how much the speed changes in a second."""

    top_speed: float
    acceleration_density: float


DRIVING = Agility(TOP_SPEED_M_S, 0.025)
TURNING = Agility(TOP_TURN_RAD_S, 0.3)
