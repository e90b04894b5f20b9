import contextlib
from pathlib import Path
from typing import Any

import click

from tracker import protocol
from tracker.cli.options import FILE, key_options, ranges_option, target_option
from tracker.feeds.device_feed import Feed
from tracker.feeds.site_notes import BaselineNotes, SiteNotes
from tracker.logs import log
from tracker.service.clients import patient_publisher


@click.command("feed")
@click.argument("source")
@ranges_option
@click.option("--baud", type=click.IntRange(1, 2**31 - 1), default=115200, show_default=True)
@target_option
@click.option("--listen-only", is_flag=True, help="Never send a start command.")
@click.option("--write-site", type=FILE, help="Write a DWM1001's anchor positions to this new site file.")
@click.option("--write-baselines", type=FILE, help="Write a TREK1000's `ma` distances to this new table.")
@key_options
def command(
    source: str,
    ranges: str,
    write_site: Path | None,
    write_baselines: Path | None,
    keys: dict[str, Any],
    **link: Any,
) -> None:
    """Publish a device's ranges.

    SOURCE is a serial port, tcp://HOST:PORT to connect to, udp://HOST:PORT to listen on, or - for standard
    input. DWM1001, TREK1000, MaUWB, Makerfabs JSON and range messages as JSON are told apart by content.
    """
    feed, published = Feed(source, **link), 0
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as cleanup:
        notes: list[SiteNotes | BaselineNotes] = []
        if write_site is not None:
            notes.append(cleanup.enter_context(contextlib.closing(SiteNotes(write_site))))
        if write_baselines is not None:
            notes.append(cleanup.enter_context(contextlib.closing(BaselineNotes(write_baselines))))
        # A device is read regardless: its site may be yet to be written. Piped lines would be lost.
        patience = None if source == "-" and not notes else 0
        publisher = cleanup.enter_context(patient_publisher(ranges, patience, keys))
        for report in feed:
            if report.message is not None:
                published += 1
                publisher.publish(protocol.topic(protocol.RANGE_TOPIC, report.message.target), report.message)
            for each in notes:
                each.note(report)
    log.info("stopped", published=published, **feed.counts)
