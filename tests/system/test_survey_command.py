import re

import numpy as np
import pytest

from tests.support.processes import refusal, vlpd
from tests.support.rooms import grid_survey, write_table
from tests.support.sites import write_site
from vlp_calibration.mapfile import load_map
from vlp_calibration.store import SurveyStore
from vlp_daemon.site.file import load_site
from vlp_positioning.survey import Survey


def store_survey(site, survey, source="simulated"):
    site_file = load_site(site)
    with SurveyStore(site_file.state_dir) as store:
        store.add(site_file.site, survey, source)


def stored_bytes(site):
    return {path.name: path.read_bytes() for path in (site.parent / "state").iterdir()}


def test_export_then_import_gives_the_same_map_and_holds_no_formula(tmp_path):
    first, second = (write_site(tmp_path / n, site={"name": "<b>=1+1"}) for n in ("one", "two"))
    visits = [grid_survey(4, seed) for seed in range(3)]
    points_m = np.vstack([visit.points_m for visit in visits]) / 1.01
    table = write_table(tmp_path / "t.csv", points_m, np.vstack([visit.rss for visit in visits]))
    said = vlpd("survey", "import", table, "-c", first).stdout
    assert "16 points" in said
    assert str(first) in said

    exported = vlpd("survey", "export", "-c", first).stdout
    header, _, rows = exported.partition("\n")
    assert header == "x,y,z,L1,L2,L3,L4,L1_sd,L2_sd,L3_sd,L4_sd,frames"
    assert re.fullmatch(r"([-\d.e,]+,3\n){16}", rows)
    vlpd("survey", "import", "/dev/stdin", "-c", second, input=exported)

    maps = []
    for site in (first, second):
        vlpd("fit", "-c", site)
        maps.append(load_map(site.parent / "state", load_site(site).site))
    assert (maps[0].id, maps[0].survey_digest) == (maps[1].id, maps[1].survey_digest)


def test_an_earlier_survey_is_kept_and_can_be_used_again(tmp_path):
    site = write_site(tmp_path)
    store_survey(site, grid_survey(4), "[red]\x1b[2J.csv")
    survey = grid_survey(5)
    np.savetxt(tmp_path / "bare.txt", np.hstack([100 * survey.points_m, survey.rss]))
    columns = "x_cm,y_cm,L1,L2,L3,L4"
    vlpd("survey", "import", tmp_path / "bare.txt", "--columns", columns, "-c", site)
    assert vlpd("survey", "export", "-c", site).stdout.splitlines()[-1].startswith("2.0,2.0,-0.65,")

    assert str(site) in vlpd("survey", "use", 1, "-c", site).stdout
    _, one, two = vlpd("survey", "list", "-c", site).stdout.splitlines()
    assert re.fullmatch(r" +1  in use .* 16 +4  '\[red\]\\x1b\[2J.csv'", one)
    assert re.fullmatch(r" +2 +\d.* 25 +4  bare.txt", two)
    assert len(vlpd("survey", "export", 2, "-c", site).stdout.splitlines()) == 1 + 25


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("x,y,L1,L2,L4\n0,0,1,1,1\n", "no column for L3"),
        ("x,y,L1,L2,L3,L4\n" + "0,0,1,1,1,1\n1,1,1,1,1,1\n" * 20, "too few points: 2"),
        ("x,y,z,L1,L2,L3,L4\n0,0,0.85,1,1,1,1\n", "z is 0.85 m.*height_m of -0.65"),
    ],
    ids=["an LED lacking", "too few points", "a wrong z"],
)
def test_a_refused_table_gets_one_message_and_changes_nothing(tmp_path, table, cause):
    site = write_site(tmp_path)
    store_survey(site, grid_survey(4))
    before = stored_bytes(site)
    (tmp_path / "bad.csv").write_text(table)
    message = refusal("survey", "import", tmp_path / "bad.csv", "-c", site)
    assert re.fullmatch(f"vlpd: .*bad.csv.*{cause}.*\n", message)
    assert stored_bytes(site) == before


def test_a_survey_that_cannot_give_a_map_is_not_used_but_can_be_exported(tmp_path):
    site = write_site(tmp_path)
    store_survey(site, Survey.of([[0, 0]], [[1, 2, 3, 4]]))
    store_survey(site, grid_survey(4))
    before = stored_bytes(site)
    assert "too few points" in refusal("survey", "use", 1, "-c", site)
    write_site(tmp_path, receiver={"height_m": 0.1})
    assert "height_m" in refusal("survey", "use", 2, "-c", site)
    assert "\n0.0,0.0,-0.65,1.0,2.0,3.0,4.0," in vlpd("survey", "export", 1, "-c", site).stdout
    assert stored_bytes(site) == before


def test_with_no_survey_the_commands_say_so_and_create_nothing(tmp_path):
    site = write_site(tmp_path)
    assert "vlpd calibrate" in vlpd("survey", "list", "-c", site).stdout
    assert "vlpd calibrate" in refusal("survey", "export", "-c", site)
    assert "no survey 7" in refusal("survey", "use", 7, "-c", site)
    assert list(tmp_path.iterdir()) == [site]
