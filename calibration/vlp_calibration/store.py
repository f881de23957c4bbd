"""Every survey of a site, imported, walked or driven, and which of them is in use."""

import json
import math
import sqlite3
import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from vlp_calibration.database import Database
from vlp_calibration.legs import Leg, Piece, Start, join_pieces
from vlp_calibration.store_rows import decode_part, decode_step, encode_part, encode_step
from vlp_calibration.walk.ledger import Ledger, Step, steps_of
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Site
from vlp_positioning.survey import MOST_RISE_M, Survey

FILE_NAME = "surveys.sqlite"
_WARNING = "Warning: "  # begins a stored note that gives a reason to doubt the survey


@dataclass(frozen=True)
class SurveyInfo:
    """What is known of a survey without reading its points.

    A walk or a drive is finished once accepted, and a drive has no points until then. `base_id` is
    the survey that this one adds to. `warnings` and `notes` are what a solver said of it.
    """

    id: int
    created_unix_s: float
    source: str
    site_name: str
    led_ids: tuple[str, ...]
    height_m: float
    points: int
    walked: bool
    finished: bool
    in_use: bool
    driven: bool
    base_id: int | None
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    start: Start | None


@dataclass(frozen=True)
class RawDrive:
    """A drive as it came. `pieces` counts the pieces that it was stored in."""

    start: Start | None
    base_id: int | None
    legs: tuple[Leg, ...]
    pieces: int


@dataclass(frozen=True)
class Receipt:
    """A remote command and the reply it got, as text."""

    id: str
    command: str
    reply: str


