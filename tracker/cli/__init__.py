"""The `tracker` command: one thin module for each subcommand, imported only when it is used."""

import importlib

import click

from tracker.cli.program import Commands, run_program

_COMMANDS = (
    "run",
    "replay",
    "listen",
    "view",
    "feed",
    "forward",
    "check",
    "survey",
    "calibrate",
    "score",
    "report",
    "plot",
    "zones",
    "keys",
    "compile",
)


class _Commands(Commands):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"tracker.cli.{cmd_name}").command
        return command


@click.group(cls=_Commands)
@click.version_option(package_name="range-tracker")
def _tracker() -> None:
    """Positions from ranges and arrival times. Units are metres and seconds."""


def main() -> None:
    run_program(_tracker, "tracker")
