"""The inputs that the commands on finished runs share."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from tracker.analysis.selection import Selection, moment
from tracker.cli.compiling import ensure_compiled
from tracker.cli.options import Command
from tracker.errors import InputError
from tracker.files.fixes import SavedFix, holds_fixes, read_fixes
from tracker.files.read_options import ReadOptions
from tracker.files.recording import is_recording
from tracker.files.site_file import read_site
from tracker.files.text import TextFile, open_binary, preview
from tracker.history.schema import is_history
from tracker.site.model import Site

if TYPE_CHECKING:
    from tracker.analysis.blocks import Block
    from tracker.analysis.replay import Opener, Replay
    from tracker.analysis.truth import Truth

RUN = click.Path(path_type=Path)  # a file, or a folder of recordings


def span_options(command: Command) -> Command:
    """Passes `selection`. It stands below `read_options`, whose --target it uses as a filter."""

    @functools.wraps(command)
    def wrapped(since: str | float | None, until: str | float | None, **given: Any) -> Any:
        context, ends = click.get_current_context(), []
        for name, text in (("since", since), ("until", until)):
            try:
                is_given = context.get_parameter_source(name) is not ParameterSource.DEFAULT
                ends.append(moment(str(text), name == "until") if is_given else None)
            except ValueError as error:
                raise click.UsageError(str(error)) from None
        is_stated = context.get_parameter_source("target") is not ParameterSource.DEFAULT
        return command(
            selection=Selection(ends[0], ends[1], context.params["target"] if is_stated else None), **given
        )

    forms = "seconds, a date, a local time, both, an age such as 7d, or 'last week'"
    since = click.option(
        "--from",
        "since",
        type=str,
        default=-float("inf"),
        metavar="WHEN",
        help=f"Leave out what is earlier: {forms}.",
    )
    until = click.option(
        "--to", "until", type=str, default=float("inf"), metavar="WHEN", help="Leave out what is later."
    )
    return since(until(wrapped))


def open_replay(
    paths: Sequence[Path],
    site_path: Path | None,
    options: ReadOptions,
    selection: Selection,
    opener: "Opener" = open_binary,
) -> "Replay":
    if histories := list(filter(is_history, paths)):
        raise InputError(f"{histories[0]} is a history, which holds no ranges: give the recordings")
    site = (
        read_site(site_path, options, heard=lambda ids: _ids_in(paths, ids, options)) if site_path else None
    )
    ensure_compiled(site)

    from tracker.analysis.replay import Replay

    return Replay(paths, site, options, selection, opener)


def _ids_in(paths: Sequence[Path], sensors: list[str], options: ReadOptions) -> set[str]:
    from tracker.files.range_files import first_ids

    return first_ids(paths, sensors, options)


def saved_fixes(
    paths: Sequence[Path], options: ReadOptions, site_path: Path | None, selection: Selection, smooth: bool
) -> "tuple[Iterator[Block], Site | None, ReadOptions]":
    """The fixes that the files hold or give, their last site, and the options that are left for the truth."""
    from tracker.analysis import blocks

    if holds_history(paths) and not smooth:
        from tracker.analysis.histories import fixes_in, open_history, site_in

        history, targets, span = open_history(paths[0], selection)
        site = read_site(site_path, options) if site_path else site_in(history, span[1])
        return blocks.from_saved(fixes_in(history, targets, span)), site, options
    if not holds_saved_fixes(paths, options, site_path):
        replay = open_replay(paths, site_path, options, selection)
        return blocks.from_tables(replay.tables(smooth)), replay.sites[-1], options.general()
    if smooth:
        raise InputError("--smooth needs the ranges and --site: it cannot work from saved fixes")

    site = read_site(site_path, options) if site_path else None
    return blocks.from_saved(chosen_fixes(paths, options, selection)), site, options


def holds_history(paths: Sequence[Path]) -> bool:
    if len(paths) > 1 and any(map(is_history, paths)):
        raise InputError("a history is read by itself: give only that file")
    return is_history(paths[0])


def holds_saved_fixes(paths: Sequence[Path], options: ReadOptions, site_path: Path | None) -> bool:
    """Without a site, a file that is no recording could be nothing else."""
    if is_history(paths[0]) or _is_recorded(paths[0]):
        return False
    return site_path is None or holds_fixes(TextFile(paths[0], options.encoding, preview(paths[0])))


def chosen_fixes(paths: Sequence[Path], options: ReadOptions, selection: Selection) -> Iterator[SavedFix]:
    for path in paths:
        fixes = read_fixes(TextFile(path, options.encoding), options.general())
        yield from (fix for fix in fixes if selection.has_target(fix.target) and selection.has_time(fix.time))
    selection.refuse_nothing()


def load_run(
    paths: Sequence[Path], options: ReadOptions, truth_path: Path | None, **given: Any
) -> "tuple[Iterator[Block], Truth | None, Site | None]":
    from tracker.analysis.truth import Truth
    from tracker.files.point_tables import read_poses

    fixes, site, options = saved_fixes(paths, options, **given)
    if (first := next(fixes, None)) is None:
        raise InputError(f"{paths[0]} gives no fixes")
    return (
        itertools.chain([first], fixes),
        Truth(*read_poses(truth_path, options)) if truth_path else None,
        site,
    )


def _is_recorded(path: Path) -> bool:
    if path.is_dir():
        return True
    with preview(path) as stream:
        return is_recording(stream)
