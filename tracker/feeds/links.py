"""Byte streams from a device: a serial port, TCP, UDP, MQTT or standard input."""

import contextlib
import os
import queue
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from tracker.errors import InputError
from tracker.logs import log
from tracker.service.broker import Broker
from tracker.service.endpoints import host_and_port
from tracker.service.streams import CHUNK, Chunk, Datagrams, SerialPort, TcpClient
from tracker.service.tcp_server import TcpServer

_WAIT = 0.05  # seconds that a read may take
_QUEUE = 10_000  # MQTT messages


class Link(NamedTuple):
    """`read` returns nothing after a short wait. It raises EOFError at the end, OSError on an unplug."""

    read: Callable[[], list[Chunk]]
    write: Callable[[bytes], object] | None = None
    address: str = ""  # where it listens


@contextlib.contextmanager
def open_link(source: str, baud: int, ca_file: Path | None) -> Iterator[Link]:
    scheme, separator, address = source.partition("://")
    if source == "-":
        yield Link(_read_standard_input)
    elif not separator:
        if os.path.isfile(source) or os.path.isdir(source):
            raise InputError(f"{source} is not a serial port: use tracker replay for a saved log")
        with contextlib.closing(SerialPort(source, baud, _WAIT, exclusive=True)) as port:
            yield Link(port.read, port.write)
    elif scheme in ("mqtt", "mqtts"):
        broker, _, topics = address.partition("/")
        with _mqtt(Broker(f"{scheme}://{broker}", ca_file), topics) as link:
            yield link
    elif scheme == "tcp":
        with contextlib.closing(TcpClient(*host_and_port(address), _WAIT, connect_within=3.0)) as client:
            yield Link(client.read, client.write)
    elif scheme == "tcp-listen":
        with contextlib.closing(TcpServer(*host_and_port(address), _WAIT)) as server:
            yield Link(server.read, address=server.address)
    elif scheme == "udp":
        with contextlib.closing(Datagrams(*host_and_port(address), _WAIT, listens=True)) as inlet:
            yield Link(inlet.read)
    else:
        raise InputError(
            f"{source!r} is not a serial port, -, or a tcp, tcp-listen, udp, mqtt or mqtts address"
        )


def _read_standard_input() -> list[Chunk]:
    if not (data := os.read(sys.stdin.fileno(), CHUNK)):
        raise EOFError
    return [Chunk(data)]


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
