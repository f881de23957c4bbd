"""What a lamp's flicker means for the people under it.

The limits are IEEE 1789's for a lamp that is switched fully on and off, as others quote them.
"""

from collections.abc import Mapping

LOW_RISK_FROM_HZ = 1250.0
#: Under this no useful depth of flicker is low risk. From about 70 Hz down it can cause seizures.
HAZARD_UNDER_HZ = 90.0
#: Between the two, flicker is low risk only while its depth stays under this times its frequency.
_LOW_RISK_PERCENT_PER_HZ = 0.08
_MOST_NAMED = 4


def flicker_warning(frequencies_hz: Mapping[str, float | None]) -> str | None:
    """A warning for a plan given by LED id, or None if every stated frequency is low risk."""
    slow = {led: hz for led, hz in frequencies_hz.items() if hz and hz < LOW_RISK_FROM_HZ}
    if not slow:
        return None
    slowest_hz = min(slow.values())
    if slowest_hz < HAZARD_UNDER_HZ:
        hazards = {led: hz for led, hz in slow.items() if hz < HAZARD_UNDER_HZ}
        return (
            f"Dangerous flicker from {_listed(hazards)}: under {HAZARD_UNDER_HZ:g} Hz, people can "
            "see it, and it can cause seizures. Do not run these lamps where anyone can see them. "
            f"Move every lamp to {LOW_RISK_FROM_HZ:,g} Hz or more."
        )
    return (
        f"Flicker from {_listed(slow)} is outside the low-risk range for people, which starts at "
        f"{LOW_RISK_FROM_HZ:,g} Hz for a lamp switched fully on and off (IEEE 1789). It can cause "
        "headaches and eye strain. Where people stay, move every lamp into that range, or keep the "
        f"modulation under {int(_LOW_RISK_PERCENT_PER_HZ * slowest_hz)}%."
    )


def _listed(frequencies_hz: Mapping[str, float]) -> str:
    names = [f"{led} ({hz:g} Hz)" for led, hz in frequencies_hz.items()]
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
