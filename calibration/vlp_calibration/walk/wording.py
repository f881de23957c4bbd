"""Places, moves and LEDs in words."""

import math
from collections.abc import Sequence

from vlp_positioning.geometry import Pair

_SIDES = (
    "straight ahead",
    "ahead and to the left",
    "to the left",
    "behind and to the left",
    "behind",
    "behind and to the right",
    "to the right",
    "ahead and to the right",
)


def say_place(place_m: Pair) -> str:
    return f"({say_metres(place_m[0])}, {say_metres(place_m[1])})"


def say_metres(length_m: float) -> str:
    """To the millimetre, without trailing zeros."""
    return f"{round(length_m, 3) + 0.0:.10g}"


def say_move(from_m: Pair, to_m: Pair) -> str:
    """For example "0.5 m along +x, then 1.2 m along -y". Empty if there is no way to go."""
    legs = [
        f"{say_metres(abs(end - start))} m along {'+' if end > start else '-'}{axis}"
        for axis, start, end in zip("xy", from_m, to_m, strict=True)
        if round(end - start, 3)
    ]
    return ", then ".join(legs)


def say_way(length_m: float, turn_rad: float) -> str:
    """For example "1.5 m ahead and to the left". A positive turn is to the left."""
    return f"{length_m:.1f} m {_SIDES[round(turn_rad / math.tau * len(_SIDES)) % len(_SIDES)]}"


def say_leds(led_ids: Sequence[str], most: int = 5) -> str:
    more = f" and {len(led_ids) - most} more" if len(led_ids) > most else ""
    return ", ".join(led_ids[:most]) + more


def say_count(count: int, thing: str) -> str:
    return f"{count} {thing}{'' if count == 1 else 's'}"
