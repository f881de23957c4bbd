"""systemd/install.sh, on a scratch root. The libraries are borrowed from this environment."""

import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest

from tests.support.processes import need
from vlp_daemon.site.file import load_site
from vlp_daemon.version import __version__

PROJECT = Path(__file__).parents[2]


class Machine:
    """A scratch root, and a copy of the clone to install from."""

    def __init__(self, folder):
        self.root, self.clone = folder / "root", folder / "my clone"
        self.root.mkdir()
        unwanted = shutil.ignore_patterns(".*", "__pycache__", "docs", "tests", "dist", "build")
        shutil.copytree(PROJECT, self.clone, ignore=unwanted)
        libraries = folder / "libraries"
        libraries.mkdir()
        for library in Path(pytest.__file__).parents[1].iterdir():
            if not library.name.startswith(("vlp", "pip", "setuptools")):
                (libraries / library.name).symlink_to(library)
        self._environment = os.environ | {
            "PATH": f"{sysconfig.get_path('scripts')}:{os.environ['PATH']}",
            "PYTHONPATH": str(libraries),
            "PIP_NO_INDEX": "1",
            "PIP_NO_BUILD_ISOLATION": "0",  # pip reads this as "no isolation"
        }

    def run(self, *command):
        # A strict umask, as some give sudo, must not hide the files from the service.
        options = {"capture_output": True, "text": True, "umask": 0o077, "cwd": self.root}
        return subprocess.run(command, env=self._environment, **options)

    def install(self, *arguments):
        return self.run(self.clone / "systemd/install.sh", "--root", self.root, *arguments)

    def version(self):
        return self.run(self.root / "usr/local/bin/vlpd", "--version").stdout.strip()

    def change_source(self, name, old, new):
        path = self.clone / "daemon/vlp_daemon" / name
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def users_files(self):
        folders = self.root / "etc/vlpd", self.root / "var/lib/vlpd"
        return {path: path.read_bytes() for folder in folders for path in folder.iterdir()}


@pytest.fixture
def machine(tmp_path):
    need("systemd-sysusers", "systemd")
    return Machine(tmp_path)


def check_fresh_install(machine):
    root = machine.root
    assert machine.version() == f"vlpd {__version__}"
    site_file = load_site(root / "etc/vlpd/site.toml")
    assert site_file.state_dir == Path("/var/lib/vlpd")
    assert (len(site_file.site.leds), site_file.site.x_m, site_file.mqtt.robot) == (
        7,
        (0, 8),
        "cart",
    )
    assert (root / "etc/systemd/system/multi-user.target.wants/vlpd.service").is_symlink()
    name, _, uid, *_, shell = (root / "etc/passwd").read_text().strip().split(":")
    assert (name, Path(shell).name) == ("vlpd", "nologin")
    assert (root / "var/lib/vlpd").stat().st_uid == (os.geteuid() or int(uid))
    for needed in ("opt/vlpd/current", "etc/vlpd/site.toml", "etc/udev/rules.d/70-vlpd.rules"):
        assert (root / needed).stat().st_mode & 0o066 == 0o044

    assert not (root / "etc/systemd/system/multi-user.target.wants/vlpd-web.service").is_symlink()
    for name in ("vlpd.service", "vlpd-web.service"):
        # The system's own units are not in a scratch root, so verify a copy that points into it.
        unit, copy = root / "etc/systemd/system" / name, root.parent / name
        copy.write_text(unit.read_text().replace("=/opt/", f"={root}/opt/"))
        verified = machine.run(need("systemd-analyze", "systemd"), "verify", copy)
        assert (verified.returncode, verified.stderr) == (0, "")


@pytest.mark.timeout(600)
def test_install_upgrade_and_uninstall_keep_the_site_file_and_state(machine):
    installed = machine.install("--leds", "7", "--size", "8x6", "--robot", "cart")
    assert installed.returncode == 0, installed.stderr
    check_fresh_install(machine)
    site = machine.root / "etc/vlpd/site.toml"
    site.write_text(site.read_text().replace("my room", "the lab"))
    (machine.root / "var/lib/vlpd/surveys.sqlite").write_bytes(b"an hour's work")
    kept = machine.users_files()
    assert "--leds is for a new site file" in machine.install("--leds", "9").stderr

    machine.change_source("version.py", __version__, "99.0")
    machine.change_source("site/schema.py", "    tracking: Flag", "    renamed: Flag")
    refused = machine.install()
    assert refused.returncode == 1
    assert "cannot read" in refused.stderr
    assert "still installed" in refused.stderr
    assert machine.version() == f"vlpd {__version__}"
    assert len(list(machine.root.glob("opt/vlpd/release-*"))) == 1

    machine.change_source("site/schema.py", "    renamed: Flag", "    tracking: Flag")
    assert machine.install().returncode == 0
    assert machine.version() == "vlpd 99.0"
    assert len(list(machine.root.glob("opt/vlpd/release-*"))) == 1

    for _ in range(2):
        assert machine.install("--uninstall").returncode == 0
    left = {str(path.relative_to(machine.root)) for path in machine.root.rglob("*vlpd*")}
    assert left == {"etc/vlpd", "var/lib/vlpd"}
    assert machine.users_files() == kept


def test_a_root_that_does_not_exist_is_refused(tmp_path):
    command = [need("bash"), PROJECT / "systemd/install.sh", "--root", tmp_path / "mistyped"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, list(tmp_path.iterdir())) == (1, [])
    assert "a folder that exists" in done.stderr
