"""Debian's Chromium on our pages, and robots that exist only on the broker."""

import http.client
import json
import time
from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import expect, sync_playwright

from tests.support.processes import need, wait_until
from vlp_daemon.mqtt import payloads

PHONE = {"viewport": {"width": 390, "height": 664}, "is_mobile": True, "has_touch": True}
WALL = {"viewport": {"width": 1920, "height": 1080}}
LAPTOP = {"viewport": {"width": 1100, "height": 700}}
PATIENCE_MS = 60_000
_ONLY_LOOPBACK = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*"]


def launch(driver):
    expect.set_options(timeout=PATIENCE_MS)
    flags = [*_ONLY_LOOPBACK, "--disable-gpu"]
    return driver.chromium.launch(executable_path=need("chromium"), args=flags)


@contextmanager
def chromium():
    with sync_playwright() as driver:
        yield launch(driver)


@contextmanager
def device(browser, **options):
    """A browser profile. No page in it may throw, break its policy, or ask another server."""
    context, faults = browser.new_context(**options), []
    context.set_default_timeout(PATIENCE_MS)
    context.on("weberror", lambda error: faults.append(error.error.stack))
    context.on("console", lambda said: "Security Policy" in said.text and faults.append(said.text))
    context.on("dialog", lambda dialog: faults.append(dialog.message))
    context.on("request", lambda ask: ask.url.startswith("http://127.") or faults.append(ask.url))
    try:
        yield context
    finally:
        context.close()
    assert not faults


def address_of(process):
    """The first line that it prints."""
    wait_until(lambda: "\n" in process.output or process.poll() is not None, "the address")
    assert process.poll() is None, process.log
    return process.output.partition("\n")[0]


class Answer:
    def __init__(self, response):
        self.status, self.headers, self.body = response.status, response.headers, response.read()

    @property
    def json(self):
        return json.loads(self.body)


def fetch(url, path=None, body=None, **headers):
    """One request with these very headers. `path` replaces the address's path and query."""
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.hostname, parts.port, timeout=60)
    if isinstance(body, dict):
        body, headers = json.dumps(body), {"Content_Type": "application/json"} | headers
    try:
        connection.request(
            "GET" if body is None else "POST",
            path or f"{parts.path}?{parts.query}",
            body,
            {name.replace("_", "-"): value for name, value in headers.items()},
        )
        return Answer(connection.getresponse())
    finally:
        connection.close()


def pose(x_m, y_m, **changes):
    """A pose message, as the daemon sends it."""
    return {
        "seq": 1,
        "time": time.time(),
        "frame": "map",
        "fix": "good",
        "x": x_m,
        "y": y_m,
        "z": 0.2,
        "cov": [[4e-4, 0.0], [0.0, 4e-4]],
        "heading": None,
        "heading_var": None,
        "leds_used": 4,
        "leds_rejected": [],
        "odom": None,
        "coasting": False,
    } | changes


def status(state="locating", detail="Locating.", **changes):
    return payloads.status(state, detail) | changes
