"""`vlpd web` in Chromium, with a real Mosquitto."""

import json
import re
import threading
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from tests.support.browsers import LAPTOP, address_of, device, pose, status
from tests.support.processes import wait_until
from tests.support.rooms import grid_survey
from tests.support.sites import write_site
from vlp_calibration.fitting import fit
from vlp_calibration.store import SurveyStore
from vlp_daemon.mqtt.payloads import OFFLINE
from vlp_daemon.site.file import load_site
from vlp_daemon.site.state import install_map

MARKUP = "<img src=x onerror=alert(1)><b>&amp;"
# The red, green, blue and opacity at a place of the site, so many milliseconds from now.
PIXEL = """async ([canvas, place, afterMs]) => {
  const { plan } = await import("/static/live/main.js");
  await new Promise((resolve) => setTimeout(resolve, afterMs));
  await new Promise(requestAnimationFrame);
  const context = document.getElementById(canvas).getContext("2d");
  return [...context.getImageData(...plan.view.toScreen(place), 1, 1).data];
}"""
VIEW = """async () => {
  const { view } = (await import("/static/live/main.js")).plan;
  return [view.pxPerM, ...view.centre];
}"""


@pytest.fixture
def page(browser):
    with device(browser, **LAPTOP) as context:
        yield context.new_page()


@pytest.fixture
def poses(mosquitto):
    """Each robot's pose in this dict is published ten times a second."""
    newest, stopping, client = {}, threading.Event(), mosquitto.subscribe("none")

    def publish():
        while not stopping.wait(0.1):
            for name, each in list(newest.items()):
                client.client.publish(f"vlp/{name}/pose", json.dumps(each))

    thread = threading.Thread(target=publish)
    thread.start()
    yield newest
    stopping.set()
    thread.join()


def pixel(page, place_m, canvas="moving", after_ms=0):
    return page.evaluate(PIXEL, [canvas, place_m, after_ms])


def is_coloured(rgba):
    return rgba[3] > 0 and max(rgba[:3]) - min(rgba[:3]) > 60


def card(page, name):
    return page.locator(".card", has=page.get_by_text(name, exact=True))


def test_robots_are_drawn_and_explained_through_silence_and_restarts(
    tmp_path, mosquitto, processes, page, poses
):
    site, robot = write_site(tmp_path, broker=mosquitto), mosquitto.subscribe("none")
    robot.publish("vlp/ghost/status", status(), retain=True)
    web = processes.start("web", "-c", site, "--port", 0)
    page.goto(url := address_of(web))
    expect(card(page, "ghost")).to_contain_text("Silent")
    robot.publish("vlp/cart/status", status("no-board", "Plug the board in."))
    expect(card(page, "cart")).to_contain_text(re.compile("No board.*Plug the board in", re.S))

    slanted = [[0.05, 0.045], [0.045, 0.05]]  # Its 95% ellipse is 0.75 m by 0.17 m.
    poses["rover"] = pose(1.0, -1.0, heading=1.5708, cov=slanted, leds_rejected=["L3"])
    poses["tug"] = pose(-1.0, 1.0, fix="degraded", coasting=True)
    expect(card(page, "rover")).to_contain_text("(1.00, -1.00) ± 76 cm · 90°")
    expect(card(page, "rover")).to_contain_text("Rejected lamps: L3")
    expect(card(page, "tug")).to_contain_text("Coasting")
    wait_until(lambda: is_coloured(pixel(page, (1.5, -0.5))), "the ellipse")
    assert pixel(page, (1.58, -0.42))[3] == pixel(page, (0.85, -0.85))[3] == 0
    wait_until(lambda: pixel(page, (1.0, -0.84))[3] == 255, "an arrow that points along +y")
    assert pixel(page, (1.0, -1.16))[3] < 255

    poses["rover"] = pose(1.0, 1.0)
    expect(card(page, "rover")).to_contain_text("(1.00, 1.00)")
    wait_until(lambda: is_coloured(pixel(page, (1.0, 1.0))), "the robot")
    del poses["rover"]
    assert not is_coloured(pixel(page, (1.0, 1.0), after_ms=2000))
    assert "Silent" in card(page, "rover").inner_text()
    robot.publish("vlp/rover/status", OFFLINE)
    expect(card(page, "rover")).to_contain_text("Offline")

    mosquitto.stop()
    expect(page.get_by_role("alert")).to_contain_text("Cannot reach the broker")
    expect(card(page, "tug")).to_contain_text("Silent")
    mosquitto.start()
    expect(card(page, "tug")).to_contain_text("Coasting")
    expect(page.get_by_role("alert")).to_be_hidden()

    assert web.stop() == 0
    expect(page.get_by_role("alert")).to_contain_text("No connection to vlpd")
    expect(card(page, "tug")).to_contain_text("Silent")
    processes.start("web", "-c", site, "--port", urlsplit(url).port)
    expect(card(page, "tug")).to_contain_text("Coasting")