class SurveyStore:
    """The surveys in a state folder. None is ever overwritten.

    With `read_only` nothing is created, and an absent file is an empty store.
    """

    def __init__(self, state_dir: Path, read_only: bool = False) -> None:
        self.path = Path(state_dir) / FILE_NAME
        self._database = Database(self.path, read_only)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._database.close()

    def add(
        self,
        site: Site,
        survey: Survey,
        source: str,
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
    ) -> int:
        """Stores a whole survey and makes it the one in use. Returns its id."""
        if survey.heights_m is not None and len(np.unique(survey.heights_m)) == 1:
            site = replace(site, receiver=replace(site.receiver, height_m=survey.heights_m[0]))
        with self._database.transaction(write=True) as connection:
            survey_id = _create(connection, site, source)
            _append(connection, survey_id, Ledger(steps_of(survey, site.receiver.height_m)), 0)
            _finish(connection, survey_id, notes, warnings)
        return survey_id

    def surveys(self) -> list[SurveyInfo]:
        """All of them, oldest first."""
        with self._database.transaction() as connection:
            cursor = connection.execute(
                "SELECT *, id IN (SELECT survey_id FROM in_use) AS in_use FROM surveys ORDER BY id"
            )
            rows = [sqlite3.Row(cursor, row) for row in cursor]
        try:
            return [_info(row) for row in rows]
        except (ValueError, TypeError, IndexError, AttributeError) as error:
            raise self._database.damaged("its list of surveys is unreadable") from error

    def info(self, survey_id: int) -> SurveyInfo:
        for info in self.surveys():
            if info.id == survey_id:
                return info
        raise InputError(
            f"{self.path} has no survey {survey_id}. `vlpd survey list` shows those it has."
        )

    def in_use(self) -> int | None:
        return next((info.id for info in self.surveys() if info.in_use), None)

    def use(self, survey_id: int) -> None:
        self.info(survey_id)
        with self._database.transaction(write=True) as connection:
            _use(connection, survey_id)

    def load(
        self, survey_id: int, site: Site | None = None, allow_new_leds: bool = False
    ) -> Survey:
        """The points to fit, with LEDs in the site's order, or as stored if no site is given."""
        ledger = self.ledger(survey_id, site, allow_new_leds)
        if site:
            return ledger.survey(len(site.leds), site.receiver.height_m)
        info = self.info(survey_id)
        return ledger.survey(len(info.led_ids), info.height_m)

    def ledger(
        self, survey_id: int, site: Site | None = None, allow_new_leds: bool = False
    ) -> Ledger:
        """Every step of a survey: its plan, its points, and what was skipped or undone.

        With a site, the readings are of its LEDs. One that the survey lacks is refused, unless it
        is disabled or `allow_new_leds` is set: then it reads NaN.
        """
        info = self.info(survey_id)
        with self._database.transaction() as connection:
            count = connection.execute("SELECT steps FROM surveys WHERE id = ?", (survey_id,))
            expected = count.fetchone()
            rows = connection.execute(
                "SELECT CAST(step AS BLOB), crc FROM steps WHERE survey_id = ? ORDER BY number",
                (survey_id,),
            ).fetchall()
        if (len(rows),) != expected or any(zlib.crc32(text or b"") != crc for text, crc in rows):
            raise self._database.damaged(f"survey {survey_id} fails its checksum")
        steps = [decode_step(text, info.height_m) for text, _ in rows]
        if site is None:
            return Ledger(steps)
        columns = self._columns_for(site, info, allow_new_leds)
        ledger = Ledger(_with_columns(step, columns) for step in steps)
        for height_m in {stop.measurement.height_m for stop in ledger.stops if stop.measurement}:
            self._check_height(site, survey_id, height_m)
        return ledger

    def save_walk(
        self,
        survey_id: int | None,
        site: Site,
        before: Ledger,
        steps: Sequence[Step],
        receipt: Receipt | None = None,
        base_id: int | None = None,
    ) -> int:
        """Adds steps to a walk, with the command that caused them, in one transaction.

        With no id the walk is new, and the steps of `before` are stored too. Returns its id.
        """
        with self._database.transaction(write=True) as connection:
            if survey_id is None:
                survey_id = _create(connection, site, "calibrate", walked=True, base_id=base_id)
                stored = 0
            else:
                stored = len(before.steps)
                self._check_untouched(connection, survey_id, steps=stored)
            _append(connection, survey_id, Ledger([*before.steps, *steps]), stored)
            _keep_receipt(connection, survey_id, receipt)
        return survey_id

    def accept_walk(self, survey_id: int, ledger: Ledger, receipt: Receipt | None = None) -> None:
        """Finishes a walk, if it still is as in `ledger`, and makes it the survey in use."""
        with self._database.transaction(write=True) as connection:
            self._check_untouched(connection, survey_id, steps=len(ledger.steps))
            _finish(connection, survey_id)
            _keep_receipt(connection, survey_id, receipt)

    def begin_drive(
        self, site: Site, source: str, start: Start | None = None, base_id: int | None = None
    ) -> int:
        """An unfinished survey, for a drive's pieces to be added to. Returns its id."""
        with self._database.transaction(write=True) as connection:
            return _create(connection, site, source, driven=True, base_id=base_id, start=start)

    def correct_start(self, survey_id: int, start: Start) -> None:
        """Says anew where an unfinished drive began."""
        with self._database.transaction(write=True) as connection:
            self._check_untouched(connection, survey_id)
            connection.execute(
                "UPDATE surveys SET start = ? WHERE id = ?", (json.dumps(start), survey_id)
            )

    def extend_drive(self, survey_id: int, leg: int, part: Leg, after_pieces: int) -> int:
        """Adds a piece to a drive that has so many already. Returns how many it has now."""
        blobs = encode_part(part)
        with self._database.transaction(write=True) as connection:
            self._check_untouched(connection, survey_id, pieces=after_pieces)
            connection.execute(
                "INSERT INTO pieces VALUES (?, ?, ?, ?, ?, ?, ?)",
                (survey_id, after_pieces, leg, *blobs, _piece_crc(leg, blobs)),
            )
            connection.execute("UPDATE surveys SET pieces = pieces + 1 WHERE id = ?", (survey_id,))
        return after_pieces + 1

    def drive(self, survey_id: int, site: Site) -> RawDrive:
        """The recording behind a driven survey, with LEDs in the site's order."""
        info = self.info(survey_id)
        with self._database.transaction() as connection:
            count = connection.execute("SELECT pieces FROM surveys WHERE id = ?", (survey_id,))
            expected = count.fetchone()
            rows = connection.execute(
                "SELECT leg, crc, CAST(frames AS BLOB), CAST(saturated AS BLOB), "
                "CAST(odometry AS BLOB) FROM pieces WHERE survey_id = ? ORDER BY number",
                (survey_id,),
            ).fetchall()
        if (len(rows),) != expected or any(_piece_crc(leg, row) != crc for leg, crc, *row in rows):
            raise self._database.damaged(f"the drive of survey {survey_id} fails its checksum")
        columns = self._columns_for(site, info, allow_new_leds=False)
        legs = join_pieces(
            Piece(leg, decode_part(frames, saturated, odometry, len(info.led_ids)))
            for leg, _, frames, saturated, odometry in rows
        )
        legs = tuple(_leg_with_columns(leg, columns) for leg in legs)
        return RawDrive(info.start, info.base_id, legs, len(rows))

    def finish_drive(
        self,
        survey_id: int,
        solved: Survey | Ledger,
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
        pieces: int | None = None,
        receipt: Receipt | None = None,
    ) -> None:
        """Stores the points solved from so many pieces, and makes them the survey in use."""
        if isinstance(solved, Survey):
            solved = Ledger(steps_of(solved, self.info(survey_id).height_m))
        with self._database.transaction(write=True) as connection:
            self._check_untouched(connection, survey_id, pieces=pieces)
            _append(connection, survey_id, solved, stored=0)
            _finish(connection, survey_id, notes, warnings)
            _keep_receipt(connection, survey_id, receipt)

    def confirm_drive(self, survey_id: int, pieces: int, receipt: Receipt | None = None) -> None:
        """Checks that a drive is unfinished and has so many pieces, and keeps a receipt with it."""
        with self._database.transaction(write=True) as connection:
            self._check_untouched(connection, survey_id, pieces=pieces)
            _keep_receipt(connection, survey_id, receipt)

    def receipts(self, survey_id: int) -> list[Receipt]:
        """The remote commands that a walk or a drive has had, oldest first."""
        with self._database.transaction() as connection:
            rows = connection.execute(
                "SELECT id, command, reply FROM commands WHERE survey_id = ? ORDER BY rowid",
                (survey_id,),
            ).fetchall()
        return [Receipt(*row) for row in rows]

    def _check_untouched(
        self,
        connection: sqlite3.Connection,
        survey_id: int,
        steps: int = 0,
        pieces: int | None = None,
    ) -> None:
        found = connection.execute(
            "SELECT 1 FROM surveys "
            "WHERE id = ? AND NOT finished AND steps = ? AND pieces = coalesce(?, pieces)",
            (survey_id, steps, pieces),
        )
        if not found.fetchone():
            raise InputError(
                f"{self.path}: another `vlpd calibrate` has changed survey {survey_id}. "
                "Keep only one running, and start it again to go on from what is stored."
            )

    def _columns_for(self, site: Site, info: SurveyInfo, allow_new_leds: bool) -> list[int]:
        """Where each of the site's LEDs is stored. -1 for one that the survey lacks."""
        stored = {led_id.casefold(): column for column, led_id in enumerate(info.led_ids)}
        lacking = [led.id for led in site.leds if led.enabled and led.id.casefold() not in stored]
        if lacking and not allow_new_leds:
            raise InputError(
                f"{self.path}: survey {info.id} has no readings of {', '.join(lacking)} (it has "
                f"{', '.join(info.led_ids)}). Correct the site file's LEDs, or learn a new lamp "
                "with `vlpd relearn`."
            )
        return [stored.get(led_id.casefold(), -1) for led_id in site.led_ids]

    def _check_height(self, site: Site, survey_id: int, height_m: float) -> None:
        if round(abs(height_m - site.receiver.height_m), 9) > MOST_RISE_M:
            raise InputError(
                f"{self.path}: survey {survey_id} was made at a height of {height_m:g} m, but the "
                f"site file's height_m is {site.receiver.height_m:g}, and a survey can be carried "
                f"only {MOST_RISE_M:g} m. Correct height_m, or make a new survey with "
                "`vlpd calibrate --new`."
            )


