"""The survey's light as beams and a Gaussian process: what the map and the review both rest on."""

import numpy as np

from vlp_calibration.fitting.beams import BeamLight
from vlp_calibration.fitting.kernel import Residuals, growth_terms
from vlp_calibration.fitting.lamps import fit_beams
from vlp_calibration.fitting.process import Prediction, Process
from vlp_calibration.fitting.sensor import SensorNoise
from vlp_positioning.geometry import ROUNDING, Floats, Site
from vlp_positioning.survey import Survey

_ABSURD = 1e3  # times a bright reading: anything more is as wrong, and would overflow
_BRIGHT_QUANTILE = 0.75  # of the LEDs' brightest readings, which a wild or a dead LED leaves alone
_POINTS_TO_PREDICT_FROM = 80  # enough for a few places that lie close together


class Regression:
    """Its `rss`, `floor` and `beams` are in a `unit` that makes bright readings about 1, so that
    constants suit every board. `light` is the beams' at the survey's points."""

    def __init__(self, site: Site, survey: Survey) -> None:
        self.unit, self.rss, self.floor = normalised(site, survey)
        self.beams = fit_beams(site, survey.points_m, self.rss, self.floor, find_more=True)
        self.light = self.beams.at(survey.points_m)
        self.sensor = SensorNoise.of(site.receiver, survey, self.unit, self.light.beating)
        # A lone row may be one frame or an average of many, so its noise is left to be learned.
        known_share = np.where(survey.frames > 1, 1 / np.maximum(survey.frames, 1), 0.0)[:, None]
        self._averaged = float(np.mean(known_share > 0))
        self.residuals = Residuals(
            values=self.rss - self.light.rss,
            hidden=(self.rss <= self.floor) & (self.light.rss <= self.floor),
            known_variance=self.sensor.variance(self.light) * known_share,
            noise_share=np.ones_like(self.rss),
        )
        self.process = Process(self.beams, survey.points_m, self.residuals)

    def predict(self, places_m: Floats, without: list[int]) -> Prediction:
        """A survey's reading at places near each other, as all but these points would have it."""
        light = self.beams.at(places_m)
        correction, variance = self.process.predict(places_m, without, _POINTS_TO_PREDICT_FROM)
        known = self.residuals.known_variance.mean(axis=0)
        return Prediction(light.rss + correction, variance + self.noise_variance(light) + known)

    def growth(self, light: BeamLight) -> Floats:
        return growth_terms(light.rss, np.array([*map(self.beams.peak, range(self.beams.leds))]))

    def noise_variance(self, light: BeamLight) -> Floats:
        """What the survey showed to be new at every point, or on every pass."""
        kernel = self.process.kernel
        return kernel.noise_variance(light) + kernel.pass_variance(self.growth(light))

    def live_variance(self, light: BeamLight) -> Floats:
        """What a live frame has beyond the noise that was learned from the survey."""
        known = self.sensor.variance(light)
        return np.maximum(known * self._averaged, known - self.process.kernel.noise_variance(light))


def normalised(site: Site, survey: Survey) -> tuple[float, Floats, float]:
    """A unit that makes bright readings about 1, then the readings and the floor in that unit."""
    brightest = np.fmax.reduce(survey.rss, axis=0)
    unit = float(np.quantile(brightest[brightest > 0], _BRIGHT_QUANTILE, method="lower"))
    floor = -np.inf if site.receiver.floor is None else site.receiver.floor / unit
    rss = np.clip(survey.rss / unit, -_ABSURD, _ABSURD)
    rss[np.isclose(rss, floor, rtol=ROUNDING, atol=0) | (rss < floor)] = floor
    return unit, rss, floor
