"""Talking to a systemd unit of `Type=notify`."""

import contextlib
import os
import socket
import threading
from collections.abc import Iterator

_EXTENSION = 30  # seconds, asked for three times as often


def notify(state: str) -> None:
    if (address := os.environ.get("NOTIFY_SOCKET")) and hasattr(socket, "AF_UNIX"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.sendto(state.encode(), "\0" + address[1:] if address.startswith("@") else address)


@contextlib.contextmanager
def taking_long() -> Iterator[None]:
    """Keeps the unit's start from timing out, however slowly this machine compiles."""
    done = threading.Event()

    def extend() -> None:
        wait = 2.0  # a start from the cache needs no extension
        while not done.wait(wait):
            notify(f"EXTEND_TIMEOUT_USEC={_EXTENSION * 10**6}")
            wait = _EXTENSION / 3

    threading.Thread(target=extend, daemon=True).start()
    try:
        yield
    finally:
        done.set()
