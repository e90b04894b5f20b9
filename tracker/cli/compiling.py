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

# Each part is a list of modules with a `load`, which share their compiled code.
_PARTS = {
    "track": ("engine.track_step",),
    "fix": ("engine.fix_step", "library.locate", "library.paper_methods"),
}
_KERNELS = {"track": 136, "fix": 76}  # roughly, for the progress shown


def ensure_compiled() -> None:
    from tracker.compiled import cache_folder

    if (folder := cache_folder()) is None:
        log.warning("no cache folder can be written, so every start compiles: set XDG_CACHE_HOME")
    elif missing := [part for part in _PARTS if not _mark(folder, part).exists()]:
        log.info("compiling the solvers, once for all commands: about 20 s on two cores", always=True)
        _compile_side_by_side(missing, "hastily")
        if missing := [part for part in missing if not _mark(folder, part).exists()]:
            _compile_side_by_side(missing, "as usual")


def _mark(folder: Path, part: str) -> Path:
    import numba

    # numba keeps each install's code apart, and compiles anew for another Python or numba.
    install = zlib.crc32(os.fsencode(Path(__file__).resolve()))
    return folder / f"{part}-{install:x}-{sys.implementation.cache_tag}-{numba.__version__}"


def _compile_side_by_side(parts: Sequence[str], manner: str) -> None:
    from tracker.display.progress import progress_report

    done: list[bytes] = []
    with progress_report("compiling") as progress, _workers(parts, manner) as workers:
        for worker in workers:
            threading.Thread(target=done.extend, args=(worker.stdout,), daemon=True).start()
        while any(worker.poll() is None for worker in workers):
            progress(min(len(done) / sum(_KERNELS[part] for part in parts), 0.99))
            time.sleep(0.1)


@contextlib.contextmanager
def _workers(parts: Sequence[str], manner: str) -> Iterator[list[subprocess.Popen[bytes]]]:
    """One that fails is no error here: the command then compiles by itself, and shows why that fails."""
    environment, nothing = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}, subprocess.DEVNULL
    with contextlib.ExitStack() as cleanup:
        workers = []
        for part in parts:
            command = [sys.executable, "-P", "-m", __name__, part, manner]
            workers.append(
                subprocess.Popen(
                    command, stdin=nothing, stdout=subprocess.PIPE, stderr=nothing, env=environment
                )
            )
            cleanup.callback(workers[-1].wait)
            cleanup.callback(workers[-1].kill)
        yield workers


def _compile(part: str, manner: str) -> None:
    """In a worker. It prints a line for each function compiled."""
    from tracker.cli.hasty_compiling import Nesting, compile_hastily
    from tracker.compiled import cache_folder

    nesting = Nesting(lambda: print(flush=True))
    if manner == "hastily":
        compile_hastily(nesting)
    for module in _PARTS[part]:
        importlib.import_module(f"tracker.{module}").load()
    if (folder := cache_folder()) is not None:
        _mark(folder, part).touch()


if __name__ == "__main__":
    _compile(*sys.argv[1:])
    os._exit(0)  # taking numba's objects apart would take a further second
