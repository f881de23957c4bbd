"""The `vlpd` command: picks the subcommand, and turns bad input into one message."""

import io
import os
import signal
import sys
from typing import Annotated

import typer

from vlp_daemon.commands.registry import COMMANDS
from vlp_daemon.logs import as_text, start_logging
from vlp_daemon.version import __version__


def _print_version(asked: bool) -> None:
    if asked:
        print(f"vlpd {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Indoor positioning for robots, from the ceiling lights. New here? Try `vlpd demo`."""


def build_app(only: str | None = None) -> typer.Typer:
    """The command line with the one command named, or with all of them."""
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        # Help holds "[[board]]", which is not markup; a decorated traceback could show a secret.
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for add_command in [COMMANDS[only]] if only in COMMANDS else COMMANDS.values():
        add_command(app)
    return app


def main() -> None:
    # Before numpy loads: our arrays are small, and a robot needs its other cores.
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    try:
        _run_command()
    except KeyboardInterrupt:
        # typer handles this within a command, but not while the command is being imported.
        sys.exit(128 + signal.SIGINT)


def _run_command() -> None:
    from vlp_positioning.errors import InputError

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    start_logging()
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="vlpd")
    except InputError as error:
        _exit_with(str(error))
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _exit_with(f"{place}{error.strerror or error}.")


def _exit_with(message: str) -> None:
    sys.exit("vlpd: " + "\n      ".join(map(as_text, message.split("\n"))))
