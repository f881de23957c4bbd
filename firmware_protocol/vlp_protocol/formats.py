"""The table of serial formats. Everything else in vlpd asks it, and names no format itself."""

from collections.abc import Callable
from dataclasses import dataclass

from vlp_protocol import binary, samples, text
from vlp_protocol.codec import Decoder, Encoder
from vlp_protocol.stream import StreamSpec

__all__ = ["Decoder", "Encoder", "make_decoder", "make_encoder"]


@dataclass(frozen=True)
class SerialFormat:
    """All that the site file, the commands, the daemon and the simulation know of a format."""

    #: Who sends it, for the site file's comments.
    summary: str
    decoder: Callable[[StreamSpec], Decoder]
    encoder: Callable[[StreamSpec], Encoder]
    #: Whether some hundred bytes look like this format, so that a wrong `format` can be named.
    resembles: Callable[[bytes], bool]
    #: What `vlpd replay` sends before a raw capture, so that its first frame counts.
    opening: bytes
    #: The board sends its ADC's readings, and the host demodulates them as the site file says.
    bare_adc: bool = False


FORMATS = {
    "binary": SerialFormat(
        summary="the reference firmware",
        decoder=binary.BinaryDecoder,
        encoder=binary.BinaryEncoder,
        resembles=binary.resembles,
        opening=b"\0",
    ),
    "text": SerialFormat(
        summary="a line of numbers per frame",
        decoder=text.TextDecoder,
        encoder=text.TextEncoder,
        resembles=text.resembles,
        opening=b"\n",
    ),
    "samples": SerialFormat(
        summary="a bare ADC",
        decoder=samples.SamplesDecoder,
        encoder=samples.SamplesEncoder,
        resembles=samples.resembles,
        # A capture's first sample is usually cut short, and would spoil a whole window.
        opening=b"",
        bare_adc=True,
    ),
}


def format_named(name: str) -> SerialFormat:
    """The table's row. Raises ValueError, with the names to choose from, if there is none."""
    if name not in FORMATS:
        *others, last = FORMATS
        raise ValueError(f"Unknown format {name!r}: use {', '.join(others)} or {last}.")
    return FORMATS[name]


def recognise(data: bytes) -> str | None:
    """The name of the format that these bytes look like, or None for garbage."""
    return next((name for name, row in FORMATS.items() if row.resembles(data)), None)


def make_decoder(spec: StreamSpec) -> Decoder:
    """A decoder for a port just opened. It passes over the bytes before the first delimiter."""
    decoder = format_named(spec.format).decoder(spec)
    decoder.recognise = recognise
    return decoder


def make_encoder(spec: StreamSpec) -> Encoder:
    """An encoder in the state of a board just reset."""
    return format_named(spec.format).encoder(spec)
