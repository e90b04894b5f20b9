"""Byte streams to a consumer. One that is away is tried again, and what it misses meanwhile is dropped."""

import contextlib
import os
import re
import socket
import time
from collections.abc import Callable, Iterator
from typing import Any

import serial

from tracker.errors import InputError
from tracker.logs import log
from tracker.service.endpoints import host_and_port, keep_stream_alive
from tracker.service.tcp_server import TcpServer

Write = Callable[[bytes], object]
Hear = Callable[[bytes], object]

_RETRY = 0.5  # seconds
_CHUNK = 65536
_MOST_WAITING = 0.25  # seconds of bytes in a serial port's queue


class Wire:
    """`kind` is a key of `_OPENERS`. What the consumer has said is given to `hear` at each `send`."""

    def __init__(self, kind: str, address: str, baud: int, hear: Hear = len) -> None:
        if kind == "serial" and (
            os.path.isfile(address) or not re.match(r"[/\\.]|COM\d", address, re.IGNORECASE)
        ):
            raise InputError(f"{address} is neither a serial port nor a network address: see --help")
        self._arguments = (address, baud) if kind == "serial" else host_and_port(address)
        self._open, self._name, self._cleanup = _OPENERS[kind], address, contextlib.ExitStack()
        self._write: Write | None = None
        self._due, self._hear = 0.0, hear
        self.send(b"")

    def send(self, data: bytes) -> bool:
        """False if it was dropped."""
        try:
            if self._write is None and time.monotonic() >= self._due:
                self._write = self._open(self._cleanup, self._hear, *self._arguments)
                log.info("link open", link=self._name, always=True)
            return self._write is not None and (not data or self._write(data) is not False)
        except OSError as error:
            log.warning("no link; trying again", link=self._name, cause=str(error))
            self.close()
            self._due = time.monotonic() + _RETRY
            return False

    def close(self) -> None:
        self._write = None
        with contextlib.suppress(OSError):
            self._cleanup.close()


def _serial(cleanup: contextlib.ExitStack, hear: Hear, path: str, baud: int) -> Write:
    def write(data: bytes) -> object:
        hear(port.read(port.in_waiting))
        if 10 * port.out_waiting > _MOST_WAITING * baud:
            log.warning("the serial port cannot keep up: raise --baud or lower --rate")
            return False
        return port.write(data)

    try:
        port = cleanup.enter_context(serial.Serial(path, baud, timeout=0, write_timeout=_MOST_WAITING))
    except ValueError as error:
        raise InputError(f"cannot open {path}: {error}") from None
    return write


def _tcp(cleanup: contextlib.ExitStack, hear: Hear, host: str, port: int) -> Write:
    def write(data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):
            if not (said := stream.recv(_CHUNK)):
                raise ConnectionResetError("the other end closed the connection")
            hear(said)
        stream.sendall(data)

    stream = cleanup.enter_context(socket.create_connection((host, port), timeout=_RETRY))
    stream.setblocking(False)
    stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    stream.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)  # so that a stall is noticed, not queued
    keep_stream_alive(stream)
    return write


def _tcp_server(cleanup: contextlib.ExitStack, hear: Hear, host: str, port: int) -> Write:
    def write(data: bytes) -> None:
        for *_, said in server.read(0.0):
            hear(said)
        server.send(data)

    server = cleanup.enter_context(contextlib.closing(TcpServer(host, port)))
    log.info("listening", address=server.address, always=True)
    return write


def _datagrams(cleanup: contextlib.ExitStack, host: str) -> socket.socket:
    own = cleanup.enter_context(
        socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    )
    own.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    own.setblocking(False)
    return own


def _received(own: socket.socket) -> Iterator[tuple[bytes, Any]]:
    with contextlib.suppress(BlockingIOError, ConnectionResetError):
        for _ in range(1000):
            yield own.recvfrom(_CHUNK)


def _udp(cleanup: contextlib.ExitStack, hear: Hear, host: str, port: int) -> Write:
    def write(data: bytes) -> None:
        own.sendto(data, address)
        for said, _ in _received(own):
            hear(said)

    own = _datagrams(cleanup, host)
    address = socket.getaddrinfo(host, port, own.family, socket.SOCK_DGRAM)[0][4]
    return write


def _udp_server(cleanup: contextlib.ExitStack, hear: Hear, host: str, port: int) -> Write:
    """Answers whoever has lately written to it. An autopilot that reboots may come back from another port."""
    own, peers = _datagrams(cleanup, host), dict[Any, float]()

    def write(data: bytes) -> bool:
        for said, peer in _received(own):
            peers[peer] = time.monotonic()
            hear(said)
        for peer, heard_at in list(peers.items()):
            if heard_at < max(peers.values()) - 10.0:
                del peers[peer]
            else:
                own.sendto(data, peer)
        return bool(peers)

    try:
        own.bind((host, port))
    except OSError as error:
        raise InputError(f"cannot listen on UDP {host}:{port}: {error.strerror}") from None
    return write


_OPENERS: dict[str, Callable[..., Write]] = {
    "serial": _serial,
    "tcp": _tcp,
    "tcp-server": _tcp_server,
    "udp": _udp,
    "udp-server": _udp_server,
}
