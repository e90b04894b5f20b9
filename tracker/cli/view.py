import asyncio
import contextlib
from pathlib import Path
from typing import Any

import click

from tracker.cli.options import FILE, fixes_option, key_options, numbers
from tracker.display.board import TOPICS
from tracker.display.floor_plan import read_floor_plan
from tracker.service.clients import Subscriber


@click.command("view")
@fixes_option
@click.option(
    "--http", default="127.0.0.1:8080", show_default=True, metavar="[HOST:]PORT", help="0: a free port."
)
@click.option("--floor-plan", type=FILE, help="An image to draw under the plan view.")
@click.option("--floor-extent", type=numbers, metavar="X0,Y0,X1,Y1", help="Where its corners lie, in metres.")
@key_options
def command(
    fixes: str,
    http: str,
    floor_plan: Path | None,
    floor_extent: tuple[float, ...] | None,
    keys: dict[str, Any],
) -> None:
    """Serve a live map, with /metrics and /health, and print its address."""
    from tracker.display.map_server import MapServer
    from tracker.logs import log
    from tracker.service.endpoints import host_and_port, is_loopback

    server = MapServer(http, read_floor_plan(floor_plan, floor_extent) if floor_plan else None)
    if not is_loopback(host_and_port(http)[0]):
        log.warning("the page has no login: anyone who can reach it sees every position")
    with contextlib.suppress(KeyboardInterrupt), Subscriber(fixes, TOPICS, timeout=0, **keys) as subscriber:
        asyncio.run(server.serve(subscriber, lambda url: print(url, flush=True)))
