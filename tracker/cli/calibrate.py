import statistics
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tracker.cli.options import FILE, numbers, read_options, site_option, truth_option
from tracker.cli.program import announce_compiling
from tracker.display.terminal import print_table
from tracker.errors import InputError
from tracker.files.read_options import ReadOptions
from tracker.files.safe_writing import refuse_existing, write_or_print
from tracker.files.site_file import read_site, site_text
from tracker.logs import log, printable

if TYPE_CHECKING:
    from tracker.analysis.calibration import Finding


@click.command("calibrate")
@click.argument("files", type=FILE, nargs=-1, required=True)
@site_option()
@truth_option
@click.option("--at", "point", type=numbers, metavar="X,Y[,Z]", help="Where the target stood throughout.")
@click.option("--out", type=FILE, help="The new site file, in place of standard output.")
@read_options
def command(
    files: tuple[Path, ...],
    site_path: Path,
    truth_path: Path | None,
    point: tuple[float, ...] | None,
    out: Path | None,
    options: ReadOptions,
) -> None:
    """Find each sensor's offset, scale and sigma, and write a new site file.

    FILES are anything that `replay` takes. With neither --truth nor --at, the target must move about the site
    and be heard by more sensors than a position needs.
    """
    from tracker.analysis.calibration import calibrate, calibrated_site
    from tracker.analysis.epoch_sample import positions_at_ranges, take_sample
    from tracker.files.point_tables import read_truth

    if truth_path and point:
        raise click.UsageError("give --truth or --at, not both.")
    refuse_existing(out)
    site = read_site(site_path, options)
    paths = read_truth(truth_path, options.general()) if truth_path else None
    announce_compiling()
    sample = take_sample(files, site, options)
    findings = calibrate(site, sample, positions_at_ranges(site, sample, paths, point))
    if all(found.offset_error is None for found in findings.values()):
        advice = "record more ranges" if paths or point else "move the target all over the site, or give --at"
        raise InputError(f"the ranges determine no sensor's offset: {advice}")
    source = "against the truth" if paths else "at one known point" if point else "from the ranges alone"
    doubts = _doubts(findings, standing=bool(point))
    write_or_print(out, site_text(calibrated_site(site, findings), [f"Calibrated {source}.", *doubts]))
    if out is None:
        for doubt in doubts:
            log.warning(doubt)
    else:
        header = "sensor", "ranges", "outliers", "offset", "±", "scale", "±", "sigma"
        print_table(header, [(name, *found) for name, found in findings.items()])
        print(*doubts, f"Wrote {out}.", sep="\n")


def _doubts(findings: dict[str, "Finding"], standing: bool) -> list[str]:
    nothing = [name for name, found in findings.items() if found.offset_error is None]
    no_scale = [name for name, found in findings.items() if found.scale_error is None and name not in nothing]
    doubts = []
    if nothing:
        doubts.append(f"Not determined, and left as they were (too few or too alike): {', '.join(nothing)}.")
    if no_scale:
        doubts.append(f"Scale not determined (the distances vary too little): {', '.join(no_scale)}.")
    sigmas = {name: found.sigma for name, found in findings.items() if found.sigma is not None}
    if noisy := [name for name, sigma in sigmas.items() if sigma > 3 * statistics.median(sigmas.values())]:
        doubts.append(
            f"Far noisier than the rest, so perhaps blocked rather than biased: {', '.join(noisy)}."
        )
    if standing:
        doubts.append("Each offset includes that spot's multipath, and each sigma leaves it out.")
    return list(map(printable, doubts))
