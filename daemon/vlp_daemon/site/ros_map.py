"""Reads a floor plan as ROS's map_server does: a YAML file, and the picture that it names.

The format is described at wiki.ros.org/map_server.
"""

import io
import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import yaml
from numpy.typing import NDArray
from PIL import Image, UnidentifiedImageError
from pydantic import BaseModel, BeforeValidator, Field, FiniteFloat, ValidationError

from vlp_calibration.text_files import read_bytes, read_text
from vlp_positioning.errors import InputError
from vlp_positioning.floor import Floats, FloorPlan, Occupancy
from vlp_positioning.geometry import Site

LARGEST_YAML_BYTES = 20_000
LARGEST_PICTURE_BYTES = 100_000_000
MOST_PIXELS = 25_000_000  # 250 m square at 5 cm
#: What map_saver writes for unknown space. Nav2 has saved it with thresholds that call it free.
_SAVED_UNKNOWN = 205
#: Shades are the sum of red, green and blue, so that a table can hold the meaning of each.
_WHITE = 3 * 255
_TRIALS_A_SIDE = 250  # places tried for free space: every 2 m in the largest site

_Share = Annotated[float, Field(ge=0, le=1)]
_EXPECTED = {
    "image": "the picture's file name",
    "resolution": "the metres per pixel, from 0.001 to 10",
    "origin": "[x, y, yaw]",
    "negate": "0 or 1",
    "occupied_thresh": "a number from 0 to 1",
    "free_thresh": "a number from 0 to 1",
    "mode": "trinary, scale or raw",
}


class _Description(BaseModel):
    image: Annotated[str, Field(pattern=r"^[^\x00]+$")]
    resolution: Annotated[float, Field(ge=0.001, le=10)]
    origin: tuple[FiniteFloat, FiniteFloat, FiniteFloat]
    negate: bool = False
    occupied_thresh: _Share = 0.65
    free_thresh: _Share = 0.196
    mode: Annotated[
        Literal["trinary", "scale", "raw"], BeforeValidator(lambda mode: str(mode).lower())
    ] = "trinary"


def add_floor_plan(site: Site, path: Path) -> Site:
    planned = replace(site, floor_plan=read_floor_plan(path))
    trials_m = np.stack(np.meshgrid(*np.linspace(site.low_m, site.high_m, _TRIALS_A_SIDE).T), -1)
    if not planned.is_free(trials_m.reshape(-1, 2)).any():
        raise InputError(
            f"{path} has no free space on the site's floor. Check its origin, resolution and "
            "negate, and that x_m and y_m are in the map's frame."
        )
    return planned


def read_floor_plan(path: Path) -> FloorPlan:
    described = _read_description(path)
    shades, opaque = _read_picture(path.parent / described.image)
    cells = _meanings(described, int(shades.max()))[shades]
    if opaque is not None:
        cells[~opaque] = Occupancy.UNKNOWN
    x_m, y_m, yaw_rad = described.origin
    return FloorPlan(cells[::-1], described.resolution, (x_m, y_m), yaw_rad)


def _read_description(path: Path) -> _Description:
    if path.suffix.lower() in (".pgm", ".png"):
        raise InputError(f"{path} is a picture. As floor_plan, give the YAML file that names it.")
    text = read_text(path, LARGEST_YAML_BYTES).expandtabs().replace("\N{NO-BREAK SPACE}", " ")
    try:
        # Every value stays text: PyYAML's own typing would not take 5e-2 for a number.
        described = _Description.model_validate(yaml.load(text, yaml.BaseLoader))
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        raise InputError(f"{path}{line}: not valid YAML. Write each line as key: value.") from None
    except ValidationError as error:
        raise InputError(f"{path}: {_complaint(error)}") from None
    if described.free_thresh > described.occupied_thresh:
        raise InputError(f"{path}: free_thresh is above occupied_thresh. Correct one of them.")
    return described


def _complaint(invalid: ValidationError) -> str:
    error = invalid.errors()[0]
    if not error["loc"]:
        return "not a ROS map's YAML file, which has image, resolution and origin."
    key = str(error["loc"][0])
    if error["type"] == "missing" and len(error["loc"]) == 1:
        return f"it lacks {key}. Add it, as {_EXPECTED[key]}."
    return f"{key} should be {_EXPECTED[key]}."


def _read_picture(path: Path) -> tuple[NDArray[np.uint16], NDArray[np.bool_] | None]:
    """Each pixel's shade, and whether it is opaque if any may not be."""
    content = io.BytesIO(read_bytes(path, LARGEST_PICTURE_BYTES))
    too_large = InputError(
        f"{path} has over {MOST_PIXELS:,} pixels, the limit. "
        "Crop it, or scale it down and raise the resolution to match."
    )
    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            picture = Image.open(content, formats=("PPM", "PNG", "BMP"))
        if math.prod(picture.size) <= MOST_PIXELS:
            return _shades(picture)
    except Image.DecompressionBombError:
        pass
    except UnidentifiedImageError:
        raise InputError(f"{path} is not a PGM, PNG or BMP picture. Save it as one.") from None
    except (OSError, ValueError, SyntaxError) as error:  # Pillow's three ways to say so
        raise InputError(f"{path} is damaged or cut short. Save or copy it again.") from error
    raise too_large


def _shades(picture: Image.Image) -> tuple[NDArray[np.uint16], NDArray[np.bool_] | None]:
    if picture.mode.startswith("I"):  # 16 bits of grey, which `convert` would clip
        return 3 * (np.asarray(picture) >> 8).astype(np.uint16), None
    if picture.mode == "L" and not picture.has_transparency_data:
        return 3 * np.asarray(picture, dtype=np.uint16), None
    pixels = np.asarray(picture.convert("RGBA"))
    return pixels[..., :3].sum(axis=-1, dtype=np.uint16), pixels[..., 3] == 255


def _meanings(described: _Description, lightest: int) -> NDArray[np.uint8]:
    """The `Occupancy` of every shade."""
    grey = np.arange(_WHITE + 1) / 3
    chance: Floats
    if described.mode == "raw":
        chance = np.where(grey.round() <= 100, grey.round() / 100, np.nan)
    else:
        chance = (grey if described.negate else 255 - grey) / 255
    meanings = np.full(len(grey), Occupancy.UNKNOWN, dtype=np.uint8)
    meanings[chance < described.free_thresh] = Occupancy.FREE
    meanings[chance > described.occupied_thresh] = Occupancy.OCCUPIED
    if described.mode == "trinary" and not described.negate and lightest > 3 * _SAVED_UNKNOWN:
        meanings[3 * _SAVED_UNKNOWN] = max(meanings[3 * _SAVED_UNKNOWN], Occupancy.UNKNOWN)
    return meanings
