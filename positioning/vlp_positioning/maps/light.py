"""What every model gives the solver: the light to expect, and its scatter."""

from dataclasses import dataclass, replace
from typing import Self

from vlp_positioning.geometry import Floats
from vlp_positioning.maps.raster import Indices, Raster


@dataclass(frozen=True, eq=False)
class Light:
    """What frames are judged against, with a channel per LED.

    `rss` goes on below the receiver's floor. `sd` is the scatter of one frame about it, the map's
    own error included. `noise_sd` (LEDs,) is the part that stays when the lights dim. `drop_m`, the
    usual height of the LEDs over the receiver, is the scale on which the light changes.
    """

    rss: Raster
    sd: Raster
    noise_sd: Floats
    drop_m: float

    def reordered(self, columns: Indices) -> Self:
        rss, sd = self.rss.reordered(columns), self.sd.reordered(columns)
        return replace(self, rss=rss, sd=sd, noise_sd=self.noise_sd[columns])
