"""Every survey of a site, imported or walked, and which of them is in use."""

import json
import math
import sqlite3
import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from vlp_calibration.database import Database
from vlp_calibration.walk.ledger import Ledger, Measurement, Step, steps_of
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Site
from vlp_positioning.survey import Survey

FILE_NAME = "surveys.sqlite"
HEIGHT_TOLERANCE_M = 0.02

_SELECT_INFO = """
    SELECT id, created_unix_s, source, site_name, led_ids, height_m, points, walked, finished,
           id IN (SELECT survey_id FROM in_use)
    FROM surveys
"""


@dataclass(frozen=True)
class SurveyInfo:
    """What is known of a survey without reading its points. A walk is finished once accepted."""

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

    def add(self, site: Site, survey: Survey, source: str) -> int:
        """Stores a whole survey and makes it the one in use. Returns its id."""
        with self._database.transaction(write=True) as connection:
            survey_id = _create(connection, site, source, walked=False)
            _append(connection, survey_id, steps_of(survey), stored=0, points=len(survey))
            _use(connection, survey_id)
        return survey_id

    def surveys(self) -> list[SurveyInfo]:
        """All of them, oldest first."""
        with self._database.transaction() as connection:
            rows = connection.execute(f"{_SELECT_INFO} ORDER BY id").fetchall()
        try:
            return [_info(*row) for row in rows]
        except (ValueError, TypeError) as error:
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

    def load(self, survey_id: int, site: Site | None = None) -> Survey:
        """The points to fit, with LEDs in the site's order, or as stored if no site is given."""
        info = self.info(survey_id)
        survey = self.ledger(survey_id).survey(len(info.led_ids))
        if site is None:
            return survey
        columns = self._columns_for(site, info)
        return replace(survey, rss=survey.rss[:, columns], rss_sd=survey.rss_sd[:, columns])

    def ledger(self, survey_id: int) -> Ledger:
        """Every step of a survey: its plan, its points, and what was skipped or undone."""
        with self._database.transaction() as connection:
            count = connection.execute("SELECT steps FROM surveys WHERE id = ?", (survey_id,))
            expected = count.fetchone()
            rows = connection.execute(
                "SELECT CAST(step AS BLOB), crc FROM steps WHERE survey_id = ? ORDER BY number",
                (survey_id,),
            ).fetchall()
        if (len(rows),) != expected or any(zlib.crc32(text or b"") != crc for text, crc in rows):
            raise self._database.damaged(f"survey {survey_id} fails its checksum")
        return Ledger(_decode(text) for text, _ in rows)

    def save_walk(
        self,
        survey_id: int | None,
        site: Site,
        before: Ledger,
        steps: Sequence[Step],
        receipt: Receipt | None = None,
    ) -> int:
        """Adds steps to a walk, with the command that caused them, in one transaction.

        With no id the walk is new, and the steps of `before` are stored too. Returns its id.
        """
        after = Ledger([*before.steps, *steps])
        with self._database.transaction(write=True) as connection:
            if survey_id is None:
                survey_id, stored = _create(connection, site, "calibrate", walked=True), 0
            else:
                self._check_untouched(connection, survey_id, before)
                stored = len(before.steps)
            _append(connection, survey_id, after.steps[stored:], stored, len(after.measured()))
            _keep_receipt(connection, survey_id, receipt)
        return survey_id

    def accept_walk(self, survey_id: int, ledger: Ledger, receipt: Receipt | None = None) -> None:
        """Finishes a walk, if it still is as in `ledger`, and makes it the survey in use."""
        with self._database.transaction(write=True) as connection:
            self._check_untouched(connection, survey_id, ledger)
            connection.execute("UPDATE surveys SET finished = 1 WHERE id = ?", (survey_id,))
            _use(connection, survey_id)
            _keep_receipt(connection, survey_id, receipt)

    def receipts(self, survey_id: int) -> list[Receipt]:
        """The remote commands that a walk has had, oldest first."""
        with self._database.transaction() as connection:
            rows = connection.execute(
                "SELECT id, command, reply FROM commands WHERE survey_id = ? ORDER BY rowid",
                (survey_id,),
            ).fetchall()
        return [Receipt(*row) for row in rows]

    def _check_untouched(
        self, connection: sqlite3.Connection, survey_id: int, ledger: Ledger
    ) -> None:
        found = connection.execute("SELECT steps, finished FROM surveys WHERE id = ?", (survey_id,))
        if found.fetchone() != (len(ledger.steps), 0):
            raise InputError(
                f"{self.path}: another `vlpd calibrate` has changed survey {survey_id}. "
                "Keep only one running, and start it again to go on from what is stored."
            )

    def _columns_for(self, site: Site, info: SurveyInfo) -> list[int]:
        stored = [led_id.casefold() for led_id in info.led_ids]
        lacking = [led_id for led_id in site.led_ids if led_id.casefold() not in stored]
        if lacking:
            raise InputError(
                f"{self.path}: survey {info.id} has no readings of {', '.join(lacking)} (it has "
                f"{', '.join(info.led_ids)}). Correct the site file's LEDs, or make a new "
                "survey with `vlpd calibrate`."
            )
        if round(abs(info.height_m - site.receiver.height_m), 9) > HEIGHT_TOLERANCE_M:
            raise InputError(
                f"{self.path}: survey {info.id} was made at a height of {info.height_m:g} m, but "
                f"the site file's height_m is {site.receiver.height_m:g}. Correct height_m, or "
                "make a new survey with `vlpd calibrate`."
            )
        return [stored.index(led_id.casefold()) for led_id in site.led_ids]


