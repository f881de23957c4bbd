"""The commented site file that `vlpd init` writes."""

import json
import math
import random
import textwrap
from dataclasses import dataclass

from vlp_positioning.geometry import Led, Triple
from vlp_protocol.formats import FORMATS

CEILING_M = 2.5
HEIGHT_M = 0.2
#: How far a lamp may lie from the middle of its share of the ceiling, in widths of that share.
_MOST_SHIFT = 0.28
#: Of the shifts. This one spreads three to eight lamps widely, and far from any symmetry.
_SHIFT_SEED = 284

_SITE = """\
# A vlpd site file. Lengths are metres. Relative paths start from this file's folder.
# Choose a corner as (0, 0). Facing along +x, +y is to your left, and z is up.

[site]
name = "my room"
# The area where the robot can be, as [low, high].
x_m = [0.0, {width_m}]
y_m = [0.0, {depth_m}]
# outline_m = [[0, 0], [4, 0], [0, 3]]   # the floor's corners in that area, if it has another shape
# floor_plan = "map.yaml"                # a ROS map: drawn, and kept clear of by the survey
# Where surveys and maps are kept.
state_dir = {state_dir}
# frame = "map"           # the frame's name in each pose

[receiver]
# The photodiode's z.
height_m = {height_m}
# floor = 15.0            # what the board reports for an LED that it cannot see
# ceiling = 1000.0        # a reading at or above this is saturated
# noise_sd = 0.5          # of one frame; `vlpd monitor` shows it

# One [[led]] per frequency, in the order that the board sends them. A fix needs 3 in view;
# 5 or more, in an irregular pattern, are recommended. Positions are optional; with them the
# calibration notices swapped lamps and mirrored axes. These are examples: measure your own.
# Lamps that share a frequency are one [[led]], with positions_m = [[x, y, z], [x, y, z], ...].
# `vlpd plan` proposes lamps for your floor, and foretells their error.
# Add `enabled = false` to a lamp that the board still sends, but that vlpd should ignore.
# The frequencies are planned for {sample_rate_hz:g} samples a second and a {window_s:g} s window.
# `vlpd doctor` checks your own. Keep them at 1250 Hz or more wherever people stay.
{flicker_warning}{leds}
[[board]]
id = "top"
# Prefer a name under /dev/serial/by-id/, which survives a reboot. `vlpd doctor` lists them.
port = {port}
baud = {baud}
{formats}
format = "{format}"
{sampling}\
# offset_m = [0.0, 0.0]   # [forward, left] from the robot's origin; two boards give a heading

[mqtt]
host = "127.0.0.1"
port = 1883
# Poses go to vlp/<robot>/pose. Give each robot its own name.
robot = {robot}
# ros = true              # also publish vlp/<robot>/ros/pose
# username = "rover"
# password_file = "mqtt-password"
# tls = true
# ca_file = "ca.pem"

# With this section, `vlpd run` fuses the robot's wheel odometry, and gives a heading.
# [odometry]
# topic = {odometry_topic}
# coast_m = 0.5           # without light, give up once the 95% ellipse is this large

[positioning]
method = "da-nls"         # or "nls", "fingerprint"
model = "auto"            # or "gp", "knn", "kappa", "svr"
tracking = true           # smooth the poses, and refuse jumps
"""
_SAMPLING = """\
sample_rate_hz = {sample_rate_hz:g}
window_s = {window_s}
step_s = 0.1
# adc_range = [0, 1023]   # readings at either end count as clipped
"""
_PLACES_PER_LINE = 4
_BITS_PER_TEXT_SAMPLE = 60
_BAUDS = (115200, 250000, 500000, 1000000, 2000000)


@dataclass(frozen=True)
class SiteChoices:
    """With `simulated`, the example LED positions are in force and not mere comments."""

    width_m: float
    depth_m: float
    leds: tuple[Led, ...]
    port: str
    format: str
    robot: str
    state_dir: str
    window_s: float
    sample_rate_hz: float
    simulated: bool
    flicker_warning: str | None = None


def site_text(choices: SiteChoices) -> str:
    fields = vars(choices)
    bare_adc = FORMATS[choices.format].bare_adc
    least_baud = _BITS_PER_TEXT_SAMPLE * choices.sample_rate_hz if bare_adc else 0
    made = {
        "leds": "\n".join(led_entry(led, placed=choices.simulated) for led in choices.leds),
        "height_m": HEIGHT_M,
        "formats": _comment(" ".join(f'"{name}": {row.summary}.' for name, row in FORMATS.items())),
        "flicker_warning": f"{_comment(warning)}\n" if (warning := choices.flicker_warning) else "",
        "odometry_topic": json.dumps(f"vlp/{choices.robot}/odom"),
        "sampling": _SAMPLING.format_map(fields) if bare_adc else "",
        "baud": next((baud for baud in _BAUDS if baud >= least_baud), _BAUDS[-1]),
    }
    quoted = {
        key: json.dumps(fields[key], ensure_ascii=False) for key in ("port", "robot", "state_dir")
    }
    return _SITE.format_map(fields | made | quoted)


def _comment(words: str) -> str:
    return textwrap.fill(words, width=100, initial_indent="# ", subsequent_indent="# ")


def led_entry(led: Led, placed: bool = True) -> str:
    """One `[[led]]` section. Unless it is `placed`, its lamps' places are mere comments."""
    numbers = {"frequency_hz": led.frequency_hz, "power_w": led.power_w, "order": led.order}
    lines = ["[[led]]", f'id = "{led.id}"']
    lines += [f"{key} = {number:.10g}" for key, number in numbers.items() if number is not None]
    if led.position_m:
        places = [f"position_m = {_place(led.position_m)}"]
    else:
        each = [f"{_place(place_m)}," for place_m in led.positions_m]
        rows = (each[at : at + _PLACES_PER_LINE] for at in range(0, len(each), _PLACES_PER_LINE))
        places = ["positions_m = [", *(f"    {' '.join(row)}" for row in rows), "]"]
    return "".join(
        f"{line}\n" for line in lines + [f"{'' if placed else '# '}{at}" for at in places]
    )


def _place(place_m: Triple) -> str:
    return str([float(length_m) for length_m in place_m])


def lamp_places_m(count: int, width_m: float, depth_m: float) -> list[tuple[float, float]]:
    """Spread evenly in two rows or more, then each shifted: a symmetry can hide swapped lamps."""
    if depth_m > width_m:
        return [(x_m, y_m) for y_m, x_m in lamp_places_m(count, depth_m, width_m)]
    rows = min(count, max(2, round(math.sqrt(count * depth_m / width_m))))
    chance = random.Random(_SHIFT_SEED)
    places_m = []
    for row in range(rows):
        columns = (count + row) // rows
        for column in range(columns):
            shift_x, shift_y = (chance.uniform(-_MOST_SHIFT, _MOST_SHIFT) for _ in "xy")
            x_m = width_m * (column + 0.5 + shift_x) / columns
            places_m.append((x_m, depth_m * (row + 0.5 + shift_y) / rows))
    return places_m
