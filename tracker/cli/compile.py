import click

from tracker.cli.compiling import ensure_compiled


@click.command("compile")
@click.option("--arrivals", is_flag=True, help="Also the solver for arrival times and differences.")
def command(arrivals: bool) -> None:
    """Compile the solvers now, not at the first start."""
    ensure_compiled(arrivals)
