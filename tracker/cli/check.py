import functools
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click
import numpy as np

from tracker.analysis.joining import joined_groups
from tracker.arrays import Floats
from tracker.cli.compiling import ensure_compiled
from tracker.cli.options import FILE, decimal_option, encoding_option, json_option, positive, site_option
from tracker.display.terminal import percent, print_table
from tracker.files.read_options import ReadOptions
from tracker.files.site_file import read_site
from tracker.logs import printable
from tracker.protocol import Json
from tracker.site.model import Site, TargetKind

if TYPE_CHECKING:
    from tracker.analysis.coverage import Coverage

_ANGLE_SIGMA = 5.0  # degrees
_HEADER = "metres", "best", "median", "95%", "worst"
Taught = Callable[[Floats], Floats]  # the errors that a map of errors expects at these points


@click.command("check")
@site_option()
@click.option("--plot", "picture", type=FILE, help="Draw the expected accuracy to this .png, .svg or .pdf.")
@click.option("--arrivals", is_flag=True, help="Rate the layout for arrival times or differences.")
@click.option("--reach", type=positive, metavar="METRES", help="How far a sensor hears. Default: everywhere.")
@click.option("--angle-sigma", type=positive, metavar="DEGREES", help="Of sensors with a facing. Default: 5.")
@click.option("--elevations", is_flag=True, help="Those sensors give elevations too.")
@click.option("--angles-alone", is_flag=True, help="They give no distances.")
@json_option
@encoding_option
@decimal_option
def command(
    site_path: Path,
    picture: Path | None,
    arrivals: bool,
    reach: float | None,
    angle_sigma: float | None,
    elevations: bool,
    angles_alone: bool,
    as_json: bool,
    encoding: str | None,
    decimal: str | None,
) -> None:
    """Validate a site, and rate its layout."""
    site = read_site(site_path, ReadOptions(encoding=encoding, decimal=decimal))
    if (angle_sigma or elevations or angles_alone) and not site.has_angles:
        raise click.UsageError("angles need a sensor with a `facing` in the site.")
    ensure_compiled(site)
    from tracker.analysis.coverage import Aiming, coverage, floor_alone
    from tracker.analysis.mapped_accuracy import taught_errors
    from tracker.files.error_map_file import map_of

    floors = {name: floor_alone(site, name) for name in site.floors}
    rated = {name: own for name, own in floors.items() if own is not None}
    errors = map_of(site)
    aiming = Aiming(math.radians(angle_sigma or _ANGLE_SIGMA), elevations, angles_alone)
    cover = functools.partial(coverage, arrivals=arrivals, reach=reach or math.inf, aiming=aiming)

    def taught(floor: str | None) -> Taught | None:
        return None if errors is None else lambda points: taught_errors(site, errors, floor, points, arrivals)

    reports = {}
    for number, (name, own) in enumerate(rated.items(), 1):
        own_picture = picture and picture.with_stem(f"{picture.stem}-{number}")
        reports[name] = _rated(own, cover, own_picture, taught(name))
    if floors:
        warnings = [f"floor {name} has no sensors" for name in floors if name not in rated]
        report: Json = {"sensors": len(site.sensors), "floors": reports, "warnings": warnings}
    else:
        report = _rated(site, cover, picture, taught(None), site.targets)
    if site.references:
        report["clock_groups"] = joined_groups(site, reach or math.inf)
    if as_json:
        return print(json.dumps(report, indent=2))
    height = "" if site.target_height is None else f", targets at z = {site.target_height:g}"
    print(f"The site is valid: {len(site.sensors)} sensors in {site.size}-D{height}.")
    for name, rating in reports.items():
        print(f"\nFloor {printable(name)}, by its own {rating['sensors']} sensors:")
        _print_rating(rating, arrivals, reach)
    _print_rating(report, arrivals, reach)
    if site.references:
        print(printable(_joining(report["clock_groups"], reach)))


def _rated(
    site: Site,
    cover_of: "Callable[[Site], Coverage]",
    picture: Path | None,
    taught: Taught | None,
    kinds: dict[str, TargetKind] | None = None,
) -> Json:
    from tracker.analysis.coverage import FIGURES, summary

    cover = cover_of(site)
    report = summary(site, cover)
    report["assumes"] = "clear paths"
    errors = None if taught is None else taught(cover.points)
    if errors is not None and len(known := errors[~np.isnan(errors)]):
        figures = dict(zip(FIGURES, np.percentile(known, list(FIGURES.values())).tolist(), strict=True))
        report["error_map"] = {"covered": len(known) / len(errors), "horizontal_error": figures}
    for pattern, kind in (kinds or {}).items():
        if kind.height is not None:
            own = site.at_height(kind.height)
            report.setdefault("targets", {})[pattern] = summary(own, cover_of(own))
    if picture is not None:
        from tracker.display.plots import draw_coverage

        draw_coverage(site, cover, picture, errors if "error_map" in report else None)
    return report


def _print_rating(report: Json, arrivals: bool, reach: float | None) -> None:
    if taught := report.get("error_map"):
        print(f"The map of errors covers {percent(taught['covered'])} of the area. There, expect:\n")
        print_table(_HEADER, [["horizontal rms", *taught["horizontal_error"].values()]])
        print("\nThe rest rates the layout alone.")
    if "area" in report:
        heard = "every sensor heard" + (f" up to {reach:g} m" if reach else "")
        kind = ", from arrival times" * arrivals
        if angles := report.get("angles"):
            given = "azimuths" + " and elevations" * angles["elevations"] + " alone" * angles["alone"]
            kind += f", with {given} all round to {math.degrees(angles['sigma']):g}°"
        print(f"Over {_box(report['area'])}, with {heard}, clear paths and no bias{kind},")
        print(f"{_good_share(report)}.\n")
    names = {
        "horizontal_error": "horizontal rms",
        "vertical_error": "vertical rms",
        "horizontal_radius": "95% horizontal radius",
        "radius": "95% radius",
    }
    if rows := [[name, *report[key].values()] for key, name in names.items() if key in report]:
        print_table(_HEADER, rows)
        print(f"\nWorst at ({', '.join(f'{each:z.1f}' for each in report['worst_at'])}).")
    for flag, name in (("weak_geometry", "Weak"), ("ambiguous", "Ambiguous")):
        if flag in report:
            print(f"{name} in {percent(report[flag]['share'])} of it, within {_box(report[flag]['within'])}.")
    for pattern, own in report.get("targets", {}).items():
        print(f"For targets {printable(pattern)}, at their own height, {_good_share(own)}.")
    if "area" in report and not taught:
        print("These figures are for clear paths. Among walls or racks the error can be ten times as large:")
        print("measure it with `tracker report`, and lower it with `tracker calibrate --map`.")
    for warning in report["warnings"]:
        print(f"Warning: {printable(warning)}.")


def _joining(groups: list[list[str]], reach: float | None) -> str:
    if len(groups) > 1:
        apart = "; ".join(", ".join(group) for group in groups[1:])
        return f"Warning: the references do not join all sensors' clocks. Apart from the rest are {apart}."
    return "The references join all sensors' clocks" + ("." if reach else ", if all hear them: give --reach.")


def _good_share(report: Json) -> str:
    good, flat = percent(report["good"]), percent(report["horizontally_good"])
    return f"{good} of fixes will be good" + (f", and {flat} good in x and y" if flat != good else "")


def _box(corners: list[list[float]]) -> str:
    spans = zip("xyz", *corners, strict=False)
    return ", ".join(f"{axis} {a:z.1f}" + (f" to {b:z.1f}" if a != b else "") for axis, a, b in spans)
