"""Lengths and places as a person would say them."""

import math

from vlp_positioning.geometry import Floats, Site


def length_in_words(length_m: float) -> str:
    if not math.isfinite(length_m):
        return "an unknown distance"
    if length_m >= 0.995:
        return f"{length_m:.1f} m"
    return f"{length_m * 100:.{0 if length_m >= 0.0995 else 1}f} cm"


def lamps_in_words(site: Site) -> str:
    """For example "6 LEDs", or "36 lamps on 12 frequencies"."""
    if not site.shares_frequencies:
        return f"{len(site.leds)} LEDs"
    lamps = sum(max(len(led.places_m), 1) for led in site.leds)
    return f"{lamps} lamps on {len(site.leds)} frequencies"


def place_in_words(point_m: Floats | tuple[float, float]) -> str:
    return f"({point_m[0]:z.2f}, {point_m[1]:z.2f})"
