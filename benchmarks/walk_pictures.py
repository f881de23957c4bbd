"""Takes the pictures in docs/calibration.md: the real commands, in a simulated room.

python benchmarks/walk_pictures.py
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib.font_manager import FontProperties, findfont
from PIL import Image, ImageDraw, ImageFont

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

from tests.support.broker import Mosquitto  # noqa: E402
from tests.support.processes import Processes, need, vlpd  # noqa: E402
from tests.support.sites import write_site  # noqa: E402
from tests.support.walks import HASTY_VLPD, PlayedBoard, Terminal  # noqa: E402
from vlp_daemon.site.file import load_site  # noqa: E402
from vlp_simulation.room import Room  # noqa: E402

PICTURES = ROOT / "docs/pictures"
CELL_WIDTH, CELL_HEIGHT = 12, 23
COLOURS = {
    "brightblack": "#707880",
    "brown": "#e5c07b",
    "cyan": "#56b6c2",
    "green": "#98c379",
    "magenta": "#d68fee",
    "red": "#f0717a",
}
LAMPS_M = [(1.0, 1.0), (3.1, 0.9), (5.0, 1.2), (1.2, 3.9), (2.9, 3.7), (4.9, 4.0)]


def save(terminal, name):
    fonts = [
        ImageFont.truetype(findfont(FontProperties(family=["DejaVu Sans Mono"], weight=weight)), 20)
        for weight in ("normal", "bold")
    ]
    screen = terminal.screen
    size = (screen.columns + 2) * CELL_WIDTH, (screen.lines + 1) * CELL_HEIGHT
    picture = Image.new("RGB", size, "#1b1e23")
    pen = ImageDraw.Draw(picture)
    for row in range(screen.lines):
        for column, cell in screen.buffer[row].items():
            corner = (column + 1) * CELL_WIDTH, (row + 0.5) * CELL_HEIGHT
            pen.text(corner, cell.data, COLOURS.get(cell.fg, "#dcdfe4"), fonts[cell.bold])
    picture.save(PICTURES / f"calibrate-{name}.png", optimize=True)


def walk(terminal, board, room):
    def stand_at(x_m, y_m):
        light = room.mean_rss([(x_m, y_m)])[0]
        board.rss = lambda _: room.read(light)

    for number in range(1, 26):
        place = re.search(r"of 25: \((\S+), (\S+)\)", terminal.wait_for(f"Point {number} of 25"))
        if number == 4:
            terminal.press("s")
            continue
        if number == 13:  # Forget to move.
            terminal.press("\r")
            terminal.wait_for("not moved")
            save(terminal, "walk")
        slip_m = 0.7 if number == 17 else 0.0  # Misread the tape.
        stand_at(float(place[1]) + slip_m, float(place[2]))
        terminal.press("\r")
    terminal.wait_for("[a]ccept")
    save(terminal, "review")
    terminal.press("a")
    terminal.wait_for("now in use")


def photograph_report(path):
    page = path.with_name("report.html")
    vlpd("report", "-c", path, "-o", page)
    flags = "--headless --no-sandbox --disable-gpu --hide-scrollbars --window-size=1120,770"
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    files = [f"--user-data-dir={path.parent}/chromium", f"--screenshot={PICTURES}/report.png"]
    command = [need("chromium"), *flags.split(), *offline, *files, page.as_uri()]
    subprocess.run(command, capture_output=True, check=True)


def main():
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        path = write_site(
            Path(folder),
            broker=broker,
            site={"name": "workshop", "x_m": [0, 6], "y_m": [0, 5]},
            receiver={"height_m": 0.2, "area_cm2": None, "noise_sd": 2.0},
            led=[{"id": f"L{n}", "position_m": [*at, 2.6]} for n, at in enumerate(LAMPS_M, 1)],
        )
        site_file = load_site(path)
        room = Room(site_file.site)
        with (
            PlayedBoard(site_file.boards[0], room.measure((0.3, 0.3))) as board,
            Terminal("calibrate", "-c", path, "--grid", "5x5", program=HASTY_VLPD) as terminal,
        ):
            walk(terminal, board, room)
        photograph_report(path)
        with (
            Processes(Path(folder)) as processes,
            Terminal("calibrate", "--drive", "-c", path) as terminal,
        ):
            terminal.wait_for("0 m driven")
            processes.start("simulate", "-c", path, "--path", "sweep", "--speed", 0.8)
            terminal.wait_for("16 m driven")
            save(terminal, "drive")


if __name__ == "__main__":
    main()
