"""Options that several commands share."""

import re
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from vlp_positioning.errors import InputError

SiteOption = Annotated[
    Path | None,
    typer.Option(
        "--config",
        "-c",
        metavar="FILE",
        help="The site file. Default: $VLPD_CONFIG, ./site.toml, then /etc/vlpd/site.toml.",
    ),
]
ColumnsOption = Annotated[
    str | None,
    typer.Option(
        "--columns",
        metavar="x,y,L1,...",
        help="Names the leading columns of a table that has no header.",
    ),
]


def parse_size(size: str) -> tuple[float, float]:
    found = re.fullmatch(r"(\d+\.?\d*)\s*[xX×]\s*(\d+\.?\d*)", size.strip().replace(",", "."))
    if not found or not float(found[1]) or not float(found[2]):
        raise InputError(f"--size is {size!r}. Give the room's sides in metres, such as 6x4.5.")
    return float(found[1]), float(found[2])


def need_matplotlib(what: str) -> None:
    if find_spec("matplotlib") is None:
        raise InputError(
            f"{what} needs matplotlib, which is not installed. In your clone of vlpd, run: "
            "pip install '.[report]'"
        )


def split_columns(columns: str | None) -> list[str] | None:
    return None if columns is None else [name.strip() for name in columns.split(",")]
