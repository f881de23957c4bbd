"""The light map on disk: arrays and JSON in one .npz, with a version and a checksum.

A file is written beside its place and renamed into it, so a crash or a full disk at any moment
leaves a whole map: the old one or the new.
"""

import dataclasses
import fcntl
import hashlib
import io
import json
import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Settings, Site
from vlp_positioning.light_map import LightMap, Trust, Validation
from vlp_positioning.maps.light import Light
from vlp_positioning.maps.raster import Grid, Raster
from vlp_positioning.paper.methods import (
    KappaMap,
    LeastSquares,
    NeighbourFingerprint,
    SvrFingerprint,
)
from vlp_positioning.paper.neighbours import NeighbourMap

FORMAT_VERSION = 1
MAP_NAME = "map.npz"
PREVIOUS_NAME = "map.previous.npz"

# The only classes a file can name. Their names and fields are part of the format.
_PARTS = {
    part.__name__: part
    for part in (
        Grid,
        KappaMap,
        LeastSquares,
        Light,
        LightMap,
        NeighbourFingerprint,
        NeighbourMap,
        Raster,
        SvrFingerprint,
        Trust,
        Validation,
    )
}
_REFIT = "Run `vlpd fit` to make it again from the survey."

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class StoredMap:
    """A light map and what it was fitted from. Equal maps have the same `id`."""

    light_map: LightMap
    id: str
    survey_id: int | None
    survey_digest: str | None
    fitted_unix_s: float
    inputs: dict[str, str]

    def staleness(self, site: Site, settings: Settings, survey_digest: str | None) -> str | None:
        """What has changed since the fit, in words, or None if the map is current."""
        if survey_digest != self.survey_digest:
            return "the survey in use is not the one that the map was fitted from"
        for name, value in _inputs(site, settings).items():
            if self.inputs.get(name) != value:
                return f"{name} changed in the site file after the map was fitted"
        return None


def save_map(
    state_dir: Path,
    light_map: LightMap,
    site: Site,
    settings: Settings,
    survey_id: int | None,
    survey_digest: str | None,
) -> StoredMap:
    """Make this the map in use, and keep the one it replaces."""
    arrays: Arrays = {}
    header = {
        "version": FORMAT_VERSION,
        "map": _flatten(light_map, arrays),
        "survey_id": survey_id,
        "survey_digest": survey_digest,
        "fitted_unix_s": time.time(),
        "inputs": _inputs(site, settings),
    }
    header["id"] = _checksum(header["map"], arrays)[:12]
    header["checksum"] = _checksum(header, arrays)
    content = io.BytesIO()
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
    np.savez(content, **arrays)  # type: ignore[arg-type]
    with _writing(state_dir):
        _install(state_dir, content.getvalue(), str(header["id"]))
    return _stored(header, light_map)


def load_map(state_dir: Path, site: Site) -> StoredMap | None:
    """The map in use, with its LEDs in the site's order, or None if there is none yet."""
    path = state_dir / MAP_NAME
    stored = _read(path)
    return None if stored is None else _fitted_to(stored, site, path)


def restore_previous_map(state_dir: Path, site: Site) -> StoredMap:
    """Exchange the map in use with the one before it."""
    path = state_dir / PREVIOUS_NAME
    with _writing(state_dir):
        stored = _read(path)
        if stored is None:
            raise InputError(
                f"{path}: there is no previous map. "
                "Choose a survey with `vlpd survey use`, then run `vlpd fit`."
            )
        stored = _fitted_to(stored, site, path)
        _install(state_dir, path.read_bytes(), stored.id)
    return stored


def _inputs(site: Site, settings: Settings) -> dict[str, str]:
    """The parts of the site file that a fit reads, by the name a user knows them by."""
    inputs = {
        "x_m or y_m": [*site.x_m, *site.y_m],
        "[receiver]": dataclasses.astuple(site.receiver),
        "method, model or k": [settings.method, settings.model, settings.k],
    }
    for led in site.leds:
        inputs[f"LED {led.id}"] = [*(led.position_m or ()), led.power_w, led.order]
    return {
        name: json.dumps([float(value) if isinstance(value, int) else value for value in values])
        for name, values in inputs.items()
    }


