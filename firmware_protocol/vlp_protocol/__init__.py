"""Bytes from a photodiode board to frames, and back. Nothing here does I/O."""

from vlp_protocol.formats import make_decoder, make_encoder
from vlp_protocol.frame import Frame
from vlp_protocol.stream import StreamSpec

__all__ = ["Frame", "StreamSpec", "make_decoder", "make_encoder"]
