"""A progress bar for files being read."""

import contextlib
import io
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from tracker.files.text import open_binary
from tracker.logs import printable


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
        watched = bars.wrap_file(stream, path.stat().st_size, description=escape(printable(path.name)))
        return io.BufferedReader(streams.enter_context(watched))  # type: ignore[arg-type]

    with (
        contextlib.ExitStack() as streams,
        Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars,
    ):
        yield opener
