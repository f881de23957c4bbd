"""Logins, TLS and the example ACL, on Mosquitto with the example settings."""

import os
import re
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.broker import Mosquitto
from tests.support.processes import need, refusal, vlpd, wait_until
from tests.support.rooms import give_map, robot_of
from tests.support.sites import write_site
from vlp_daemon.site.file import load_site
from vlp_positioning.errors import InputError

EXAMPLES = Path(__file__).parents[2] / "examples/mosquitto"
PASSWORDS = {
    "rover": "pä ss#1-of-rover",
    "other": "secret-of-other",
    "operator": "secret-of-operator",
    "viewer": "secret-of-viewer",
}
WRONG_PASSWORD = "a-mistyped-secret"
ROBOT_LEAVES = ["pose", "status", "ros/pose", "odom", "survey/next", "survey/reply"]


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """The broker's folder of certificates and passwords; in stranger/, another authority's."""
    need("openssl")
    folder = tmp_path_factory.mktemp("keys")
    (folder / "stranger").mkdir()
    for name in ("127.0.0.1", "elsewhere", *PASSWORDS, "stranger/rover"):
        path = folder / name
        command = [EXAMPLES / "certify.sh", path.name]
        subprocess.run(command, cwd=path.parent, capture_output=True, check=True)
    (folder / "passwords").touch(0o600)
    for user, password in PASSWORDS.items():
        command = [need("mosquitto_passwd", "mosquitto"), "-b", "passwords", user, password]
        subprocess.run(command, cwd=folder, check=True)
    return folder


class SecureBroker(Mosquitto):
    """The example vlpd.conf and ACL, on a loopback port and with the test's own files."""

    def __init__(self, folder, keys, name="127.0.0.1", by_certificate=False):
        settings = (EXAMPLES / "vlpd.conf").read_text().replace("listener 8883", "")
        settings = settings.replace("/etc/mosquitto/acl", str(EXAMPLES / "acl"))
        settings = settings.replace("certs/broker", name).replace("certs/", "")
        settings = settings.replace("/etc/mosquitto", str(keys))
        if by_certificate:
            settings = re.sub(r"(?m)^#(?=\w)", "", settings)
        super().__init__(folder, settings.splitlines())
        self._keys = keys

    def log_in(self, user, topic="vlp/#"):
        def prepare(client):
            client.username_pw_set(user, PASSWORDS[user])
            client.tls_set(*(self._keys / n for n in ("ca.pem", f"{user}.pem", f"{user}.key")))

        return self.subscribe(topic, prepare)


@pytest.fixture
def start_broker(tmp_path, keys):
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(SecureBroker(tmp_path, keys, **options))


@pytest.fixture
def login(tmp_path, keys):
    """The keys of [mqtt] that let the robot in. Its files are copies, for a test to spoil."""
    (tmp_path / "password").write_text(PASSWORDS["rover"] + "\n", encoding="utf-8")
    for name in ("ca.pem", "rover.pem", "rover.key"):
        shutil.copy(keys / name, tmp_path)
    return {"tls": True, "ca_file": "ca.pem", "username": "rover", "password_file": "password"}


BY_CERTIFICATE = {"tls": True, "ca_file": "ca.pem", "cert_file": "rover.pem"}


@pytest.fixture(autouse=True)
def no_secret_shows(tmp_path, keys):
    """After each test, searches all that every process printed."""
    yield
    printed = "".join(path.read_text() for path in tmp_path.glob("process-*"))
    assert_no_secret_in(printed, keys)


def assert_no_secret_in(text, keys):
    key_lines = [path.read_text().splitlines()[2] for path in keys.rglob("rover.key")]
    for secret in ("of-rover", WRONG_PASSWORD, *key_lines):
        assert secret not in text


def credentials(folder, **contents):
    """The environment that the unit gives: a blank credential stands in for an absent file."""
    folder.mkdir()
    for name in ("password", "key"):
        (folder / f"mqtt-{name}").write_text(contents.get(name, "\n"), encoding="utf-8")
    return os.environ | {"CREDENTIALS_DIRECTORY": str(folder)}


def test_poses_flow_over_tls_with_a_login_under_the_example_acl(
    tmp_path, start_broker, login, processes, keys
):
    broker = start_broker()
    site = give_map(write_site(tmp_path, broker=broker, mqtt=login | {"ros": True}))
    viewer = broker.log_in("viewer")
    with robot_of(site):
        daemon = processes.start("run", "-c", site, env=credentials(tmp_path / "none"))
        viewer.wait_for_poses(50)
        viewer.wait_for_state("locating")
        daemon.kill()
        viewer.wait_for_state("offline")
    assert viewer.payloads("ros/pose")
    assert_no_secret_in(repr(viewer.messages), keys)


def test_a_password_credential_comes_before_a_file_that_the_service_cannot_read(
    tmp_path, start_broker, login, processes
):
    broker = start_broker()
    site = write_site(tmp_path, broker=broker, mqtt=login | {"password_file": "for-root-only"})
    environment = credentials(tmp_path / "handed", password=PASSWORDS["rover"])
    processes.start("run", "-c", site, env=environment)
    broker.log_in("viewer").wait_for_state("no-board")


