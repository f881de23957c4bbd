import colorsys
import io
import json
import os
import re
import subprocess
import sys
from html import unescape

import numpy as np
import pytest
from matplotlib.image import imread

from tests.support.processes import need, refusal, vlpd
from tests.support.rooms import give_map, grid_survey
from tests.support.sites import write_site
from vlp_calibration.assessment import Assessment
from vlp_calibration.fitting import fit
from vlp_calibration.report import page, pictures
from vlp_calibration.review import Review
from vlp_calibration.store import SurveyStore
from vlp_calibration.stored_walk import StoredWalk
from vlp_calibration.walk.ledger import Ledger, Step, steps_of
from vlp_daemon.site.file import load_site
from vlp_daemon.site.state import install_map
from vlp_positioning.survey import Survey
from vlp_simulation.room import Room
from vlp_simulation.rooms import paper_site

NAME = "<b>=1+1 {style} $x^$ Büro"

# The report allows no script, so another page opens it in a frame and says what was drawn.
ONLOOKER = """<iframe src="report.html" width="{width}" height="800" onload="
    const page = this.contentDocument, all = (what) => [...page.querySelectorAll(what)];
    document.querySelector('pre').textContent = JSON.stringify({{
        title: page.title,
        heading: page.querySelector('h1').innerText,
        bold: all('b').length,
        drawn: all('img').filter((image) => image.naturalWidth > 300).map((image) => image.alt),
        rows: all('tbody tr').length,
        spills: page.documentElement.scrollWidth > page.documentElement.clientWidth,
    }})"></iframe><pre></pre>"""


def words_of(report):
    return unescape(re.sub(r"<[^>]*>", "", report.read_text(encoding="utf-8")))


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Of a walk that skipped point 3, entered point 8 a metre off, and took a check point.

    A later survey is in use.
    """
    folder = tmp_path_factory.mktemp("report")
    site_file = load_site(write_site(folder, site={"name": NAME}))
    site, survey = site_file.site, grid_survey(6)
    survey.points_m[7] += (1.0, 0.3)
    checked = Survey.of([(0.4, 0.9)], Room(site).measure([(0.4, 0.9)]))
    ledger = Ledger(
        [
            *steps_of(survey, site.receiver.height_m),
            Step("skip", 2, tuple(survey.points_m[2])),
            Step("plan-check", 36, (0.4, 0.9)),
            *steps_of(checked, site.receiver.height_m, first_stop=36),
        ]
    )
    with SurveyStore(site_file.state_dir) as store:
        StoredWalk(store, site, ledger).accept()
        install_map(site_file, fit(site, store.load(1)), 1, store.load(1))
        store.add(site, grid_survey(4), "second")
    vlpd("report", "-c", site_file.path, cwd=folder, env=os.environ | {"LC_ALL": "C"})
    return folder / "report.html"


def test_the_report_gives_a_verdict_on_the_survey_behind_the_map(report):
    words = words_of(report)
    assert "1 point disagrees with its neighbours" in words
    assert "Point 8 at" in words and '<tr class="suspect"><td>8<' in report.read_text("utf-8")
    assert "35 survey points" in words and "Skipped: point 3." in words
    assert float(re.search(r"kept out of the fit: ([\d.]+) cm at 37", words)[1]) < 10
    assert "The map is stale" in words


@pytest.mark.parametrize(
    ("error_m", "grade", "hue_deg"), [(0.05, "good", 205), (0.3, "fair", 43), (0.8, "poor", 0)]
)
def test_the_colours_agree_with_the_verdict(error_m, grade, hue_deg):
    site = paper_site()
    assessment = Assessment(Review((), (), (), "", grade), (), {}, (), ())
    assert f'class="verdict {grade}"' in page._verdict(assessment, [], ["a note"])
    assert 'class="verdict good"' not in page._verdict(assessment, ["a warning"], [])
    errors_m = np.full(len(pictures.cell_centres(site)), error_m)
    picture = imread(io.BytesIO(pictures.expected_error(site, None, errors_m)))
    middle = picture[len(picture) // 2, picture.shape[1] // 2, :3]
    assert 360 * colorsys.rgb_to_hsv(*middle)[0] == pytest.approx(hue_deg, abs=10)


def test_the_report_is_self_contained_and_the_site_name_stays_text(report):
    html = report.read_text(encoding="utf-8")
    assert {link[:15] for link in re.findall(r'(?:src|href)="([^"]*)', html)} == {"data:image/png;"}
    assert not re.search(r"<b>|<script|url\(|@import", html)
    assert NAME in words_of(report)


@pytest.mark.parametrize("width", [1200, 360])
def test_chromium_draws_the_whole_report(report, tmp_path, width):
    onlooker = report.with_name("onlooker.html")
    onlooker.write_text(ONLOOKER.format(width=width))
    flags = "--headless --no-sandbox --disable-gpu --allow-file-access-from-files --dump-dom"
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command = [need("chromium"), *flags.split(), *offline, f"--user-data-dir={tmp_path}"]
    shown = subprocess.run([*command, onlooker.as_uri()], capture_output=True, timeout=240)
    seen = json.loads(unescape(re.search("<pre>(.*)</pre>", shown.stdout.decode())[1]))
    lights = [f"Light map of L{number}" for number in range(1, 5)]
    assert seen == {
        "title": f"{NAME}: light map report",
        "heading": NAME,
        "bold": 0,
        "drawn": ["Floor plan", "Expected error", *lights, "Error at each survey point"],
        "rows": 35,
        "spills": False,
    }


def test_a_map_whose_survey_is_gone_is_still_drawn(tmp_path):
    site = give_map(write_site(tmp_path))
    (tmp_path / "state/surveys.sqlite").unlink()
    vlpd("report", "-c", site, "-o", tmp_path / "r.html")
    assert "has no survey 1" in words_of(tmp_path / "r.html")
    assert (tmp_path / "r.html").read_text(encoding="utf-8").count("<img") == 6


def test_a_report_needs_a_map_and_never_replaces_another_kind_of_file(tmp_path):
    site = write_site(tmp_path)
    before = site.read_bytes()
    assert "no map" in refusal("report", "-c", site, cwd=tmp_path)
    assert "is not a page" in refusal("report", "-c", site, "-o", site)
    assert "folder that exists" in refusal("report", "-c", site, "-o", tmp_path / "no/r.html")
    assert list(tmp_path.iterdir()) == [site]
    assert site.read_bytes() == before


def test_without_matplotlib_the_message_says_what_to_install():
    script = "import sys; sys.modules['matplotlib'] = None; import vlp_daemon.cli as c; c.main()"
    done = subprocess.run([sys.executable, "-c", script, "report"], capture_output=True, text=True)
    assert done.returncode == 1
    assert re.fullmatch(r"vlpd: .*matplotlib.*pip install '.\[report\]'\n", done.stderr)
