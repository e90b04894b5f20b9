import sys
from pathlib import Path

import click

from tracker.cli.options import FILE, read_options, site_option, smooth_option
from tracker.cli.program import announce_compiling
from tracker.display.progress import progress_opener
from tracker.files.fixes import write_csv, write_json_lines
from tracker.files.read_options import ReadOptions
from tracker.files.safe_writing import replacing
from tracker.files.site_file import read_site
from tracker.logs import log


@click.command("replay")
@click.argument("files", type=FILE, nargs=-1, required=True)
@site_option()
@click.option("--out", type=FILE, help="A .csv or .jsonl file, in place of JSON lines on standard output.")
@smooth_option
@read_options
def command(
    files: tuple[Path, ...], site_path: Path, out: Path | None, smooth: bool, options: ReadOptions
) -> None:
    """Run the engine on files, at full speed.

    FILES are tables, JSON lines or device logs, merged by time, or one recording.
    """
    from tracker.analysis.replay import replay
    from tracker.engine.targets import Engine

    if out is not None and out.suffix.lower() not in (".csv", ".jsonl"):
        raise click.UsageError("--out must end in .csv or .jsonl.")
    site = read_site(site_path, options)
    announce_compiling()
    engine = Engine(site)
    with progress_opener(shown=out is not None or not sys.stdout.isatty()) as opener:
        fixes = replay(engine, files, options, opener, smooth)
        if out is None:
            write_json_lines(fixes, sys.stdout.buffer)
        else:
            with replacing(out, [*files, site_path]) as stream:
                if out.suffix.lower() == ".csv":
                    write_csv(fixes, stream, site)
                else:
                    write_json_lines(fixes, stream)
    counts = engine.counters.report(waiting=0)
    log.info(
        "replayed", fixes=counts["fixes_by_status"], ranges=counts["ranges"], rejected=counts["rejected"]
    )
