"""The text format: a line per frame, as any sketch can print it."""

import math
import string
from collections.abc import Sequence

from vlp_protocol.codec import Decoder, Encoder
from vlp_protocol.diagnosis import wrong_led_count
from vlp_protocol.frame import Frame
from vlp_protocol.packets import Hello, printable
from vlp_protocol.printed import Layout, layout_of
from vlp_protocol.splitter import Splitter
from vlp_protocol.stream import StreamSpec
from vlp_protocol.text_lines import parse_line, read_number

LONGEST_LINE = 8192
_LONGEST_NUMBER = 24
#: One odd line is damage. This many alike in a row are how the sketch is written.
_LINES_TO_BE_SURE = 3
#: Foreign lines to skip in a row before asking where the LEDs are: more than a banner at first,
#: and once frames have come, more than a fast sensor prints between two of them.
_FOREIGN_LINES_AT_FIRST, _FOREIGN_LINES_BETWEEN_FRAMES = 12, 500


def resembles(data: bytes) -> bool:
    return layout_of(data) is Layout.ROWS


class _MismatchError(Exception):
    """A well-formed line of readings that do not fit the site's LEDs."""


class TextDecoder(Decoder):
    """Also counts as `skipped` the foreign lines: readable, but not about the LEDs."""

    def __init__(self, spec: StreamSpec) -> None:
        line_bytes = sum(len(led) + _LONGEST_NUMBER for led in spec.led_ids)
        super().__init__(spec, patience_bytes=256 + 2 * line_bytes)
        self.counts["skipped"] = 0
        self._splitter = Splitter(b"\n", LONGEST_LINE)
        self._labels = dict.fromkeys(led.lower() for led in spec.led_ids).keys()
        self._label_stems = {label.rstrip(string.digits) for label in self._labels}
        self._unsaturated = (False,) * len(spec.led_ids)
        self._last_misfit: str | None = None
        self._misfits_in_a_row = 0
        self._fits_owed = 0
        self._foreign_lines_left = _FOREIGN_LINES_AT_FIRST
        self._never_named = set(self._labels)
        self._named_before: set[str] = set()

    def _decode(self, data: bytes) -> list[Frame]:
        lines = self._splitter.feed(data.replace(b"\r", b"\n"))
        return [frame for line in lines if (frame := self._read_line(line))]

    def _read_line(self, raw: bytes | None) -> Frame | None:
        if raw is None:
            self.counts["damaged"] += 1
            return None
        # A board that resets often sends a zero byte before its first line.
        text = raw.strip(b" \t\0").decode(errors="replace")
        if not text:
            return None
        try:
            line = parse_line(text, self._labels)
            values = self._read_row(line.row) if line.row else self._read_fields(line.fields)
        except ValueError:
            self.counts["damaged"] += 1
            return None
        except _MismatchError as mismatch:
            self._note_misfit(str(mismatch))
            return None
        if line.board:
            self.hello = Hello(printable(line.board), (None,) * len(self._labels))
        if values is None:
            self._skip()
            return None
        return self._frame(values) if self._trusts_a_fit() else None

    def _skip(self) -> None:
        """A foreign line has no say in whether frames are believed."""
        self.counts["skipped"] += 1
        if self._unreadable is None:
            self._understood()
        self._foreign_lines_left -= 1
        if self._foreign_lines_left <= 0 and not self._mismatch:
            self._mismatch = _no_such_label(self._spec.led_ids[0])

    def _note_misfit(self, misfit: str) -> None:
        self._misfits_in_a_row = self._misfits_in_a_row + 1 if misfit == self._last_misfit else 1
        self._last_misfit = misfit
        if self._misfits_in_a_row >= _LINES_TO_BE_SURE:
            self._mismatch, self._fits_owed = misfit, _LINES_TO_BE_SURE
        if misfit == self._mismatch:
            self._understood()
        self.counts["refused" if self._fits_owed else "damaged"] += 1

    def _trusts_a_fit(self) -> bool:
        """Not at once after misfits, since damage can give a line of the right length."""
        self._last_misfit = None
        self._fits_owed = max(0, self._fits_owed - 1)
        if self._fits_owed:
            self.counts["refused"] += 1
            return False
        self._mismatch = None
        self._foreign_lines_left = _FOREIGN_LINES_BETWEEN_FRAMES
        self._understood()
        return True

    def _read_row(self, row: list[str]) -> list[float] | None:
        """None for a foreign row: one of another length, from a board that labels its frames."""
        count = len(self._labels)
        while len(row) > count and not row[-1]:
            row.pop()
        values = [read_number(field) for field in row]
        if len(values) == count:
            return values
        if not self._never_named:
            return None
        message = wrong_led_count(len(values), count)
        if len(values) == 1 or len(values) > 2 * count:
            message += ' If these are raw ADC readings, set format = "samples".'
        elif len(values) == 2 * count:
            message += " If its numbers have decimal commas, print points."
        raise _MismatchError(message)

    def _read_fields(self, fields: dict[str, str]) -> list[float] | None:
        """None for a foreign line: one that names none of the LEDs."""
        if self._labels.isdisjoint(fields):
            return None
        values = {
            label: read_number(field) for label, field in fields.items() if self._is_led(label)
        }
        if self._names_the_sites_leds(set(values)):
            return [values.get(label, math.nan) for label in self._labels]
        if len(values) != len(self._labels):
            raise _MismatchError(
                wrong_led_count(len(values), len(self._labels))
                + " Every line must name every LED, with nan for one that was not measured."
            )
        absent = next(led for led in self._spec.led_ids if led.lower() not in values)
        raise _MismatchError(_no_such_label(absent))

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


def _no_such_label(led: str) -> str:
    return (
        f"wrong LED names: the board's lines have no {led}. "
        "Label each reading with its LED's id in the site file."
    )


class TextEncoder(Encoder):
    def __init__(self, spec: StreamSpec) -> None:
        """A row is the same for every site."""

    def start(self) -> bytes:
        return b"\n"

    def encode(
        self, rss: Sequence[float], time_s: float, saturated: Sequence[bool] | None = None
    ) -> bytes:
        flags = [False] * len(rss) if saturated is None else saturated
        fields = ["ovf" if flag else f"{value:.7g}" for value, flag in zip(rss, flags, strict=True)]
        return ",".join(fields).encode() + b"\n"
