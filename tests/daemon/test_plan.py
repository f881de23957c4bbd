"""`vlpd plan`, and the other commands on lamps that share a frequency."""

import io
import tomllib

import numpy as np
import pytest

from tests.support.floors import L_SHAPE, warehouse
from tests.support.processes import vlpd
from tests.support.sites import paper_room, write_site
from vlp_daemon.commands.firmware import firmware
from vlp_daemon.commands.init import init
from vlp_daemon.commands.plan import plan
from vlp_daemon.commands.simulate import simulate
from vlp_daemon.site.file import load_site
from vlp_positioning.errors import InputError
from vlp_protocol.planner import find_flaws

L_FLOOR = {"x_m": [0, 8], "y_m": [0, 6], "outline_m": L_SHAPE.outline_m}


def said(text):
    return " ".join(line[2:] for line in text.splitlines() if line.startswith("#"))


def test_what_is_printed_for_a_bare_floor_completes_its_site_file(tmp_path):
    path = write_site(tmp_path, site=L_FLOOR, receiver={"height_m": 0.2}, led=None)
    done = vlpd("plan", "-c", path, "--ceiling", "2.8", "-o", tmp_path / "plan.png")
    assert done.returncode == 0, done.stderr
    path.write_text(path.read_text() + done.stdout, encoding="utf-8")
    site = load_site(path).site
    assert len(site.leds) == 8
    assert site.on_floor(site.lamps_m[:, :2], 0.25).all()
    assert set(site.lamps_m[:, 2]) == {2.8}
    plan_hz = {led.id: led.frequency_hz for led in site.leds}
    assert min(plan_hz.values()) >= 1250
    assert not find_flaws(plan_hz, 8000, 0.1)
    assert "Expect a median error of" in said(done.stdout)
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")


def test_given_lamps_stay_and_only_unsafe_frequencies_change(tmp_path, capsys):
    leds = paper_room()["led"]
    for given_hz, stay in ([1254, 1539, 1769, 2309], True), ([215, 520, 640, 865], False):
        tuned = [led | {"frequency_hz": hz} for led, hz in zip(leds, given_hz, strict=True)]
        plan(write_site(tmp_path, led=tuned), reflectance=0)
        printed = capsys.readouterr().out
        planned = tomllib.loads(printed)["led"]
        assert (planned == tuned) == stay
        assert min(led.pop("frequency_hz") for led in planned) >= 1250
        assert planned == leds
        assert ("another frequency" in said(printed)) != stay


def test_lamps_listed_as_one_led_are_shared_out_and_beating_is_foretold(tmp_path, capsys):
    places_m = [[x - 2.0, y - 2.0, 1.5] for x in range(0, 5, 2) for y in range(5)]
    plan(write_site(tmp_path, led=[{"id": "all", "positions_m": places_m}]), reflectance=0)
    printed = capsys.readouterr().out
    leds = tomllib.loads(printed)["led"]
    assert (
        sorted(at for led in leds for at in led.get("positions_m") or [led["position_m"]])
        == places_m
    )
    assert "15 lamps on 8 frequencies" in said(printed)
    assert "they beat" in said(printed)


@pytest.mark.parametrize("repeating", [False, True])
def test_a_given_sharing_stays_unless_places_look_alike(tmp_path, capsys, repeating):
    site = warehouse(7)
    leds = np.array([(3 * x + y) % 8 for x, y in site.lamps_m[:, :2] // 3])
    leds = leds if repeating else site.lamp_leds
    given = [{"id": f"L{n}", "positions_m": site.lamps_m[leds == n].tolist()} for n in range(8)]
    floor = {"x_m": site.x_m, "y_m": site.y_m}
    plan(
        write_site(
            tmp_path,
            site=floor,
            receiver={"noise_sd": None, "fov_deg": None, "height_m": 0.2},
            led=given,
        ),
        reflectance=0,
    )
    printed = capsys.readouterr().out
    places_m = [led["positions_m"] for led in tomllib.loads(printed)["led"]]
    assert (places_m != [led["positions_m"] for led in given]) == repeating
    assert ("another frequency or LED" in said(printed)) == repeating


def test_too_few_lamps_leave_blind_spots_that_are_drawn_and_named(capsys):
    plan(size="30x4", lamps=3, reflectance=0)
    printed = capsys.readouterr().out
    assert "XXXX" in printed
    assert "Blind spots:" in said(printed)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"size": "5"}, "such as 6x4.5"),
        ({"size": "5000x4000"}, "the limit"),
        ({"size": "400x400"}, "the limit is 5,000"),
        ({"size": "5x5", "lamps": 10**6}, "the limit is 5,000"),
        ({"size": "5x5", "ceiling": 0.1}, "above the photodiode"),
        ({"size": "5x5", "ceiling": 250}, "in metres"),
        ({"size": "5x5", "ceiling": float("nan")}, "in metres"),
        ({"size": "5x5", "reflectance": 80}, "from 0 to 1"),
    ],
)
def test_a_plan_that_cannot_be_made_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        plan(**options)


def test_a_site_of_shared_lamps_is_written_simulated_and_flashed(tmp_path, capsys):
    init(path := tmp_path / "site.toml", leds=6, lamps=14, size="9x7", simulated=True)
    site = load_site(path).site
    assert (len(site.leds), len(site.lamps_m)) == (6, 14)
    capsys.readouterr()
    surveys = []
    for beating in False, True:
        simulate(path, survey=6, beating=beating)
        surveys.append(
            np.genfromtxt(io.StringIO(capsys.readouterr().out), delimiter=",", names=True)
        )
    assert 0.6 < np.mean(surveys[1]["L1"] / surveys[0]["L1"]) < 0.95
    firmware(path)
    printed = capsys.readouterr()
    assert f"the {len(site.leds[0].places_m)} lamps of L1" in printed.out
    assert "beat" in printed.err


def test_a_simulated_survey_and_robot_keep_to_the_floor(request, tmp_path, capsys):
    path = request.config.rootpath / "tests/fixtures/site-v1-building.toml"
    simulate(path, survey=8)
    points_m = np.loadtxt(io.StringIO(capsys.readouterr().out), delimiter=",", skiprows=1)[:, :2]
    assert len(points_m) > 25
    assert load_site(path).site.is_free(points_m).all()
    with pytest.raises(InputError, match="outline_m"):
        simulate(write_site(tmp_path, site=L_FLOOR), at="6,5")
