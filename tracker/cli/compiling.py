"""Compiling once for all commands, in processes side by side. Each part is kept as soon as it is done."""

import contextlib
import importlib
import os
import subprocess
import sys
import threading
import time
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from tracker.logs import log

# A job for each process: the step's two large parts, and modules with a `load`. The step links both parts.
_JOBS = {
    "fix": ("fit_epoch", "library.locate", "library.paper_methods"),
    "track": ("follow_epoch", "engine.outputs.zones", "engine.outputs.wgs84", "engine.step"),
}
_FUNCTIONS = 280  # roughly, for the progress shown


def ensure_compiled() -> None:
    from tracker.compiled import cache_folder

    if (folder := cache_folder()) is None:
        log.warning("no cache folder can be written, so every start compiles: set XDG_CACHE_HOME")
    elif missing := [job for job in _JOBS if not _mark(folder, job).exists()]:
        log.info("compiling the solvers, once for all commands: about 20 s on two cores", always=True)
        _compile_side_by_side(missing)


def _mark(folder: Path, job: str) -> Path:
    import numba

    # numba keeps each install's code apart, and compiles anew for another Python or numba.
    install = zlib.crc32(os.fsencode(Path(__file__).resolve()))
    return folder / f"{job}-{install:x}-{sys.implementation.cache_tag}-{numba.__version__}"


def _compile_side_by_side(jobs: Sequence[str]) -> None:
    from tracker.display.progress import progress_report

    done: list[bytes] = []
    with progress_report("compiling") as progress, _workers(jobs) as workers:
        for worker in workers:
            threading.Thread(target=done.extend, args=(worker.stdout,), daemon=True).start()
        while any(worker.poll() is None for worker in workers):
            progress(min(len(done) / _FUNCTIONS, 0.99))
            time.sleep(0.1)


@contextlib.contextmanager
def _workers(jobs: Sequence[str]) -> Iterator[list[subprocess.Popen[bytes]]]:
    """One that fails is no error here: the command then compiles by itself, and shows why that fails."""
    environment, nothing = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}, subprocess.DEVNULL
    with contextlib.ExitStack() as cleanup:
        workers = []
        for job in jobs:
            command = [sys.executable, "-P", "-m", __name__, job]
            workers.append(
                subprocess.Popen(
                    command, stdin=nothing, stdout=subprocess.PIPE, stderr=nothing, env=environment
                )
            )
            cleanup.callback(workers[-1].wait)
            cleanup.callback(workers[-1].kill)
        yield workers


def _compile(job: str) -> None:
    """In a worker. It prints a line for each function compiled."""
    from numba.core import event

    from tracker.compiled import PARTS, cache_folder

    class Progress(event.Listener):
        def on_start(self, _: event.Event) -> None:
            print(flush=True)

        def on_end(self, _: event.Event) -> None: ...

    event.register("numba:compile", Progress())
    importlib.import_module("tracker.engine.step")
    for name in _JOBS[job]:
        PARTS[name]() if name in PARTS else importlib.import_module(f"tracker.{name}").load()
    if (folder := cache_folder()) is not None:
        _mark(folder, job).touch()


if __name__ == "__main__":
    _compile(*sys.argv[1:])
    os._exit(0)  # taking numba's objects apart would take a further second
