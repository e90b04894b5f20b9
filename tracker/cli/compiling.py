"""Compiling once for all commands, in processes side by side. Each part is kept as soon as it is done."""

import contextlib
import functools
import gc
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
from typing import NamedTuple

from tracker.compile_cache import cache_folder, cached_files, compiled_sources
from tracker.engine.step.uses import OPTIONAL_PARTS, uses_of
from tracker.logs import log
from tracker.site.model import Site

# For each use, what each of two processes compiles: parts of the step, and functions that load other code.
# A part lies beside those with which it shares the most kernels.
_ALWAYS = "always"
_JOBS = {
    _ALWAYS: (
        (
            *("fit_round", "join_differences", "screen", "cross_check", "search"),
            "engine.step.loop.load_alone",
            "engine.residual_matrix.load",
        ),
        (
            *("advance", "is_placed", "update", "recalibrate", "estimate", "follow_round", "finish_fix"),
            "engine.intake.batch_rows.load",
        ),
    ),
    "library": (("library.locate.load", "library.paper_methods.load"), ()),
    "bodies": ((), OPTIONAL_PARTS["bodies"]),
    "floors": (OPTIONAL_PARTS["floors"], ()),
    "angles": (OPTIONAL_PARTS["angles"], ()),
    "peers": ((), OPTIONAL_PARTS["peers"]),
    "map": ((), OPTIONAL_PARTS["map"]),
    "zones": ((), ("engine.step.zones.load",)),
    "wgs84": (("engine.step.wgs84.load",), ()),
    "clocks": (("library.locate.load", "engine.sensors.clocks.emission.load"), ()),
}
_FUNCTIONS_IN_A_PART = 18  # roughly, for the progress shown


class _Job(NamedTuple):
    use: str
    side: int  # which process takes it

    @property
    def names(self) -> tuple[str, ...]:
        return _JOBS[self.use][self.side]


def ensure_compiled(site: Site | None = None, *, with_library: bool = True) -> bool:
    """What this site needs, or everything. Returns whether the cache now holds it."""
    if (folder := cache_folder()) is None:
        log.warning("no cache folder can be written, so every start compiles: set XDG_CACHE_HOME")
        return False
    uses = set(_JOBS) if site is None else {_ALWAYS, *uses_of(site), *["library"] * with_library}
    jobs = [_Job(use, side) for use in _JOBS if use in uses for side in (0, 1)]
    if missing := [job for job in jobs if job.names and not _is_done(folder, job)]:
        if any(_mark(folder, job).exists() for job in missing):
            log.warning("the compile cache is damaged, so it is rebuilt", folder=str(folder), always=True)
        log.info("compiling the solvers, once for all commands: about 30 s on two cores", always=True)
        _compile_side_by_side(missing)
    return all(_is_done(folder, job) for job in missing)


def _mark(folder: Path, job: _Job) -> Path:
    """It lists the cache's files."""
    return folder / f"done-{job.use}-{job.side}-{_circumstances():08x}"


@functools.cache
def _circumstances() -> int:
    """A digest of all for which numba would compile anew."""
    import numba
    from llvmlite import binding

    machine = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    chosen = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    install = [(os.fsencode(path.resolve()), path.stat().st_mtime) for path in compiled_sources()]
    versions = sys.implementation.cache_tag, numba.__version__
    return zlib.crc32(ascii((machine, chosen, install, versions)).encode())


def _is_done(folder: Path, job: _Job) -> bool:
    with contextlib.suppress(OSError, ValueError):
        return all((folder / name).exists() for name in json.loads(_mark(folder, job).read_text()))
    return False


def _compile_side_by_side(jobs: Sequence[_Job]) -> None:
    from tracker.display.progress import progress_report

    done: list[bytes] = []
    functions = _FUNCTIONS_IN_A_PART * sum(len(job.names) for job in jobs)
    with progress_report("compiling") as progress, _workers(jobs) as workers:
        for worker in workers:
            threading.Thread(target=done.extend, args=(worker.stdout,), daemon=True).start()
        importlib.import_module("tracker.engine.engine")  # meanwhile, since it is needed next
        while any(worker.poll() is None for worker in workers):
            progress(min(len(done) / functions, 0.99))
            time.sleep(0.1)


@contextlib.contextmanager
def _workers(jobs: Sequence[_Job]) -> Iterator[list[subprocess.Popen[bytes]]]:
    """One that fails is no error here: the command then compiles by itself, and shows why that fails."""
    environment, nothing = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}, subprocess.DEVNULL
    with contextlib.ExitStack() as cleanup:
        workers = []
        for side in sorted({job.side for job in jobs}):
            uses = [job.use for job in jobs if job.side == side]
            command = [sys.executable, "-P", "-m", __name__, str(side), *uses]
            workers.append(
                subprocess.Popen(
                    command, stdin=nothing, stdout=subprocess.PIPE, stderr=nothing, env=environment
                )
            )
            cleanup.callback(workers[-1].wait)
            cleanup.callback(workers[-1].kill)
        yield workers


def _compile(jobs: Sequence[_Job]) -> None:
    """In a worker. It prints a line for each function compiled."""
    from numba.core import event

    from tracker.compiled import PARTS, tune_llvm

    class Progress(event.Listener):
        def on_start(self, _: event.Event) -> None:
            print(flush=True)

        def on_end(self, _: event.Event) -> None: ...

    tune_llvm()
    event.register("numba:compile", Progress())
    importlib.import_module("tracker.engine.step.loop")
    for job in jobs:
        for name in job.names:
            module, _, function = name.rpartition(".")
            if module:
                getattr(importlib.import_module(f"tracker.{module}"), function)()
            else:
                PARTS[name].load()
        if (folder := cache_folder()) is not None:
            files = [str(path.relative_to(folder)) for path in cached_files(folder)]
            _mark(folder, job).write_text(json.dumps(files))


if __name__ == "__main__":
    gc.disable()  # nearly all that numba makes is kept
    _compile([_Job(use, int(sys.argv[1])) for use in sys.argv[2:]])
    os._exit(0)  # taking numba's objects apart would take a further second
