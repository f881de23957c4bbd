"""The lobby with its 774-point survey, made ready for the daemon as a user would."""

import os
import sys
from pathlib import Path

from tests.support.processes import vlpd
from tests.support.sites import write_site
from vlp_calibration.tables import read_table
from vlp_daemon.site.file import load_site


def prepare_lobby(folder, broker):
    """The site file, with a fitted map, `binary` frames and tracking; and the drive's RSS."""
    if not os.environ.get("VLPD_DATA"):
        sys.exit("Set VLPD_DATA to the folder that holds lobby/ (Glass, Alam, Legg, Noble, 2021).")
    lobby = Path(os.environ["VLPD_DATA"], "lobby")
    defaults = {"board": {"format": None}, "positioning": None}
    path = write_site(folder, lobby / "site.toml", broker, **defaults)
    vlpd("survey", "import", lobby / "survey-774.csv", "-c", path)
    vlpd("fit", "-c", path)
    site_file = load_site(path)
    return site_file, read_table(lobby / "drive.csv", site_file.site).rss
