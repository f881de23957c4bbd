"""A survey from a drive: light and odometry in, places out. Only `solve_drive` imports scipy.

`solver` has the stages in order, and docs/driving.md the method.
"""

from collections.abc import Callable

from vlp_calibration.drive.coverage import Coverage, coverage
from vlp_calibration.drive.record import Drive, leg_of_rows, parse_start
from vlp_calibration.drive.result import Datum, SolvedDrive
from vlp_positioning.geometry import Site
from vlp_positioning.survey import Survey

__all__ = [
    "Coverage",
    "Datum",
    "Drive",
    "SolvedDrive",
    "coverage",
    "leg_of_rows",
    "parse_start",
    "solve_drive",
]


def solve_drive(
    site: Site,
    drive: Drive,
    progress: Callable[[float], None] | None = None,
    known: Survey | None = None,
) -> SolvedDrive:
    """Raises `InputError` for a drive that cannot give a map. `progress` is told the share done.

    `known` is a finished survey that the drive is added to. It holds the frame and the scale, and
    its points are not part of the result.
    """
    from vlp_calibration.drive.solver import solve

    return solve(site, drive, known, progress or (lambda done: None))
