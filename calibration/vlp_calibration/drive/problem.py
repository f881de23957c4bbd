"""Everything that is solved together, as factors."""

from dataclasses import dataclass

from vlp_calibration.drive.graph import Graph
from vlp_calibration.drive.lamps import lamp_noise, lamp_prior
from vlp_calibration.drive.least_squares import Factor, Noise
from vlp_calibration.drive.light import LightModel, Readings, light_noise
from vlp_calibration.drive.record import Drive
from vlp_calibration.drive.result import Datum
from vlp_calibration.drive.robot import SCALE, Wheels, robot_prior, wheel_noise
from vlp_positioning.geometry import Floats, Site
from vlp_positioning.survey import Survey


@dataclass(frozen=True)
class Noises:
    """They begin generous, and the last stage learns them from the drive."""

    wheels: Noise
    light: Noise
    known_light: Noise
    lamps: Noise

    @classmethod
    def first(cls, model: LightModel) -> "Noises":
        return cls(wheel_noise(), light_noise(model), light_noise(model), lamp_noise())


@dataclass(frozen=True, eq=False)
class Problem:
    """Of the enabled LEDs only. `known` is a finished survey that the drive is added to.

    `beam_sd` is that of the drive's `Readings`.
    """

    site: Site
    drive: Drive
    graph: Graph
    model: LightModel
    known: Survey | None
    datum: Datum
    beam_sd: Floats | float = 0.0

    def factors(self, shared: Floats, noises: Noises) -> list[Factor]:
        factors: list[Factor] = [
            Wheels(self.graph, noises.wheels),
            Readings(self.graph, self.model, noises.light, self.beam_sd),
            robot_prior(self.drive),
            self.lamp_prior(shared, noises),
        ]
        if self.known is not None:
            factors.append(Readings(self.known, self.model, noises.known_light))
        return factors

    def lamp_prior(self, shared: Floats, noises: Noises) -> Factor:
        placed = self.datum is Datum.LAMPS or bool(self.model.sharing.any())
        return lamp_prior(self.site, self.model, shared, noises.lamps, placed)

    @property
    def held(self) -> list[int]:
        """Light cannot tell the scale, so without known places it stays the odometry's."""
        return [] if self.datum.measured else [SCALE]
