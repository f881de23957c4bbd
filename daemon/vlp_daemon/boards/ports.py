"""Opens a serial port for ourselves alone, and says in words why it would not open."""

import contextlib
import errno
import fcntl
import os
import termios

import serial

from vlp_daemon.site.file import BoardConfig

# What an unplugged port raises; SerialException is an OSError.
PORT_ERRORS = (OSError, termios.error)
_READ_BYTES = 65536
_PSEUDO_TERMINAL_MAJORS = range(136, 144)


class PortError(Exception):
    """The port cannot be used. `busy` means that another program holds it."""

    def __init__(self, cause: str, busy: bool = False) -> None:
        super().__init__(cause)
        self.busy = busy


class Port:
    """An open port that never blocks. pyserial discards what was buffered before it opened."""

    def __init__(self, config: BoardConfig) -> None:
        try:
            self._serial = serial.serial_for_url(
                config.port, baudrate=config.baud, timeout=0, exclusive=True
            )
        except (*PORT_ERRORS, ValueError) as error:
            raise _explain(config.port, error) from None
        self.fd: int | None = None
        # Some URLs, such as rfc2217://, have no descriptor to wait on.
        with contextlib.suppress(OSError):
            self.fd = self._serial.fileno()
        if self.fd is not None:
            self._claim(self.fd)

    def _claim(self, fd: int) -> None:
        # A pseudo-terminal would stay locked after a crash, for as long as its other end lives.
        if os.major(os.fstat(fd).st_rdev) not in _PSEUDO_TERMINAL_MAJORS:
            with contextlib.suppress(OSError):
                fcntl.ioctl(fd, termios.TIOCEXCL)
        # FTDI adapters otherwise batch for 16 ms. Most other ports refuse the call.
        if isinstance(self._serial, serial.Serial):
            with contextlib.suppress(OSError, ValueError, NotImplementedError):
                self._serial.set_low_latency_mode(True)

    def read(self) -> bytes:
        """Whatever is waiting."""
        if self.fd is not None:
            return self._serial.read(_READ_BYTES)
        return b"".join(self._serial.read(1) for _ in range(self._serial.in_waiting))

    def close(self) -> None:
        with contextlib.suppress(*PORT_ERRORS):
            self._serial.close()


def _explain(port: str, error: Exception) -> PortError:
    match getattr(error, "errno", None):
        case errno.ENOENT:
            return PortError(
                f"{port} does not exist. Plug the board in; `vlpd doctor` lists the ports there are"
            )
        case errno.EACCES | errno.EPERM:
            return PortError(
                f"no permission to open {port}. Join its group with "
                "`sudo usermod -aG dialout $USER`, then log in again"
            )
        case errno.EBUSY | errno.EAGAIN:
            return PortError(
                f"another program holds {port}. If that is the vlpd service, stop it with "
                "`sudo systemctl stop vlpd`, and start it afterwards with "
                "`sudo systemctl start vlpd`",
                busy=True,
            )
    return PortError(f"{port} does not open as a serial port ({error}). Check port and baud")
