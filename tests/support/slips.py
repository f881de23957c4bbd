"""Surveys with a point entered in the wrong place."""

import math
from dataclasses import replace

import numpy as np

from vlp_calibration.fitting import fit
from vlp_calibration.repeats import merge_repeats
from vlp_calibration.review import review_survey
from vlp_positioning.geometry import Settings


def reviewed(site, survey, model="auto"):
    return review_survey(site, survey, fit(site, survey, Settings(model=model)))


def slipped(survey, point, by_m):
    points_m = survey.points_m.copy()
    points_m[point] = np.round(points_m[point] + by_m, 4)
    return replace(survey, points_m=points_m)


def named_first(site, survey, direction_deg, slip_m=1.2, pooled=False):
    """For how many points a slip is the first thing named.

    With `pooled`, a point that lands on another is merged with it, as an import does.
    """
    angle_rad = math.radians(direction_deg)
    by_m = slip_m * np.array([math.cos(angle_rad), math.sin(angle_rad)])
    count = 0
    for point in range(len(survey)):
        entered = slipped(survey, point, by_m)
        suspects = reviewed(site, merge_repeats(entered) if pooled else entered).suspects
        if pooled:
            count += bool(suspects) and suspects[0].point_m == tuple(entered.points_m[point])
        else:
            count += bool(suspects) and suspects[0].index == point
    return count