def _info(row: sqlite3.Row) -> SurveyInfo:
    start, notes = json.loads(row["start"]), json.loads(row["notes"])
    return SurveyInfo(
        id=row["id"],
        created_unix_s=float(row["created_unix_s"]),
        source=row["source"],
        site_name=row["site_name"],
        led_ids=tuple(json.loads(row["led_ids"])),
        height_m=float(row["height_m"]),
        points=row["points"],
        walked=bool(row["walked"]),
        finished=bool(row["finished"]),
        in_use=bool(row["in_use"]),
        driven=bool(row["driven"]),
        base_id=row["base_id"],
        warnings=tuple(note.removeprefix(_WARNING) for note in notes if note.startswith(_WARNING)),
        notes=tuple(note for note in notes if not note.startswith(_WARNING)),
        start=start and tuple(start),
    )


def _with_columns(step: Step, columns: list[int]) -> Step:
    if (measured := step.measurement) is None:
        return step
    rss, rss_sd = (
        tuple(readings[column] if column >= 0 else math.nan for column in columns)
        for readings in (measured.rss, measured.rss_sd)
    )
    return replace(step, measurement=replace(measured, rss=rss, rss_sd=rss_sd))


def _leg_with_columns(leg: Leg, columns: list[int]) -> Leg:
    stored = np.array(columns) >= 0
    rss = np.where(stored, leg.rss[:, columns], np.nan)
    return replace(leg, rss=rss, saturated=stored & leg.saturated[:, columns])


