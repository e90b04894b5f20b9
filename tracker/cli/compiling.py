"""Compiling once for all commands, in processes side by side. Each part is kept as soon as it is done."""

import contextlib
import importlib
import json
import os
import subprocess
import sys
import threading
import time
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from tracker.compile_cache import cache_folder, cached_files, compiled_sources
from tracker.logs import log

# A job for each process: parts of the step, and the functions that load all other compiled code.
_JOBS = {
    "fix": (
        "fit_round",
        "fit_angles",
        "place_peers",
        "pass_on",
        "expect_rows",
        "map_all_looks",
        "review_map",
        "scan_walk",
        "library.locate.load",
        "library.paper_methods.load",
        "join_differences",
        "decide_floor",
        "finish_fix",
        "take_odometry",
        "check_body",
        "engine.step.zones.load",
        "engine.step.wgs84.load",
        "engine.sensors.clocks.emission.load",
    ),
    "track": (
        *("advance", "search", "is_placed", "update", "recalibrate", "estimate", "follow_round"),
        *("screen", "cross_check", "take_tag", "finish_body"),
        "engine.step.loop.load_alone",
    ),
}
_FUNCTIONS = 330  # roughly, for the progress shown


def ensure_compiled() -> bool:
    """Returns whether the cache now holds everything."""
    if (folder := cache_folder()) is None:
        log.warning("no cache folder can be written, so every start compiles: set XDG_CACHE_HOME")
        return False
    if missing := [job for job in _JOBS if not _is_done(folder, job)]:
        if any(_mark(folder, job).exists() for job in missing):
            log.warning("the compile cache is damaged, so it is rebuilt", folder=str(folder), always=True)
        log.info("compiling the solvers, once for all commands: about 30 s on two cores", always=True)
        _compile_side_by_side(missing)
    return all(_is_done(folder, job) for job in missing)


def _mark(folder: Path, job: str) -> Path:
    """It lists the cache's files. It is named after all for which numba would compile anew."""
    import numba
    from llvmlite import binding

    machine = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    chosen = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    install = [(os.fsencode(path.resolve()), path.stat().st_mtime) for path in compiled_sources()]
    versions = sys.implementation.cache_tag, numba.__version__
    return folder / f"done-{job}-{zlib.crc32(ascii((machine, chosen, install, versions)).encode()):08x}"


def _is_done(folder: Path, job: str) -> bool:
    with contextlib.suppress(OSError, ValueError):
        return all((folder / name).exists() for name in json.loads(_mark(folder, job).read_text()))
    return False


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

    from tracker.compiled import PARTS

    class Progress(event.Listener):
        def on_start(self, _: event.Event) -> None:
            print(flush=True)

        def on_end(self, _: event.Event) -> None: ...

    event.register("numba:compile", Progress())
    importlib.import_module("tracker.engine.step.loop")
    for name in _JOBS[job]:
        module, _, function = name.rpartition(".")
        load = getattr(importlib.import_module(f"tracker.{module}"), function) if module else PARTS[name].load
        load()
    if (folder := cache_folder()) is not None:
        _mark(folder, job).write_text(
            json.dumps([str(path.relative_to(folder)) for path in cached_files(folder)])
        )


if __name__ == "__main__":
    _compile(*sys.argv[1:])
    os._exit(0)  # taking numba's objects apart would take a further second
