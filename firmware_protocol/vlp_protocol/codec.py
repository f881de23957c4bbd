"""What the decoders and the encoders of every format have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from vlp_protocol.diagnosis import GARBAGE, wrong_format
from vlp_protocol.frame import Frame
from vlp_protocol.packets import Hello
from vlp_protocol.stream import StreamSpec

#: A long read is taken in slices, so that a fault is found wherever in it the fault begins.
_SLICE_BYTES = 512


class Decoder(ABC):
    """Bytes in, frames out. Any split of the same bytes gives the same frames and counts.

    Make a new one each time the port is opened. `counts` holds:

    - `damaged`: packets, lines or samples that could not be read;
    - `lost`: frames known to be missing, the damaged ones among them;
    - `refused`: frames that were readable, but do not fit the site file;
    - `resets`: restarts of the board.
    """

    def __init__(self, spec: StreamSpec, patience_bytes: int) -> None:
        """`patience_bytes` is more than a healthy stream sends between two readable things."""
        self.counts = {"damaged": 0, "lost": 0, "refused": 0, "resets": 0}
        #: What the board last said of itself. A line of text can give only its name.
        self.hello: Hello | None = None
        #: Names the format of bytes that could not be read. `make_decoder` supplies it.
        self.recognise: Callable[[bytes], str | None] = lambda _: None
        self._spec = spec
        self._patience_bytes = patience_bytes
        self._mismatch: str | None = None
        self._unread = bytearray()
        self._unreadable: str | None = None

    @property
    def problem(self) -> str | None:
        """Why no frames come, and the remedy, in words that stay the same while the fault lasts."""
        return self._unreadable or self._mismatch

    def feed(self, data: bytes) -> list[Frame]:
        """The frames that `data` completes."""
        frames: list[Frame] = []
        for start in range(0, len(data), _SLICE_BYTES):
            part = data[start : start + _SLICE_BYTES]
            self._unread += part
            frames += self._decode(part)
            if len(self._unread) >= self._patience_bytes:
                self._diagnose()
        return frames

    @abstractmethod
    def _decode(self, data: bytes) -> list[Frame]:
        """Calls `_understood` for whatever is well formed, and keeps `_mismatch` up to date."""

    def _understood(self) -> None:
        self._unread.clear()
        self._unreadable = None

    def _diagnose(self) -> None:
        # Only "garbage" gives way to a later finding, so that a lasting fault is named once.
        if self._unreadable in (None, GARBAGE):
            found, expected = self.recognise(bytes(self._unread)), self._spec.format
            # Bytes that look like the expected format did, after all, fail to decode.
            self._unreadable = (
                wrong_format(found, expected) if found and found != expected else GARBAGE
            )
        self._unread.clear()


class Encoder(ABC):
    """Frames in, bytes out, as a board would send them. A new one is a board just reset."""

    @abstractmethod
    def start(self) -> bytes:
        """What to send before the first frame, so that the host can trust all of that frame."""

    @abstractmethod
    def encode(
        self, rss: Sequence[float], time_s: float, saturated: Sequence[bool] | None = None
    ) -> bytes:
        """One frame, measured at `time_s` on the board's clock. NaN is a missing reading."""
