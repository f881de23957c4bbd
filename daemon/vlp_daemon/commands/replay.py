"""`vlpd replay`: be the site's board, and play a table, a recording or raw bytes once."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Annotated, BinaryIO

import numpy as np
import typer

from vlp_calibration.tables import Table, read_table
from vlp_calibration.text_files import open_input
from vlp_daemon.boards.recording import Chunk, RecordedOdometry, Recording, is_recording
from vlp_daemon.commands.options import ColumnsOption, SiteOption, split_columns
from vlp_daemon.commands.playback import Cue, OdometryCue, OdometrySender, paced, play
from vlp_daemon.commands.stopping import positive, until_stopped
from vlp_daemon.logs import log
from vlp_daemon.mqtt.link import BrokerLink
from vlp_daemon.mqtt.odometry_message import BadMessageError, OdometryMessage, parse_odometry
from vlp_daemon.site.file import BoardConfig, SiteFile, load_site
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats
from vlp_positioning.tracking import TOP_SPEED_M_S
from vlp_protocol.formats import FORMATS, make_encoder
from vlp_protocol.stream import StreamSpec
from vlp_simulation.board import SimulatedBoard

_TABLE_RATE_HZ = 10.0
_LONGEST_GAP_S = 3600.0  # Nobody means to wait longer for the next frame.
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
_READ_BYTES = 4096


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
    """Play a file as the site's board, and exit once it is read.

    Odometry in the file goes to the site file's broker.
    """
    site_file = load_site(config)
    configs, has_odometry = site_file.need_boards()[:1], False
    with until_stopped(), ExitStack() as stack:
        is_table = not raw and not is_recording(file)
        if is_table:
            table = _read_table(file, site_file, split_columns(columns))
            times_s = _times_s(table, rate, file)
            if site_file.settings.tracking:
                _warn_of_jumps(table, times_s)
            cues = _table_cues(table, times_s, configs[0].stream)
            has_odometry = table.odometry is not None
        elif raw:
            cues = _raw_chunks(stack.enter_context(open_input(file)), configs[0].stream)
        else:
            recording = Recording(file)
            configs, cues = _recorded_boards(recording, site_file), _recorded_cues(recording)
            has_odometry = recording.has_odometry
        if rate and not is_table:
            cues = paced(cues, [board.stream for board in configs], rate)
        # A file that holds nothing readable is refused now, and not once a reader has come.
        first = list(islice(cues, 1))
        wheels = _odometry_sender(site_file, stack) if has_odometry else None
        boards = [SimulatedBoard(board.port, board.stream, greet=is_table) for board in configs]
        play(chain(first, cues), [stack.enter_context(board) for board in boards], wheels)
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


def _table_cues(table: Table, times_s: Floats, spec: StreamSpec) -> Iterator[Cue]:
    log.info("Playing %d rows, which take %.1f s.", len(table), times_s[-1])
    encoder = make_encoder(spec)
    for row, time_s in enumerate(times_s.tolist()):
        if message := _odometry_of(table, row):
            yield OdometryCue(time_s, message)
        if data := encoder.encode(table.rss[row].tolist(), time_s):
            yield Chunk(time_s, 0, data)


def _odometry_of(table: Table, row: int) -> OdometryMessage | None:
    if table.odometry is None or not np.isfinite(table.odometry[row]).all():
        return None
    (x_m, y_m, heading_rad), roll_rad, pitch_rad = table.odometry[row].tolist(), None, None
    if table.attitude_rad is not None and np.isfinite(table.attitude_rad[row]).all():
        roll_rad, pitch_rad = table.attitude_rad[row].tolist()
    # Not validated, since it is for the reader to judge what a robot sends.
    return OdometryMessage.model_construct(
        x=x_m, y=y_m, heading=heading_rad, roll=roll_rad, pitch=pitch_rad
    )


def _raw_chunks(file: BinaryIO, spec: StreamSpec) -> Iterator[Cue]:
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


def _recorded_cues(recording: Recording) -> Iterator[Cue]:
    latest_s = skipped_s = 0.0
    for entry in recording.entries():
        if (gap_s := entry.time_s - latest_s) > _LONGEST_GAP_S:
            log.warning("Skipping %.0f s in which nothing was recorded.", gap_s)
            skipped_s += gap_s
        latest_s = max(latest_s, entry.time_s)
        entry = entry._replace(time_s=entry.time_s - skipped_s)
        yield entry if isinstance(entry, Chunk) else _as_late_as_it_was(entry)


def _as_late_as_it_was(entry: RecordedOdometry) -> OdometryCue:
    try:
        message = parse_odometry(entry.payload)
    except BadMessageError:
        return OdometryCue(entry.time_s, entry.payload)
    lag_s = None if message.time is None else entry.unix_s - message.time
    return OdometryCue(entry.time_s, message, lag_s)


def _odometry_sender(site_file: SiteFile, stack: ExitStack) -> OdometrySender | None:
    if site_file.mqtt is None:
        log.warning("The odometry is not played, since %s has no [mqtt].", site_file.path)
        return None
    sender = OdometrySender(stack.enter_context(BrokerLink(site_file.mqtt)), site_file)
    if sender.link.wait_for_connection():
        log.info("Odometry is on %s.", sender.topic)
    else:
        log.warning("%s Until then, the odometry is left out.", sender.link.problem or "No broker.")
    return sender
