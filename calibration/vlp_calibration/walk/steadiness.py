"""Tells steady light from motion and shadows, in any unit of RSS.

Arrays are (frames, LEDs) with no NaN. A change counts only if it is too large for the noise and
also large enough to matter: near a lamp, 1% of the light is about a centimetre.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vlp_positioning.geometry import Floats, Mask

# Shares of `scale` that do not matter.
DRIFT_SHARE = 0.01
BUMP_SHARE = 0.025
#: A lasting fall by this share of an LED's light, while others keep theirs, is a shadow.
SHADOW_SHARE = 0.12


def scale(level: Floats) -> Floats:
    """What each LED's changes are measured against. A faint LED tells little, so gets slack."""
    return np.asarray(np.abs(level) + 0.5 * np.abs(level).max())


def frame_noise(rss: Floats, overlap: int) -> Floats:
    """The spread of one frame, from second differences, in which motion hardly shows.

    Frames `overlap` apart are independent. The largest differences, a shadow's edges, are left out.
    """
    bends = np.abs(rss[2 * overlap :] - 2 * rss[overlap:-overlap] + rss[: -2 * overlap])
    kept = np.sort(bends, axis=0)[: max(1, round(0.8 * len(bends)))]
    # For Gaussian noise, the mean of the smallest 80% of these differences.
    noise = kept.mean(axis=0) / (0.5586 * np.sqrt(6))
    # Few frames, or a floor that cuts the noise off, make an LED look quieter than the others.
    level = np.median(rss, axis=0)
    lit = np.argsort(-level)[: max(3, len(level) // 2)]
    lit = lit[level[lit] > 0]
    if not len(lit):
        return np.asarray(noise)
    as_bright = np.clip(level[:, None] / level[lit], 0.0, 1.0)
    return np.asarray(np.maximum(noise, np.median(noise[lit] * np.sqrt(as_bright), axis=1)))


def unsteady_leds(rss: Floats, noise: Floats, overlap: int) -> Mask:
    """The LEDs whose light drifts, or swings briefly or for longer."""
    level = np.median(rss, axis=0)
    half = len(rss) // 2
    drift = np.abs(rss[-half:].mean(axis=0) - rss[:half].mean(axis=0))
    allowed = 2.5 * np.sqrt(2) * noise_of_mean(noise, half, overlap)
    unsteady: Mask = drift > np.hypot(DRIFT_SHARE * scale(level), allowed)
    for frames in {max(1, len(rss) // 10), max(1, len(rss) // 3)}:
        bump = np.abs(_smooth(rss, frames) - level).max(axis=0)
        allowed = 3.5 * noise_of_mean(noise, frames, overlap)
        unsteady |= bump > np.hypot(BUMP_SHARE * scale(level), allowed)
    return unsteady


def passing_shadow(rss: Floats, noise: Floats, overlap: int) -> Mask:
    """The LEDs that dipped together and came back. Not if others rose meanwhile: that is motion."""
    changed = unsteady_leds(rss, noise, overlap)
    if not changed.any():
        return changed
    light = _smooth(rss[:, changed], max(1, len(rss) // 25))
    swings = light - light.mean(axis=0)
    worst = swings[:, np.ptp(swings, axis=0).argmax()]
    fall = (np.maximum.accumulate(worst) - worst).max()
    rise = (worst - np.minimum.accumulate(worst)).max()
    came_back = min(fall, rise) > 0.6 * np.ptp(worst)
    likeness = worst @ swings / (np.linalg.norm(worst) * np.linalg.norm(swings, axis=0))
    return changed & bool(came_back and likeness.min() > -0.3)


def lasting_shadow(before: Floats, now: Floats, noise: Floats, lit: Mask) -> Mask:
    """The LEDs that fell between two levels, if at least half of those lit did not change."""
    change = now - before
    slack = 0.03 * np.abs(before) + 3 * noise
    fell = -change > SHADOW_SHARE * before + DRIFT_SHARE * scale(before) + 3 * noise
    unchanged = lit & (np.abs(change) <= slack)
    return np.asarray(fell & (2 * unchanged.sum() >= lit.sum() and not (change > slack).any()))


def noise_of_mean(noise: Floats, frames: int, overlap: int) -> Floats:
    return np.asarray(noise / np.sqrt(max(1.0, frames / overlap)))


def _smooth(rss: Floats, frames: int) -> Floats:
    return np.asarray(sliding_window_view(rss, frames, axis=0).mean(axis=-1))