def _piece_crc(leg: int, blobs: Sequence[bytes]) -> int:
    return zlib.crc32(b"".join([str(leg).encode(), *(blob or b"" for blob in blobs)]))


def _create(
    connection: sqlite3.Connection,
    site: Site,
    source: str,
    walked: bool = False,
    driven: bool = False,
    base_id: int | None = None,
    start: Start | None = None,
) -> int:
    # A file name need not be valid Unicode, but a database's text must.
    source = source.encode(errors="replace").decode()
    led_ids, height_m = json.dumps(site.led_ids), float(site.receiver.height_m)
    cursor = connection.execute(
        "INSERT INTO surveys (created_unix_s, source, site_name, led_ids, height_m, walked, "
        "driven, base_id, start, finished, steps, points) "
        "VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, 0, 0, 0)",
        (
            time.time(),
            source,
            site.name,
            led_ids,
            height_m,
            walked,
            driven,
            base_id,
            json.dumps(start),
        ),
    )
    assert cursor.lastrowid is not None
    return cursor.lastrowid


def _append(connection: sqlite3.Connection, survey_id: int, ledger: Ledger, stored: int) -> None:
    """Writes the ledger's steps after the first `stored`."""
    found = connection.execute("SELECT height_m FROM surveys WHERE id = ?", (survey_id,))
    (height_m,) = found.fetchone()
    texts = (encode_step(step, height_m) for step in ledger.steps[stored:])
    connection.executemany(
        "INSERT INTO steps VALUES (?, ?, ?, ?)",
        (
            (survey_id, number, text, zlib.crc32(text.encode()))
            for number, text in enumerate(texts, start=stored)
        ),
    )
    connection.execute(
        "UPDATE surveys SET steps = ?, points = ? WHERE id = ?",
        (len(ledger.steps), len(ledger.measured()), survey_id),
    )


def _finish(
    connection: sqlite3.Connection,
    survey_id: int,
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> None:
    connection.execute(
        "UPDATE surveys SET finished = 1, notes = ? WHERE id = ?",
        (json.dumps([*(_WARNING + warning for warning in warnings), *notes]), survey_id),
    )
    _use(connection, survey_id)


def _use(connection: sqlite3.Connection, survey_id: int) -> None:
    connection.execute("INSERT OR REPLACE INTO in_use VALUES (1, ?)", (survey_id,))


def _keep_receipt(connection: sqlite3.Connection, survey_id: int, receipt: Receipt | None) -> None:
    if receipt:
        connection.execute(
            "INSERT OR IGNORE INTO commands VALUES (?, ?, ?, ?)",
            (survey_id, receipt.id, receipt.command, receipt.reply),
        )
