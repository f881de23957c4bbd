"""The text format: a line per frame, as any sketch can print it."""

import math
import re
import string
from collections.abc import Sequence

from vlp_protocol.codec import Decoder, Encoder
from vlp_protocol.diagnosis import wrong_led_count
from vlp_protocol.frame import Frame
from vlp_protocol.splitter import Splitter
from vlp_protocol.stream import StreamSpec

LONGEST_LINE = 8192
_LONGEST_NUMBER = 24
#: One odd line is damage. This many alike in a row are how the sketch is written.
_LINES_TO_BE_SURE = 3
_FEWEST_READINGS = 3

_SEPARATOR = re.compile(rb"\s*[,;]\s*|\s+")
_PAIR = re.compile(rb"([A-Za-z]\w*)\s*[:=]\s*([^\s,;:=]*)(?:[\s,;]+|$)")


class _MismatchError(Exception):
    """A well-formed line that is not about the site's LEDs."""


class TextDecoder(Decoder):
    def __init__(self, spec: StreamSpec) -> None:
        line_bytes = sum(len(led) + _LONGEST_NUMBER for led in spec.led_ids)
        super().__init__(spec, patience_bytes=256 + 2 * line_bytes)
        self._splitter = Splitter(b"\n", LONGEST_LINE)
        self._labels = [led.lower() for led in spec.led_ids]
        self._label_stems = {label.rstrip(string.digits) for label in self._labels}
        self._unsaturated = (False,) * len(spec.led_ids)
        self._verdict: str | None = None
        self._verdict_lines = 0
        self._never_named = set(self._labels)
        self._named_before: set[str] = set()

    def _decode(self, data: bytes) -> list[Frame]:
        lines = self._splitter.feed(data.replace(b"\r", b"\n"))
        return [frame for line in lines if (frame := self._read_line(line))]

    def _read_line(self, line: bytes | None) -> Frame | None:
        if line is None:
            self.counts["damaged"] += 1
            return None
        # A board that resets often sends a zero byte before its first line.
        line = line.strip(b" \t\0")
        if not line:
            return None
        try:
            values = (
                self._read_pairs(line) if b":" in line or b"=" in line else self._read_row(line)
            )
        except ValueError:
            self.counts["damaged"] += 1
            return None
        except _MismatchError as mismatch:
            self._judge(str(mismatch))
            self.counts["refused" if self._mismatch else "damaged"] += 1
            return None
        self._judge(None)
        if self._mismatch:
            self.counts["refused"] += 1
            return None
        return self._frame(values)

    def _judge(self, verdict: str | None) -> None:
        """Changes its mind slowly: damage can give a line of the wrong length, or the right one."""
        self._verdict_lines = self._verdict_lines + 1 if verdict == self._verdict else 1
        self._verdict = verdict
        if self._verdict_lines >= _LINES_TO_BE_SURE:
            self._mismatch = verdict
        if verdict == self._mismatch:
            self._understood()

    def _read_row(self, line: bytes) -> list[float]:
        fields = _SEPARATOR.split(line)
        count = len(self._labels)
        # The first trailing separator never stands for a missing reading, or a sketch that
        # ends its lines with one would pass for having one more LED.
        if not fields[-1]:
            fields.pop()
        while len(fields) > count and not fields[-1]:
            fields.pop()
        if not any(fields):
            raise ValueError("only separators")
        values = [_read_number(field) for field in fields]
        if len(values) == count:
            return values
        message = wrong_led_count(len(values), count)
        if len(values) == 1 or len(values) > 2 * count:
            message += ' If these are raw ADC readings, set format = "samples".'
        elif len(values) == 2 * count:
            message += " If its numbers have decimal commas, print points."
        raise _MismatchError(message)

    def _read_pairs(self, line: bytes) -> list[float]:
        fields = _split_pairs(line)
        values = {
            label: _read_number(field) for label, field in fields.items() if self._is_led(label)
        }
        if not values:
            # Readings under other names are a mismatch; a banner's "baud: 115200" is not.
            if len(fields) < min(_FEWEST_READINGS, len(self._labels)):
                raise ValueError("no readings")
            values = {label: _read_number(field) for label, field in fields.items()}
        if self._names_the_sites_leds(set(values)):
            return [values.get(label, math.nan) for label in self._labels]
        if len(values) != len(self._labels):
            raise _MismatchError(
                wrong_led_count(len(values), len(self._labels))
                + " Every line must name every LED, with nan for one that was not measured."
            )
        absent = next(led for led in self._spec.led_ids if led.lower() not in values)
        raise _MismatchError(
            f"wrong LED names: the board's lines have no {absent}. "
            "Label each reading with its LED's id in the site file."
        )

    def _names_the_sites_leds(self, named: set[str]) -> bool:
        """All of them; or fewer, from a board that has shown that it knows the others.

        One short line may be cut in mid-number, so it takes two alike to believe in a dropout.
        """
        again, self._named_before = named == self._named_before, named
        if not named.issubset(self._labels):
            return False
        self._never_named -= named
        return len(named) == len(self._labels) or (again and not self._never_named)

    def _is_led(self, label: str) -> bool:
        """`L5` beside the site's L1 to L4 is one LED too many; `temp` is something else."""
        stem = label.rstrip(string.digits)
        return label in self._labels or (stem != label and stem in self._label_stems)

    def _frame(self, values: list[float]) -> Frame:
        if math.isfinite(sum(values)):
            return Frame(tuple(values), self._unsaturated)
        rss = tuple(value if math.isfinite(value) else math.nan for value in values)
        return Frame(rss, tuple(value == math.inf for value in values))


def _split_pairs(line: bytes) -> dict[str, bytes]:
    """Each label in lower case, with its field. Raises ValueError unless the line is all pairs."""
    fields: dict[str, bytes] = {}
    # Teleplot wants a ">" before a line.
    position = 1 if line.startswith(b">") else 0
    while position < len(line):
        pair = _PAIR.match(line, position)
        if pair is None or (label := pair[1].decode().lower()) in fields:
            raise ValueError("not a line of pairs")
        fields[label] = pair[2]
        position = pair.end()
    return fields


def _read_number(field: bytes) -> float:
    """NaN for an empty field, and infinity for the "ovf" that an Arduino prints."""
    try:
        # Python would read 1_4 as 14.
        return float(field.replace(b"_", b"?"))
    except ValueError:
        if not field:
            return math.nan
        if field.lower() == b"ovf":
            return math.inf
        raise


class TextEncoder(Encoder):
    def start(self) -> bytes:
        return b"\n"

    def encode(
        self, rss: Sequence[float], time_s: float, saturated: Sequence[bool] | None = None
    ) -> bytes:
        flags = [False] * len(rss) if saturated is None else saturated
        fields = ["ovf" if flag else f"{value:.7g}" for value, flag in zip(rss, flags, strict=True)]
        return ",".join(fields).encode() + b"\n"
