"""Positioning from light: arrays in and out, with no I/O and no clock."""

from vlp_positioning.errors import InputError
from vlp_positioning.estimator import Estimator
from vlp_positioning.fix import Fix, Prediction
from vlp_positioning.fusion import Fusion
from vlp_positioning.geometry import Led, Receiver, Settings, Site
from vlp_positioning.light_map import LightMap
from vlp_positioning.survey import Survey
from vlp_positioning.tracker import Tracker
from vlp_positioning.tracking.odometry import Odometry

__all__ = [
    "Estimator",
    "Fix",
    "Fusion",
    "InputError",
    "Led",
    "LightMap",
    "Odometry",
    "Prediction",
    "Receiver",
    "Settings",
    "Site",
    "Survey",
    "Tracker",
]
