from pathlib import Path
from typing import Any

import click

from tracker.cli.options import FILE, read_options, site_option, smooth_option, truth_option
from tracker.cli.saved_run import RUN, load_run, span_options
from tracker.files.read_options import ReadOptions


@click.command("plot")
@click.argument("files", type=RUN, nargs=-1, required=True)
@truth_option
@site_option(required=False)
@click.option("--out", type=FILE, help="A .png, .svg or .pdf. Default: the first file's name with .png.")
@smooth_option
@read_options
@span_options
def command(files: tuple[Path, ...], out: Path | None, options: ReadOptions, **given: Any) -> None:
    """Draw a finished run: its path, its errors, and each sensor's residuals.

    FILES and the options are as for `score`. --site adds the sensors and the plan to the map.
    """
    from tracker.display.plots import draw_run

    out = out or files[0].with_suffix(".png")
    draw_run(*load_run(files, options, **given), out)
    print(out)