def _flatten(value: Any, arrays: Arrays) -> Any:
    """`value` as JSON, with each array moved into `arrays`."""
    if isinstance(value, np.ndarray):
        name = f"array{len(arrays)}"
        arrays[name] = np.ascontiguousarray(value)
        return {"array": name}
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        fields = {name: _flatten(getattr(value, name), arrays) for name in names}
        return {"part": type(value).__name__, "fields": fields}
    return value


def _rebuild(value: Any, arrays: Arrays) -> Any:
    if isinstance(value, list):
        return tuple(value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    fields = {name: _rebuild(field, arrays) for name, field in value["fields"].items()}
    return _PARTS[value["part"]](**fields)


def _checksum(description: object, arrays: Arrays) -> str:
    digest = hashlib.sha256(json.dumps(description, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        digest.update(array.data)
    return digest.hexdigest()


def _stored(header: dict[str, Any], light_map: LightMap) -> StoredMap:
    names = "id", "survey_id", "survey_digest", "fitted_unix_s", "inputs"
    return StoredMap(light_map, **{name: header[name] for name in names})


def _read(path: Path) -> StoredMap | None:
    try:
        file = path.open("rb")
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(
            f"{path}: the map cannot be read: {error.strerror}. Check its owner and permissions."
        ) from error
    try:
        with file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").tobytes())
        if header["version"] <= FORMAT_VERSION:
            if header.pop("checksum") != _checksum(header, arrays):
                raise ValueError("wrong checksum")
            return _stored(header, _rebuild(header["map"], arrays))
    except Exception as error:  # zipfile, numpy and json each fail in many ways on damaged bytes
        raise InputError(f"{path}: the map is damaged. {_REFIT}") from error
    raise InputError(
        f"{path}: the map has format {header['version']}, from a newer vlpd; this one reads "
        f"format {FORMAT_VERSION}. Upgrade vlpd, or run `vlpd fit` to make the map again."
    )


def _fitted_to(stored: StoredMap, site: Site, path: Path) -> StoredMap:
    light_map = stored.light_map
    if set(light_map.led_ids) != set(site.led_ids):
        raise InputError(
            f"{path}: the map is for LEDs {', '.join(light_map.led_ids)}, but the site file has "
            f"{', '.join(site.led_ids)}. Correct the site file, or run `vlpd fit` on a survey "
            "of these LEDs."
        )
    if not math.isclose(light_map.height_m, site.receiver.height_m, abs_tol=1e-6):
        raise InputError(
            f"{path}: the map is for height_m = {light_map.height_m:g}, but the site file has "
            f"{site.receiver.height_m:g}. Correct the site file, or survey at the new height "
            "with `vlpd calibrate`."
        )
    return dataclasses.replace(stored, light_map=light_map.reordered(site.led_ids))


@contextmanager
def _writing(state_dir: Path) -> Iterator[None]:
    """Admits one writer at a time, and makes its renames durable."""
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
        folder = os.open(state_dir, os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)
            yield
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        raise InputError(
            f"{state_dir}: the map could not be saved: {error.strerror}. "
            "Free some space or check the folder's permissions, then try again."
        ) from error


def _install(state_dir: Path, content: bytes, map_id: str) -> None:
    current = state_dir / MAP_NAME
    contents = {current: content}
    if _is_worth_keeping(current, map_id):
        contents = {state_dir / PREVIOUS_NAME: current.read_bytes()} | contents
    drafts = {path: path.with_suffix(".draft") for path in contents}
    try:
        # Both are written before either is renamed, so that a full disk changes neither.
        for path, draft in drafts.items():
            draft.unlink(missing_ok=True)
            with draft.open("xb") as file:
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _is_worth_keeping(path: Path, new_id: str) -> bool:
    """A damaged map, or the same map again, must not push out the previous one."""
    try:
        stored = _read(path)
    except InputError:
        return False
    return stored is not None and stored.id != new_id
