import contextlib
import itertools
import sys
import time
from collections.abc import Iterator
from typing import Any

import click
import msgspec

from tracker import protocol
from tracker.cli.options import fixes_option, identifier, key_options
from tracker.display.board import Board
from tracker.logs import log
from tracker.protocol import FIX_TOPIC, TRUTH_TOPIC, Json
from tracker.service.clients import Subscriber


@click.command("listen")
@fixes_option
@click.option("--target", "targets", type=identifier, multiple=True, help="Only this target. Repeatable.")
@click.option("--count", type=click.IntRange(1), help="Print this many as JSON lines, and stop.")
@click.option("--status", is_flag=True, help="Print the status messages instead, as JSON lines.")
@key_options
def command(
    fixes: str, targets: tuple[str, ...], count: int | None, status: bool, keys: dict[str, Any]
) -> None:
    """Print fixes: a live table on a terminal, JSON lines in a pipe."""
    live = sys.stdout.isatty() and not (status or count)
    topics = ["status/"]
    for kind in (FIX_TOPIC, TRUTH_TOPIC) if live else () if status else (FIX_TOPIC,):
        topics += [protocol.topic(kind, target).decode() for target in targets] or [kind.decode()]
    with contextlib.suppress(KeyboardInterrupt), Subscriber(fixes, topics, timeout=0, **keys) as subscriber:
        if live:
            return _show(subscriber)
        wanted = (message for topic, message in _announced(subscriber, fixes) if status or topic != "status/")
        for message in itertools.islice(wanted, count):
            sys.stdout.buffer.write(msgspec.json.encode(message) + b"\n")
            sys.stdout.buffer.flush()


def _announced(subscriber: Subscriber, endpoint: str) -> Iterator[tuple[str, Json]]:
    while (first := subscriber.receive(2.0)) is None:
        log.warning("waiting for a tracker", fixes=endpoint)
    log.info("listening", fixes=endpoint)
    problem = None
    for topic, message in itertools.chain([first], subscriber):
        if topic == "status/" and problem != (problem := message.get("problem")) and problem:
            log.warning("the tracker reports a problem", problem=problem, always=True)
        yield topic, message


def _show(subscriber: Subscriber) -> None:
    from rich.live import Live

    from tracker.display.terminal import live_view

    board = Board()
    with Live(auto_refresh=False) as screen:
        while True:
            screen.update(live_view(board, screen.console.height), refresh=True)
            until = time.monotonic() + 0.2
            while (left := until - time.monotonic()) > 0 and (received := subscriber.receive(left)):
                board.note(*received)
