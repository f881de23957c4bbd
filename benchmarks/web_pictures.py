"""Takes the manual's pictures of the pages, from the demo and a practice drive.

python benchmarks/web_pictures.py
"""

import io
import re
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from PIL import Image
from playwright.sync_api import expect

from benchmarks.showing import PICTURES
from tests.support.browsers import PHONE, address_of, chromium, device
from tests.support.processes import Processes

DESK = {"viewport": {"width": 1180, "height": 620}, "device_scale_factor": 1.5}
GAP_PX = 24
PATIENCE_MS = 300_000


def picture_of(page):
    return Image.open(io.BytesIO(page.screenshot())).convert("RGB")


def save(picture, name):
    picture.quantize(dither=Image.Dither.NONE).save(PICTURES / name, optimize=True)


def live_plan(browser, url):
    with device(browser, **DESK) as context:
        page = context.new_page()
        page.goto(url)
        expect(page.locator("#robots")).to_contain_text("No board", timeout=PATIENCE_MS)
        story = re.compile("Locating.*Rejected lamps.*Coasting", re.S)
        expect(page.locator("#robots")).to_contain_text(story, timeout=PATIENCE_MS)
        page.wait_for_timeout(1500)
        return picture_of(page)


def walk(context, url):
    page = context.new_page()
    page.goto(f"{url}practice/")
    pictures = []
    while not page.locator("#findings").is_visible():
        if page.locator("#eyebrow").text_content().startswith("Point 10 ") and not pictures:
            expect(page.get_by_role("button", name="Record")).to_be_enabled()
            pictures.append(picture_of(page))
        if page.get_by_role("button", name="Record", disabled=False).count():
            page.get_by_role("button", name="Record").dispatch_event("click")
        page.wait_for_timeout(300)
    expect(page.locator("#scale")).to_be_visible()
    expect(page.get_by_role("button", name="Accept")).to_be_enabled()
    return [*pictures, picture_of(page)]


def drive(context, url):
    page = context.new_page()
    page.emulate_media(color_scheme="dark")
    page.goto(url)
    expect(page.locator("#progress-words")).to_contain_text(re.compile(r" [5-8]\d%"))
    return picture_of(page)


def side_by_side(pictures):
    width, height = pictures[0].size
    sheet = Image.new(
        "RGB", (len(pictures) * (width + GAP_PX) + GAP_PX, height + 2 * GAP_PX), "#ccd"
    )
    for index, picture in enumerate(pictures):
        sheet.paste(picture, (GAP_PX + index * (width + GAP_PX), GAP_PX))
    return sheet


def main():
    with (
        tempfile.TemporaryDirectory() as folder,
        Processes(Path(folder)) as processes,
        chromium() as browser,
        device(browser, **PHONE, device_scale_factor=1.25) as phone,
    ):
        demo = processes.start("demo", "--web", "--port", 0)
        save(live_plan(browser, address_of(demo)), "web.png")
        walking, reviewing = walk(phone, address_of(demo))
        demo.stop()
        practice = ("calibrate", "--web", "--drive", "--practice", "--port", 0)
        calibration = processes.start(*practice, cwd=folder)
        driving = drive(phone, address_of(calibration))
        calibration.stop()
        save(side_by_side([walking, driving, reviewing]), "web-phone.png")


if __name__ == "__main__":
    main()
