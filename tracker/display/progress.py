"""Progress bars."""

import contextlib
import io
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from tracker.files.text import open_binary
from tracker.logs import log, printable


@contextlib.contextmanager
def progress_opener(shown: bool = True) -> Iterator[Callable[[Path], io.BufferedReader]]:
    """A way to open files that, on a terminal, shows how far each has been read."""
    if not (shown and sys.stderr.isatty()):
        yield open_binary
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    def opener(path: Path) -> io.BufferedReader:
        stream = open_binary(path)
        if not path.is_file():  # a pipe has no size
            return stream
        for task in bars.tasks[:-3]:  # a folder may hold thousands
            if task.finished:
                bars.remove_task(task.id)
        watched = bars.wrap_file(stream, path.stat().st_size, description=escape(printable(path.name)))
        return io.BufferedReader(streams.enter_context(watched))  # type: ignore[arg-type]

    with (
        contextlib.ExitStack() as streams,
        Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars,
    ):
        yield opener


@contextlib.contextmanager
def progress_report(description: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share done: a bar on a terminal, or else a log line in ten seconds."""
    if not sys.stderr.isatty():
        began = time.monotonic()
        yield (
            lambda done: log.info(description, done=f"{done:.0%}") if time.monotonic() > began + 2.0 else None
        )
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        task = bars.add_task(description, total=1.0)
        yield lambda done: bars.update(task, completed=done)