def _info(*row: Any) -> SurveyInfo:
    survey_id, created_unix_s, source, site_name, led_ids, height_m, points, *flags = row
    return SurveyInfo(
        survey_id,
        float(created_unix_s),
        source,
        site_name,
        tuple(json.loads(led_ids)),
        float(height_m),
        points,
        *map(bool, flags),
    )


def _create(connection: sqlite3.Connection, site: Site, source: str, walked: bool) -> int:
    # A file name need not be valid Unicode, but a database's text must.
    source = source.encode(errors="replace").decode()
    led_ids = json.dumps(site.led_ids)
    cursor = connection.execute(
        "INSERT INTO surveys VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, 0, 0)",
        (time.time(), source, site.name, led_ids, site.receiver.height_m, walked, not walked),
    )
    assert cursor.lastrowid is not None
    return cursor.lastrowid


def _append(
    connection: sqlite3.Connection, survey_id: int, steps: Sequence[Step], stored: int, points: int
) -> None:
    connection.executemany(
        "INSERT INTO steps VALUES (?, ?, ?, ?)",
        (
            (survey_id, number, text, zlib.crc32(text.encode()))
            for number, text in enumerate(map(_encode, steps), start=stored)
        ),
    )
    connection.execute(
        "UPDATE surveys SET steps = ?, points = ? WHERE id = ?",
        (stored + len(steps), points, survey_id),
    )


def _use(connection: sqlite3.Connection, survey_id: int) -> None:
    connection.execute("INSERT OR REPLACE INTO in_use VALUES (1, ?)", (survey_id,))


def _keep_receipt(connection: sqlite3.Connection, survey_id: int, receipt: Receipt | None) -> None:
    if receipt:
        connection.execute(
            "INSERT OR IGNORE INTO commands VALUES (?, ?, ?, ?)",
            (survey_id, receipt.id, receipt.command, receipt.reply),
        )


def _encode(step: Step) -> str:
    fields: dict[str, object] = {"kind": step.kind, "stop": step.stop, "place_m": step.place_m}
    if measured := step.measurement:
        fields["rss"] = [None if math.isnan(value) else value for value in measured.rss]
        fields["rss_sd"] = [None if math.isnan(value) else value for value in measured.rss_sd]
        fields["frames"] = measured.frames
    return json.dumps(fields, separators=(",", ":"))


def _decode(text: bytes) -> Step:
    fields = json.loads(text)
    measurement = None
    if "rss" in fields:
        measurement = Measurement(
            tuple(math.nan if value is None else value for value in fields["rss"]),
            tuple(math.nan if value is None else value for value in fields["rss_sd"]),
            fields["frames"],
        )
    return Step(fields["kind"], fields["stop"], tuple(fields["place_m"]), measurement)
