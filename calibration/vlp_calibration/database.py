"""The SQLite file under the survey store: its format, its transactions, its faults in words."""

import errno
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path

from vlp_positioning.errors import InputError

APPLICATION_ID = 0x564C5053  # "VLPS"
LOCK_WAIT_S = 10.0

_FORMAT_1 = (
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
)
_FORMAT_2 = (
    # A step's JSON may now also hold height_m, place_sd_m and located.
    "ALTER TABLE surveys ADD COLUMN driven INTEGER NOT NULL DEFAULT 0",
    "ALTER TABLE surveys ADD COLUMN base_id INTEGER REFERENCES surveys",  # the one it adds to
    "ALTER TABLE surveys ADD COLUMN notes TEXT NOT NULL DEFAULT '[]'",  # a JSON list of sentences
    "ALTER TABLE surveys ADD COLUMN start TEXT NOT NULL DEFAULT 'null'",  # JSON: x, y, heading
    "ALTER TABLE surveys ADD COLUMN pieces INTEGER NOT NULL DEFAULT 0",
    """CREATE TABLE pieces (
        survey_id INTEGER NOT NULL REFERENCES surveys,
        number INTEGER NOT NULL,
        leg INTEGER NOT NULL,
        frames BLOB NOT NULL,  -- rows of little-endian doubles: time, then each LED's RSS
        saturated BLOB NOT NULL,  -- a byte for each of those readings
        odometry BLOB NOT NULL,  -- rows of doubles: time, x, y, heading, roll, pitch
        crc INTEGER NOT NULL,
        PRIMARY KEY (survey_id, number)
    )""",
)
#: Each brings the format before it up to date, and only adds. A blank file has format 0.
MIGRATIONS = (_FORMAT_1, _FORMAT_2)
FORMAT_VERSION = len(MIGRATIONS)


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
        if not read_only:
            self._migrate()
            return
        with self.transaction() as connection:
            outdated = self._version(connection) < FORMAT_VERSION
        if outdated:  # A reader leaves the file as it is, and migrates a copy in memory.
            with self._faults_in_words(), closing(self._connection) as file:
                self._connection = sqlite3.connect(":memory:", isolation_level=None)
                file.backup(self._connection)
            self._migrate()
        self._connection.execute("PRAGMA query_only = ON")

    def _migrate(self) -> None:
        """In one transaction, so a kill leaves the old format or the new."""
        with self.transaction(write=True) as connection:
            for statement in chain(*MIGRATIONS[self._version(connection) :]):
                connection.execute(statement)
            # Written every time, so that a bad disk is found before the first point.
            connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    def _version(self, connection: sqlite3.Connection) -> int:
        """Refuses a file that this vlpd cannot use."""
        if not connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            return 0
        if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise InputError(
                f"{self.path} is another program's database, not a survey store. "
                "Move it aside, or choose another state_dir."
            )
        version: int = connection.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} was written by a newer vlpd (format {version}; this one reads "
                f"format {FORMAT_VERSION}). Upgrade vlpd."
            )
        return version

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
