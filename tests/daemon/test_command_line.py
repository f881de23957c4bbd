"""What typer does for us. Some of its versions break with a newer click, in these very ways."""

import pytest
from typer.testing import CliRunner

from vlp_daemon.cli import build_app
from vlp_daemon.commands.registry import COMMANDS


def run(*words):
    return CliRunner().invoke(build_app(words[0]), words, catch_exceptions=False)


@pytest.mark.parametrize("command", [*COMMANDS, "survey import", "survey use"])
def test_every_command_has_help(command):
    shown = run(*command.split(), "--help")
    assert shown.exit_code == 0
    assert command in shown.output.splitlines()[0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("locate", "Missing argument"),
        ("survey use", "Missing argument"),
        ("init --leds 0", "--leds"),
        ("fit --faster", "No such option"),
    ],
)
def test_a_wrong_command_line_is_named_and_ends_with_status_2(line, cause):
    refused = run(*line.split())
    assert refused.exit_code == 2
    assert cause in refused.output
