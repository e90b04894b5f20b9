import contextlib
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from tracker import protocol
from tracker.cli.options import (
    FILE,
    ca_option,
    identifier,
    key_options,
    line_options,
    positive,
    ranges_option,
)
from tracker.devices.kits import reyax
from tracker.feeds.device_feed import Feed, Source
from tracker.feeds.site_notes import BaselineNotes, SiteNotes
from tracker.files.read_options import DEFAULT_TARGET, ReadOptions
from tracker.logs import log
from tracker.service.clients import patient_publisher
from tracker.service.pacing import Pacer


@click.command("feed")
@click.argument("source")
@ranges_option
@click.option(
    "--baud", type=click.IntRange(1, 2**31 - 1), default=115200, show_default=True, help="Of a serial port."
)
@click.option(
    "--target", type=identifier, default=DEFAULT_TARGET, show_default=True, help="For ranges that name none."
)
@line_options
@click.option("--listen-only", is_flag=True, help="Never send a start command.")
@click.option(
    "--poll",
    type=identifier,
    multiple=True,
    metavar="ID",
    help="Have a RYUW122 range to this address. Repeatable.",
)
@click.option("--send", multiple=True, metavar="COMMAND", help="Send this line again and again. Repeatable.")
@click.option(
    "--interval", type=positive, help="Seconds between polls. By default each follows the last answer."
)
@click.option("--write-site", type=FILE, help="Write a DWM1001's anchor positions to this new site file.")
@click.option("--write-baselines", type=FILE, help="Write a TREK1000's `ma` distances to this new table.")
@ca_option
@key_options
def command(
    source: str,
    ranges: str,
    write_site: Path | None,
    write_baselines: Path | None,
    keys: dict[str, Any],
    poll: tuple[str, ...],
    send: tuple[str, ...],
    **given: Any,
) -> None:
    """Publish a device's ranges.

    \b
    SOURCE is one of these:
      /dev/ttyUSB0 or COM3       a serial port
      tcp://HOST:PORT            a server to connect to
      tcp-listen://HOST:PORT     a port that boards connect to
      udp://HOST:PORT            a port that boards send to
      mqtt://HOST[:PORT]/TOPIC   a broker; the topic may hold + and #
      -                          standard input

    Known kits are told apart by what they print. For any other, give --pattern.
    """
    form = ReadOptions(**{key: given.pop(key) for key in ("pattern", "missing", "range_unit", "time_unit")})
    stated = click.get_current_context().get_parameter_source("target") is not ParameterSource.DEFAULT
    commands = [*map(reyax.question, poll), *send]
    if commands and given["listen_only"]:
        raise click.UsageError("--listen-only goes with neither --poll nor --send.")
    feed, published = (
        Feed(Source(source, is_target_stated=stated, commands=commands, **given), form.line_format()),
        0,
    )
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as cleanup:
        notes: list[SiteNotes | BaselineNotes] = []
        if write_site is not None:
            notes.append(cleanup.enter_context(contextlib.closing(SiteNotes(write_site))))
        if write_baselines is not None:
            notes.append(cleanup.enter_context(contextlib.closing(BaselineNotes(write_baselines))))
        # A device is read regardless: its site may be yet to be written. Piped lines would be lost.
        patience = None if source == "-" and not notes else 0
        publisher = cleanup.enter_context(patient_publisher(ranges, patience, keys))
        pacer = Pacer(publisher) if source == "-" else None
        for report in feed:
            if report.message is not None:
                published += 1
                publisher.publish(protocol.topic(protocol.RANGE_TOPIC, report.message.target), report.message)
                if pacer is not None:
                    pacer.count()
            for each in notes:
                each.note(report)
    log.info("stopped", published=published, **feed.counts)
