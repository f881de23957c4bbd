"""Lengths and places as a person would say them."""

import math

from vlp_positioning.geometry import Floats


def length_in_words(length_m: float) -> str:
    if not math.isfinite(length_m):
        return "an unknown distance"
    if length_m >= 0.995:
        return f"{length_m:.1f} m"
    return f"{length_m * 100:.{0 if length_m >= 0.0995 else 1}f} cm"


def place_in_words(point_m: Floats | tuple[float, float]) -> str:
    return f"({point_m[0]:z.2f}, {point_m[1]:z.2f})"
