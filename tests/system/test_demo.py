import os
import re
import signal
import sys

import psutil
import pytest

from tests.support.processes import wait_until
from tests.support.screen import Screen


@pytest.fixture
def scratch(tmp_path):
    """Options that give a demo an empty folder as its home, its temporary and its current one."""
    folder = tmp_path / "scratch"
    folder.mkdir()
    return {"cwd": folder, "env": os.environ | {"TMPDIR": str(folder), "HOME": str(folder)}}


def wait_for_end(children):
    def ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(ended, children)), "the broker and the daemon to end")


def test_the_demo_locates_the_robot_within_centimetres_and_fits_a_small_terminal(scratch):
    with Screen("demo", **scratch) as screen:
        screen.wait_for("Close-up")
        children = psutil.Process(screen.process.pid).children()
        text = screen.wait_for("Next, with a board")
        assert screen.process.wait(60) == 0
    result = re.search(r"on (\d+) poses: median error (\S+) cm and (\S+) deg", text)
    poses, median_cm, median_deg = result.groups()
    assert int(poses) > 100
    assert float(median_cm) < 8
    assert float(median_deg) < 5
    assert re.search(rb"heading +-?\d+ deg", screen.ever_shown)
    assert b"coasting" in screen.ever_shown
    assert b"L3 rejected" in screen.ever_shown
    assert text.startswith("vlpd demo")
    assert len(children) == 2
    wait_for_end(children)
    assert not any(scratch["cwd"].iterdir())


def test_piped_it_prints_plain_lines_and_ctrl_c_leaves_nothing_behind(scratch, processes):
    scratch["env"]["LC_ALL"] = "C"
    demo = processes.start("demo", start_new_session=True, **scratch)
    wait_until(lambda: "estimate (" in demo.output, lambda: f"a pose:\n{demo.log}")
    children = psutil.Process(demo.pid).children()
    listeners = [link for child in children for link in child.net_connections() if not link.raddr]
    assert {listener.laddr.ip for listener in listeners} == {"127.0.0.1"}
    os.killpg(demo.pid, signal.SIGINT)
    assert (demo.wait(60), demo.log) == (130, "")
    assert re.fullmatch(r"[ -~\n]*", demo.output)
    wait_for_end(children)
    assert not any(scratch["cwd"].iterdir())


def test_a_killed_demo_leaves_no_process(scratch, processes):
    demo = processes.start("demo", **scratch)
    wait_until(lambda: "estimate (" in demo.output, lambda: f"a pose:\n{demo.log}")
    children = psutil.Process(demo.pid).children()
    demo.kill()
    assert len(children) == 2
    wait_for_end(children)


def test_without_its_extra_the_demo_says_what_to_install(processes):
    script = "import sys; sys.modules['iotcore'] = None; from vlp_daemon.cli import main; main()"
    demo = processes.start("-c", script, "demo", program=[sys.executable])
    assert demo.wait(60) == 1
    assert 'pip install ".[demo]"' in demo.log
    assert "Traceback" not in demo.log
