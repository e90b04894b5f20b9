import datetime
import json
from pathlib import Path
from typing import Any

import click

from tracker.analysis.dwelling import time_in_zones, visits_in
from tracker.cli.options import json_option, read_options, site_option
from tracker.cli.saved_run import RUN, holds_history, saved_fixes, span_options
from tracker.display.terminal import print_table
from tracker.errors import InputError
from tracker.files.read_options import ReadOptions


@click.command("zones")
@click.argument("files", type=RUN, nargs=-1, required=True)
@site_option(required=False)
@json_option
@read_options
@span_options
def command(files: tuple[Path, ...], as_json: bool, options: ReadOptions, **given: Any) -> None:
    """Report each target's time in each zone.

    FILES are a history, anything that `replay` takes, or fixes that were made with zones in the site.
    """
    if holds_history(files):
        from tracker.analysis.histories import open_history

        site = None
        history, targets, span = open_history(files[0], given["selection"])
        rows = time_in_zones(visit for target in targets for visit in history.visits(span, target))
    else:
        fixes, site, _ = saved_fixes(files, options, smooth=False, **given)
        rows = time_in_zones(visits_in(fixes))
    if not rows and site is not None and not site.zones:
        raise InputError("the site has no zones: add a table such as [zones.dock] with a polygon")
    if as_json:
        print(json.dumps(rows, indent=2))
    elif rows:
        clock = (str(datetime.timedelta(seconds=round(row["seconds"]))) for row in rows)
        cells = [[*row.values(), time] for row, time in zip(rows, clock, strict=True)]
        print_table((*rows[0], "time"), cells)
    else:
        print("No target was in a zone.")
