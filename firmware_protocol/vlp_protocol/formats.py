"""The decoder and the encoder for a board's format."""

from vlp_protocol.binary import BinaryDecoder, BinaryEncoder
from vlp_protocol.codec import Decoder, Encoder
from vlp_protocol.samples import SamplesDecoder, SamplesEncoder
from vlp_protocol.stream import StreamSpec
from vlp_protocol.text import TextDecoder, TextEncoder

__all__ = ["Decoder", "Encoder", "make_decoder", "make_encoder"]


def make_decoder(spec: StreamSpec) -> Decoder:
    """A decoder for a port just opened. It passes over the bytes before the first delimiter."""
    match spec.format:
        case "binary":
            return BinaryDecoder(spec)
        case "text":
            return TextDecoder(spec)
        case "samples":
            return SamplesDecoder(spec)
    raise ValueError(f"Unknown format {spec.format!r}: use binary, text or samples.")


def make_encoder(spec: StreamSpec) -> Encoder:
    """An encoder in the state of a board just reset."""
    match spec.format:
        case "binary":
            return BinaryEncoder(spec)
        case "text":
            return TextEncoder()
        case "samples":
            return SamplesEncoder(spec)
    raise ValueError(f"Unknown format {spec.format!r}: use binary, text or samples.")
