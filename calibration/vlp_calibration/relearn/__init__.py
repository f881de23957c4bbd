"""Mends a survey after lamps have changed, from a drive with no measured places.

`locating` places the frames by the old map, `changes` finds the lamps that disagree with it, and
`mending` makes the new survey. docs/driving.md has the method.
"""

from vlp_calibration.relearn.changes import Change, LampChange
from vlp_calibration.relearn.mending import OldSurvey, Relearned, relearn

__all__ = ["Change", "LampChange", "OldSurvey", "Relearned", "relearn"]
