"""What the boards and the wheels sent, byte for byte and with its times, as JSON lines.

A header comes first. Each later line is one read from one board, or one odometry message. It is
written whole and at once, so a file that is cut off anywhere keeps all that came before the cut.
"""

import base64
import json
import math
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self

from vlp_calibration.text_files import open_input
from vlp_daemon.logs import log
from vlp_daemon.site.file import BoardConfig
from vlp_daemon.site.schema import MOST_BOARDS
from vlp_positioning.errors import InputError

#: Format 2 adds odometry. A recording without it is written as format 1, for older readers.
FORMAT_VERSION = 2
#: The most that a FAT32 memory stick holds in one file, and days of frames.
LARGEST_BYTES = 4_000_000_000
_MARK = "vlpd_recording"
_LONGEST_LINE_BYTES = 1 << 20  # Over ten times the longest read or message.
_LONGEST_S = 10 * 365 * 86400
# A power cut spoils a block or two. With this much damage in a row, it is some other file.
_MOST_DAMAGED_LINES, _MOST_DAMAGED_BYTES = 10_000, 16 << 20


class Chunk(NamedTuple):
    """Bytes from the board with this index. No bytes means that its port was opened."""

    time_s: float
    board: int
    data: bytes


class RecordedOdometry(NamedTuple):
    """A message as it came. `unix_s` is its arrival by the recorder's wall clock."""

    time_s: float
    payload: bytes
    unix_s: float


class RecordedBoard(NamedTuple):
    id: str
    format: str


class Recorder:
    """Writes a new file inside a `with` block, and removes it again if no board sent anything."""

    def __init__(
        self, path: Path, boards: Sequence[BoardConfig], with_odometry: bool = False
    ) -> None:
        self.data_bytes = 0
        self.started_s = time.monotonic()
        self._path = path
        self._boards = boards
        self._version = FORMAT_VERSION if with_odometry else 1
        self._file_bytes = 0

    def __enter__(self) -> Self:
        try:
            self._file = self._path.open("xb", buffering=0)
        except FileExistsError:
            raise InputError(
                f"{self._path} exists, and a recording never replaces a file. Choose another name."
            ) from None
        except OSError as error:
            raise InputError(
                f"{self._path} cannot be made: {error.strerror}. "
                "Give -o a name in a folder that exists, and that you may write to."
            ) from None
        boards = [
            {"id": board.id, "format": board.stream.format, "baud": board.baud}
            for board in self._boards
        ]
        leds = self._boards[0].stream.led_ids
        self._write({_MARK: self._version, "unix_s": time.time(), "boards": boards, "leds": leds})
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
        if not self.data_bytes:
            self._path.unlink(missing_ok=True)

    def add(self, board: int, data: bytes, monotonic_s: float) -> None:
        time_s = round(monotonic_s - self.started_s, 6)
        self.data_bytes += len(data)
        self._write({"t": time_s, "board": board, "data": base64.b64encode(data).decode()})

    def add_odometry(self, payload: bytes, monotonic_s: float, unix_s: float) -> None:
        if len(payload) < _LONGEST_LINE_BYTES / 2:
            time_s = round(monotonic_s - self.started_s, 6)
            self._write({"t": time_s, "unix_s": unix_s, "odom": base64.b64encode(payload).decode()})

    def _write(self, record: dict[str, object]) -> None:
        line = json.dumps(record).encode() + b"\n"
        self._file_bytes += len(line)
        if self._file_bytes > LARGEST_BYTES:
            raise InputError(
                f"{self._path} has reached {LARGEST_BYTES / 1e9:g} GB, the limit of a recording. "
                "What is there still plays. Record the rest to another file."
            )
        try:
            self._file.write(line)
        except OSError as error:
            raise InputError(
                f"{self._path}: cannot record any more: {error.strerror}. "
                "What is there still plays. Free some space, or record somewhere else."
            ) from None


def is_recording(path: Path) -> bool:
    if not path.is_file():  # A look into a pipe would use its first bytes up.
        return False
    with open_input(path) as file:
        return f'"{_MARK}"'.encode() in file.read(32)


class Recording:
    """A recording to read. Its lines are read as they are wanted, so its size costs no memory."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            version, self.boards = self._read_header(next(_lines(file), b""))
        self.has_odometry = version >= 2

    def chunks(self) -> Iterator[Chunk]:
        return (entry for entry in self.entries() if isinstance(entry, Chunk))

    def entries(self) -> Iterator[Chunk | RecordedOdometry]:
        first_damaged = damaged = lines_in_a_row = bytes_in_a_row = 0
        with self.path.open("rb") as file:
            lines = enumerate(_lines(file), start=1)
            next(lines, None)
            for number, line in lines:
                if entry := self._read_entry(line):
                    lines_in_a_row = bytes_in_a_row = 0
                    yield entry
                    continue
                if line.strip():
                    first_damaged, damaged = first_damaged or number, damaged + 1
                lines_in_a_row, bytes_in_a_row = lines_in_a_row + 1, bytes_in_a_row + len(line)
                if lines_in_a_row > _MOST_DAMAGED_LINES or bytes_in_a_row > _MOST_DAMAGED_BYTES:
                    raise InputError(
                        f"{self.path}, line {number - lines_in_a_row + 1}: over "
                        f"{_MOST_DAMAGED_LINES:,} lines or {_MOST_DAMAGED_BYTES >> 20} MiB in a "
                        "row are damaged, which is the limit. Cut them out, or record it again."
                    )
        if damaged:
            more = f", as were {damaged - 1} more" if damaged > 1 else ""
            log.warning(
                "%s, line %d: cut off or damaged, and left out%s.", self.path, first_damaged, more
            )

    def _read_header(self, line: bytes) -> tuple[float, list[RecordedBoard]]:
        try:
            header = json.loads(line)
            if (version := header[_MARK]) <= FORMAT_VERSION:
                boards = [RecordedBoard(str(b["id"]), str(b["format"])) for b in header["boards"]]
                if not 0 < len({board.id for board in boards}) == len(boards) <= MOST_BOARDS:
                    raise ValueError("no site file has such boards")
                return version, boards
        except (ValueError, LookupError, TypeError, RecursionError):
            raise InputError(
                f"{self.path}, line 1: the recording's header is damaged. Record it again."
            ) from None
        raise InputError(
            f"{self.path}: the recording has format {version}, from a newer vlpd; this one reads "
            f"up to format {FORMAT_VERSION}. Upgrade vlpd."
        )

    def _read_entry(self, line: bytes) -> Chunk | RecordedOdometry | None:
        try:
            record = json.loads(line)
            if not 0 <= (time_s := float(record["t"])) < _LONGEST_S:
                return None
            if "odom" in record:
                payload, unix_s = base64.b64decode(record["odom"], validate=True), record["unix_s"]
                return RecordedOdometry(time_s, payload, unix_s) if math.isfinite(unix_s) else None
            board = range(len(self.boards)).index(record["board"])
            return Chunk(time_s, board, base64.b64decode(record["data"], validate=True))
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            return None


def _lines(file: BinaryIO) -> Iterator[bytes]:
    return iter(partial(file.readline, _LONGEST_LINE_BYTES), b"")
