"""The keys of a site file, and what each may hold."""

import math
import re
from collections.abc import Iterable
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, Strict, model_validator

from vlp_calibration.column_names import reserved_column
from vlp_calibration.fitting.models import FINGERPRINT_MODELS, model_names
from vlp_positioning.floor import Outline
from vlp_positioning.geometry import Method, Pair, Triple
from vlp_protocol.formats import FORMATS
from vlp_protocol.stream import MAX_LEDS

MOST_BOARDS = 8
MOST_LAMPS = 5_000
MOST_CORNERS = 500
LONGEST_SIDE_M = 500.0
_LEAST_FLOOR_M2 = 1e-4  # corners in a row enclose a little, by rounding
# The demodulator holds a window's length of weights for each LED.
MOST_WEIGHTS = 4_000_000


def _rising(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] >= span[1]:
        raise ValueError(f"{span[0]:g} is not below {span[1]:g}. Write it as [low, high]")
    return span


def _room_sized(span_m: tuple[float, float]) -> tuple[float, float]:
    if span_m[1] - span_m[0] > LONGEST_SIDE_M:
        raise ValueError(f"it spans over {LONGEST_SIDE_M:g} m, the limit. Give lengths in metres")
    return span_m


def _polygon(given_m: tuple[Pair, ...]) -> tuple[Pair, ...]:
    # Drawing programs close a shape by repeating its first corner.
    following_m = given_m[1:] + given_m[:1]
    corners_m = tuple(at for at, then in zip(given_m, following_m, strict=True) if at != then)
    if len(corners_m) > MOST_CORNERS:
        raise ValueError(f"it has over {MOST_CORNERS} corners, the limit. Simplify it")
    if len(corners_m) < 3:
        raise ValueError("it needs 3 corners or more. Write it as [[x, y], [x, y], ...]")
    return corners_m


