"""How a walk's steps and a drive's pieces are written in the survey store."""

import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from vlp_calibration.legs import Leg
from vlp_calibration.walk.ledger import Measurement, Step

_FLOAT = "<f8"
_ODOMETRY_COLUMNS = 6  # time, x, y, heading, roll, pitch


def encode_step(step: Step, height_m: float) -> str:
    """JSON. A point at `height_m`, the survey's own, does not repeat it."""
    fields: dict[str, object] = {"kind": step.kind, "stop": step.stop, "place_m": step.place_m}
    if measured := step.measurement:
        fields["rss"], fields["rss_sd"] = _nulls(measured.rss), _nulls(measured.rss_sd)
        fields["frames"] = measured.frames
        if measured.height_m != height_m:
            fields["height_m"] = measured.height_m
        if measured.place_sd_m:
            fields["place_sd_m"] = measured.place_sd_m
        if measured.located:
            fields["located"] = True
    return json.dumps(fields, separators=(",", ":"))


def decode_step(text: bytes, height_m: float) -> Step:
    fields = json.loads(text)
    measurement = None
    if "rss" in fields:
        measurement = Measurement(
            _nans(fields["rss"]),
            _nans(fields["rss_sd"]),
            fields["frames"],
            fields.get("height_m", height_m),
            fields.get("place_sd_m", 0.0),
            fields.get("located", False),
        )
    return Step(fields["kind"], fields["stop"], tuple(fields["place_m"]), measurement)


def encode_part(part: Leg) -> tuple[bytes, bytes, bytes]:
    """The frames, their saturation flags and the odometry, each row by row."""
    frames = np.column_stack([part.frame_times_s, part.rss])
    odometry = np.column_stack([part.odometry_times_s, part.odometry, part.attitude_rad])
    flags = part.saturated.astype(np.uint8)
    return frames.astype(_FLOAT).tobytes(), flags.tobytes(), odometry.astype(_FLOAT).tobytes()


def decode_part(frames: bytes, saturated: bytes, odometry: bytes, led_count: int) -> Leg:
    light = np.frombuffer(frames, _FLOAT).reshape(-1, 1 + led_count)
    flags = np.frombuffer(saturated, np.uint8).reshape(-1, led_count).astype(bool)
    wheels = np.frombuffer(odometry, _FLOAT).reshape(-1, _ODOMETRY_COLUMNS)
    return Leg(light[:, 0], light[:, 1:], flags, wheels[:, 0], wheels[:, 1:4], wheels[:, 4:])


def _nulls(values: Iterable[float]) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values]


def _nans(values: Iterable[Any]) -> tuple[float, ...]:
    return tuple(math.nan if value is None else value for value in values)
