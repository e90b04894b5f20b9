"""Byte streams from a device: a serial port, TCP, UDP, MQTT or standard input."""

import contextlib
import os
import queue
import socket
import sys
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import serial

from tracker.errors import InputError
from tracker.logs import log
from tracker.service.broker import Broker
from tracker.service.endpoints import host_and_port, keep_stream_alive
from tracker.service.tcp_server import TcpServer

_WAIT = 0.05  # seconds that a read may take
_CHUNK = 65536
_QUEUE = 10_000  # MQTT messages


class Chunk(NamedTuple):
    """Bytes from one of a link's senders. With `is_last`, whatever they leave unfinished is at an end."""

    data: bytes
    is_last: bool = False
    sender: Hashable = None
    name: str = ""  # for a target that names none, where a link has several
    topic: str = ""
    is_gone: bool = False


class Link(NamedTuple):
    """`read` returns nothing after a short wait. It raises EOFError at the end, OSError on an unplug."""

    read: Callable[[], list[Chunk]]
    write: Callable[[bytes], object] | None = None
    address: str = ""  # where it listens


def open_link(source: str, baud: int, ca_file: Path | None) -> contextlib.AbstractContextManager[Link]:
    scheme, separator, address = source.partition("://")
    if source == "-":
        return contextlib.nullcontext(Link(_read_standard_input))
    if not separator:
        return _serial(source, baud)
    if scheme in ("mqtt", "mqtts"):
        broker, _, topics = address.partition("/")
        return _mqtt(Broker(f"{scheme}://{broker}", ca_file), topics)
    if (opener := {"tcp": _tcp, "tcp-listen": _tcp_server, "udp": _udp}.get(scheme)) is None:
        raise InputError(
            f"{source!r} is not a serial port, -, or a tcp, tcp-listen, udp, mqtt or mqtts address"
        )
    return opener(*host_and_port(address))


def _read_standard_input() -> list[Chunk]:
    if not (data := os.read(sys.stdin.fileno(), _CHUNK)):
        raise EOFError
    return [Chunk(data)]


@contextlib.contextmanager
def _serial(path: str, baud: int) -> Iterator[Link]:
    if os.path.isfile(path) or os.path.isdir(path):
        raise InputError(f"{path} is not a serial port: use tracker replay for a saved log")
    try:
        port = serial.Serial(path, baud, timeout=_WAIT, write_timeout=1.0, exclusive=True)
    except ValueError as error:
        raise InputError(f"cannot open {path}: {error}") from None
    with port:
        yield Link(lambda: [Chunk(port.read(max(port.in_waiting, 1)))], port.write)


@contextlib.contextmanager
def _tcp(host: str, port: int) -> Iterator[Link]:
    def read() -> list[Chunk]:
        with contextlib.suppress(TimeoutError):
            if not (data := stream.recv(_CHUNK)):
                raise ConnectionResetError("the other end closed the connection")
            return [Chunk(data)]
        return []

    with socket.create_connection((host, port), timeout=3.0) as stream:
        stream.settimeout(_WAIT)
        keep_stream_alive(stream)
        yield Link(read, stream.sendall)


@contextlib.contextmanager
def _udp(host: str, port: int) -> Iterator[Link]:
    def read() -> list[Chunk]:
        with contextlib.suppress(TimeoutError):
            data, address = inlet.recvfrom(_CHUNK)
            return [Chunk(data, True, address[0])]
        return []

    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM) as inlet:
        try:
            inlet.bind((host, port))
        except OSError as error:
            raise InputError(f"cannot listen on UDP {host}:{port}: {error.strerror}") from None
        inlet.settimeout(_WAIT)
        yield Link(read)


@contextlib.contextmanager
def _tcp_server(host: str, port: int) -> Iterator[Link]:
    def read() -> list[Chunk]:
        return [
            Chunk(data, not data, peer, name, is_gone=not data) for peer, name, data in server.read(_WAIT)
        ]

    with contextlib.closing(TcpServer(host, port)) as server:
        yield Link(read, address=server.address)


@contextlib.contextmanager
def _mqtt(broker: Broker, topics: str) -> Iterator[Link]:
    """The levels that the wildcards of `topics` stand for name the target."""
    levels = topics.split("/")
    if (
        not topics
        or "#" in topics[:-1]
        or any(len(level) > 1 and {"+", "#"} & set(level) for level in levels)
    ):
        raise InputError(
            "give the topics after the broker, as in mqtt://HOST/uwb/+/ranges or mqtt://HOST/uwb/#"
        )
    inbox: queue.Queue[Chunk] = queue.Queue(_QUEUE)

    def keep(_client: Any, _data: Any, message: Any) -> None:
        if message.retain:  # it was measured at some unknown earlier time
            return
        heard = message.topic.split("/")
        name = "/".join(
            each for at, each in enumerate(heard) if levels[min(at, len(levels) - 1)] in ("+", "#")
        )
        try:
            inbox.put_nowait(Chunk(message.payload, True, message.topic, name, message.topic))
        except queue.Full:
            log.warning("messages come faster than they can be read, so some are dropped")

    def read() -> list[Chunk]:
        with contextlib.suppress(queue.Empty):
            return [inbox.get(timeout=_WAIT)]
        return []

    def answered(_client: Any, _data: Any, _number: int, reasons: list[Any], _properties: Any) -> None:
        if reasons[0].is_failure:
            log.error(
                "the broker refused the subscription: check this user's rights", topics=topics, always=True
            )
        else:
            log.info("subscribed", topics=topics, always=True)

    broker.client.on_message, broker.client.on_subscribe = keep, answered
    broker.start(lambda: broker.client.subscribe(topics))
    with contextlib.closing(broker):
        yield Link(read)
