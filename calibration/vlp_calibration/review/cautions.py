"""What a map cannot be trusted for, though its survey may be faultless. Each is a sentence."""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from vlp_calibration.review.words import length_in_words, place_in_words
from vlp_positioning.geometry import Floats, Site
from vlp_positioning.light_map import LightMap
from vlp_positioning.maps.light import Light

# In heights of the lamps over the photodiode.
_IN_A_ROW_DROPS = 0.1  # RMS from a line: any closer, and the two sides read alike
_UNSURVEYED_DROPS = 0.2  # this far past the surveyed area, no fix is sure enough to be good
_MOVED_DROPS = 0.2  # tilt or an uneven lens moves a beam by up to 0.1, and bright walls by 0.16

_PLACES = 2500  # find a part of the floor to within a fiftieth of its side
_SHARE_WORTH_SAYING = 0.05  # of the floor: less is a rim along the walls
_MOST_SHARE_TO_NAME = 0.75  # past this, the surveyed part is the easier to name
_TOUCHING_STEPS = 1.5  # so that diagonal neighbours belong to one part
_ALIKE_WORTH_SAYING = 0.1  # of the points: fewer may have been entered in the wrong place
_MOST_NAMED = 3  # lamps: more mean one mistake in all of them


def lamps_in_a_row(light_map: LightMap) -> str | None:
    light = light_map.light
    if light.beams is None:
        return None
    centred_m = light.beams.centre_m - light.beams.centre_m.mean(axis=0)
    across_m = np.linalg.svd(centred_m, compute_uv=False)[-1] / np.sqrt(len(centred_m))
    if across_m > _IN_A_ROW_DROPS * light.drop_m:
        return None
    return (
        "The lamps lie in a row, so the light cannot tell one side of the row from the other. "
        "Add a lamp to one side, or keep the site to one side of the row."
    )


def places_look_alike(light_map: LightMap) -> str | None:
    validation = light_map.validation
    if validation is None or lamps_in_a_row(light_map):
        return None
    share = np.count_nonzero(validation.errors_m > light_map.light.drop_m) / validation.tried
    if share < _ALIKE_WORTH_SAYING:
        return None
    return (
        f"{share:.0%} of the points look like a distant place. There the robot has to move before "
        "its fixes are good. `vlpd plan` assigns frequencies so that no two places look alike."
    )


def unsurveyed_part(site: Site, light_map: LightMap) -> str | None:
    light = light_map.light
    places_m, step_m = site.free_lattice(_PLACES)
    unsurveyed = _beyond_survey_m(light, places_m) > _UNSURVEYED_DROPS * light.drop_m
    if unsurveyed.mean() < _SHARE_WORTH_SAYING:
        return None
    if unsurveyed.mean() > _MOST_SHARE_TO_NAME:
        nodes_m = light.sd.grid.nodes_m()
        surveyed_m = nodes_m[_beyond_survey_m(light, nodes_m) == 0]
        where = f"Most of the site is not surveyed: all but {_box_in_words(site, surveyed_m, 0.0)}"
    else:
        tree = KDTree(places_m[unsurveyed])
        _, part = connected_components(tree.sparse_distance_matrix(tree, _TOUCHING_STEPS * step_m))
        box = _box_in_words(site, tree.data[part == np.bincount(part).argmax()], step_m / 2)
        where = f"{unsurveyed.mean():.0%} of the site is not surveyed, most of all within {box}"
    return f"{where}. Fixes there will not be good: add points if the robot will go there."


def moved_lamps(site: Site, light_map: LightMap) -> list[str]:
    """Those whose light, in the survey, does not centre on the place that the site file gives."""
    light, sentences = light_map.light, []
    if light.beams is None:
        return []
    for column, led_id in enumerate(light_map.led_ids):
        given_m = np.reshape(site.leds[site.led_ids.index(led_id)].places_m, (-1, 3))[:, :2]
        found_m = light.beams.centre_m[light.beams.led == column]
        if len(given_m) != len(found_m):
            continue
        apart_m = np.hypot(*(found_m - given_m).T)
        # Bright walls in a small room also make the beams seem lower than the lamps are.
        drop_m = max(light.drop_m, float(np.median(site.lamps_m[:, 2])) - site.receiver.height_m)
        # A beam is well placed only by points on every side of it.
        shown = _beyond_survey_m(light, found_m) == 0
        sentences += [
            f"The survey shows {led_id} at {place_in_words(found_m[lamp])}, "
            f"{length_in_words(apart_m[lamp])} from its place in the site file. If the lamp has "
            "moved since, the map is wrong: run `vlpd relearn`. If not, correct the site file."
            for lamp in np.flatnonzero(shown & (apart_m > _MOVED_DROPS * drop_m))
        ]
    if len(sentences) > _MOST_NAMED:
        sentences[_MOST_NAMED:] = [f"So it is with {len(sentences) - _MOST_NAMED} more."]
    return sentences


def _beyond_survey_m(light: Light, places_m: Floats) -> Floats:
    if (raster := light.beyond_survey_m) is None:
        return np.zeros(len(places_m))
    beyond_m: Floats = raster.at(places_m)[:, 0]
    return beyond_m


def _box_in_words(site: Site, places_m: Floats, margin_m: float) -> str:
    left, bottom = np.maximum(places_m.min(axis=0) - margin_m, site.low_m)
    right, top = np.minimum(places_m.max(axis=0) + margin_m, site.high_m)
    return f"x = {left:z.1f} to {right:z.1f} and y = {bottom:z.1f} to {top:z.1f} m"
