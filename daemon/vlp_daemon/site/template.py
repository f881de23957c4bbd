"""The commented site file that `vlpd init` writes."""

import json
import math
from dataclasses import dataclass

_CEILING_M = 2.5

_SITE = """\
# A vlpd site file. Lengths are metres. Relative paths start from this file's folder.
# Choose a corner as (0, 0). Facing along +x, +y is to your left, and z is up.

[site]
name = "my room"
# The area where the robot can be, as [low, high].
x_m = [0.0, {width_m}]
y_m = [0.0, {depth_m}]
# Where surveys and maps are kept.
state_dir = {state_dir}
# frame = "map"           # the frame's name in each pose

[receiver]
# The photodiode's z.
height_m = 0.2
# floor = 15.0            # what the board reports for an LED that it cannot see
# ceiling = 1000.0        # a reading at or above this is saturated
# noise_sd = 0.5          # of one frame; `vlpd monitor` shows it

# One [[led]] per light, in the order that the board sends them. Positions are optional; with them
# the calibration notices swapped lights and mirrored axes. These frequencies are planned for
# {sample_rate_hz:g} samples a second and a {window_s:g} s window. `vlpd doctor` checks your own.
{leds}
[[board]]
id = "top"
# Prefer a name under /dev/serial/by-id/, which survives a reboot. `vlpd doctor` lists them.
port = {port}
baud = {baud}
# "binary": the reference firmware. "text": a line of numbers per frame. "samples": a bare ADC.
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

[positioning]
method = "da-nls"         # or "nls", "fingerprint"
model = "auto"            # or "gp", "knn", "kappa", "svr"
tracking = true           # smooth the poses, and refuse jumps
"""
_LED = """\
[[led]]
id = "L{number}"
frequency_hz = {frequency_hz:g}
{comment}position_m = [{x_m:.2f}, {y_m:.2f}, {z_m}]
"""
_SAMPLING = """\
sample_rate_hz = {sample_rate_hz:g}
window_s = {window_s}
step_s = 0.1
# adc_range = [0, 1023]   # readings at either end count as clipped
"""
_BITS_PER_TEXT_SAMPLE = 60
_BAUDS = (115200, 250000, 500000, 1000000, 2000000)


@dataclass(frozen=True)
class SiteChoices:
    """With `simulated`, the example LED positions are in force and not mere comments."""

    width_m: float
    depth_m: float
    frequencies_hz: list[float]
    port: str
    format: str
    robot: str
    state_dir: str
    window_s: float
    sample_rate_hz: float
    simulated: bool


def site_text(choices: SiteChoices) -> str:
    fields = vars(choices)
    bare_adc = choices.format == "samples"
    least_baud = _BITS_PER_TEXT_SAMPLE * choices.sample_rate_hz if bare_adc else 0
    made = {
        "leds": "\n".join(_leds(choices)),
        "sampling": _SAMPLING.format_map(fields) if bare_adc else "",
        "baud": next((baud for baud in _BAUDS if baud >= least_baud), _BAUDS[-1]),
    }
    quoted = {
        key: json.dumps(fields[key], ensure_ascii=False) for key in ("port", "robot", "state_dir")
    }
    return _SITE.format_map(fields | made | quoted)


def _leds(choices: SiteChoices) -> list[str]:
    """Spread over the ceiling in rows."""
    count = len(choices.frequencies_hz)
    columns = math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    return [
        _LED.format(
            number=index + 1,
            frequency_hz=frequency_hz,
            comment="" if choices.simulated else "# ",
            x_m=choices.width_m * (index % columns + 0.5) / columns,
            y_m=choices.depth_m * (index // columns + 0.5) / rows,
            z_m=_CEILING_M,
        )
        for index, frequency_hz in enumerate(choices.frequencies_hz)
    ]
