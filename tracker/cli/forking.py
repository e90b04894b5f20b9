"""Letting a second process produce what this one consumes, so that both cores work."""

import contextlib
import os
import pickle
import signal
import sys
import traceback
from collections.abc import Callable, Generator, Iterable
from typing import Any, BinaryIO, NamedTuple, NoReturn, TypeVar

Item = TypeVar("Item")
_PIPE_BYTES = 1 << 20  # the most that Linux usually allows, so that the producer seldom waits


class _End(NamedTuple):
    error: Exception | None


def produced_aside(produce: Callable[[], Iterable[Item]]) -> Generator[Item, None, None]:
    """The items, and then any error that ended them. Nothing else that `produce` changes is seen here.

    Call it before any thread is started, and close it if it is left early.
    """
    if sys.platform != "linux":  # elsewhere a fork is unsafe, or impossible
        yield from produce()
        return
    import fcntl

    reading, writing = os.pipe()
    with contextlib.suppress(OSError):
        fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    if (child := os.fork()) == 0:
        os.close(reading)
        _send_all(produce, writing)
    os.close(writing)
    with open(reading, "rb") as stream:
        try:
            while not isinstance(item := _receive(stream), _End):
                yield item
        finally:
            os.kill(child, signal.SIGTERM)
            stream.close()  # only now, or the signal could cut short what the child does about a closed pipe
            os.waitpid(child, 0)
    if item.error is not None:
        raise item.error


def _receive(stream: BinaryIO) -> Any:
    try:
        return pickle.load(stream)
    except (EOFError, pickle.UnpicklingError):
        raise ChildProcessError("the process that read the files has been killed, or has failed") from None


def _send_all(produce: Callable[[], Iterable[object]], descriptor: int) -> NoReturn:
    """It also ends when its reader has gone, at the next item."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches both, and the parent passes it on
        with open(descriptor, "wb") as stream, contextlib.closing(_with_end(produce)) as items:
            for item in items:
                pickle.dump(item, stream, pickle.HIGHEST_PROTOCOL)
                stream.flush()
    finally:
        os._exit(0)  # what is on the stack, and what runs at exit, belong to the parent


def _with_end(produce: Callable[[], Iterable[object]]) -> Generator[object, None, None]:
    try:
        yield from produce()
    except Exception as error:
        error.add_note(traceback.format_exc())  # a traceback is not pickled
        yield _End(error)
    else:
        yield _End(None)
