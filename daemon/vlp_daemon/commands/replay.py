"""`vlpd replay`: be the site's board, and play a table, a recording or raw bytes once."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated, BinaryIO

import numpy as np
import typer

from vlp_calibration.tables import Table, read_table
from vlp_calibration.text_files import open_input
from vlp_daemon.boards.recording import Chunk, Recording, is_recording
from vlp_daemon.commands.options import ColumnsOption, SiteOption, split_columns
from vlp_daemon.commands.stopping import positive, until_stopped
from vlp_daemon.logs import log
from vlp_daemon.site.file import BoardConfig, SiteFile, load_site
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats
from vlp_positioning.tracking import TOP_SPEED_M_S
from vlp_protocol.formats import FORMATS, make_decoder, make_encoder
from vlp_protocol.stream import StreamSpec
from vlp_simulation.board import SimulatedBoard

_TABLE_RATE_HZ = 10.0
_LONGEST_GAP_S = 3600.0
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
_READ_BYTES = 4096
# Shorter than nearly any frame, so that frames are paced one by one.
_PACING_BYTES = 8


def replay(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table, or a recording.")],
    config: SiteOption = None,
    rate: Annotated[
        float | None,
        typer.Option(
            metavar="HZ",
            callback=positive,
            help="Frames a second. Default: the file's own times; 10 for a table without t; "
            "as fast as they are read for raw bytes.",
        ),
    ] = None,
    raw: Annotated[bool, typer.Option("--raw", help="Send the file's bytes as they are.")] = False,
    columns: ColumnsOption = None,
) -> None:
    """Play a file as the site's board, and exit once it is read."""
    site_file = load_site(config)
    configs = site_file.need_boards()[:1]
    with until_stopped(), ExitStack() as stack:
        is_table = not raw and not is_recording(file)
        if is_table:
            table = _read_table(file, site_file, split_columns(columns))
            times_s = _times_s(table, rate, file)
            if site_file.settings.tracking:
                _warn_of_jumps(table, times_s)
            chunks = _table_chunks(table, times_s, configs[0].stream)
        elif raw:
            chunks = _raw_chunks(stack.enter_context(open_input(file)), configs[0].stream)
        else:
            recording = Recording(file)
            configs, chunks = _recorded_boards(recording, site_file), recording.chunks()
        if rate and not is_table:
            chunks = _paced(chunks, [board.stream for board in configs], rate)
        boards = [SimulatedBoard(board.port, board.stream, greet=is_table) for board in configs]
        _play(chunks, [stack.enter_context(board) for board in boards])
        log.info("Played %s to its end.", file)


def _read_table(path: Path, site_file: SiteFile, columns: list[str] | None) -> Table:
    try:
        return read_table(path, site_file.site, columns)
    except InputError as error:
        if path.suffix.lower() in _TABLE_SUFFIXES or not path.is_file():
            raise
        raise InputError(f"{error} If these are a board's own bytes, add --raw.") from None


def _times_s(table: Table, rate_hz: float | None, path: Path) -> Floats:
    if table.time_s is None or rate_hz:
        return np.arange(len(table)) / (rate_hz or _TABLE_RATE_HZ)
    # Where t steps back, as it does between two drives, the board's clock must not.
    gaps_s = np.maximum(np.diff(table.time_s, prepend=table.time_s[0]), 0)
    if gaps_s.max() > _LONGEST_GAP_S:
        raise InputError(
            f"{path}: t leaps by {gaps_s.max():g} s between two rows. "
            "Give t in seconds, or choose the pace with --rate."
        )
    return np.cumsum(gaps_s)


def _warn_of_jumps(table: Table, times_s: Floats) -> None:
    if table.points_m is None:
        return
    steps_m = np.hypot(*np.diff(table.points_m, axis=0).T)
    if 2 * (steps_m > TOP_SPEED_M_S * np.diff(times_s)).sum() > len(steps_m):
        log.warning(
            "At this pace the rows jump faster than a robot drives, so `vlpd run` will refuse many "
            "of them. To locate each by itself, set tracking = false under [positioning]."
        )


def _table_chunks(table: Table, times_s: Floats, spec: StreamSpec) -> Iterator[Chunk]:
    log.info("Playing %d rows, which take %.1f s.", len(table), times_s[-1])
    encoder = make_encoder(spec)
    for time_s, rss in zip(times_s.tolist(), table.rss, strict=True):
        if data := encoder.encode(rss.tolist(), time_s):
            yield Chunk(time_s, 0, data)


def _raw_chunks(file: BinaryIO, spec: StreamSpec) -> Iterator[Chunk]:
    yield Chunk(0.0, 0, FORMATS[spec.format].opening)
    for data in iter(partial(file.read, _READ_BYTES), b""):
        yield Chunk(0.0, 0, data)


def _recorded_boards(recording: Recording, site_file: SiteFile) -> tuple[BoardConfig, ...]:
    """The site's board for each recorded one: by id, unless there is only one on each side."""
    by_id = {board.id: board for board in site_file.boards}
    if len(recording.boards) == len(by_id) == 1:
        by_id = {recording.boards[0].id: site_file.boards[0]}
    for recorded in recording.boards:
        if recorded.id not in by_id:
            raise InputError(
                f"{recording.path} holds a board {recorded.id!r}, and {site_file.path} has none. "
                "Add a [[board]] with that id."
            )
        if (expected := by_id[recorded.id].stream.format) != recorded.format:
            raise InputError(
                f"{recording.path} holds the format {recorded.format!r}, but {site_file.path} "
                f"says {expected!r}. Change that board's format."
            )
    return tuple(by_id[recorded.id] for recorded in recording.boards)


def _paced(chunks: Iterable[Chunk], specs: Sequence[StreamSpec], rate_hz: float) -> Iterator[Chunk]:
    """The same bytes, timed so that each board completes `rate_hz` frames a second."""
    decoders = [make_decoder(spec) for spec in specs]
    frames: Counter[int] = Counter()
    for _, board, data in chunks:
        sent = 0
        for start in range(0, len(data), _PACING_BYTES):
            end = start + _PACING_BYTES
            if completed := decoders[board].feed(data[start:end]):
                yield Chunk(frames[board] / rate_hz, board, data[sent:end])
                frames[board] += len(completed)
                sent = end
        if sent < len(data) or not data:
            yield Chunk(frames[board] / rate_hz, board, data[sent:])


def _play(chunks: Iterable[Chunk], boards: Sequence[SimulatedBoard]) -> None:
    """Keeps to the chunks' times, but stands still while a board has no reader."""
    for board in boards:
        _await_reader(board)
    started_s = time.monotonic()
    heard_from = set()
    for time_s, index, data in chunks:
        board = boards[index]
        time.sleep(max(started_s + time_s - time.monotonic(), 0.0))
        if not data and index in heard_from:  # The port was lost here, so lose it again.
            board.wait_until_read()
            board.unplug()
            board.plug()
        if data:
            heard_from.add(index)
        while not board.send_bytes(data):
            _await_reader(board)
            started_s = time.monotonic() - time_s
    for board in boards:
        board.wait_until_read()


def _await_reader(board: SimulatedBoard) -> None:
    log.info("Waiting for a reader at %s, such as `vlpd run` or `vlpd monitor`.", board.port)
    board.wait_for_reader()
