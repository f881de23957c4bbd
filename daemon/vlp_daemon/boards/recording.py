"""What the boards sent, byte for byte and with its times, as a file of JSON lines.

A header comes first. Each later line is one read from one board, and is written whole and at once,
so a file that is cut off anywhere keeps all that came before the cut.
"""

import base64
import json
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self

from vlp_calibration.text_files import open_input
from vlp_daemon.logs import log
from vlp_daemon.site.file import BoardConfig
from vlp_positioning.errors import InputError

FORMAT_VERSION = 1
_MARK = "vlpd_recording"
_LONGEST_LINE_BYTES = 1 << 20
_LONGEST_S = 10 * 365 * 86400


class Chunk(NamedTuple):
    """Bytes from the board with this index. No bytes means that its port was opened."""

    time_s: float
    board: int
    data: bytes


class RecordedBoard(NamedTuple):
    id: str
    format: str


class Recorder:
    """Writes a new file inside a `with` block, and removes it again if no board sent anything."""

    def __init__(self, path: Path, boards: Sequence[BoardConfig]) -> None:
        self.data_bytes = 0
        self.started_s = time.monotonic()
        self._path = path
        self._boards = boards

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
        self._write({_MARK: FORMAT_VERSION, "unix_s": time.time(), "boards": boards, "leds": leds})
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
        if not self.data_bytes:
            self._path.unlink(missing_ok=True)

    def add(self, board: int, data: bytes, monotonic_s: float) -> None:
        time_s = round(monotonic_s - self.started_s, 6)
        self.data_bytes += len(data)
        self._write({"t": time_s, "board": board, "data": base64.b64encode(data).decode()})

    def _write(self, record: dict[str, object]) -> None:
        try:
            self._file.write(json.dumps(record).encode() + b"\n")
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
    """A recording to read. Chunks are read as they are wanted, so it may be of any length."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            self.boards = self._read_header(next(_lines(file), b""))

    def chunks(self) -> Iterator[Chunk]:
        skipped = []
        with self.path.open("rb") as file:
            lines = enumerate(_lines(file), start=1)
            next(lines)
            for number, line in lines:
                if chunk := self._read_chunk(line):
                    yield chunk
                elif line.strip():
                    skipped.append(number)
        if skipped:
            more = f", as were {len(skipped) - 1} more" if skipped[1:] else ""
            log.warning(
                "%s, line %d: cut off or damaged, and left out%s.", self.path, skipped[0], more
            )

    def _read_header(self, line: bytes) -> list[RecordedBoard]:
        try:
            header = json.loads(line)
            if (version := header[_MARK]) <= FORMAT_VERSION:
                return [RecordedBoard(str(b["id"]), str(b["format"])) for b in header["boards"]]
        except (ValueError, LookupError, TypeError, RecursionError):
            raise InputError(
                f"{self.path}, line 1: the recording's header is damaged. Record it again."
            ) from None
        raise InputError(
            f"{self.path}: the recording has format {version}, from a newer vlpd; this one reads "
            f"format {FORMAT_VERSION}. Upgrade vlpd."
        )

    def _read_chunk(self, line: bytes) -> Chunk | None:
        try:
            record = json.loads(line)
            time_s, board = float(record["t"]), range(len(self.boards)).index(record["board"])
            data = base64.b64decode(record["data"], validate=True)
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            return None
        return Chunk(time_s, board, data) if 0 <= time_s < _LONGEST_S else None


def _lines(file: BinaryIO) -> Iterator[bytes]:
    return iter(partial(file.readline, _LONGEST_LINE_BYTES), b"")
