"""Fixes and odometry over time."""

from vlp_positioning.tracking.limits import TOP_SPEED_M_S

__all__ = ["TOP_SPEED_M_S"]
