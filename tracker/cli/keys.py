from pathlib import Path

import click

from tracker.cli.options import FOLDER
from tracker.service.keys import make_keys


@click.command("keys")
@click.argument("names", nargs=-1, required=True)
@click.option("--dir", "folder", type=FOLDER, default=".", help="Where to write them.")
def command(names: tuple[str, ...], folder: Path) -> None:
    """Make CURVE keys: a public NAME.key and a NAME.key_secret for each name."""
    for name in names:
        print(*make_keys(folder, name), sep="\n")
