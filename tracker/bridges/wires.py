"""A link to a consumer. One that is away is tried again, and what it misses meanwhile is dropped."""

import contextlib
import os
import re
import time
from collections.abc import Callable
from typing import Literal

from tracker.errors import InputError
from tracker.logs import log
from tracker.service.endpoints import host_and_port
from tracker.service.streams import Datagrams, SerialPort, Stream, TcpClient
from tracker.service.tcp_server import TcpServer

Kind = Literal["serial", "tcp", "tcp-server", "udp", "udp-server"]

_RETRY = 0.5  # seconds


class Wire:
    """What the consumer has said is given to `hear` at each `send`."""

    def __init__(self, kind: Kind, address: str, baud: int, hear: Callable[[bytes], object] = len) -> None:
        if kind == "serial" and (
            os.path.isfile(address) or not re.match(r"[/\\.]|COM\d", address, re.IGNORECASE)
        ):
            raise InputError(f"{address} is neither a serial port nor a network address: see --help")
        self._kind = kind
        self._address = address
        self._baud = baud
        self._hear = hear
        self._stream: Stream | None = None
        self._due = 0.0
        self.send(b"")

    def send(self, data: bytes) -> bool:
        """False if it was dropped."""
        try:
            if self._stream is None:
                if time.monotonic() < self._due:
                    return False
                self._stream = self._open()
                log.info("link open", link=self._address, always=True)
            for chunk in self._stream.read():
                self._hear(chunk.data)
            return not data or self._stream.write(data)
        except OSError as error:
            log.warning("no link; trying again", link=self._address, cause=str(error))
            self.close()
            self._due = time.monotonic() + _RETRY
            return False

    def close(self) -> None:
        if self._stream is not None:
            with contextlib.suppress(OSError):
                self._stream.close()
        self._stream = None

    def _open(self) -> Stream:
        if self._kind == "serial":
            return SerialPort(self._address, self._baud, wait=0.0)
        host, port = host_and_port(self._address)
        if self._kind == "tcp":
            return TcpClient(host, port, wait=0.0, connect_within=_RETRY)
        if self._kind == "tcp-server":
            server = TcpServer(host, port, wait=0.0)
            log.info("listening", address=server.address, always=True)
            return server
        return Datagrams(host, port, wait=0.0, listens=self._kind == "udp-server")
