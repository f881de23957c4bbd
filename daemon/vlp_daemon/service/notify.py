"""Tells systemd that the daemon is ready, alive or stopping. Does nothing outside systemd."""

import contextlib
import os
import socket

_FEEDS_PER_TIMEOUT = 4


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        timeout_us = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        watched = timeout_us.isdecimal() and ours
        self._feed_every_s = int(timeout_us) / 1e6 / _FEEDS_PER_TIMEOUT if watched else None
        self._next_feed_s = 0.0

    def send(self, message: str) -> None:
        if not self._address:
            return
        with (
            contextlib.suppress(OSError),
            socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link,
        ):
            link.sendto(message.encode(errors="replace"), socket.MSG_DONTWAIT, self._address)

    def feed_watchdog(self, now_s: float) -> None:
        if self._feed_every_s and now_s >= self._next_feed_s:
            self._next_feed_s = now_s + self._feed_every_s
            self.send("WATCHDOG=1")
