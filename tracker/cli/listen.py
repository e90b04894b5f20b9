import contextlib
import itertools
import sys
import time
from typing import Any

import click
import msgspec

from tracker import protocol
from tracker.bridges.forwarding import followed
from tracker.cli.options import fixes_option, key_options, rate_option, targets_option
from tracker.display.board import Board
from tracker.protocol import FIX_TOPIC, TRUTH_TOPIC
from tracker.service.clients import Subscriber


@click.command("listen")
@fixes_option
@targets_option
@rate_option
@click.option("--count", type=click.IntRange(1), help="Print this many as JSON lines, and stop.")
@click.option("--status", is_flag=True, help="Print the status messages instead, as JSON lines.")
@click.option("--zones", is_flag=True, help="Print the zone events instead, as JSON lines.")
@key_options
def command(
    fixes: str,
    targets: tuple[str, ...],
    rate: float | None,
    count: int | None,
    status: bool,
    zones: bool,
    keys: dict[str, Any],
) -> None:
    """Print fixes, as a live table or JSON lines.

    The table is for a terminal, and the lines are for a pipe.
    """
    with contextlib.suppress(KeyboardInterrupt):
        if sys.stdout.isatty() and not (status or zones or count):
            kinds = FIX_TOPIC, TRUTH_TOPIC
            topics = [
                (protocol.topic(kind, name) if name else kind).decode()
                for kind in kinds
                for name in targets or [""]
            ]
            with Subscriber(
                fixes,
                [*topics, "status/", *["state/"] * (not targets and not rate)],
                timeout=0,
                rate=rate,
                **keys,
            ) as subscriber:
                return _show(subscriber)
        kind = "status/" if status else "zone/" if zones else "fix/"
        messages = followed(fixes, targets, rate, keys, "listening")
        for message in itertools.islice((each for topic, each in messages if topic.startswith(kind)), count):
            sys.stdout.buffer.write(msgspec.json.encode(message) + b"\n")
            sys.stdout.buffer.flush()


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
