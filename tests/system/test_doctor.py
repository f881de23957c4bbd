import os
import re
import termios
import time
import tty
from contextlib import suppress
from random import Random

import pytest

from tests.support.doctor import examine
from tests.support.processes import wait_until
from tests.support.rooms import give_map, grid_survey, robot_of
from tests.support.sites import paper_room, write_site
from vlp_calibration.fitting import fit
from vlp_daemon.doctor.frequencies import check_frequencies
from vlp_daemon.site.file import load_site
from vlp_daemon.site.state import install_map
from vlp_positioning.survey import Survey
from vlp_protocol import planner

RELEASE_HZ = (430, 549, 643, 1139)


def findings(site, grade="FAIL"):
    return examine(site)[grade]


def test_a_sound_set_up_passes_and_nothing_is_changed(tmp_path, mosquitto):
    site = give_map(write_site(tmp_path / "site", broker=mosquitto))
    listener = mosquitto.subscribe()
    files = {path: path.read_bytes() for path in site.parent.glob("state/*")}
    with robot_of(site, (0.7, -0.4)):
        passed = findings(site, "ok")
    assert ", ".join(passed) == "site file, permissions, port, format, LEDs, map, agreement, broker"
    place_m = re.search(r"is at \((.*), (.*)\)", passed["agreement"]).groups()
    assert abs(float(place_m[0]) - 0.7) + abs(float(place_m[1]) + 0.4) < 0.15
    assert files == {path: path.read_bytes() for path in site.parent.glob("state/*")}
    assert listener.messages == []


def test_a_running_daemon_is_no_fault_and_is_not_disturbed(tmp_path, processes, mosquitto):
    site, listener = give_map(write_site(tmp_path, broker=mosquitto)), mosquitto.subscribe()
    with robot_of(site):
        processes.start("run", "-c", site)
        listener.wait_for_state("locating")
        assert findings(site) == {}
        assert "offline" not in [status["state"] for status in listener.payloads("status")]


def test_with_nothing_set_up_each_lack_is_named_with_its_remedy(tmp_path):
    found = examine(write_site(tmp_path))
    failed = found["FAIL"]
    assert list(failed) == ["port", "broker"]
    assert re.search(r"does not exist. Plug board top in.*\n.*[Ss]erial port", failed["port"])
    assert "vlpd calibrate" in found["note"]["map"]
    assert "Start it, or check host and port" in failed["broker"]


def test_a_sound_set_up_that_awaits_its_calibration_passes(tmp_path, mosquitto, processes):
    leds = [*paper_room()["led"], {"id": "L5", "enabled": False}]
    site = write_site(tmp_path, broker=mosquitto, led=leds)
    processes.start("simulate", "-c", site, "--rate", 100)
    wait_until((tmp_path / "board").exists)
    found = examine(site)
    assert (found["FAIL"], list(found["note"])) == ({}, ["map"])
    assert found["ok"]["LEDs"].endswith("Not enabled: L5.")


def test_slow_flicker_changing_port_names_and_a_damaged_map_are_named(tmp_path):
    leds = [led | {"frequency_hz": 430 + 110 * n} for n, led in enumerate(paper_room()["led"])]
    boards = [{"id": f"b{n}", "port": f"/dev/ttyUSB{n}", "format": "text"} for n in (998, 999)]
    site = give_map(write_site(tmp_path, led=leds, board=boards))
    os.truncate(tmp_path / "state/map.npz", 2000)
    found = examine(site)
    assert "1,250 Hz" in found["note"]["flicker"]
    assert re.search("ttyUSB998 can change.*heading is reversed.*board=b998", found["note"]["port"])
    assert "damaged" in found["FAIL"]["map"]


@pytest.mark.parametrize("clashing", [False, True], ids=["no-frequency", "clashing"])
def test_a_new_lamp_gets_one_frequency_and_the_others_keep_theirs(tmp_path, clashing):
    sampling = planner.REFERENCE_SAMPLE_RATE_HZ, planner.REFERENCE_WINDOW_S
    plan_hz = {f"L{n}": hz for n, hz in enumerate(planner.propose_frequencies(4, *sampling), 1)}
    leds = [{"id": led, "frequency_hz": hz} for led, hz in plan_hz.items()]
    leds.append({"id": "L5", "frequency_hz": plan_hz["L2"] + 1 if clashing else None})
    site = load_site(write_site(tmp_path, led=leds)).site
    words = " ".join(" ".join([f.words, *f.details]) for f in check_frequencies(site, None))
    [hz] = re.findall(r"frequency_hz of L5 to (\d+) Hz\. The others can stay", words)
    assert int(hz) >= 1250
    assert planner.find_flaws(plan_hz | {"L5": int(hz)}, *sampling) == []
    [sound] = check_frequencies(load_site(write_site(tmp_path, led=leds[:4])).site, None)
    assert sound.words.endswith(f"One more lamp could take {hz} Hz.")


