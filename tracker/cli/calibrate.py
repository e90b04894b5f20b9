import statistics
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tracker.analysis.selection import Selection
from tracker.cli.compiling import ensure_compiled
from tracker.cli.options import FILE, identifier, numbers, read_options, site_option
from tracker.cli.saved_run import RUN, span_options
from tracker.display.terminal import print_table
from tracker.errors import InputError
from tracker.files.read_options import ReadOptions
from tracker.files.safe_writing import refuse_existing, write_or_print
from tracker.files.site_file import read_site, site_text
from tracker.logs import log, printable
from tracker.site.shape import is_wide

if TYPE_CHECKING:
    from tracker.analysis.calibration import Finding
    from tracker.quality.relocation import Relocation


@click.command("calibrate")
@click.argument("files", type=RUN, nargs=-1, required=True)
@site_option()
@click.option(
    "--truth",
    "truth_paths",
    type=FILE,
    multiple=True,
    help="A table time,[target,]x,y[,z]. With --map, one for each walk.",
)
@click.option(
    "--route",
    "route_paths",
    type=FILE,
    multiple=True,
    help="In place of --truth: a table time,[target,]x,y of rough corners.",
)
@click.option("--at", "point", type=numbers, metavar="X,Y[,Z]", help="Where the target stood throughout.")
@click.option("--out", type=FILE, help="The new site file, in place of standard output.")
@click.option("--map", "teaches", is_flag=True, help="Teach a map of errors too, and write it beside --out.")
@click.option(
    "--positions", "refine", is_flag=True, help="Correct small errors in the sensors' positions too."
)
@click.option(
    "--place", type=identifier, multiple=True, metavar="ID", help="Add this sensor to the site. Repeatable."
)
@read_options
@span_options
def command(
    files: tuple[Path, ...],
    site_path: Path,
    truth_paths: tuple[Path, ...],
    route_paths: tuple[Path, ...],
    point: tuple[float, ...] | None,
    out: Path | None,
    teaches: bool,
    refine: bool,
    place: tuple[str, ...],
    options: ReadOptions,
    selection: Selection,
) -> None:
    """Measure the sensors' errors, and write a new site.

    It finds each sensor's offset, scale and sigma, and the new position of one that has been moved. With
    --map it learns the errors by place instead.

    FILES are anything that `replay` takes. With neither --truth nor --at, the target must move about the site
    and be heard by more sensors than a position needs.
    """
    from tracker.analysis.calibration import calibrate, calibrated_site, untold
    from tracker.analysis.epoch_sample import positions_at_ranges, take_sample
    from tracker.analysis.placing import place_sensors
    from tracker.analysis.replay import Replay
    from tracker.analysis.truth import Truth
    from tracker.files.point_tables import read_poses

    if bool(truth_paths) + bool(route_paths) + bool(point) > 1:
        raise click.UsageError("give only one of --truth, --route and --at.")
    map_path = _map_path(out, bool(truth_paths or route_paths)) if teaches else None
    if not teaches and len(truth_paths or route_paths) > 1:
        raise click.UsageError("several walks need --map.")
    refuse_existing(out)
    site = read_site(site_path, options, with_map=not teaches)
    if is_wide(site) and (teaches or site.size == 2):
        needs = "has no map of errors" if teaches else "can be calibrated only if its sensors have altitudes"
        raise InputError(f"a wide site {needs}")
    paths = [
        Truth(*read_poses(path, options.general()), is_route=bool(route_paths))
        for path in truth_paths or route_paths
    ]
    ensure_compiled()
    if known := [name for name in place if name in site.sensors]:
        raise InputError(f"{known[0]} is in the site already, and is placed without --place if it has moved")
    if out is not None and map_path is not None:
        from tracker.analysis.teaching.walk import joined, read_walk
        from tracker.cli.teach import write_map

        groups = [[file] for file in files] if len(files) == len(paths) else [list(files)] * len(paths)
        walks = [
            read_walk(Replay(own, site, options, selection, follow_sites=False), path)
            for own, path in zip(groups, paths, strict=True)
        ]
        return write_map(site, joined(walks), bool(route_paths), [], out, map_path)
    sample = take_sample(Replay(files, site, options, selection, follow_sites=False), place)
    truth = positions_at_ranges(site, sample, paths[0] if paths else None, point)
    site, placed = place_sensors(site, sample, truth, place, refine)
    findings = calibrate(site, sample, truth)
    if not placed and all(found.offset_error is None for found in findings.values()):
        advice = "record more ranges" if paths or point else "move the target all over the site, or give --at"
        if truth is None and site.unknowns == 3:
            advice += ". If the sensors are all at about one height, state `target_height` in the site"
        raise InputError(f"the ranges determine no sensor's offset: {advice}")
    source = "against the truth" if paths else "at one known point" if point else "from the ranges alone"
    doubts = [_placing(name, found, name in place) for name, found in placed.items()]
    if unproved := untold(site, sample, truth, findings):
        text = "The data does not tell: new values would not explain the ranges that were left out of the fit"
        doubts.append(printable(f"{text}, so these stay as they were: {', '.join(unproved)}."))
        findings = {name: found for name, found in findings.items() if name not in unproved}
    doubts += _doubts(findings, standing=bool(point))
    write_or_print(out, site_text(calibrated_site(site, findings), [f"Calibrated {source}.", *doubts]))
    if out is None:
        for doubt in doubts:
            log.warning(doubt)
    else:
        header = "sensor", "ranges", "outliers", "offset", "±", "scale", "±", "sigma"
        if findings:
            print_table(header, [(name, *found) for name, found in findings.items()])
        print(*doubts, f"Wrote {out}.", sep="\n")


def _map_path(out: Path | None, has_path: bool) -> Path:
    if not has_path:
        text = "a map that is taught by the tracker's own tracks only repeats their errors, and hides them"
        raise click.UsageError(f"--map needs --truth or --route: {text}.")
    if out is None or out.suffix == ".errors":
        raise click.UsageError("--map needs --out NEW.toml, beside which it writes NEW.errors.")
    refuse_existing(out.with_suffix(".errors"))
    return out.with_suffix(".errors")


def _placing(name: str, found: "Relocation", is_new: bool) -> str:
    place, errors = (
        ", ".join(f"{each:z.3f}" for each in values) for values in (found.position, found.errors)
    )
    what = "is new" if is_new else f"has moved by {found.shift:.2f} m"
    return printable(f"Sensor {name} {what}: it is at [{place}], with standard errors of [{errors}] m.")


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
