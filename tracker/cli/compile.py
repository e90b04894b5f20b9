import click

from tracker.cli.compiling import ensure_compiled


@click.command("compile")
def command() -> None:
    """Compile the solvers now, not at the first start."""
    if not ensure_compiled():
        raise OSError("the compiled solvers could not be kept: set XDG_CACHE_HOME to a folder with room")
