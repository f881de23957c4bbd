"""What every model gives the solver: the light to expect, and its scatter."""

from dataclasses import dataclass, replace
from typing import Self

from vlp_positioning.geometry import Floats
from vlp_positioning.maps.beams import Beams
from vlp_positioning.maps.raster import Indices, Raster


@dataclass(frozen=True, eq=False)
class Light:
    """What frames are judged against, with a channel per LED.

    `rss` goes on below the receiver's floor. `sd` is the scatter of one frame about it, the map's
    own error included. `noise_sd` (LEDs,) is the part that stays when the lights dim. `drop_m`, the
    usual height of the LEDs over the receiver, is the scale on which the light changes.

    `beams` say how the light changes with height and tilt, and outside the site. `beyond_survey_m`
    has one channel: zero in the surveyed area, and elsewhere the distance to it. A map of format 1
    has neither, and one made with no survey has only the beams.
    """

    rss: Raster
    sd: Raster
    noise_sd: Floats
    drop_m: float
    beams: Beams | None = None
    beyond_survey_m: Raster | None = None

    def reordered(self, columns: Indices) -> Self:
        return replace(
            self,
            rss=self.rss.reordered(columns),
            sd=self.sd.reordered(columns),
            noise_sd=self.noise_sd[columns],
            beams=self.beams and self.beams.reordered(columns),
        )