def test_a_lamp_added_to_a_mapped_site_is_moved_alone_and_sent_to_relearn(tmp_path):
    """The old lamps have a flaw of their own, which is no reason to retune them all."""
    old = [
        led | {"frequency_hz": hz}
        for led, hz in zip(paper_room()["led"], (215, 640, 305, 865), strict=True)
    ]
    give_map(write_site(tmp_path, led=old))
    found = examine(write_site(tmp_path, led=[{"id": "new", "frequency_hz": 306}, *old]))
    [remedy] = re.findall(r"Set .*", found["note"]["frequencies"])
    assert re.search(r"frequency_hz of new to \d+ Hz\. The others can stay", remedy)
    assert "vlpd relearn" in found["FAIL"]["map"]


def test_slow_flicker_is_known_from_the_boards_hello_alone(tmp_path):
    leds = paper_room()["led"]
    flashed = [led | {"frequency_hz": hz} for led, hz in zip(leds, RELEASE_HZ, strict=True)]
    with robot_of(write_site(tmp_path, led=flashed), rate_hz=200):
        assert "1,250 Hz" in findings(write_site(tmp_path), "note")["flicker"]


def test_a_wrong_site_file_is_a_finding(tmp_path):
    assert "height_m" in findings(write_site(tmp_path, receiver={"hieght_m": 1}))["site file"]


def test_a_dead_led_is_named_and_the_map_disagrees(tmp_path):
    site = give_map(write_site(tmp_path))
    with robot_of(site) as robot:
        robot.shade("L3", 0.0)
        failed = findings(site)
    assert failed["LEDs"].startswith("L3 is not seen")
    assert "suspect: L3" in failed["agreement"]
    assert "vlpd relearn" in failed["agreement"]


def test_an_led_that_the_map_expects_at_the_floor_is_only_a_note(tmp_path, processes):
    site, survey = write_site(tmp_path, receiver={"floor": 6.5e-5}), grid_survey()
    survey = Survey.of(survey.points_m, survey.rss.clip(min=6.5e-5))
    install_map(load_site(site), fit(load_site(site).site, survey), None, None)
    processes.start("simulate", "-c", site, "--at", "-0.7,-0.7", "--rate", 100)
    wait_until((tmp_path / "board").exists)
    assert findings(site, "note")["LEDs"].startswith("L4 is not seen: it reads the floor")


def test_a_wrong_format_is_named(tmp_path):
    with robot_of(write_site(tmp_path, board={"format": "text"}), rate_hz=200):
        failed = findings(write_site(tmp_path, board={"format": "binary"}))
    assert 'Set format = "text"' in failed["format"]


def test_a_wrong_number_of_leds_is_named(tmp_path):
    with robot_of(write_site(tmp_path), rate_hz=200):
        failed = findings(write_site(tmp_path, led=paper_room()["led"][:3]))
    assert "the board sends 4, but the site file lists 3" in failed["format"]


def test_the_right_baud_rate_is_found(tmp_path, processes):
    board_end, host_end = os.openpty()
    tty.setraw(host_end)
    os.set_blocking(board_end, False)
    (tmp_path / "board").symlink_to(os.ttyname(host_end))
    doctor = processes.start("doctor", "-c", write_site(tmp_path, board={"format": "text"}))
    noise = Random(0)
    while doctor.poll() is None:
        # As on a real wire, the bytes are readable only while the port is set to their rate.
        right = termios.tcgetattr(host_end)[4] == termios.B57600
        with suppress(BlockingIOError):
            os.write(board_end, b"1,2,3,4\n" * 10 if right else noise.randbytes(80))
        time.sleep(0.01)
    os.close(board_end)
    os.close(host_end)
    assert "Set baud = 57600." in doctor.output


def test_samples_that_come_at_another_rate_than_the_site_files_are_named(tmp_path):
    leds = [led | {"frequency_hz": 230 + 140 * n} for n, led in enumerate(paper_room()["led"])]
    board = {"port": str(tmp_path / "board"), "format": "samples", "window_s": 0.2}
    real, site = (
        write_site(tmp_path / str(rate_hz), led=leds, board=board | {"sample_rate_hz": rate_hz})
        for rate_hz in (2000, 4000)
    )
    with robot_of(real):
        words = findings(site, "note")["format"]
    rate_hz = re.match(r"About (\d+) samples come a second, but sample_rate_hz is 4000", words)[1]
    assert 1000 < int(rate_hz) < 3000


def test_the_flaws_of_the_real_captures_frequencies_are_named(tmp_path, processes, data):
    site = write_site(tmp_path, data / "capture" / "site.toml")
    processes.start("replay", "-c", site, "--raw", data / "capture" / "samples.txt")
    wait_until((tmp_path / "board").exists)
    failed = findings(site)
    assert list(failed) == ["frequencies", "broker"]
    assert re.search(r"3 × 215 Hz.*lies 5 Hz from L3 \(640 Hz\)", failed["frequencies"])
    assert re.search(r"9 × 865 Hz.*aliases onto L2 \(215 Hz\)", failed["frequencies"])
    assert "Set the LEDs and frequency_hz to" in failed["frequencies"]
