"""`vlpd init`."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from vlp_daemon.commands.options import parse_size
from vlp_daemon.site.file import parse_site
from vlp_daemon.site.schema import MOST_LAMPS
from vlp_daemon.site.template import CEILING_M, HEIGHT_M, SiteChoices, lamp_places_m, site_text
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Led, Receiver, Site
from vlp_protocol import planner
from vlp_protocol.flicker import flicker_warning
from vlp_protocol.formats import FORMATS, format_named
from vlp_protocol.stream import MAX_LEDS

_BARE_ADC_RATE_HZ, _BARE_ADC_WINDOW_S = 2000.0, 1.0
_FEWEST_LAMPS = 3


def init(
    config: Annotated[
        Path, Option("--config", "-c", metavar="FILE", envvar="VLPD_CONFIG", help="Where to write.")
    ] = Path("site.toml"),
    leds: Annotated[int, Option(min=1, max=MAX_LEDS, help="How many frequencies.")] = 4,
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
    undersampling: Annotated[
        bool, Option(help="Turn it off for an ADC that averages or filters its input.")
    ] = True,
    lamps: Annotated[
        int | None,
        Option(min=1, max=MOST_LAMPS, help="How many lamps share them. Default: one each."),
    ] = None,
) -> None:
    """Write a commented site file, with a frequency for each LED."""
    if lamps is not None and lamps < leds:
        raise InputError(f"--lamps {lamps} is fewer than --leds {leds}. Each LED needs a lamp.")
    try:
        bare_adc = format_named(stream_format).bare_adc
    except ValueError as error:
        raise InputError(str(error)) from None
    rate_hz = sample_rate or (_BARE_ADC_RATE_HZ if bare_adc else planner.REFERENCE_SAMPLE_RATE_HZ)
    window_s = window or (_BARE_ADC_WINDOW_S if bare_adc else planner.REFERENCE_WINDOW_S)
    try:
        frequencies_hz = planner.propose_frequencies(leds, rate_hz, window_s, undersampling)
    except ValueError as error:
        raise InputError(f"{error} See --sample-rate and --window.") from None
    plan_hz = {f"L{number}": hz for number, hz in enumerate(frequencies_hz, 1)}
    width_m, depth_m = parse_size(size)
    choices = SiteChoices(
        width_m=width_m,
        depth_m=depth_m,
        leds=_placed_leds(plan_hz, lamps or leds, width_m, depth_m),
        port="board" if simulated else port,
        format=stream_format,
        robot=robot,
        state_dir=state_dir,
        window_s=window_s,
        sample_rate_hz=rate_hz,
        simulated=simulated,
        flicker_warning=flicker_warning(plan_hz),
    )
    _write_new(config, site_text(choices))
    print(f"Wrote {config.absolute()}.")
    print("LED frequencies:", ", ".join(f"{led} {hz:g} Hz" for led, hz in plan_hz.items()))
    if not simulated:
        tolerance = planner.clock_tolerance(frequencies_hz, window_s)
        print(
            f"The lamps' clocks and the board's must agree within {100 * tolerance:.2g}%. "
            'A ceramic resonator may not: see "Clocks" in docs/hardware.md.'
        )
    for warning in _warnings(choices, plan_hz):
        typer.echo(warning, err=True)
    if simulated:
        print("Next: `vlpd simulate` acts as its board, and `vlpd monitor` shows the light.")
    else:
        print(
            "Next: edit it to match your room. `vlpd firmware` then says how to flash the boards."
        )


def _warnings(choices: SiteChoices, plan_hz: dict[str, float]) -> Iterator[str]:
    if choices.flicker_warning:
        yield f"{choices.flicker_warning} A higher --sample-rate would allow faster lamps."
    if note := planner.undersampling_note(list(plan_hz.values()), choices.sample_rate_hz):
        yield f"{note} For such an ADC, sample faster or give --no-undersampling."
    if flaws := planner.find_flaws(plan_hz, choices.sample_rate_hz, choices.window_s):
        yield (
            f"The band is crowded, and even this plan has flaws, such as: {flaws[0]} "
            "A higher --sample-rate or a longer --window would make room."
        )
    if len(plan_hz) < _FEWEST_LAMPS:
        yield f"A fix needs {_FEWEST_LAMPS} lamps in view, so this site can only show its light."
    if choices.format == "binary" and len(plan_hz) > planner.REFERENCE_MOST_LEDS:
        yield (
            f"The reference firmware takes at most {planner.REFERENCE_MOST_LEDS} LEDs. For more, "
            'see "Bringing your own board" in docs/hardware.md.'
        )


def _placed_leds(
    plan_hz: dict[str, float], lamps: int, width_m: float, depth_m: float
) -> tuple[Led, ...]:
    """With examples of places: those of `vlpd plan`, where lamps must share."""
    if lamps == len(plan_hz):
        places_m = lamp_places_m(lamps, width_m, depth_m)
        leds = [Led("", (round(x_m, 2), round(y_m, 2), CEILING_M)) for x_m, y_m in places_m]
    else:
        # Imported late, since they need scipy.
        from vlp_calibration.planning.layout import Layout
        from vlp_calibration.planning.sharing import shared_leds

        site = Site("", (0, width_m), (0, depth_m), Receiver(HEIGHT_M), ())
        lamps_m = Layout(site, CEILING_M).propose(lamps, site.lamps_m)
        leds = list(shared_leds(site, lamps_m, len(plan_hz)))
    named = zip(leds, plan_hz.items(), strict=False)
    return tuple(replace(led, id=led_id, frequency_hz=hz) for led, (led_id, hz) in named)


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
