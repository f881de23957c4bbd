"""The SQLite file under the survey store: its format, its transactions, its faults in words."""

import errno
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from vlp_positioning.errors import InputError

FORMAT_VERSION = 1
APPLICATION_ID = 0x564C5053  # "VLPS"
LOCK_WAIT_S = 10.0

SCHEMA = (
    """CREATE TABLE surveys (
        id INTEGER PRIMARY KEY,
        created_unix_s REAL NOT NULL,
        source TEXT NOT NULL,
        site_name TEXT NOT NULL,
        led_ids TEXT NOT NULL,  -- a JSON list, naming the columns of rss and rss_sd
        height_m REAL NOT NULL,
        walked INTEGER NOT NULL,
        finished INTEGER NOT NULL,
        steps INTEGER NOT NULL,
        points INTEGER NOT NULL
    )""",
    """CREATE TABLE steps (
        survey_id INTEGER NOT NULL REFERENCES surveys,
        number INTEGER NOT NULL,
        step TEXT NOT NULL,  -- JSON: kind, stop, place_m and perhaps rss, rss_sd, frames
        crc INTEGER NOT NULL,  -- SQLite does not notice a changed digit
        PRIMARY KEY (survey_id, number)
    )""",
    """CREATE TABLE commands (
        survey_id INTEGER NOT NULL REFERENCES surveys,
        id TEXT NOT NULL,
        command TEXT NOT NULL,
        reply TEXT NOT NULL,
        PRIMARY KEY (survey_id, id)
    )""",
    """CREATE TABLE in_use (
        only_row INTEGER PRIMARY KEY CHECK (only_row = 1),
        survey_id INTEGER NOT NULL REFERENCES surveys
    )""",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)


class Database:
    """An open store file. Whatever goes wrong inside it comes out as an `InputError`."""

    def __init__(self, path: Path, read_only: bool) -> None:
        self.path = path
        with self._faults_in_words():
            self._connection = _connect(path, read_only)
        try:
            self._prepare(read_only)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._connection.close()

    @contextmanager
    def transaction(self, write: bool = False) -> Iterator[sqlite3.Connection]:
        """All or nothing, and on the disk when the block ends."""
        with self._faults_in_words():
            self._connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            try:
                yield self._connection
                self._connection.commit()
            finally:
                self._connection.rollback()

    def damaged(self, cause: str) -> InputError:
        return InputError(
            f"{self.path} is damaged ({cause}). Restore it from a backup; or export what "
            "`vlpd survey export` can still read, move the file aside, and import that."
        )

    def _prepare(self, read_only: bool) -> None:
        with self.transaction(write=not read_only) as connection:
            blank = self._is_blank(connection)
            if not read_only:
                # Always write something, so that a bad disk is found before the first point.
                for statement in SCHEMA if blank else SCHEMA[-1:]:
                    connection.execute(statement)
        if read_only:
            if blank:
                self.close()
                self._connection = sqlite3.connect(":memory:", isolation_level=None)
                self._connection.executescript(";\n".join(SCHEMA))
            self._connection.execute("PRAGMA query_only = ON")

    def _is_blank(self, connection: sqlite3.Connection) -> bool:
        """Whether nothing was ever stored. Refuses a file that this version cannot use."""
        if not connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            return True
        if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise InputError(
                f"{self.path} is another program's database, not a survey store. "
                "Move it aside, or choose another state_dir."
            )
        version = connection.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} was written by a newer vlpd (format {version}; this one reads "
                f"format {FORMAT_VERSION}). Upgrade vlpd."
            )
        return False

    @contextmanager
    def _faults_in_words(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.DatabaseError, UnicodeDecodeError, OSError) as error:
            raise self._explain(error) from error

    def _explain(self, error: Exception) -> InputError:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if isinstance(error, OSError):
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            code = sqlite3.SQLITE_FULL if full else sqlite3.SQLITE_CANTOPEN
        match code:
            case sqlite3.SQLITE_FULL:
                words = "cannot be written: the disk is full. Free some space and try again"
            case sqlite3.SQLITE_IOERR:
                words = "cannot be used: the disk is full or failing. Check `df` and `dmesg`"
            case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_LOCKED:
                words = "is locked by another program. Close that program and try again"
            case sqlite3.SQLITE_READONLY | sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_PERM:
                words = (
                    f"cannot be opened or changed ({getattr(error, 'strerror', error)}). Check "
                    "that state_dir is a folder you may write to, on a disk that is not "
                    "read-only; the service's state needs sudo"
                )
            case _:
                return self.damaged(str(error))
        return InputError(f"{self.path} {words}. What was stored before is kept.")


def _connect(path: Path, read_only: bool) -> sqlite3.Connection:
    if not read_only:
        path.parent.mkdir(parents=True, exist_ok=True)
    elif not path.exists():
        return sqlite3.connect(":memory:", isolation_level=None)
    # A reader also asks for "rw": only then can SQLite roll back a write that a crash cut short.
    uri = f"{path.absolute().as_uri()}?mode={'rw' if read_only else 'rwc'}"
    connection = sqlite3.connect(uri, uri=True, timeout=LOCK_WAIT_S, isolation_level=None)
    try:
        # EXTRA is FULL, and a sync of the folder so that a power cut cannot revive the journal.
        connection.execute("PRAGMA synchronous = EXTRA")
    except BaseException:
        connection.close()
        raise
    return connection