def _led_id(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", text):
        raise ValueError(f"{text!r} is not an id. Use a letter, then letters, digits or _")
    if column := reserved_column(text):
        raise ValueError(f"a table would read {text!r} as {column}. Choose another id, such as L1")
    return text


def _topic_level(text: str) -> str:
    if not text.isprintable() or any(sign in text for sign in "/+#"):
        raise ValueError(
            f"{text!r} cannot be one level of an MQTT topic. "
            "Choose a name without /, +, # or control characters"
        )
    return text


def _topic(text: str) -> str:
    if not text.isprintable() or any(sign in text for sign in "+#"):
        raise ValueError(f"{text!r} is not one MQTT topic. Leave out +, # and control characters")
    if re.fullmatch(r"vlp/[^/]+/(pose|status|ros/pose)", text):
        raise ValueError(f"vlpd itself publishes {text!r}. Give the topic of the robot's wheels")
    return text


def _without_nul(text: str) -> str:
    if "\0" in text:
        raise ValueError("it holds a NUL character. Remove that")
    return text


def _format(text: str) -> str:
    if text not in FORMATS:
        *others, last = map(repr, FORMATS)
        raise ValueError(f"it should be {', '.join(others)} or {last}")
    return text


def _host(text: str) -> str:
    if re.search(r"[/@\s]", text) or text.count(":") == 1:
        # Not quoted back: a URL may hold a password.
        raise ValueError("give only the broker's name or address. The port has a key of its own")
    return text


def _refuse_repeats(what: str, values: Iterable[object]) -> None:
    seen = set()
    for value in values:
        key = value.casefold() if isinstance(value, str) else value
        if key in seen:
            raise ValueError(f"two {what} {value!r}. Give each its own")
        seen.add(key)


Number = Annotated[float, Strict(), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, Strict(), Field(gt=0)]
Flag = Annotated[bool, Strict()]
Text = Annotated[str, Strict(), Field(min_length=1, max_length=1024), AfterValidator(_without_nul)]
Span = Annotated[tuple[Number, Number], AfterValidator(_rising)]


class Section(BaseModel):
    # Building only the outermost validator, on first use, shortens the daemon's start.
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class SiteSection(Section):
    name: Text
    x_m: Annotated[Span, AfterValidator(_room_sized)]
    y_m: Annotated[Span, AfterValidator(_room_sized)]
    frame: Text = "map"
    state_dir: Text = "state"
    outline_m: Annotated[tuple[tuple[Number, Number], ...], AfterValidator(_polygon)] = ()
    floor_plan: Text | None = None

    @model_validator(mode="after")
    def _outline_is_a_floor(self) -> Self:
        if not self.outline_m:
            return self
        for x_m, y_m in self.outline_m:
            if not (self.x_m[0] <= x_m <= self.x_m[1] and self.y_m[0] <= y_m <= self.y_m[1]):
                raise ValueError(
                    f"the corner [{x_m:g}, {y_m:g}] of outline_m is outside x_m and y_m. "
                    "Correct it, or widen those"
                )
        outline = Outline(np.array(self.outline_m))
        corners_m = outline.corners_m
        if outline.crossings(corners_m, np.roll(corners_m, -1, axis=0)).any():
            raise ValueError("outline_m crosses itself. List the corners in order round the floor")
        if outline.area_m2 < _LEAST_FLOOR_M2:
            raise ValueError("outline_m encloses nothing. List the corners round the floor")
        return self


class ReceiverSection(Section):
    height_m: Number
    floor: Number | None = None
    ceiling: Positive | None = None
    noise_sd: Positive | None = None
    area_cm2: Positive | None = None
    fov_deg: Annotated[Positive, Field(le=90)] | None = None
    refractive_index: Annotated[Number, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _floor_is_below_ceiling(self) -> Self:
        if self.floor is not None and self.ceiling is not None and self.floor >= self.ceiling:
            raise ValueError("floor is not below ceiling. Correct one of them")
        return self


class LedSection(Section):
    id: Annotated[Text, AfterValidator(_led_id)]
    position_m: tuple[Number, Number, Number] | None = None
    positions_m: Annotated[tuple[tuple[Number, Number, Number], ...], Field(min_length=1)] = ()
    frequency_hz: Positive | None = None
    power_w: Positive | None = None
    order: Annotated[Number, Field(ge=0, le=1000)] | None = None
    enabled: Flag = True

    @property
    def places_m(self) -> tuple[Triple, ...]:
        return (self.position_m,) if self.position_m else self.positions_m

    @model_validator(mode="after")
    def _each_lamp_is_given_once(self) -> Self:
        if self.position_m and self.positions_m:
            raise ValueError("it has both position_m and positions_m. List all in positions_m")
        _refuse_repeats("of its lamps have the place", self.positions_m)
        return self


class BoardSection(Section):
    id: Text
    port: Text
    baud: Annotated[Count, Field(le=100_000_000)] = 115200
    format: Annotated[Text, AfterValidator(_format)] = "binary"
    offset_m: tuple[Number, Number] = (0.0, 0.0)
    sample_rate_hz: Positive | None = None
    window_s: Positive = 1.0
    step_s: Annotated[Positive, Field(le=60)] = 0.1
    adc_range: Span | None = None

    @model_validator(mode="after")
    def _samples_have_a_rate(self) -> Self:
        if FORMATS[self.format].bare_adc and self.sample_rate_hz is None:
            raise ValueError(f'format "{self.format}" needs sample_rate_hz. Add the ADC\'s rate')
        return self

    def check_demodulation(self, leds: list[LedSection]) -> None:
        if not FORMATS[self.format].bare_adc or self.sample_rate_hz is None:
            return
        if untuned := [led.id for led in leds if led.frequency_hz is None]:
            raise ValueError(
                f'format "{self.format}" needs every LED\'s frequency_hz. '
                f"Add it to {', '.join(untuned)}"
            )
        _refuse_repeats("LEDs have the frequency_hz", (led.frequency_hz for led in leds))
        fewest, most = 8 * (len(leds) + 2), MOST_WEIGHTS // len(leds)
        if not fewest <= self.window_s * self.sample_rate_hz <= most:
            raise ValueError(
                f"with {len(leds)} LEDs a window must hold {fewest} to {most:,} samples. "
                f"Change window_s of board {self.id}"
            )
        if self.step_s * self.sample_rate_hz < 1:
            raise ValueError(f"step_s of board {self.id} is shorter than one sample. Lengthen it")


class MqttSection(Section):
    host: Annotated[Text, AfterValidator(_host)]
    robot: Annotated[Text, AfterValidator(_topic_level)]
    port: Annotated[Count, Field(le=65535)] = 1883
    ros: Flag = False
    username: Text | None = None
    password_file: Text | None = None
    tls: Flag = False
    ca_file: Text | None = None
    cert_file: Text | None = None
    key_file: Text | None = None

    @model_validator(mode="after")
    def _security_keys_go_together(self) -> Self:
        if self.password_file and not self.username:
            raise ValueError("password_file is given without username. Add the username")
        if not self.tls and (self.ca_file or self.cert_file or self.key_file):
            raise ValueError("certificates are given but would go unused. Add tls = true")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file is given without cert_file. Add the client's certificate")
        return self


class OdometrySection(Section):
    topic: Annotated[Text, AfterValidator(_topic)] | None = None
    coast_m: Annotated[Positive, Field(le=LONGEST_SIDE_M)] = 0.5


class PositioningSection(Section):
    method: Method = "da-nls"
    model: Literal[model_names()] = "auto"  # type: ignore[valid-type]
    k: Annotated[Count, Field(le=100)] = 3
    tracking: Flag = True

    @model_validator(mode="after")
    def _method_has_this_model(self) -> Self:
        if self.method == "fingerprint" and self.model not in ("auto", *FINGERPRINT_MODELS):
            raise ValueError(f'method "fingerprint" has no "{self.model}". Use "knn" or "svr"')
        return self


class DraftDocument(Section):
    """A site file whose LEDs are yet to be planned."""

    site: SiteSection
    receiver: ReceiverSection
    led: Annotated[list[LedSection], Field(max_length=MAX_LEDS)] = []
    board: Annotated[list[BoardSection], Field(max_length=MOST_BOARDS)] = []
    mqtt: MqttSection | None = None
    positioning: PositioningSection | None = None
    odometry: OdometrySection | None = None

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        _refuse_repeats("LEDs have, in some case, the id", (led.id for led in self.led))
        _refuse_repeats("boards have the id", (board.id for board in self.board))
        _refuse_repeats("boards have the port", (board.port for board in self.board))
        if (lamps := sum(len(led.places_m) for led in self.led)) > MOST_LAMPS:
            raise ValueError(
                f"there are {lamps:,} lamps, and the limit is {MOST_LAMPS:,}. "
                "Divide the building into several sites"
            )
        for led in self.led:
            lowest_m = min((z_m for _, _, z_m in led.places_m), default=math.inf)
            if led.enabled and lowest_m <= self.receiver.height_m:
                raise ValueError(
                    f"{led.id} is at z = {lowest_m:g}, not above the photodiode at "
                    f"height_m = {self.receiver.height_m:g}. Measure both from the same level"
                )
        return self


class SiteDocument(DraftDocument):
    led: Annotated[list[LedSection], Field(min_length=1, max_length=MAX_LEDS)]

    @model_validator(mode="after")
    def _leds_can_be_read(self) -> Self:
        if not any(led.enabled for led in self.led):
            raise ValueError("every LED has enabled = false. Enable those that vlpd should use")
        for board in self.board:
            board.check_demodulation(self.led)
        return self


SECTIONS: dict[str, type[Section]] = {
    "site": SiteSection,
    "receiver": ReceiverSection,
    "led": LedSection,
    "board": BoardSection,
    "mqtt": MqttSection,
    "positioning": PositioningSection,
    "odometry": OdometrySection,
}
