"""`vlpd init`."""

import re
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from vlp_daemon.site.file import parse_site
from vlp_daemon.site.template import SiteChoices, site_text
from vlp_positioning.errors import InputError
from vlp_protocol import planner
from vlp_protocol.formats import FORMATS, format_named
from vlp_protocol.stream import MAX_LEDS

_BARE_ADC_RATE_HZ, _BARE_ADC_WINDOW_S = 2000.0, 1.0
_MOST_REFERENCE_LEDS = 8


def init(
    config: Annotated[
        Path, Option("--config", "-c", metavar="FILE", envvar="VLPD_CONFIG", help="Where to write.")
    ] = Path("site.toml"),
    leds: Annotated[int, Option(min=1, max=MAX_LEDS, help="How many lights there are.")] = 4,
    size: Annotated[str, Option(metavar="XxY", help="The room, in metres.")] = "5x5",
    port: Annotated[str, Option(help="The board's serial port.")] = "/dev/ttyACM0",
    stream_format: Annotated[
        str, Option("--format", metavar="|".join(FORMATS), help="What it sends.")
    ] = "binary",
    sample_rate: Annotated[
        float | None, Option(metavar="HZ", min=1, max=1e6, help="To plan the frequencies for.")
    ] = None,
    window: Annotated[
        float | None, Option(metavar="S", min=0.001, max=60, help="To plan the frequencies for.")
    ] = None,
    robot: Annotated[str, Option(help="The robot's name in MQTT topics.")] = "rover",
    state_dir: Annotated[str, Option(help="Where surveys and maps are kept.")] = "state",
    simulated: Annotated[
        bool, Option("--simulated", help="Place the lights and the port for `vlpd simulate`.")
    ] = False,
) -> None:
    """Write a commented site file, with a frequency for each LED."""
    try:
        bare_adc = format_named(stream_format).bare_adc
    except ValueError as error:
        raise InputError(str(error)) from None
    rate_hz = sample_rate or (_BARE_ADC_RATE_HZ if bare_adc else planner.REFERENCE_SAMPLE_RATE_HZ)
    window_s = window or (_BARE_ADC_WINDOW_S if bare_adc else planner.REFERENCE_WINDOW_S)
    try:
        frequencies_hz = planner.propose_frequencies(leds, rate_hz, window_s)
    except ValueError as error:
        raise InputError(f"{error} See --sample-rate and --window.") from None
    width_m, depth_m = _size_m(size)
    choices = SiteChoices(
        width_m=width_m,
        depth_m=depth_m,
        frequencies_hz=frequencies_hz,
        port="board" if simulated else port,
        format=stream_format,
        robot=robot,
        state_dir=state_dir,
        window_s=window_s,
        sample_rate_hz=rate_hz,
        simulated=simulated,
    )
    _write_new(config, site_text(choices))
    plan_hz = {f"L{number}": hz for number, hz in enumerate(frequencies_hz, 1)}
    print(f"Wrote {config.absolute()}.")
    print("LED frequencies:", ", ".join(f"{led} {hz:g} Hz" for led, hz in plan_hz.items()))
    if flaws := planner.find_flaws(plan_hz, rate_hz, window_s):
        typer.echo(
            f"The band is crowded, and even this plan has flaws, such as: {flaws[0]} "
            "A higher --sample-rate or a longer --window would make room.",
            err=True,
        )
    if stream_format == "binary" and leds > _MOST_REFERENCE_LEDS:
        typer.echo(
            f"The reference firmware takes at most {_MOST_REFERENCE_LEDS} LEDs. For more, see "
            '"Bringing your own board" in docs/hardware.md.',
            err=True,
        )
    if simulated:
        print("Next: `vlpd simulate` acts as its board, and `vlpd monitor` shows the light.")
    else:
        print("Next: edit it to match your room, then run `vlpd doctor` and `vlpd calibrate`.")


def _size_m(size: str) -> tuple[float, float]:
    found = re.fullmatch(r"(\d+\.?\d*)\s*[xX×]\s*(\d+\.?\d*)", size.strip().replace(",", "."))
    if not found:
        raise InputError(f"--size is {size!r}. Give the room's sides in metres, such as 6x4.5.")
    return float(found[1]), float(found[2])


def _write_new(path: Path, text: str) -> None:
    parse_site(text, path.absolute())
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(
            f"{path} exists already, and is left as it is. Name another file with -c FILE."
        ) from None
