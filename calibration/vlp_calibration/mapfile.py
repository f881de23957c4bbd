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
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from vlp_calibration.map_schema import FORMAT_VERSION, Arrays, describe, rebuild
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Settings, Site
from vlp_positioning.light_map import LightMap

MAP_NAME = "map.npz"
PREVIOUS_NAME = "map.previous.npz"
_REFIT = "Run `vlpd fit` to make it again from the survey."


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
        # An outline that was removed is a change too.
        for name, value in ({"outline_m": None} | _inputs(site, settings)).items():
            if self.inputs.get(name) != value:
                return f"{name} changed in the site file after the map was fitted"
        return None

    def moved_leds(self, site: Site) -> list[str]:
        """Those that had places at the fit, and now have others in the site file."""
        moved = []
        for led in site.without_disabled().leds:
            then_m = json.loads(self.inputs.get(f"LED {led.id}", "[]"))[:-2]
            if then_m and led.places_m and then_m != [*chain(*led.places_m)]:
                moved.append(led.id)
        return moved


def save_map(
    state_dir: Path,
    light_map: LightMap,
    site: Site,
    settings: Settings,
    survey_id: int | None,
    survey_digest: str | None,
) -> StoredMap:
    """Make this the map in use, and keep the one it replaces."""
    description, arrays = describe(light_map)
    header = {
        "version": FORMAT_VERSION,
        "map": description,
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
    """The map in use, of the site's enabled LEDs in their order, or None if there is none yet."""
    path = state_dir / MAP_NAME
    stored = read_map(path)
    return None if stored is None else _fitted_to(stored, site, path)


def restore_previous_map(state_dir: Path, site: Site) -> StoredMap:
    """Exchange the map in use with the one before it."""
    path = state_dir / PREVIOUS_NAME
    with _writing(state_dir):
        stored = read_map(path)
        if stored is None:
            raise InputError(
                f"{path}: there is no previous map. "
                "Choose a survey with `vlpd survey use`, then run `vlpd fit`."
            )
        stored = _fitted_to(stored, site, path)
        _install(state_dir, path.read_bytes(), stored.id)
    return stored


def _inputs(site: Site, settings: Settings) -> dict[str, str]:
    """The parts of the site file that a fit reads, by the name a user knows them by.

    Stored maps are compared with these lists. So a new key may join one only when it is set, or
    every map would become stale.
    """
    receiver = site.receiver
    limits = [receiver.floor, receiver.ceiling, receiver.noise_sd]
    optics = [receiver.area_cm2, receiver.fov_deg, receiver.refractive_index]
    inputs: dict[str, list[float | str | None]] = {
        "x_m or y_m": [*site.x_m, *site.y_m],
        "[receiver]": [receiver.height_m, *limits, *optics],
        "method, model or k": [settings.method, settings.model, settings.k],
    }
    if site.outline_m:
        inputs["outline_m"] = [*chain(*site.outline_m)]
    for led in site.leds:
        lamp: list[float | str | None] = [*chain(*led.places_m), led.power_w, led.order]
        inputs[f"LED {led.id}"] = lamp if led.enabled else ["disabled"]
    return {
        name: json.dumps([float(value) if isinstance(value, int) else value for value in values])
        for name, values in inputs.items()
    }


def _checksum(description: object, arrays: Arrays) -> str:
    digest = hashlib.sha256(json.dumps(description, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        digest.update(array.data)
    return digest.hexdigest()


def _stored(header: dict[str, Any], light_map: LightMap) -> StoredMap:
    names = "id", "survey_id", "survey_digest", "fitted_unix_s", "inputs"
    return StoredMap(light_map, **{name: header[name] for name in names})


def read_map(path: Path) -> StoredMap | None:
    """The map as it was stored, whether or not it suits the site file as that is now."""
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
            return _stored(header, rebuild(header["version"], header["map"], arrays))
    except Exception as error:  # zipfile, numpy and json each fail in many ways on damaged bytes
        raise InputError(f"{path}: the map is damaged. {_REFIT}") from error
    raise InputError(
        f"{path}: the map has format {header['version']}, from a newer vlpd; this one reads "
        f"formats up to {FORMAT_VERSION}. Upgrade vlpd, or run `vlpd fit` to make the map again."
    )


def _fitted_to(stored: StoredMap, site: Site, path: Path) -> StoredMap:
    try:
        light_map = stored.light_map.for_site(site)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not math.isclose(light_map.height_m, site.receiver.height_m, abs_tol=1e-6):
        raise InputError(
            f"{path}: the map is for height_m = {light_map.height_m:g}, but the site file has "
            f"{site.receiver.height_m:g}. Correct the site file, or run `vlpd fit` to carry the "
            "survey to the new height."
        )
    return dataclasses.replace(stored, light_map=light_map)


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
        stored = read_map(path)
    except InputError:
        return False
    return stored is not None and stored.id != new_id