@pytest.mark.parametrize("handed", [False, True], ids=["key-file", "key-credential"])
def test_a_client_certificate_logs_the_robot_in(tmp_path, start_broker, login, processes, handed):
    broker = start_broker(by_certificate=True)
    key = {"key": (tmp_path / "rover.key").read_text()} if handed else {}
    mqtt = BY_CERTIFICATE | {"key_file": "for-root-only" if handed else "rover.key"}
    site = write_site(tmp_path, broker=broker, mqtt=mqtt)
    processes.start("run", "-c", site, env=credentials(tmp_path / "handed", **key))
    broker.log_in("viewer").wait_for_state("no-board")


def test_each_wrong_file_is_named_and_correcting_it_needs_no_restart(
    tmp_path, start_broker, login, processes, keys
):
    broker = start_broker()
    site = write_site(tmp_path, broker=broker, mqtt=login)
    password, viewer = tmp_path / "password", broker.log_in("viewer")
    password.unlink()
    shutil.copy(keys / "stranger/ca.pem", tmp_path)
    daemon = processes.start("run", "-c", site)
    daemon.wait_for_log("Cannot read the broker's password")
    password.write_text(WRONG_PASSWORD)
    daemon.wait_for_log("is not trusted")
    shutil.copy(keys / "ca.pem", tmp_path)
    daemon.wait_for_log("The login was refused")
    assert viewer.messages == []
    password.write_text(PASSWORDS["rover"] + "\r\n", encoding="utf-8-sig")
    viewer.wait_for_state("no-board")
    assert_no_secret_in(repr(viewer.messages), keys)


@pytest.mark.parametrize(
    ("broker_options", "change", "words"),
    [
        ({"name": "elsewhere"}, {}, "not valid for '127.0.0.1'"),
        ({}, {"ca_file": None}, "is not trusted"),
        ({}, {"tls": None, "ca_file": None}, "needs tls = true"),
        ({"by_certificate": True}, {}, "needs a client certificate"),
        ({"by_certificate": True}, {"cert_file": "stranger.pem"}, "from its own authority"),
        ({}, {"cert_file": "rover.key"}, "Cannot use cert_file"),
    ],
    ids=["host-name", "system-authorities", "no-tls", "no-certificate", "stranger", "key-as-cert"],
)
def test_a_connection_that_is_not_secure_is_never_made_and_the_log_says_why(
    tmp_path, start_broker, login, processes, keys, broker_options, change, words
):
    stranger = "".join((keys / f"stranger/rover.{kind}").read_text() for kind in ("pem", "key"))
    (tmp_path / "stranger.pem").write_text(stranger)
    broker = start_broker(**broker_options)
    daemon = processes.start("run", "-c", write_site(tmp_path, broker=broker, mqtt=login | change))
    daemon.wait_for_log(words)
    assert daemon.stop() == 0
    assert "vlpd-rover" not in broker.process.log


def test_doctor_names_a_refused_login_without_the_password(tmp_path, start_broker, login, keys):
    (tmp_path / "password").write_text(WRONG_PASSWORD)
    site = write_site(tmp_path, broker=start_broker(), mqtt=login)
    done = vlpd("doctor", "-c", site, check=False)
    assert "login was refused" in " ".join(done.stdout.split())
    assert_no_secret_in(done.stdout + done.stderr, keys)


@pytest.mark.parametrize(
    "mqtt", [{"password": WRONG_PASSWORD}, {"host": f"mqtt://rover:{WRONG_PASSWORD}@127.0.0.1"}]
)
def test_a_password_typed_into_the_site_file_is_refused_and_not_repeated(tmp_path, keys, mqtt):
    assert_no_secret_in(refusal("run", "-c", write_site(tmp_path, mqtt=mqtt)), keys)


@pytest.mark.parametrize("robot", ["floor/rover", "+", "rover#1"])
def test_a_robot_name_that_would_reach_other_topics_is_refused(tmp_path, robot):
    with pytest.raises(InputError, match="without /, \\+, #"):
        load_site(write_site(tmp_path, mqtt={"robot": robot}))


@pytest.mark.parametrize("by_certificate", [False, True], ids=["password", "certificate"])
def test_the_example_acl_lets_robots_write_their_own_topics_and_the_operator_commands(
    start_broker, by_certificate
):
    broker = start_broker(by_certificate=by_certificate)
    clients = {user: broker.log_in(user) for user in PASSWORDS}
    for user, client in clients.items():
        for leaf in [*ROBOT_LEAVES, "survey/command"]:
            client.publish(f"vlp/rover/{leaf}", user)
    # The broker keeps the order, so whoever has this last message has had all the rest.
    clients["operator"].publish("vlp/other/survey/command", "end")
    clients["operator"].publish("vlp/rover/survey/command", "end")

    def seen_by(user, ends):
        messages = clients[user].messages
        wait_until(lambda: sum(message.payload == b"end" for message in messages) == ends)
        return {(m.topic, m.payload.decode()) for m in messages if m.payload != b"end"}

    allowed = {(f"vlp/rover/{leaf}", "rover") for leaf in ROBOT_LEAVES}
    allowed.add(("vlp/rover/survey/command", "operator"))
    assert seen_by("operator", 2) == seen_by("viewer", 2) == seen_by("rover", 1) == allowed
    assert seen_by("other", 1) == set()
