"""Byte streams from a device: a serial port, TCP, UDP or standard input."""

import contextlib
import os
import socket
import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

import serial

from tracker.errors import InputError
from tracker.service.endpoints import host_and_port, keep_stream_alive

_WAIT = 0.2  # seconds that a read may take
_CHUNK = 65536


class Link(NamedTuple):
    """`read` returns nothing after a short wait. It raises EOFError at the end, OSError on an unplug."""

    read: Callable[[], bytes]
    write: Callable[[bytes], object] | None = None


def open_link(source: str, baud: int) -> contextlib.AbstractContextManager[Link]:
    scheme, separator, address = source.partition("://")
    if source == "-":
        return contextlib.nullcontext(Link(_read_standard_input))
    if not separator:
        return _serial(source, baud)
    if scheme not in ("tcp", "udp"):
        raise InputError(f"{source!r} is not a serial port, tcp://HOST:PORT, udp://HOST:PORT or -")
    return (_tcp if scheme == "tcp" else _udp)(*host_and_port(address))


def _read_standard_input() -> bytes:
    if not (data := os.read(sys.stdin.fileno(), _CHUNK)):
        raise EOFError
    return data


@contextlib.contextmanager
def _serial(path: str, baud: int) -> Iterator[Link]:
    if os.path.isfile(path) or os.path.isdir(path):
        raise InputError(f"{path} is not a serial port: use tracker replay for a saved log")
    try:
        port = serial.Serial(path, baud, timeout=_WAIT, write_timeout=1.0, exclusive=True)
    except ValueError as error:
        raise InputError(f"cannot open {path}: {error}") from None
    with port:
        yield Link(lambda: bytes(port.read(max(port.in_waiting, 1))), port.write)


@contextlib.contextmanager
def _tcp(host: str, port: int) -> Iterator[Link]:
    def read() -> bytes:
        with contextlib.suppress(TimeoutError):
            if not (data := stream.recv(_CHUNK)):
                raise ConnectionResetError("the other end closed the connection")
            return data
        return b""

    with socket.create_connection((host, port), timeout=3.0) as stream:
        stream.settimeout(_WAIT)
        keep_stream_alive(stream)
        yield Link(read, stream.sendall)


@contextlib.contextmanager
def _udp(host: str, port: int) -> Iterator[Link]:
    def read() -> bytes:
        with contextlib.suppress(TimeoutError):
            return inlet.recv(_CHUNK) + b"\n"  # a datagram ends its last line
        return b""

    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM) as inlet:
        try:
            inlet.bind((host, port))
        except OSError as error:
            raise InputError(f"cannot listen on UDP {host}:{port}: {error.strerror}") from None
        inlet.settimeout(_WAIT)
        yield Link(read)
