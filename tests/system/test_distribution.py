"""The project as a user installs it: into a new environment, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import time
from itertools import groupby, pairwise
from pathlib import Path

import pytest

from tests.support.browsers import address_of, fetch
from tests.support.processes import Processes, need, wait_until
from tests.support.rooms import grid_survey, write_table
from tests.support.sites import write_site


def run(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def as_wheel(source):
    run(sys.executable, "-m", "build", "--no-isolation", cwd=source)
    return f"vlpd[demo] @ {next(source.glob('dist/*.whl')).as_uri()}"


def as_git_url(source):
    git = [need("git"), "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "All"]):
        run(*git, *step, cwd=source)
    return f"vlpd[demo] @ git+file://localhost{source}"


@pytest.mark.timeout(900)
@pytest.mark.parametrize("package", [as_wheel, as_git_url])
def test_installed_copy_imports_fits_locates_and_runs_the_demo(request, tmp_path, package):
    source, home = tmp_path / "source", tmp_path / "home"
    ignored = shutil.ignore_patterns(".*", "__pycache__", "dist", "build")
    shutil.copytree(request.config.rootpath, source, ignore=ignored)
    requirement = package(source)
    run(sys.executable, "-m", "venv", "--without-pip", home / "venv", cwd=tmp_path)
    pip = [sys.executable, "-m", "pip", "--python", home / "venv/bin/python"]
    run(*pip, "install", "--no-compile", requirement, cwd=home)
    shutil.rmtree(source)

    survey, check = grid_survey(per_side=8), grid_survey(per_side=5, seed=2)
    write_site(home)
    write_table(home / "survey.csv", survey.points_m, survey.rss)
    write_table(home / "check.csv", check.points_m, check.rss)
    installed = home / "venv/bin/vlpd"
    run(installed, "survey", "import", "survey.csv", cwd=home)
    run(installed, "fit", cwd=home)
    assert len(run(installed, "locate", "check.csv", cwd=home).splitlines()) == 26
    assert (
        json.loads(run(installed, "evaluate", "check.csv", "--json", cwd=home))["median_m"] < 0.05
    )
    assert "median" in run(installed, "demo", cwd=home).lower()
    if package is as_wheel:
        check_the_pages(installed, home, request.config.rootpath / "daemon/vlp_daemon/web/static")


def check_the_pages(installed, home, static):
    with Processes(home) as processes:
        options = {"program": [installed], "cwd": home, "env": os.environ | {"TMPDIR": str(home)}}
        demo = processes.start("demo", "--web", "--port", 0, **options)
        url = address_of(demo)
        for path in filter(Path.is_file, static.rglob("*")):
            assert fetch(url, f"/static/{path.relative_to(static)}").body == path.read_bytes()

        def robots_with_a_heading():
            time.sleep(0.2)
            robots = fetch(url, "/api/news").json["robots"]
            return {each["name"] for each in robots if each.get("pose", {}).get("heading")}

        def longest_unbroken_trail():
            trail = fetch(url, "/api/news").json["robots"][0].get("trail", [])
            steady = [older[0] - newer[0] < 1 for older, newer in pairwise(trail)]
            return max(
                (len(list(run)) for is_steady, run in groupby(steady) if is_steady), default=0
            )

        wait_until(lambda: robots_with_a_heading() == {"rover", "tug", "cart"}, "the demo's fleet")
        wait_until(lambda: time.sleep(0.2) or longest_unbroken_trail() > 8, "a steady stream")
        assert fetch(url, "/api/layer?lamp=L1").status == fetch(url, "/practice/").status == 200
        assert fetch(url, "/practice/api/view").json["state"] == "walking"
        assert demo.stop() == 0 and not list(home.glob("vlpd-*"))
