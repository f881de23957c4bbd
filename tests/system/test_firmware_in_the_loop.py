"""The compiled firmware under simavr, through a pseudo-terminal and the daemon to Mosquitto."""

import os
import tty

import numpy as np
import pytest

from tests.support import avr
from tests.support.processes import vlpd, wait_until
from tests.support.rooms import errors_m, grid_survey, write_table
from tests.support.sites import paper_room, write_site
from tests.support.streams import decode, stream_spec
from vlp_protocol.planner import REFERENCE_SAMPLE_RATE_HZ, REFERENCE_WINDOW_S, propose_frequencies
from vlp_simulation.room import Room
from vlp_simulation.rooms import paper_site

PLAN_HZ = propose_frequencies(4, REFERENCE_SAMPLE_RATE_HZ, REFERENCE_WINDOW_S)
# An amplifier that puts the brightest place in the room at four fifths of the ADC's range.
COUNTS_PER_WATT = 6e5
# Hann-weighted over 800 samples, this leaves the paper's noise in each frame.
SAMPLE_NOISE_COUNTS = 9.15e-7 * COUNTS_PER_WATT * np.sqrt(800 / 3)


def light_at(points_m, seed):
    rss = COUNTS_PER_WATT * Room(paper_site()).mean_rss(points_m)
    return avr.pin_voltage(PLAN_HZ, rss, mains=60, noise=SAMPLE_NOISE_COUNTS, seed=seed)


@pytest.fixture
def uart(tmp_path):
    """The chip's end of a pseudo-terminal that is linked at the site's port."""
    chip_end, host_end = os.openpty()
    tty.setraw(host_end)
    (tmp_path / "board").symlink_to(os.ttyname(host_end))
    yield chip_end
    os.close(chip_end)
    os.close(host_end)


def test_the_firmware_locates_within_5_cm_in_the_papers_room(tmp_path, mosquitto, processes, uart):
    simulator, elf = avr.build_simulator(tmp_path), avr.build_firmware(tmp_path, "receiver")
    leds = [
        led | {"frequency_hz": hz} for led, hz in zip(paper_room()["led"], PLAN_HZ, strict=True)
    ]
    receiver = {"noise_sd": None, "area_cm2": None}
    site = write_site(
        tmp_path, broker=mosquitto, led=leds, receiver=receiver, positioning={"tracking": False}
    )

    # The survey too is what the firmware measured: one frame at each of 100 points.
    points_m = grid_survey(10).points_m
    sent, _ = avr.run(simulator, elf, light_at(points_m, seed=1))
    rss = np.array([frame.rss for frame in decode(stream_spec("binary", PLAN_HZ), sent)[0]])
    vlpd("survey", "import", write_table(tmp_path / "survey.csv", points_m, rss), "-c", site)
    vlpd("fit", "-c", site)

    truth_m = np.random.default_rng(2).uniform(-2.5, 2.5, (100, 2))
    light = light_at(truth_m, seed=3)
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
    assert median_m <= 0.05
