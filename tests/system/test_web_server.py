"""Who gets an answer from `vlpd web` and `vlpd calibrate --web`. Every address here is loopback."""

import os
import re
import signal
import socket
import stat
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest
import segno

from tests.support.broker import Mosquitto
from tests.support.browsers import address_of, fetch, pose
from tests.support.processes import Processes, need, refusal, wait_until
from tests.support.sites import write_site
from vlp_daemon.commands.serving import check_web_options
from vlp_daemon.walkthrough.phone import OLDEST_TAP_S
from vlp_daemon.web.address import listen
from vlp_daemon.web.server import MOST_CONNECTIONS
from vlp_positioning.errors import InputError

#: Not the usual loopback address, so it needs a token as any other would.
ELSEWHERE = "127.0.0.2"
PATHS = ["/", "/static/dom.js", "/api/scene", "/api/layer", "/api/view", "/api/tap", "/nothing"]


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    folder = tmp_path_factory.mktemp("web")
    with Processes(folder) as processes:
        site = ("-c", write_site(folder), "--port", 0)
        yield (
            processes.start("web", *site),
            processes.start("calibrate", "--web", "--host", ELSEWHERE, *site),
        )


@pytest.fixture
def live(started):
    return address_of(started[0])


@pytest.fixture
def walk(started):
    return address_of(started[1])


def view_of(walk):
    return fetch(walk, f"/api/view?{urlsplit(walk).query}").json


def tap(walk, view, do="skip", headers=None, **changes):
    body = {"do": do, "turn": view["turn"], "clock_s": view["clock_s"]} | changes
    return fetch(walk, f"/api/tap?{urlsplit(walk).query}", body, **headers or {})


def skipped(walk):
    return sum(state == "skipped" for *_, state in view_of(walk)["stops"])


def test_by_default_it_listens_on_loopback_alone_under_a_strict_policy(live):
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/", live)
    with pytest.raises(ConnectionRefusedError):
        fetch(live.replace("127.0.0.1", ELSEWHERE))
    for path in PATHS:
        headers = fetch(live, path).headers
        policy = headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy and "Access-Control-Allow-Origin" not in headers
    assert fetch(live, "/static/../guard.py").status == 404


def test_a_missing_or_wrong_token_gets_nothing(started, walk):
    token = re.fullmatch(rf"http://{ELSEWHERE}:\d+/\?token=([\w-]{{22}})", walk)[1]
    cookie, *attributes = fetch(walk).headers["Set-Cookie"].split("; ")
    assert {"HttpOnly", "SameSite=Strict"} <= set(attributes)
    assert fetch(walk, "/api/view", Cookie=cookie).status == 200
    for path in PATHS:
        for query in ["", "?token=", f"?token={token[:-1]}", "?token=%C3%A9%FF"]:
            answer = fetch(walk, path + query)
            assert answer.status == 403 and "Set-Cookie" not in answer.headers
        assert fetch(walk, path, Cookie=f"{cookie}x").status == 403
    before = view_of(walk)
    assert tap(walk.partition("?")[0], before).status == 403
    assert view_of(walk)["turn"] == before["turn"] and token not in started[1].log


def test_the_qr_code_carries_the_address_with_its_token(started, walk):
    wait_until(lambda: "Ctrl-C" in started[1].output)
    lines = [line for line in started[1].output.splitlines() if line.startswith("█")]
    dark = [[sign in inked for sign in line] for line in lines for inked in (" ▄", " ▀")]
    wanted = [list(map(bool, row)) for row in segno.make_qr(walk).matrix_iter(border=2)]
    assert dark[: len(wanted)] == wanted


@pytest.mark.parametrize(
    "host", ["other.invalid", "localhost.other.invalid:80", "127.0.0.1.other.invalid", "a b", ""]
)
def test_a_foreign_host_is_refused_with_or_without_the_token(live, walk, host):
    assert fetch(live, "/api/news", Host=host).status == fetch(walk, Host=host).status == 403
    assert tap(walk, view_of(walk), headers={"Host": host}).status == 403


def test_a_tunnel_and_the_computers_own_name_are_let_through(live, walk):
    for host in ["localhost:9000", "[::1]:9000"]:
        assert fetch(live, Host=host, Origin=f"http://{host}").status == 200
    assert fetch(walk, Host=f"{socket.gethostname().partition('.')[0]}.local").status == 200


@pytest.mark.parametrize("origin", ["http://other.invalid", "null", f"http://{ELSEWHERE}:1"])
def test_a_foreign_origin_can_neither_read_nor_command(live, walk, origin):
    before = view_of(walk)
    assert fetch(live, "/api/news", Origin=origin).status == 403
    assert tap(walk, before, headers={"Origin": origin}).status == 403
    assert tap(walk, before, headers={"Content_Type": "text/plain"}).status == 415
    assert view_of(walk)["turn"] == before["turn"]


def test_a_tap_counts_once_however_often_and_by_whom_it_is_sent(walk):
    before, view = skipped(walk), view_of(walk)
    with ThreadPoolExecutor(4) as tabs:
        statuses = sorted(tabs.map(lambda _: tap(walk, view).status, range(4)))
    assert statuses == [200, 409, 409, 409] and skipped(walk) == before + 1


