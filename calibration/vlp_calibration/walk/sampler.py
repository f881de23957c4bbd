"""Turns the frames that follow a request into one measurement, or into the reason for none."""

import math

import numpy as np

from vlp_calibration.walk import steadiness
from vlp_calibration.walk.ledger import Measurement
from vlp_calibration.walk.wording import say_leds
from vlp_positioning.geometry import ROUNDING, Floats, Mask, Receiver, Site
from vlp_protocol.formats import FORMATS
from vlp_protocol.frame import Frame
from vlp_protocol.stream import StreamSpec

HOLD_S = 1.0
FEWEST_FRAMES = 5
#: Unsteady light is refused after the first time, or the second if few frames have come by then.
PATIENCE_S = 5.0
LONGEST_PATIENCE_S = 8.0
SILENCE_S = 3.0
#: Noise excuses a change only once this many independent frames, or seconds, have measured it.
NOISE_FRAMES = 20
NOISE_S = 3.0
#: Noise above this share of the brightest LED is shaking or flicker, unless `noise_sd` says so.
MOST_NOISE = 0.12


class RefusedError(Exception):
    """A request that changed nothing. The message gives the reason and the remedy."""


class Sampler:
    """One attempt at one point."""

    def __init__(self, site: Site, stream: StreamSpec, asked_s: float) -> None:
        self._site = site
        # A frame that arrives after the request may still hold light from before it.
        self._frames_to_drop, self._overlap, self._silence_s = 1, 1, SILENCE_S
        if FORMATS[stream.format].bare_adc:
            self._frames_to_drop = math.ceil(stream.window_s / stream.step_s)
            # Tapered windows are nearly independent when half a window apart.
            self._overlap = math.ceil(self._frames_to_drop / 2)
            self._silence_s += stream.window_s
        self._asked_s = self._heard_s = asked_s
        self._times_s: list[float] = []
        self._frames: list[Frame] = []
        self._judged = 0
        #: Why the frames so far will not do.
        self.doubt: str | None = None

    def hear(self, frame: Frame, arrived_s: float) -> None:
        if arrived_s < self._asked_s:
            return
        self._heard_s = arrived_s
        if self._frames_to_drop:
            self._frames_to_drop -= 1
            return
        self._times_s.append(arrived_s)
        self._frames.append(frame)

    def result(self, now_s: float) -> Measurement | None:
        """The measurement, or None while it is worth waiting. Raises `RefusedError`."""
        if now_s - self._heard_s > self._silence_s:
            raise RefusedError("The board sends no frames. Check its cable and power.")
        if len(self._frames) <= max(self._judged, FEWEST_FRAMES - 1) or self._span_s < HOLD_S:
            return None
        self._judged = len(self._frames)
        raw = np.array([frame.rss for frame in self._frames])
        raw[~np.isfinite(raw) | ~self._site.enabled] = np.nan
        self._refuse_saturation_or_darkness(raw)
        frames = self._steady_frames(_fill_gaps(raw), self._saturated(raw))
        if frames:
            return _measure(raw[-frames:], self._site.receiver.height_m)
        independent = len(raw) / self._overlap
        patience_s = PATIENCE_S if independent >= 2 * NOISE_FRAMES else LONGEST_PATIENCE_S
        if self._span_s > patience_s and independent >= 10:
            raise RefusedError(self.doubt)
        return None

    def within_noise(self, one: Measurement, other: Measurement) -> bool:
        """Whether two measurements could be of the same place."""
        rss = np.array([one.rss, other.rss])
        both = ~np.isnan(rss).any(axis=0)
        if not both.any():
            return False
        level, change = rss[0, both], np.abs(rss[0] - rss[1])[both]
        spreads = np.nan_to_num([one.rss_sd, other.rss_sd])[:, both]
        noise = np.sqrt((spreads**2).mean(axis=0))
        error = steadiness.noise_of_mean(noise, min(one.frames, other.frames), self._overlap)
        # Real light also wanders a little from one minute to the next.
        beyond = np.maximum(change - steadiness.DRIFT_SHARE * steadiness.scale(level), 0.0)
        if (beyond > 4 * np.sqrt(2) * error).any():
            return False
        sigmas = beyond[error > 0] / (np.sqrt(2) * error[error > 0])
        return bool((sigmas**2).sum() <= 6 + 2 * len(sigmas))

    @property
    def _span_s(self) -> float:
        return self._times_s[-1] - self._times_s[0]

    @property
    def _held_frames(self) -> int:
        """How many of the newest frames span `HOLD_S`."""
        older = int(np.searchsorted(self._times_s, self._times_s[-1] - HOLD_S, side="right"))
        return max(FEWEST_FRAMES, len(self._times_s) - max(older - 1, 0))

    def _steady_frames(self, rss: Floats, saturated: Mask) -> int:
        """How many of the newest frames are steady. With none, `doubt` says why."""
        no_noise = np.zeros(rss.shape[1])
        noise = self._trusted_noise(rss)
        # A quiet board passes within a second. A noisy one needs longer to show it stands still.
        trials = [(self._held_frames, no_noise)]
        if noise is not None:
            trials.append((min(len(rss), max(self._held_frames, 15 * self._overlap)), noise))
        for frames, allowed in trials:
            if saturated[-frames:].any():
                self.doubt = self._saturation(np.asarray(saturated[-frames:].any(axis=0)))
            elif steadiness.unsteady_leds(rss[-frames:], allowed, self._overlap).any():
                self.doubt = self._unsteadiness(rss, allowed)
            else:
                self.doubt = self._lasting_shadow(rss, frames, trials[-1][1])
                if self.doubt is None:
                    return frames
        return 0

    def _trusted_noise(self, rss: Floats) -> Floats | None:
        enough = len(rss) >= NOISE_FRAMES * self._overlap
        if not enough and (self._span_s < NOISE_S or len(rss) < 6 * self._overlap):
            return None
        noise = steadiness.frame_noise(rss, self._overlap)
        return np.where(noise <= self._most_noise(rss), noise, 0.0)

    def _most_noise(self, rss: Floats) -> float:
        stated = self._site.receiver.noise_sd or 0.0
        return max(MOST_NOISE * float(np.median(rss, axis=0).max()), 2 * stated)

    def _unsteadiness(self, rss: Floats, noise: Floats) -> str:
        if len(rss) > 2 * self._overlap:
            wild = steadiness.frame_noise(rss, self._overlap) > self._most_noise(rss)
            if wild.sum() > max(1, len(wild) // 2):
                return (
                    "The readings jump about: the robot is moving or shaking. "
                    "If the board really is this noisy, give noise_sd in the site file."
                )
        shadowed = steadiness.passing_shadow(rss, noise, self._overlap)
        if shadowed.any():
            return f"A shadow passed over {self._names(shadowed)}. Stand back and try again."
        return "The readings are not steady: the robot is moving. Let it come to rest."

    def _lasting_shadow(self, rss: Floats, frames: int, noise: Floats) -> str | None:
        """Steady light is still wrong if someone stepped in the way after the request."""
        first = max(2, self._held_frames // 4)
        if len(rss) - frames < first:
            return None
        before, now = np.median(rss[:first], axis=0), rss[-frames:].mean(axis=0)
        lit = before > darkest(self._site.receiver)
        noise = np.maximum(noise, rss[-frames:].std(axis=0))
        shadowed = steadiness.lasting_shadow(before, now, noise, lit)
        if shadowed.any():
            return f"A shadow fell on {self._names(shadowed)} and stayed. Stand back and try again."
        return None

    def _saturated(self, raw: Floats) -> Mask:
        flagged = np.array([frame.saturated for frame in self._frames], dtype=bool)
        return np.asarray((flagged & self._site.enabled) | (raw >= saturating(self._site.receiver)))

    def _refuse_saturation_or_darkness(self, raw: Floats) -> None:
        """Waiting does not cure these."""
        saturated = np.asarray(self._saturated(raw)[-self._held_frames :].all(axis=0))
        if saturated.any():
            raise RefusedError(self._saturation(saturated))
        level = np.median(_fill_gaps(raw[-self._held_frames :]), axis=0)
        if not (level > darkest(self._site.receiver)).any():
            raise RefusedError("No LED is seen here. Switch them on, or uncover the photodiode.")

    def _saturation(self, leds: Mask) -> str:
        return (
            f"The board is saturated on {self._names(leds)}. "
            "Shut out sunlight, or skip this point; lowering the gain means starting again."
        )

    def _names(self, leds: Mask) -> str:
        return say_leds([self._site.led_ids[index] for index in np.flatnonzero(leds)])


def clearly_differ(one: Measurement, other: Measurement) -> bool:
    """Whether an LED has changed by more than light wanders in the course of a walk."""
    change = np.abs(np.subtract(one.rss, other.rss))
    slack = steadiness.SHADOW_SHARE * steadiness.scale(np.nan_to_num(one.rss))
    return bool((change > slack).any())


def darkest(receiver: Receiver) -> float:
    """Only a reading above this is light."""
    return (receiver.floor or 0.0) * (1 + ROUNDING)


def saturating(receiver: Receiver) -> float:
    """A reading from this up is saturated."""
    return (receiver.ceiling or math.inf) * (1 - ROUNDING)


def _fill_gaps(raw: Floats) -> Floats:
    """A missing reading becomes the LED's median, and an LED that is never there zero."""
    missing = np.isnan(raw)
    if not missing.any():
        return raw
    return np.where(missing, np.nanmedian(np.where(missing.all(axis=0), 0.0, raw), axis=0), raw)


def _measure(raw: Floats, height_m: float) -> Measurement:
    rss, rss_sd = np.full((2, raw.shape[1]), np.nan)
    mostly_there = 2 * np.isnan(raw).sum(axis=0) <= len(raw)
    readings = raw[:, mostly_there]
    # About the median, so that a reading that never changes, such as the floor, stays exact.
    middle = np.nanmedian(readings, axis=0)
    rss[mostly_there] = middle + np.nanmean(readings - middle, axis=0)
    rss_sd[mostly_there] = np.nanstd(readings - middle, axis=0, ddof=1)
    return Measurement(tuple(rss.tolist()), tuple(rss_sd.tolist()), len(raw), height_m)
