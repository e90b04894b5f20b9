import click

from tracker.cli.compiling import ensure_compiled


@click.command("compile")
def command() -> None:
    """Compile the solvers now, not at the first start."""
    ensure_compiled()
