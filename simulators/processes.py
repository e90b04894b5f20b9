"""Child processes that end with their parent, however it ends."""

import contextlib
import ctypes
import json
import signal
import subprocess
import sys
import threading
from typing import IO, Any

from tracker.logs import log
from tracker.protocol import Json

Process = subprocess.Popen[str]
_PR_SET_PDEATHSIG = 1


def start(cleanup: contextlib.ExitStack, package: str, *arguments: object, **pipes: Any) -> Process:
    """Runs `python -m package`, detached so that Ctrl-C reaches it only through `cleanup`, in order."""
    orphan_guard = None
    if sys.platform == "linux":
        prctl = ctypes.CDLL(None).prctl

        def orphan_guard() -> None:
            prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    process = subprocess.Popen(
        [sys.executable, "-m", package, *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
        preexec_fn=orphan_guard,
        **pipes,
    )
    cleanup.callback(stop, process)
    return process


def stop(process: Process) -> None:
    process.terminate()
    try:
        process.wait(5)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def start_tracker(cleanup: contextlib.ExitStack, *arguments: object) -> tuple[Process, Json]:
    """`tracker run` on free ports unless told otherwise, and its `ready` line. Its warnings join this log."""
    free = "--ranges", "tcp://127.0.0.1:*", "--fixes", "tcp://127.0.0.1:*"
    process = start(cleanup, "tracker", "run", *free, *arguments, stderr=subprocess.PIPE)
    assert process.stderr is not None
    for line in process.stderr:
        if (entry := _entry(line))["event"] == "ready":
            threading.Thread(target=_relay_warnings, args=(process.stderr,), daemon=True).start()
            return process, entry
        log.info(entry["event"])
    raise ChildProcessError("the tracker did not start")


def _entry(line: str) -> Json:
    try:
        return dict(json.loads(line))
    except ValueError:
        return {"event": line.rstrip(), "level": "error"}


def _relay_warnings(stream: IO[str]) -> None:
    with stream:
        for entry in map(_entry, stream):
            if entry.pop("level") != "info":
                entry.pop("timestamp", None)
                log.warning(**entry)
