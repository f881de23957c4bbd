"""A pseudo-terminal that behaves like a USB serial port, and knows when it has a reader."""

import ctypes
import fcntl
import os
import select
import struct
import sys
import termios
import tty
from contextlib import suppress

from vlp_positioning.errors import InputError

_IN_CLOSE = 0x18
_IN_OPEN = 0x20
_EVENT = struct.Struct("iIII")


class PseudoTerminal:
    """The board's end of the wire. Nothing here blocks.

    We hold the reader's end open as well: only from there can we see whether our bytes have been
    read. So readers are counted by inotify, which also shows a close and an open in quick turn.
    """

    def __init__(self) -> None:
        if sys.platform != "linux":
            raise InputError("A simulated board needs Linux. Run this on a Pi, or in a Linux VM.")
        self._board_end, self._reader_end = os.openpty()
        tty.setraw(self._reader_end)
        os.set_blocking(self._board_end, False)
        self.device = os.ttyname(self._reader_end)
        self._events = _watch_opens(self.device)
        self.readers = 0

    def newly_opened(self) -> bool:
        """Bring `readers` up to date. True if, since the last call, one came where none was."""
        opened = False
        for _, event, _, _ in _EVENT.iter_unpack(_read_waiting(self._events)):
            if event & _IN_OPEN:
                opened |= self.readers == 0
                self.readers += 1
            elif event & _IN_CLOSE:
                self.readers = max(self.readers - 1, 0)
                if self.readers == 0:
                    self._forget_reader()
        return opened

    def write(self, data: bytes | memoryview) -> int:
        """Returns how many bytes there was room for."""
        _read_waiting(self._board_end)  # What the host writes is ignored, and must not pile up.
        try:
            return os.write(self._board_end, data)
        except BlockingIOError:
            return 0

    def has_unread_bytes(self) -> bool:
        poller = select.poll()
        poller.register(self._reader_end, select.POLLIN)
        return bool(poller.poll(0))

    def close(self) -> None:
        for descriptor in (self._events, self._reader_end, self._board_end):
            os.close(descriptor)

    def _forget_reader(self) -> None:
        """Do what the last close of a real port does, even when its reader was killed."""
        fcntl.ioctl(self._reader_end, termios.TIOCNXCL)
        termios.tcflush(self._reader_end, termios.TCIFLUSH)


def _watch_opens(device: str) -> int:
    libc = ctypes.CDLL(None, use_errno=True)
    events: int = libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
    if events < 0 or libc.inotify_add_watch(events, device.encode(), _IN_OPEN | _IN_CLOSE) < 0:
        raise InputError(
            f"A simulated board cannot watch {device}: {os.strerror(ctypes.get_errno())}. "
            "Stop some other programs, or raise the fs.inotify limits with sysctl."
        )
    return events


def _read_waiting(descriptor: int) -> bytes:
    with suppress(BlockingIOError):
        return os.read(descriptor, 65536)
    return b""
