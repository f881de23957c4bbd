"""The symbolic link by which a simulated board appears at its `port`.

Beside the link lies a locked note of where it points. That tells our own link, left behind by a
killed process, from anybody else's; and the lock tells whether its maker is still running.
"""

import fcntl
import os
from pathlib import Path

from vlp_positioning.errors import InputError

_REMEDY = 'Give the board a port of its own in the site file, such as port = "board".'


class PortLink:
    """Claims `port`, or raises InputError and leaves whatever is there as it was."""

    def __init__(self, port: Path | str) -> None:
        if "://" in str(port):
            raise InputError(f"A simulated board cannot appear at the URL {port}. {_REMEDY}")
        self._path = Path(port).absolute()
        if self._path.parent.resolve().is_relative_to("/dev") or self._path.is_relative_to("/dev"):
            raise InputError(f"A simulated board will not take {port}, under /dev. {_REMEDY}")
        self._note_path = self._path.with_name(f".{self._path.name}.simulated")
        self._note = self._lock_note()
        self.remove()
        if os.path.lexists(self._path):
            self.release()
            raise InputError(
                f"{port} exists, and no simulated board left it there, so it is kept. "
                "Move it away, or give the board another port in the site file."
            )

    def point_at(self, device: str) -> None:
        os.ftruncate(self._note, 0)
        os.pwrite(self._note, device.encode(), 0)
        self._path.symlink_to(device)

    def remove(self) -> None:
        """Take the link away, if it is the one we made."""
        noted = os.fsdecode(os.pread(self._note, 256, 0))
        if self._path.is_symlink() and str(self._path.readlink()) == noted:
            self._path.unlink()

    def release(self) -> None:
        self.remove()
        self._note_path.unlink(missing_ok=True)
        os.close(self._note)

    def _lock_note(self) -> int:
        try:
            note = os.open(self._note_path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o644)
        except OSError as error:
            raise InputError(
                f"A simulated board cannot appear at {self._path}: {error.strerror}. "
                "Choose a port in a folder that exists and that you may write to."
            ) from None
        try:
            fcntl.flock(note, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(note)
            raise InputError(
                f"Another simulated board is running at {self._path}. "
                "Stop that `vlpd simulate` or `vlpd replay` first."
            ) from None
        return note
