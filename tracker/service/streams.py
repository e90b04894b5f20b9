"""Serial, TCP and UDP links, for devices and consumers alike.

`read` waits up to `wait` seconds, and `write` returns False if the bytes were dropped. Both raise OSError
once the link is broken.
"""

import contextlib
import socket
import time
from collections.abc import Hashable
from typing import Any, NamedTuple, Protocol

import serial

from tracker.errors import InputError
from tracker.logs import log
from tracker.service.endpoints import keep_stream_alive

CHUNK = 65536
_MOST_WAITING = 0.25  # seconds of bytes in a serial port's queue
_MOST_DATAGRAMS = 1000  # in one read
_FORGOTTEN = 10.0  # seconds by which a silent peer may trail the newest


class Chunk(NamedTuple):
    """Bytes from one of a link's senders. With `is_last`, whatever they leave unfinished is at an end."""

    data: bytes
    is_last: bool = False
    sender: Hashable = None
    name: str = ""  # for a target that names none, where a link has several
    topic: str = ""
    is_gone: bool = False


class Stream(Protocol):
    def read(self) -> list[Chunk]: ...

    def write(self, data: bytes) -> bool: ...

    def close(self) -> None: ...


class SerialPort:
    def __init__(self, path: str, baud: int, wait: float, exclusive: bool | None = None) -> None:
        try:
            self._port = serial.Serial(
                path, baud, timeout=wait, write_timeout=_MOST_WAITING, exclusive=exclusive
            )
        except ValueError as error:
            raise InputError(f"cannot open {path}: {error}") from None

    def read(self) -> list[Chunk]:
        return [Chunk(self._port.read(max(self._port.in_waiting, 1)))]

    def write(self, data: bytes) -> bool:
        if 10 * self._port.out_waiting > _MOST_WAITING * self._port.baudrate:
            log.warning("the serial port cannot keep up: raise --baud, or send less often")
            return False
        self._port.write(data)
        return True

    def close(self) -> None:
        self._port.close()


class TcpClient:
    def __init__(self, host: str, port: int, wait: float, connect_within: float) -> None:
        self._socket = socket.create_connection((host, port), timeout=connect_within)
        self._socket.settimeout(wait)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)  # so that a stall is noticed
        keep_stream_alive(self._socket)

    def read(self) -> list[Chunk]:
        with contextlib.suppress(TimeoutError, BlockingIOError):
            if not (data := self._socket.recv(CHUNK)):
                raise ConnectionResetError("the other end closed the connection")
            return [Chunk(data)]
        return []

    def write(self, data: bytes) -> bool:
        self._socket.sendall(data)
        return True

    def close(self) -> None:
        self._socket.close()


class Datagrams:
    """It sends to the address, or else `listens` there and answers whoever has lately written to it.

    An autopilot that reboots may come back from another port.
    """

    def __init__(self, host: str, port: int, wait: float, listens: bool) -> None:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._wait = wait
        self._listens = listens
        self._peers: dict[Any, float] = {}  # and when each was last heard
        if not listens:
            self._peers[socket.getaddrinfo(host, port, family, socket.SOCK_DGRAM)[0][4]] = 0.0
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        self._socket.settimeout(wait)
        try:
            if listens:
                self._socket.bind((host, port))
        except OSError as error:
            self.close()
            raise InputError(f"cannot listen on UDP {host}:{port}: {error.strerror}") from None

    def read(self) -> list[Chunk]:
        chunks = []
        with contextlib.suppress(TimeoutError, BlockingIOError, ConnectionResetError):
            for _ in range(1 if self._wait else _MOST_DATAGRAMS):
                data, peer = self._socket.recvfrom(CHUNK)
                chunks.append(Chunk(data, True, peer[0]))
                if self._listens:
                    self._remember(peer)
        return chunks

    def write(self, data: bytes) -> bool:
        for peer in self._peers:
            self._socket.sendto(data, peer)
        return bool(self._peers)

    def close(self) -> None:
        self._socket.close()

    def _remember(self, peer: Any) -> None:
        now = time.monotonic()
        self._peers.pop(peer, None)
        self._peers[peer] = now
        while self._peers[oldest := next(iter(self._peers))] < now - _FORGOTTEN:
            del self._peers[oldest]
