"""Survey points that disagree with their neighbours."""

from dataclasses import dataclass

import numpy as np

from vlp_positioning.geometry import Site
from vlp_positioning.light_map import LightMap
from vlp_positioning.survey import Survey

MOST_SUSPECTS = 5


@dataclass(frozen=True)
class Suspect:
    """`index` is the point's row in the survey. `sentence` names the point by its place."""

    index: int
    point_m: tuple[float, float]
    sentence: str


def find_suspects(site: Site, survey: Survey, light_map: LightMap) -> tuple[Suspect, ...]:
    if light_map.validation is None:
        return ()
    errors_m = light_map.validation.errors_m
    suspects = []
    for index in np.argsort(-errors_m)[:MOST_SUSPECTS].tolist():
        if errors_m[index] > max(0.5, 4 * light_map.validation.median_m):
            x_m, y_m = survey.points_m[index].tolist()
            sentence = f"({x_m:.2f}, {y_m:.2f}) reads like a place {errors_m[index]:.1f} m away."
            suspects.append(Suspect(index, (x_m, y_m), sentence))
    return tuple(suspects)
