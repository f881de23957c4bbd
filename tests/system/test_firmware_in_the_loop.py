"""The compiled firmware under simavr, through a pseudo-terminal and the daemon to Mosquitto."""

import os
import tty

import numpy as np
import pytest

from tests.support import avr
from tests.support.firmware_room import SURVEY_POINTS_M, FirmwareRoom
from tests.support.processes import vlpd, wait_until
from tests.support.rooms import errors_m, write_table
from tests.support.sites import paper_room, write_site
from vlp_protocol.planner import REFERENCE_SAMPLE_RATE_HZ, REFERENCE_WINDOW_S, propose_frequencies


@pytest.fixture
def uart(tmp_path):
    """The chip's end of a pseudo-terminal that is linked at the site's port."""
    chip_end, host_end = os.openpty()
    tty.setraw(host_end)
    (tmp_path / "board").symlink_to(os.ttyname(host_end))
    yield chip_end
    os.close(chip_end)
    os.close(host_end)


@pytest.mark.parametrize("count", [4, 8])
def test_the_firmware_locates_within_3_cm(tmp_path, mosquitto, processes, uart, count):
    room = FirmwareRoom(propose_frequencies(count, REFERENCE_SAMPLE_RATE_HZ, REFERENCE_WINDOW_S))
    simulator, elf = avr.build_simulator(tmp_path), room.build(tmp_path)
    leds = [
        paper_room()["led"][0] | {"id": led.id, "position_m": led.position_m, "frequency_hz": hz}
        for led, hz in zip(room.site.leds, room.plan_hz, strict=True)
    ]
    receiver = {"noise_sd": None, "area_cm2": None}
    site = write_site(
        tmp_path, broker=mosquitto, led=leds, receiver=receiver, positioning={"tracking": False}
    )

    # The survey too is what the firmware measured: one frame at each of 100 points.
    rss = room.measure(simulator, elf, SURVEY_POINTS_M, seed=1)
    vlpd("survey", "import", write_table(tmp_path / "survey.csv", SURVEY_POINTS_M, rss), "-c", site)
    vlpd("fit", "-c", site)

    truth_m = np.random.default_rng(2).uniform(-2.5, 2.5, (100, 2))
    light = room.light_at(truth_m, seed=3)
    subscriber = mosquitto.subscribe()
    processes.start("run", "-c", site)
    subscriber.wait_for_state("no-board", "open but silent")
    avr.run(simulator, elf, light, uart, speed=3)
    wait_until(lambda: any(pose["seq"] == 99 for pose in subscriber.poses), "the last pose")

    seqs = [pose["seq"] for pose in subscriber.poses]
    wrong_m = np.full(len(truth_m), np.inf)
    wrong_m[seqs] = errors_m(subscriber.poses, truth_m[seqs])
    median_m, p90_m = np.percentile(wrong_m, [50, 90], method="higher")
    print(f"{len(seqs)} poses of 100 frames, median {median_m:.4f} m, 90th {p90_m:.4f} m")
    assert median_m <= 0.03
