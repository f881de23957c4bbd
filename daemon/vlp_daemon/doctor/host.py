"""Checks of the files and the broker that the daemon relies on."""

import os
import stat
import time
from collections.abc import Iterator

from vlp_daemon.doctor.finding import Finding, fail, note, ok
from vlp_daemon.mqtt.client import broker_name
from vlp_daemon.mqtt.payloads import STATUS_EVERY_S
from vlp_daemon.mqtt.pose_feed import PoseFeed
from vlp_daemon.site.file import MqttConfig, SiteFile

_STATUS_S = 0.5  # A retained status comes at once.
_POLL_S = 0.05


def check_permissions(site_file: SiteFile) -> Iterator[Finding]:
    state_dir = site_file.state_dir
    nearest = next(path for path in (state_dir, *state_dir.parents) if os.path.lexists(path))
    if not os.path.isdir(nearest):  # noqa: PTH112 - pathlib's own raises where it may not look
        yield fail("permissions", f"{nearest} is not a folder. Choose another state_dir.")
    elif not os.access(nearest, os.R_OK | os.X_OK):
        yield fail("permissions", f"This user may not read {nearest}. Run vlpd with sudo.")
    elif not os.access(nearest, os.W_OK):
        yield note("permissions", f"This user may not write to {nearest}. Calibrate with sudo.")
    else:
        yield ok("permissions", f"Surveys and maps can be kept in {state_dir}.")
    secrets = (site_file.mqtt.password_file, site_file.mqtt.key_file) if site_file.mqtt else ()
    for path in filter(None, secrets):
        if os.access(path, os.F_OK) and path.stat().st_mode & stat.S_IROTH:
            yield note("permissions", f"Every user may read {path}. Run `chmod o-r` on it.")


def ask_broker(feed: PoseFeed) -> None:
    """Wait for the connection, and then for the retained status."""
    feed.link.wait_for_connection()
    deadline_s = time.monotonic() + _STATUS_S + (0.0 if feed.link.terms.retain else STATUS_EVERY_S)
    while feed.link.connected and feed.status is None and time.monotonic() < deadline_s:
        feed.poll(_POLL_S)


def daemon_is_up(feed: PoseFeed | None) -> bool:
    return bool(feed and feed.status and feed.status.state != "offline")


def check_broker(mqtt: MqttConfig, feed: PoseFeed) -> Iterator[Finding]:
    if not feed.link.connected:
        silent = (
            f"No answer from {broker_name(mqtt)}. Check host and port, and whether it needs tls."
        )
        yield fail("broker", feed.link.problem or silent)
        return
    login = f" as {mqtt.username}" if mqtt.username else ""
    yield ok("broker", f"Connected to {broker_name(mqtt)}{login}{' with TLS' if mqtt.tls else ''}.")
    yield from (note("broker", shortfall) for shortfall in feed.link.terms.shortfalls)


def check_daemon(mqtt: MqttConfig, feed: PoseFeed, uncalibrated: bool) -> Iterator[Finding]:
    if (status := feed.status) and daemon_is_up(feed):
        if status.state in ("locating", "calibrating"):
            grade = note if status.problems else ok
        else:
            grade = note if status.state == "no-map" and uncalibrated else fail
        yield grade("daemon", f"{mqtt.robot} is running. {status}")
