"""What a map file holds: a light map as nested parts, each a `kind` with values under fixed keys.

The kinds and keys are the format, and owe nothing to the code's names. After renaming a class or
a field, change the right-hand side of `_KINDS` and nothing stored is affected. A field that is not
listed is not stored. To add a key, raise the version and add a fixture; an older file, which
lacks the key, then gets the field's default.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vlp_positioning.light_map import LightMap, Trust, Validation
from vlp_positioning.maps.beams import Beams
from vlp_positioning.maps.light import Light
from vlp_positioning.maps.raster import Grid, Raster, TiledGrid
from vlp_positioning.paper.methods import (
    KappaMap,
    LeastSquares,
    NeighbourFingerprint,
    SvrFingerprint,
)
from vlp_positioning.paper.neighbours import NeighbourMap

FORMAT_VERSION = 2

Arrays = dict[str, NDArray[Any]]


class _Kind(NamedTuple):
    """`fields` leads from each key in the file to the field of `part` that it fills."""

    part: type
    fields: dict[str, str]


def _kind(part: type, **fields: str) -> _Kind:
    return _Kind(part, fields)


_KINDS = {
    "map": _kind(
        LightMap,
        led_ids="led_ids",
        height_m="height_m",
        floor="floor",
        method="method",
        model="model",
        noise_law="noise_law",
        light="light",
        trust="trust",
        predicted_error="outlook",
        paper="paper",
        validation="validation",
    ),
    "light": _kind(
        Light,
        rss="rss",
        sd="sd",
        noise_sd="noise_sd",
        drop_m="drop_m",
        beams="beams",
        beyond_survey_m="beyond_survey_m",
    ),
    "beams": _kind(
        Beams,
        leds="leds",
        led="led",
        centre_m="centre_m",
        drop_m="drop_m",
        order="order",
        peak_rss="peak_rss",
    ),
    "raster": _kind(Raster, grid="grid", values="values"),
    "grid": _kind(Grid, low_m="low_m", high_m="high_m", shape="shape"),
    "tiled grid": _kind(TiledGrid, low_m="low_m", high_m="high_m", shape="shape", tiles="tiles"),
    "trust": _kind(
        Trust, scale="scale", error_floor_m="error_floor_m", reduced_chi2="reduced_chi2"
    ),
    "validation": _kind(Validation, errors_m="errors_m", residuals="residuals"),
    "least squares": _kind(
        LeastSquares, low_m="low_m", high_m="high_m", expected="expected", sd="sd"
    ),
    "knn": _kind(
        NeighbourMap, low_m="low_m", high_m="high_m", points_m="points_m", values="values", k="k"
    ),
    "kappa": _kind(KappaMap, direct="direct", kappa="kappa"),
    "knn fingerprint": _kind(NeighbourFingerprint, points_m="points_m", rss="rss", k="k"),
    "svr fingerprint": _kind(
        SvrFingerprint, rss="rss", weights_m="weights_m", gamma="gamma", intercept_m="intercept_m"
    ),
}
_KIND_OF_PART = {kind.part: name for name, kind in _KINDS.items()}

# What format 1 called each kind, and the keys that have changed since.
_KINDS_IN_1 = {
    "LightMap": "map",
    "Light": "light",
    "Raster": "raster",
    "Grid": "grid",
    "Trust": "trust",
    "Validation": "validation",
    "LeastSquares": "least squares",
    "NeighbourMap": "knn",
    "KappaMap": "kappa",
    "NeighbourFingerprint": "knn fingerprint",
    "SvrFingerprint": "svr fingerprint",
}
_KEYS_IN_1 = {"outlook": "predicted_error", "slip_m": "error_floor_m", "misfit": "reduced_chi2"}


def describe(light_map: LightMap) -> tuple[Any, Arrays]:
    """The map as JSON, and the arrays that it refers to, each named by its path of keys."""
    arrays: Arrays = {}

    def described(value: Any, path: str) -> Any:
        if isinstance(value, np.ndarray):
            arrays[path] = np.ascontiguousarray(value)
            return {"array": path}
        if name := _KIND_OF_PART.get(type(value)):
            return {"kind": name} | {
                key: described(getattr(value, field), f"{path}.{key}")
                for key, field in _KINDS[name].fields.items()
            }
        return value

    return described(light_map, "map"), arrays


def rebuild(version: int, description: Any, arrays: Arrays) -> LightMap:
    """The map that a file of this format, or of an earlier one, describes."""

    def rebuilt(value: Any) -> Any:
        if not isinstance(value, dict):
            return tuple(value) if isinstance(value, list) else value
        if "array" in value:
            return arrays[value["array"]]
        part, fields = _KINDS[value["kind"]]
        return part(**{field: rebuilt(value[key]) for key, field in fields.items() if key in value})

    light_map: LightMap = rebuilt(_upgraded_from_1(description) if version == 1 else description)
    return light_map


def _upgraded_from_1(value: Any) -> Any:
    if not (isinstance(value, dict) and "part" in value):
        return value
    return {"kind": _KINDS_IN_1[value["part"]]} | {
        _KEYS_IN_1.get(key, key): _upgraded_from_1(field) for key, field in value["fields"].items()
    }
