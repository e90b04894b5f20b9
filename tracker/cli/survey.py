from pathlib import Path
from typing import TYPE_CHECKING

import click

from tracker.cli.options import FILE, assignment, numbers, positive, reading_options
from tracker.display.progress import progress_report
from tracker.files.read_options import ReadOptions
from tracker.files.safe_writing import refuse_existing, write_or_print
from tracker.files.site_file import read_site, site_text, toml_of
from tracker.logs import printable
from tracker.site.model import NOMINAL_SIGMA, Sensor, Site

if TYPE_CHECKING:
    from tracker.analysis.survey import Survey
    from tracker.analysis.tying import Tied

_ROLES = ("is the origin", "lies on the +x axis", "has y > 0", "has z > 0")


def height(text: str) -> tuple[str, float]:
    name, value = assignment(text)
    (metres,) = numbers(value.replace(",", "."))
    return name, metres


@click.command("survey")
@click.argument("files", type=FILE, nargs=-1, required=True)
@click.option("--site", "site_path", type=FILE, help="Add the others to the sensors that this site knows.")
@click.option("--sigma", type=positive, default=0.1, show_default=True, help="The noise of one distance.")
@click.option(
    "--dimensions",
    type=click.IntRange(2, 3),
    default=2,
    show_default=True,
    help="How many coordinates to find.",
)
@click.option(
    "--height", "heights", type=height, multiple=True, metavar="ID=Z", help="Known z, for each sensor."
)
@click.option("--frame", metavar="A,B,C[,D]", help="The origin, a sensor on +x, one at y > 0, one at z > 0.")
@click.option("--out", type=FILE, help="Also write the site to this new file.")
@reading_options("baselines")
def command(
    files: tuple[Path, ...],
    site_path: Path | None,
    sigma: float,
    dimensions: int,
    heights: tuple[tuple[str, float], ...],
    frame: str | None,
    out: Path | None,
    options: ReadOptions,
) -> None:
    """Work out a site file from the distances between its sensors.

    FILES are tables from,to,range, or TREK1000 logs with `ma` lines.
    """
    from tracker.analysis.survey import survey
    from tracker.analysis.tying import tied_survey
    from tracker.files.point_tables import read_baselines

    if heights and dimensions == 3:
        raise click.UsageError("with --height only x and y are surveyed: leave out --dimensions.")
    if site_path and frame:
        raise click.UsageError("--site gives the frame: leave out --frame.")
    refuse_existing(out)
    site = read_site(site_path, options) if site_path else None
    baselines = [baseline for path in files for baseline in read_baselines(path, options)]
    with progress_report("surveying") as progress:
        if site is None or site_path is None:
            chosen = frame.split(",") if frame else ()
            text = _new_site(survey(baselines, sigma, dimensions, dict(heights), chosen, progress), sigma)
        else:
            tied = tied_survey(site, baselines, sigma, dimensions, dict(heights), progress)
            text = _edited_site(
                toml_of(site_path, site, options),
                site,
                tied,
                out.parent if out else site_path.parent,
                site_path.parent,
            )
    if out is not None:
        write_or_print(out, text)
    print(text, end="")


def _checks(found: "Survey") -> list[str]:
    check = f"{found.spare} spare distances, rms {found.rms:.3f} m"
    return [
        f"Surveyed: {check if found.spare else 'no spare distance, so a wrong one would not show'}.",
        *(f"Left out: {one} to {other}, off by {excess:+.2f} m." for one, other, excess in found.dropped),
    ]


def _new_site(found: "Survey", sigma: float) -> str:
    remarks = [
        *_checks(found),
        f"Frame: {', '.join(f'{name} {role}' for name, role in zip(found.frame, _ROLES, strict=False))}.",
        "Distances cannot tell a layout from its mirror image: check the last of those on the ground.",
        "One standard deviation of each coordinate, in metres:",
    ]
    sensors = {}
    for name, position, errors in zip(found.names, found.positions, found.errors, strict=True):
        sensors[name] = Sensor(tuple((position.round(4) + 0.0).tolist()))
        remarks.append(f"  {name}: {', '.join(f'{error:.3f}' for error in errors)}")
    stated = None if sigma == NOMINAL_SIGMA else sigma
    return site_text(Site(sensors, stated), list(map(printable, remarks)))


def _edited_site(text: str, site: Site, tied: "Tied", folder: Path, old_folder: Path) -> str:
    from tracker.files.site_edits import Edits, SensorEdit, edit, name_files_from, parsed

    found = tied.found
    sensors: dict[str, SensorEdit | None] = {
        name: SensorEdit(
            tuple((position.round(3) + 0.0).tolist()), max(float(f"{errors[:2].max():.2g}"), 1e-3)
        )
        for name, position, errors in zip(found.names, found.positions, found.errors, strict=True)
    }
    edit(document := parsed(text), Edits(sensors))
    if folder.resolve() != old_folder.resolve():
        name_files_from(folder, document, site)
    remarks = _checks(found)
    if tied.level:
        remarks.append(f"Without --height, taken to be {tied.height:g} m high: {', '.join(tied.level)}.")
    return "".join(f"# {printable(remark)}\n" for remark in remarks) + document.as_string()
