from itertools import zip_longest
from pathlib import Path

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
from tracker.logs import log
from tracker.site.model import Site
from tracker.site.shape import is_wide


@click.command("calibrate")
@click.argument("files", type=RUN, nargs=-1, required=True)
@site_option()
@click.option(
    "--truth",
    "truth_paths",
    type=FILE,
    multiple=True,
    help="A table time,[target,]x,y[,z]. Repeat it for several walks.",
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
@click.option("--positions", "refine", is_flag=True, help="Find each sensor that has a position_sigma too.")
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

    It finds each sensor's offset, scale and sigma, the new position of one that has been moved, and the
    facing and tilt of one that gives angles. With --map it learns the errors by place instead.

    FILES are anything that `replay` takes. With neither --truth nor --at, the target must move about the site
    and be heard by more sensors than a position needs.
    """
    from tracker.analysis.adjustment import Rounds, joined_rounds
    from tracker.analysis.epoch_sample import rounds_of, take_sample
    from tracker.analysis.facings import listening_to_all
    from tracker.analysis.placing import place_sensors, with_newcomers
    from tracker.analysis.replay import Replay
    from tracker.analysis.truth import Truth
    from tracker.cli.calibrate_errors import Calibration, calibrated, placing_remarks, with_facings
    from tracker.files.point_tables import read_poses

    if bool(truth_paths) + bool(route_paths) + bool(point) > 1:
        raise click.UsageError("give only one of --truth, --route and --at.")
    map_path = _map_path(out, bool(truth_paths or route_paths)) if teaches else None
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
    groups = [[file] for file in files] if len(files) == len(paths) else [list(files)] * max(len(paths), 1)

    def replays(site: Site) -> list[Replay]:
        return [Replay(own, site, options, selection, follow_sites=False) for own in groups]

    first_pass = replays(site)

    def rounds() -> Rounds:
        samples = (take_sample(replay, place) for replay in first_pass)
        return joined_rounds(
            [rounds_of(site, each, path, point) for each, path in zip_longest(samples, paths)]
        )

    if out is not None and map_path is not None:
        from tracker.analysis.teaching.walk import joined, read_walk
        from tracker.cli.calibrate_map import write_map

        remarks = []
        if refine or place:
            placing = place_sensors(with_newcomers(site, place), rounds(), place, refine)
            site = placing.site
            remarks = list(placing_remarks(placing, place))
        walk = joined([read_walk(replay, path) for replay, path in zip(replays(site), paths, strict=True)])
        return write_map(site, walk, bool(route_paths), remarks, out, map_path)

    def has_angles() -> bool:
        counters = [replay.engine.counters for replay in first_pass]
        return any(each.angles or each.rejected["no_facing"] for each in counters)

    try:
        found = calibrated(with_newcomers(site, place), rounds(), place, refine, bool(point))
    except InputError as error:
        if place or not has_angles():
            raise
        found = Calibration(site, {}, [f"No offset was found: {error}."])
    if has_angles():
        known_paths = [Truth.standing(point)] if point else paths
        found = with_facings(found, list(zip_longest(replays(listening_to_all(found.site)), known_paths)))
    sources = {"against the truth": truth_paths, "along a route": route_paths, "at one known point": point}
    source = next((text for text, given in sources.items() if given), "from the ranges alone")
    write_or_print(out, site_text(found.site, [f"Calibrated {source}.", *found.remarks], out and out.parent))
    if out is None:
        for remark in found.remarks:
            log.warning(remark)
    else:
        header: tuple[str, ...] = "sensor", "ranges", "outliers", "offset", "±", "scale", "±", "sigma"
        if found.findings:
            print_table(header, [(name, *each) for name, each in found.findings.items()])
        if found.facings:
            header = "sensor", "angles", "facing", "±", "tilt", "±", "sigma"
            print_table(header, [(name, *each) for name, each in found.facings.items()])
        print(*found.remarks, f"Wrote {out}.", sep="\n")


def _map_path(out: Path | None, has_path: bool) -> Path:
    if not has_path:
        text = "a map that is taught by the tracker's own tracks only repeats their errors, and hides them"
        raise click.UsageError(f"--map needs --truth or --route: {text}.")
    if out is None or out.suffix == ".errors":
        raise click.UsageError("--map needs --out NEW.toml, beside which it writes NEW.errors.")
    refuse_existing(out.with_suffix(".errors"))
    return out.with_suffix(".errors")
