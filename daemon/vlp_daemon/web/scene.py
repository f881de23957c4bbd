"""What a page draws under its marks: the floor, the lamps, the survey, and the map's layers."""

import io
import math
import secrets
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from vlp_calibration.walk.ledger import Ledger, Stop
from vlp_daemon.site.file import SiteFile
from vlp_positioning.floor import FloorPlan, Occupancy
from vlp_positioning.geometry import Floats
from vlp_positioning.light_map import LightMap

Json = dict[str, Any]

_FINEST_CELL_M = 0.02
_MOST_CELLS = 60_000  # about 300 kB, and 0.3 m a cell in a hall of 100 × 50 m
# One grey, which shows on a light floor and on a dark one.
_WALL_RGB = (112, 126, 150)
_OPACITY = {Occupancy.FREE: 0, Occupancy.UNKNOWN: 56, Occupancy.OCCUPIED: 255}
_LONGEST_SIDE_PX = 4096  # Some phones draw no larger picture.


@dataclass(frozen=True, eq=False)
class Scene:
    """`no_layers` says why there is no map, and `notice` what else the user should know."""

    site_file: SiteFile
    light_map: LightMap | None = None
    ledger: Ledger | None = None
    no_layers: str | None = None
    notice: str | None = None
    #: A page fetches the scene again when this changes.
    id: str = field(init=False, default_factory=lambda: secrets.token_hex(8))

    def description(self) -> Json:
        """Only these parts of the site file ever reach a browser."""
        site = self.site_file.site
        return {
            "id": self.id,
            "name": site.name,
            "frame": self.site_file.frame,
            "low": site.low_m.tolist(),
            "high": site.high_m.tolist(),
            "outline": site.outline.corners_m.tolist(),
            "floor_plan": site.floor_plan and _placing(site.floor_plan),
            "lamps": [
                {"id": led.id, "places": [at[:2] for at in led.places_m], "enabled": led.enabled}
                for led in site.leds
            ],
            "mapped": self.light_map.led_ids if self.light_map else [],
            "stops": stops_of(self.ledger) if self.ledger else [],
            "no_layers": self.no_layers,
            "notice": self.notice,
        }

    def layer(self, led_id: str | None) -> Json | None:
        """An LED's light, or with none the expected error. None if the map does not have it."""
        light_map, site = self.light_map, self.site_file.site
        if light_map is None or (led_id is not None and led_id not in light_map.led_ids):
            return None
        mapped = light_map.predicted_error.grid  # Beyond it, a look-up only repeats the edge.
        low_m, high_m = np.maximum(site.low_m, mapped.low_m), np.minimum(site.high_m, mapped.high_m)
        span_m = np.maximum(high_m - low_m, _FINEST_CELL_M)
        cell_m = max(math.sqrt(span_m.prod() / _MOST_CELLS), _FINEST_CELL_M)
        columns, rows = (math.ceil(side_m / cell_m) for side_m in span_m)
        shares = np.meshgrid(*((np.arange(count) + 0.5) / count for count in (columns, rows)))
        centres_m = low_m + np.stack(shares, axis=-1).reshape(-1, 2) * span_m
        if led_id is None:
            values = light_map.expected_error_m(centres_m)
        else:
            values = light_map.reordered((led_id,)).expected_rss(centres_m)[:, 0]
        area = {"low": low_m.tolist(), "high": (low_m + span_m).tolist()}
        return area | {"columns": columns, "rows": rows, "values": _in_three_figures(values)}

    @cached_property
    def walls_png(self) -> bytes | None:
        """The floor plan, transparent where the floor is free."""
        if (plan := self.site_file.site.floor_plan) is None:
            return None
        from PIL import Image

        # The most occupied of the cells that share a pixel, so that no thin wall is lost.
        cells, step = plan.cells[::-1], math.ceil(max(plan.cells.shape) / _LONGEST_SIDE_PX)
        for axis in (0, 1):
            cells = np.maximum.reduceat(cells, np.arange(0, cells.shape[axis], step), axis)
        picture, png = Image.fromarray(cells), io.BytesIO()
        picture.putpalette(_WALL_RGB * len(Occupancy))
        picture.save(png, "PNG", transparency=bytes(_OPACITY[each] for each in Occupancy))
        return png.getvalue()


def stops_of(ledger: Ledger) -> list[tuple[float, float, str]]:
    return [(round(s.place_m[0], 4), round(s.place_m[1], 4), _state(s)) for s in ledger.stops]


def _state(stop: Stop) -> str:
    if stop.measurement:
        return "check" if stop.check else "done"
    return "skipped" if stop.skipped else "waiting"


def _placing(plan: FloorPlan) -> Json:
    size_m = [count * plan.resolution_m for count in plan.cells.shape[::-1]]
    return {"corner": plan.origin_m, "yaw": plan.yaw_rad, "size": size_m}


def _in_three_figures(values: Floats) -> list[float | None]:
    return [float(f"{value:.3g}") if math.isfinite(value) else None for value in values.tolist()]