def test_markup_stays_text_and_the_keyboard_reaches_everything(
    tmp_path, mosquitto, processes, page, poses
):
    site = write_site(tmp_path, broker=mosquitto, site={"name": MARKUP, "frame": f"{MARKUP}1"})
    page.goto(address_of(processes.start("web", "-c", site, "--port", 0)))
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    poses[MARKUP] = pose(2.0, 2.0, frame=f"{MARKUP}2", leds_rejected=[f"{MARKUP}3"])
    said = status(MARKUP, f"{MARKUP}4")
    robot = mosquitto.subscribe("none")
    wait_until(
        lambda: (
            robot.publish(f"vlp/{MARKUP}/status", said)
            or card(page, MARKUP).inner_text().count(MARKUP) == 5
        )
    )
    assert page.title().startswith(MARKUP) and page.locator("b, img[src=x]").count() == 0

    def press(*keys):
        for key in keys:
            page.keyboard.press(key)

    press("Tab", "Enter")
    wait_until(lambda: max(pixel(page, (0.1, 0.1), "still")[:3]) < 80, "a dark floor")
    press("Enter", "Tab", "ArrowRight")
    expect(page.locator("#no-layer")).to_contain_text("There is no map")

    site_file, survey = load_site(site), grid_survey(per_side=4)
    with SurveyStore(site_file.state_dir) as store:
        survey_id = store.add(site_file.site, survey, "grid")
    install_map(site_file, fit(site_file.site, survey, site_file.settings), survey_id, survey)
    expect(page.locator("#scale")).to_contain_text("L1, in % of its brightest")
    assert is_coloured(pixel(page, (-1.4, -1.4), "still"))
    assert not is_coloured(pixel(page, (1.9, 2.1), "still"))
    press("ArrowRight")
    expect(page.locator("#scale")).to_contain_text("Median error")
    point_m = survey.points_m[5].tolist()
    before = pixel(page, point_m, "still")
    press("Tab", "Space")
    wait_until(lambda: pixel(page, point_m, "still") != before, "the survey's points")

    fitted = page.evaluate(VIEW)
    press("Tab", "+", "+", "+", "ArrowLeft")
    px_per_m, x_m, _ = page.evaluate(VIEW)
    assert px_per_m == pytest.approx(fitted[0] * 1.5**3) and x_m < fitted[1]
    press("Tab", "Tab", "Tab", "Tab", "Enter")
    wait_until(lambda: page.evaluate(VIEW)[1:] == pytest.approx([2, 2]), "the robot in the middle")
    page.mouse.move(300, 300)
    page.mouse.down()
    page.mouse.move(400, 300)
    page.mouse.up()
    assert page.evaluate(VIEW)[1] == pytest.approx(2 - 100 / px_per_m)
    press("0")
    assert page.evaluate(VIEW) == fitted
