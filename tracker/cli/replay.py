import sys
from pathlib import Path

import click

from tracker.analysis.selection import Selection
from tracker.cli.options import FILE, read_options, site_option, smooth_option
from tracker.cli.saved_run import RUN, open_replay, span_options
from tracker.display.progress import progress_opener
from tracker.files.fixes import write_csv, write_json_lines
from tracker.files.read_options import ReadOptions
from tracker.files.safe_writing import replacing
from tracker.history.schema import SUFFIXES
from tracker.logs import log


@click.command("replay")
@click.argument("files", type=RUN, nargs=-1, required=True)
@site_option(required=False)
@click.option(
    "--out",
    type=FILE,
    help="A .csv, .jsonl, .sqlite or .mcap file, in place of JSON lines on standard output.",
)
@smooth_option
@read_options
@span_options
def command(
    files: tuple[Path, ...],
    site_path: Path | None,
    selection: Selection,
    out: Path | None,
    smooth: bool,
    options: ReadOptions,
) -> None:
    """Run the engine on files, at full speed.

    FILES are tables, JSON or device logs, which are merged by time, or recordings or a folder of them. Only
    recordings can do without --site.
    """
    if out is not None and out.suffix.lower() not in (".csv", ".jsonl", ".mcap", *SUFFIXES):
        raise click.UsageError(
            "--out must end in .csv or .jsonl, in .sqlite for a history, or in .mcap for a ROS 2 bag."
        )
    with progress_opener(shown=out is not None or not sys.stdout.isatty()) as opener:
        replay = open_replay(files, site_path, options, selection, opener)
        fixes = replay.fixes(smooth)
        if out is None:
            write_json_lines(fixes, sys.stdout.buffer)
        elif out.suffix.lower() in SUFFIXES:
            from tracker.analysis.histories import write_history

            write_history(replay, smooth, out, [*files, site_path])
        else:
            with replacing(out, [*files, site_path]) as stream:
                if out.suffix.lower() == ".csv":
                    write_csv(fixes, stream, replay.sites)
                elif out.suffix.lower() == ".mcap":
                    from tracker.bridges.ros_bag import write_bag

                    write_bag(fixes, stream, lambda: replay.engine.site.origin, out)
                else:
                    write_json_lines(fixes, stream)
    counts = replay.engine.counters.report(waiting=0)
    log.info(
        "replayed", fixes=counts["fixes_by_status"], ranges=counts["ranges"], rejected=counts["rejected"]
    )
