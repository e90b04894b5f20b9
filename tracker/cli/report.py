import sys
from pathlib import Path
from typing import Any

import click

from tracker.cli.options import FILE, numbers, positive, read_options, site_option, truth_option
from tracker.cli.saved_run import RUN, open_replay, span_options
from tracker.files.read_options import ReadOptions
from tracker.files.safe_writing import replacing


@click.command("report")
@click.argument("files", type=RUN, nargs=-1, required=True)
@site_option(required=False)
@truth_option
@click.option("--route", "route_path", type=FILE, help="In place of --truth: a table of rough corners.")
@click.option("--at", "point", type=numbers, metavar="X,Y[,Z]", help="Where the target stood throughout.")
@click.option(
    "--within", type=positive, metavar="METRES", help="95% of the track's errors must be within it."
)
@click.option("--out", type=FILE, required=True, help="The page to write, such as report.html.")
@read_options
@span_options
def command(
    files: tuple[Path, ...],
    site_path: Path | None,
    truth_path: Path | None,
    route_path: Path | None,
    point: tuple[float, ...] | None,
    within: float | None,
    out: Path,
    options: ReadOptions,
    **run: Any,
) -> None:
    """Write one page for a customer, on how a site performs.

    FILES are anything that `replay` takes. It exits with 1 if the site fails --within.
    """
    from tracker.analysis.acceptance import accept
    from tracker.analysis.truth import Truth
    from tracker.display.report.page import Brief, report_page, verdict
    from tracker.files.point_tables import read_poses

    references = {"the true path": truth_path, "a tapped route": route_path, "one known point": point}
    if sum(map(bool, references.values())) > 1:
        raise click.UsageError("give only one of --truth, --route and --at.")
    if point is not None and len(point) not in (2, 3):
        raise click.UsageError("--at needs two or three coordinates.")
    truth = Truth.standing(point) if point else None
    if path := truth_path or route_path:
        truth = Truth(*read_poses(path, options.general()), is_route=bool(route_path))
    reference = next((words for words, given in references.items() if given), None)
    brief = Brief(
        (site_path or files[0]).stem, [each.name for each in files], reference, bool(route_path), within
    )
    with replacing(out, [*files, site_path, truth_path, route_path]) as stream:
        found = accept(open_replay(files, site_path, options, **run), truth, within)
        stream.write(report_page(found, brief).encode())
    print("{}. {}".format(*verdict(found, brief)), f"Wrote {out}.", sep="\n")
    if not found.passes:
        sys.exit(1)
