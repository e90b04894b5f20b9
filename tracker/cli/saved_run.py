"""The inputs that `score` and `plot` share."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tracker.cli.options import Command, smooth_option
from tracker.cli.program import announce_compiling
from tracker.errors import InputError
from tracker.files.fixes import SavedFix, holds_fixes, read_fixes
from tracker.files.read_options import ReadOptions
from tracker.files.site_file import read_site
from tracker.files.text import TextFile
from tracker.site.model import Site

if TYPE_CHECKING:
    from tracker.files.point_tables import Paths


def run_options(command: Command) -> Command:
    since = click.option(
        "--from", "since", type=float, default=-math.inf, help="Skip fixes before this time."
    )
    until = click.option("--to", "until", type=float, default=math.inf, help="Skip fixes after this time.")
    return since(until(smooth_option(command)))


def load_run(
    paths: Sequence[Path],
    options: ReadOptions,
    truth_path: Path | None,
    site_path: Path | None,
    since: float,
    until: float,
    smooth: bool,
) -> "tuple[list[SavedFix], Paths | None, Site | None]":
    from tracker.files.point_tables import read_truth

    site = read_site(site_path, options) if site_path else None
    if site is None or holds_fixes(paths[0], options):
        if smooth:
            raise InputError("--smooth needs the ranges and --site: it cannot work from saved fixes")
        fixes = [
            fix for path in paths for fix in read_fixes(TextFile(path, options.encoding), options.general())
        ]
    else:
        from tracker.analysis.replay import replayed_fixes

        announce_compiling()
        fixes, options = replayed_fixes(paths, site, options, smooth), options.general()
    if not (fixes := [fix for fix in fixes if since <= fix.time <= until]):
        raise InputError(f"{paths[0]} has no fixes between --from and --to")
    return fixes, read_truth(truth_path, options) if truth_path else None, site
