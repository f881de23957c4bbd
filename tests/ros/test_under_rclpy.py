"""Runs `scenarios.py` in a network namespace with only loopback, since DDS talks by multicast."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import need


def test_the_real_node_under_rclpy(request, tmp_path):
    root = request.config.rootpath
    if not (root / ".venv-ros/installed").exists():
        pytest.skip("needs rclpy: run .ci/ros/install")
    need("mosquitto")
    isolated = [need("unshare", "util-linux"), "--net", "--map-root-user", "sh", "-c"]
    script = f'{need("ip", "iproute2")} link set lo up multicast on && exec "$@"'
    scenarios = [sys.executable, "-m", "pytest", Path(__file__).with_name("scenarios.py")]
    options = [f"--basetemp={tmp_path}", "-p", "no:cacheprovider", "--timeout=240", "-s"]
    done = subprocess.run(
        [*isolated, script, "sh", *scenarios, *options],
        cwd=root,
        env=os.environ | {"LOGNAME": "root"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    print(done.stdout)
    assert "1 passed" in done.stdout
