import json
import math
from pathlib import Path
from typing import Any

import click

from tracker.cli.options import json_option, read_options, site_option, smooth_option, truth_option
from tracker.cli.saved_run import RUN, load_run, span_options
from tracker.display.terminal import Cell, percent, print_table
from tracker.files.read_options import ReadOptions
from tracker.protocol import Json

_COLUMNS = {
    "availability": "available",
    "rmse": "RMSE",
    "median": "median",
    "p95": "95%",
    "median_horizontal_radius": "x,y radius",
    "horizontal_radius_held": "x,y held",
    "rmse_3d": "3-D RMSE",
    "median_radius": "radius",
    "radius_held": "held",
    "beyond_3_radii": ">3 radii",
}
_SHARES = ("availability", "horizontal_radius_held", "radius_held", "beyond_3_radii")
_HEADER = ("fixes", *_COLUMNS.values())


@click.command("score")
@click.argument("files", type=RUN, nargs=-1, required=True)
@truth_option
@site_option(required=False)
@smooth_option
@json_option
@read_options
@span_options
def command(as_json: bool, files: tuple[Path, ...], options: ReadOptions, **given: Any) -> None:
    """Score fixes against the truth or, without it, give a standing target's scatter.

    FILES hold fixes from `replay` or `listen`; with --site they may hold ranges instead. The options on
    reading describe those files of ranges, or else the truth.
    """
    from tracker.analysis.scoring import scatter, score
    from tracker.analysis.series import KINDS

    fixes, truth, _ = load_run(files, options, **given)
    report = scatter(fixes) if truth is None else score(fixes, truth)
    if as_json:
        print(json.dumps(report, indent=2))
    elif truth is None:
        rows = [
            [target, kind, ", ".join(f"{each:z.3f}" for each in found["centre"]), *_cells(found)]
            for target, kinds in report.items()
            for kind, found in kinds.items()
        ]
        _print(("target", "estimate", "centre", *_HEADER), rows)
        print(
            "Horizontal metres from each target's centre. This is scatter, not accuracy: bias does not show."
        )
    else:
        rows = [
            [kind, status.replace("horizontally_", "x,y "), *_cells(found)]
            for kind in KINDS
            for status, found in report[kind].items()
            if kind == "position" or not status.startswith("horizontally_")  # a track has only one status
        ]
        _print(("estimate", "status", *_HEADER), rows)
        print(
            f"Horizontal errors and median radii, in metres. Fixes without truth: {report['without_truth']}."
        )
        if (yaw := report["track"]["all"].get("yaw_rmse")) is not None:
            print(f"The RMS error of the track's yaw is {math.degrees(yaw):.2f}°.")


def _print(header: tuple[str, ...], rows: list[list[Cell]]) -> None:
    """Without the columns that are empty, as those for 3-D are on a 2-D site."""
    kept = [index for index in range(len(header)) if any(row[index] is not None for row in rows)]
    print_table([header[index] for index in kept], [[row[index] for index in kept] for row in rows])


def _cells(found: Json) -> list[Cell]:
    return [
        found["fixes"],
        *(percent(found.get(key)) if key in _SHARES else found.get(key) for key in _COLUMNS),
    ]
