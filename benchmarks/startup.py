"""Times the daemon from its start to its first pose, beside importing its libraries.

VLPD_DATA=... python benchmarks/startup.py

The board sends all the time, as one does that opening the port does not reset.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.lobby import prepare_lobby
from tests.support.broker import Mosquitto
from tests.support.processes import Processes
from vlp_protocol.formats import make_encoder
from vlp_simulation.terminal import PseudoTerminal

RUNS = 15
FRAME_PERIOD_S = 0.01
# It leaves at once, so that the interpreter's clearing up is not timed.
IMPORTS = "import numpy, pydantic, paho.mqtt.client, serial, os; os._exit(0)"


def import_s():
    began_s = time.time()
    subprocess.run([sys.executable, "-c", IMPORTS], check=True)
    return time.time() - began_s


def first_pose_s(site_file, rss, broker, processes):
    config, subscriber = site_file.boards[0], broker.subscribe("vlp/rover/pose")
    # Not a SimulatedBoard, which waits 0.3 s after the port is opened.
    encoder, terminal = make_encoder(config.stream), PseudoTerminal()
    Path(config.port).symlink_to(terminal.device)
    began_s = time.time()
    daemon = processes.start("run", "-c", site_file.path)
    while not subscriber.messages:
        assert daemon.poll() is None and time.time() - began_s < 60, daemon.log
        terminal.write(encoder.encode(rss, time.time() - began_s))
        time.sleep(FRAME_PERIOD_S)
    daemon.stop()
    terminal.close()
    Path(config.port).unlink()
    assert subscriber.poses[0]["fix"] != "none"
    return subscriber.messages[0].unix_s - began_s


def main():
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(Path(folder)) as broker,
        Processes(Path(folder)) as processes,
    ):
        site_file, drive = prepare_lobby(Path(folder), broker)
        rss = drive[0].tolist()
        # Both start from compiled bytecode, as after an install. A first run makes it.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = f"{folder}/bytecode"
        first_pose_s(site_file, rss, broker, processes)
        runs = [(import_s(), first_pose_s(site_file, rss, broker, processes)) for _ in range(RUNS)]
    theirs_s, ours_s = map(statistics.median, zip(*runs, strict=True))
    print(f"importing numpy, pydantic, paho and pyserial  {theirs_s:.3f} s")
    print(f"vlpd run, from start to first pose            {ours_s:.3f} s")
    print(f"ratio of the medians of {RUNS} runs               {ours_s / theirs_s:.2f}")


if __name__ == "__main__":
    main()
