"""What goes wrong between a board and its host, dealt out from a seed."""

import math
import random
from collections import Counter
from collections.abc import Iterable
from enum import StrEnum

from vlp_simulation.board import SimulatedBoard

_MOST_NOISE_BYTES = 200
_MOST_FLIPPED_BITS = 3
_ENDLESS_LINE_BYTES = 100_000


class Fault(StrEnum):
    UNPLUG = "unplug"
    SILENCE = "silence"
    RESET = "reset"
    NOISE = "noise"
    BIT_FLIPS = "bit-flips"
    TRUNCATION = "truncation"
    ENDLESS_LINE = "endless-line"


class FaultyLink:
    """Sends as its board does, but with each frame one of `faults` strikes with this `chance`.

    An unplug or a silence lasts `outage_s` on the clock given to `send`, and so the same seed and
    frames give the same faults at any speed. `counts` says how often each kind has struck.
    """

    def __init__(
        self,
        board: SimulatedBoard,
        seed: int = 0,
        chance: float = 0.01,
        faults: Iterable[Fault] = Fault,
        outage_s: float = 1.0,
    ) -> None:
        self.board = board
        self.counts: Counter[Fault] = Counter()
        self._random = random.Random(seed)
        self._chance = chance
        self._faults = list(faults)
        self._outage_s = outage_s
        self._outage_ends_s = -math.inf
        self._forced: Fault | None = None

    def inject(self, fault: Fault) -> None:
        """Make this fault strike the next frame that is not in an outage."""
        self._forced = fault

    def send(
        self, rss: Iterable[float], time_s: float, saturated: Iterable[bool] | None = None
    ) -> bool:
        """True if the frame went to a reader untouched. Damage just before it may still cost it."""
        fault = None
        if time_s >= self._outage_ends_s:
            self.board.plug()
            fault = self._draw_fault()
        if fault is Fault.RESET:
            self.board.reset()
        if fault is Fault.UNPLUG:
            self.board.unplug()
        if fault in (Fault.UNPLUG, Fault.SILENCE):
            self._outage_ends_s = time_s + self._outage_s

        listening = self.board.has_reader() and time_s >= self._outage_ends_s
        frame = self.board.encode(rss, time_s, saturated)
        sent = self._damage(frame, fault)
        return listening and self.board.send_bytes(sent) and sent == frame

    def _draw_fault(self) -> Fault | None:
        fault, self._forced = self._forced, None
        if fault is None and self._faults and self._random.random() < self._chance:
            fault = self._random.choice(self._faults)
        if fault:
            self.counts[fault] += 1
        return fault

    def _damage(self, frame: bytes, fault: Fault | None) -> bytes:
        match fault:
            case Fault.NOISE:
                cut = self._random.randint(0, len(frame))
                noise = self._random.randbytes(self._random.randint(1, _MOST_NOISE_BYTES))
                return frame[:cut] + noise + frame[cut:]
            case Fault.BIT_FLIPS if frame:
                flips = self._random.randint(1, _MOST_FLIPPED_BITS)
                mask = sum(1 << bit for bit in self._random.sample(range(8 * len(frame)), flips))
                return (int.from_bytes(frame) ^ mask).to_bytes(len(frame))
            case Fault.TRUNCATION if frame:
                return frame[: self._random.randrange(len(frame))]
            case Fault.ENDLESS_LINE:
                # Digits end nothing, in any format.
                digits = bytes(self._random.choices(b"0123456789", k=100))
                return frame[:-1] + digits * (_ENDLESS_LINE_BYTES // len(digits))
        return frame