def test_a_tap_that_the_network_held_up_is_not_obeyed(walk):
    before, view = skipped(walk), view_of(walk)
    assert not tap(walk, view, clock_s=view["clock_s"] - OLDEST_TAP_S - 1).json["obeyed"]
    assert skipped(walk) == before


def test_malformed_and_large_requests_are_refused(started, walk):
    view = view_of(walk)
    for changes in [{"do": "format"}, {"stops": [1.5]}, {"place_m": [1, float("nan")]}, {"x": 1}]:
        assert tap(walk, view, **changes).status == 400
    assert tap(walk, view, turn="t" * 5000).status == 413
    assert tap(walk, view, headers={"Transfer_Encoding": "chunked"}).status == 411
    answer = tap(walk, view_of(walk), "retake", stops=[10**30]).json["view"]["answer"]
    assert not answer["ok"] and "they run from 1 to 25" in answer["message"]
    assert "Traceback" not in started[1].log


def test_clients_are_limited_and_silent_ones_give_way(live):
    def is_closed(link):
        try:
            return link.recv(100, socket.MSG_DONTWAIT) is not None
        except BlockingIOError:
            return False
        except ConnectionError:
            return True

    def is_served():
        try:
            return fetch(live).status == 200
        except ConnectionError:
            return False

    with ExitStack() as stack:
        place = ("127.0.0.1", urlsplit(live).port)
        links = [
            stack.enter_context(socket.create_connection(place))
            for _ in range(MOST_CONNECTIONS + 10)
        ]
        wait_until(lambda: sum(map(is_closed, links)) == 10, "the surplus to be turned away")
        wait_until(lambda: time.sleep(0.2) or is_served(), "a silent client to give way")


def test_poses_that_waited_for_a_stalled_server_show_their_true_age(tmp_path, mosquitto, processes):
    web = processes.start("web", "-c", write_site(tmp_path, broker=mosquitto), "--port", 0)
    url, robot = address_of(web), mosquitto.subscribe("none")

    def age_s(name):
        robots = fetch(url, "/api/news").json["robots"]
        return [each["pose"]["age_s"] for each in robots if each["name"] == name]

    def is_fresh(name):
        robot.publish(f"vlp/{name}/pose", pose(1, 2))
        return any(each < 0.3 for each in age_s(name))

    wait_until(lambda: is_fresh("before"), "a fresh pose")
    web.send_signal(signal.SIGSTOP)
    robot.publish("vlp/meanwhile/pose", pose(1, 2))
    time.sleep(1.5)
    web.send_signal(signal.SIGCONT)
    assert wait_until(lambda: age_s("meanwhile"), "the pose that waited")[0] >= 1.0
    wait_until(lambda: is_fresh("after"), "a fresh pose")
    mosquitto.stall()
    wait_until(lambda: "come late" in (fetch(url, "/api/news").json["problem"] or ""))
    mosquitto.resume()


def test_neither_the_password_nor_under_systemd_the_token_is_shown(tmp_path, processes):
    secret, logins = "s3cret-of-the-broker", tmp_path / "logins"
    subprocess.run(
        [need("mosquitto_passwd", "mosquitto"), "-c", "-b", logins, "v", secret], check=True
    )
    (tmp_path / "password").write_text(f"{secret}-mistyped")
    journal, kept = tmp_path / "journal", tmp_path / "token"
    with Mosquitto(tmp_path, [f"password_file {logins}"]) as broker, journal.open("a") as out:
        login = {"username": "v", "password_file": "password"}
        options = ["-c", write_site(tmp_path, broker=broker, mqtt=login), "--token-file", kept]
        stream = f"{journal.stat().st_dev}:{journal.stat().st_ino}"
        env = os.environ | {"JOURNAL_STREAM": stream}
        web = processes.start("web", *options, "--port", 0, stdout=out, stderr=out, env=env)
        url = wait_until(lambda: re.search(r"http://\S+", journal.read_text()), journal.read_text)[
            0
        ]
        token, bodies = kept.read_text().strip(), []

        def news():
            bodies.append(fetch(url, f"/api/news?token={token}").body)
            return bodies[-1]

        wait_until(lambda: b"The login was refused" in news(), lambda: bodies[-1])
        (tmp_path / "password").write_text(secret)
        robot = broker.subscribe("none", lambda client: client.username_pw_set("v", secret))
        wait_until(lambda: robot.publish("vlp/r2/pose", pose(1, 2)) or b'"r2"' in news())
        bodies += [fetch(url, f"{path}?token={token}").body for path in PATHS]
        assert fetch(url).status == 403 and web.stop() == 0
    assert secret.encode() not in b"".join(bodies) + journal.read_bytes()
    assert token not in journal.read_text() and stat.S_IMODE(kept.stat().st_mode) == 0o600
    with (again := listen(None, 0, kept)).listener:
        assert again.token == token


def test_a_busy_port_and_a_bad_token_file_are_named(tmp_path, live):
    site, port = write_site(tmp_path), urlsplit(live).port
    assert f"Port {port} is in use" in refusal("web", "-c", site, "--port", port)
    with pytest.raises(InputError, match="cannot be read as a token") as caught:
        listen(None, 0, site)
    assert "[site]" not in str(caught.value) and site.read_text().startswith("[site]")


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    with pytest.raises(InputError, match=r"\(uvicorn\).* pip install '\.\[web\]'"):
        check_web_options(True, None, None)
    with pytest.raises(InputError, match="Give them with --web"):
        check_web_options(False, None, 8000)
