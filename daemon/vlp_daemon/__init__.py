"""The vlpd daemon and its command line. For scripts, it loads a site file."""

import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from vlp_daemon.site.file import SiteFile

__all__ = ["load_site"]


def load_site(path: str | os.PathLike[str] | None = None) -> "SiteFile":
    """Read `path`, or else $VLPD_CONFIG, ./site.toml or /etc/vlpd/site.toml.

    The result has `site`, `settings` and `state_dir`. A wrong file raises `InputError`.
    """
    # Imported late: the command line must limit numpy's threads before numpy loads.
    from vlp_daemon.site import file as site_file

    return site_file.load_site(path)
