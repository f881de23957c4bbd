"""`vlpd calibrate --web` in Chromium at a phone's size, with real processes."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.browsers import PHONE, address_of, device
from tests.support.processes import wait_until
from tests.support.rooms import errors_m
from tests.support.sites import write_site
from tests.support.walks import HASTY_VLPD, SMALL_ROOM
from vlp_calibration.store import SurveyStore
from vlp_daemon.site.file import load_site
from vlp_simulation.board import SimulatedBoard
from vlp_simulation.robot import SimulatedRobot
from vlp_simulation.room import Room

MARKUP = "<img src=x onerror=alert(1)><b>&amp;"
SWEEP = ("--path", "sweep", "--speed", 1.5, "--rate", 30, "--odometry-rate", 30, "--slips", 0)
# Not the usual loopback address, so the page needs its token.
WEB = ("--web", "--host", "127.0.0.2", "--port", 0)
# The share of the plan that has the colour of a floor that is covered.
COVERED = """() => {
  const canvas = document.getElementById("still");
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const pixels = new Uint32Array(data.buffer);
  return pixels.filter((pixel) => pixel === 0xffecf6e6).length / pixels.length;
}"""


@pytest.fixture
def phone(browser):
    with device(browser, **PHONE) as context:
        yield context


def button(page, name):
    return page.get_by_role("button", name=name).first


def tap(page, name, saying):
    """Again if the page asks for it, as on a machine so busy that a tap comes too late."""
    answer, late = page.locator("#answer"), re.compile("too late|no answer")
    for _ in range(5):
        button(page, name).tap()
        expect(page.get_by_text(saying).or_(answer.filter(has_text=late)).first).to_be_visible()
        if not late.search(answer.text_content()):
            return
    raise AssertionError(answer.text_content())


def mark(page, number):
    """Where the page says to go."""
    expect(page.locator("#eyebrow")).to_have_text(re.compile(f"oint {number} of 25"))
    return tuple(map(float, re.findall(r"-?[\d.]+", page.locator("#title").inner_text())))


def median_error_m(site, mosquitto, processes, place_m):
    subscriber = mosquitto.subscribe("vlp/rover/pose")
    processes.start("run", "-c", site)
    wait_until(lambda: len(subscriber.poses) >= 10, "poses")
    return np.median(errors_m(subscriber.poses, place_m))


def test_a_whole_walk_with_mishaps_gives_a_map_that_locates(tmp_path, mosquitto, processes, phone):
    site = write_site(tmp_path, broker=mosquitto, site={"name": MARKUP}, board={"id": MARKUP})
    site_file = load_site(site)
    board = SimulatedBoard(site_file.boards[0].port, site_file.boards[0].stream)
    process = processes.start("calibrate", "-c", site, *WEB, program=HASTY_VLPD)
    page = phone.new_page()
    page.goto(url := address_of(process))
    expect(page.locator("#trouble")).to_contain_text("Plug the board in")

    def record(number, off_m=0.0):
        x_m, y_m = mark(page, number)
        robot.move_to((x_m + off_m, y_m))
        for _ in range(3):  # Noise, or a busy machine, can have a sound point refused.
            tap(page, "Record", re.compile(f"Stored point {number} at|Refused"))
            if page.get_by_text(f"Stored point {number} at").count():
                return
        raise AssertionError(page.locator("#answer").text_content())

    with SimulatedRobot(Room(site_file.site), [board], rate_hz=60) as robot:
        expect(page.locator("#answer")).to_contain_text(f"board {MARKUP} on the mark")
        record(1)
        expect(page.locator("#bars li")).to_have_count(4)
        expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
        assert page.locator("b, img[src=x]").count() == 0
        box = button(page, "Record").bounding_box()
        assert box["height"] >= 64 and box["width"] > 340 and box["y"] + box["height"] < 664

        tap(page, "Record", "Refused: The robot was not moved")
        tap(page, "Skip", "Skipped point 2")
        tap(page, "Undo", "Undid the skip of point 2")
        record(2, off_m=0.6)
        tap(page, "Undo", "Undid the reading of point 2")
        record(2)

        robot.move_to(mark(page, 3))
        with page.expect_response("**/api/tap"):
            button(page, "Record").tap()
        page.reload()  # while it measures
        record(4)

        phone.set_offline(True)
        expect(page.get_by_role("alert")).to_contain_text("No connection")
        expect(button(page, "Record")).to_be_disabled()
        phone.set_offline(False)

        second = phone.new_page()
        second.goto(url)
        mark(second, 5)
        second.route("**/api/view*", lambda _: None)  # From now on this tab lags behind.
        record(5)
        button(second, "Skip").dispatch_event("click")
        expect(
            second.get_by_text(re.compile("another tab was first|No connection"))
        ).to_be_visible()
        second.close()

        for number in range(6, 26):
            record(number, off_m=0.9 if number == 13 else 0.0)
        expect(page.locator("#findings li").first).to_contain_text("Point 13")
        tap(page, "Retake", "Retake point 13")
        record(13)
        expect(page.locator("#title")).to_have_text("The map is good.")
        tap(page, "Accept this map", "The map is in use")
        assert process.wait(30) == 0 and "Survey 1 (25 points) and its map" in process.output
        with SurveyStore(site_file.state_dir, read_only=True) as store:
            kinds = [step.kind for step in store.ledger(1, site_file.site).steps]
        assert [kinds.count(kind) for kind in ("record", "skip", "undo")] == [27, 1, 2]

        robot.move_to((0.6, -0.4))
        assert median_error_m(site, mosquitto, processes, (0.6, -0.4)) < 0.1


def test_a_whole_drive_with_mishaps_gives_a_map_that_locates(tmp_path, mosquitto, processes, phone):
    site = write_site(tmp_path, broker=mosquitto, **SMALL_ROOM)
    process = processes.start("calibrate", "--drive", "-c", site, *WEB)
    page = phone.new_page()
    page.goto(address_of(process))
    tap(page, "Finish early", "Refused: Nothing is recorded yet")
    assert page.evaluate(COVERED) == 0

    robot = processes.start("simulate", "-c", site, *SWEEP)
    expect(page.locator("#title")).to_contain_text("Drive towards")
    early = wait_until(lambda: page.evaluate(COVERED), "a part of the floor to be covered")
    page.reload()
    expect(page.locator("#title")).to_have_text("That is enough.")
    wait_until(lambda: page.evaluate(COVERED) > 1.2 * early, "more of the floor to be covered")
    robot.stop()
    tap(page, "Make the map", "Expect half of all fixes")
    tap(page, "Drive on", "it is recorded again")
    tap(page, "Make the map", "Expect half of all fixes")
    expect(page.locator("#findings")).to_contain_text("wheels")
    tap(page, "Accept this map", re.compile("The map is in use|Accept once more"))
    if page.get_by_text("Accept once more").count():
        tap(page, "Accept all the same", "The map is in use")
    assert process.wait(30) == 0 and "Survey 1 (a drive) and its map" in process.output

    processes.start("simulate", "-c", site, "--at", "0.6,-0.4")
    assert median_error_m(site, mosquitto, processes, (0.6, -0.4)) < 0.1


def test_practice_by_keyboard_with_a_double_tap_a_correction_and_an_abort(
    tmp_path, processes, phone
):
    process = processes.start("calibrate", "--practice", *WEB, program=HASTY_VLPD, cwd=tmp_path)
    page = phone.new_page()
    page.goto(address_of(process))
    mark(page, 1)
    # The second tap comes once the first has been answered, with the page's clocks held meanwhile.
    expect(button(page, "Skip")).to_be_enabled()
    button(page, "Skip").evaluate("""async (skip) => {
      const [clocks, held] = [[performance.now, Date.now], [performance.now(), Date.now()]];
      [performance.now, Date.now] = held.map((ms) => () => ms);
      skip.click();
      const pause = () => new Promise((resolve) => setTimeout(resolve, 100));
      while (!document.body.innerText.includes("Skipped point 1")) await pause();
      await pause();
      skip.click();
      [performance.now, Date.now] = clocks;
    }""")
    expect(button(page, "Skip")).to_be_enabled()
    assert page.locator("#eyebrow").inner_text() == "Point 2 of 25"

    button(page, "More…").press("Enter")
    page.keyboard.press("Enter")
    page.get_by_label("x in metres").fill("far")
    button(page, "Correct its place").press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("Give x and y in metres")
    page.get_by_label("x in metres").fill("-1,5")
    tap(page, "Correct its place", "Point 2 is now at (-1.5, -2.2)")
    expect(button(page, "Record")).to_be_enabled()
    button(page, "Record").press("Enter")
    expect(page.locator("#answer")).to_contain_text("Stored point 2 at (-1.5, -2.2)")
    expect(button(page, "Record")).to_be_focused()

    button(page, "More…").tap()
    button(page, "Abort").tap()
    tap(page, "Stop", "Nothing was kept")
    assert process.wait(30) == 0 and not (tmp_path / "state").exists()
