import contextlib
import signal
from pathlib import Path
from typing import Any

import click

from tracker.cli.compiling import ensure_compiled
from tracker.cli.options import FILE, FOLDER, duration, endpoint_option, site_option, size
from tracker.files.rolling_recorder import Keeping
from tracker.files.site_file import read_site
from tracker.logs import log
from tracker.service import systemd
from tracker.service.site_watch import SiteWatch


@click.command("run")
@site_option()
@endpoint_option("ranges", "Bound for sensors that connect. A port of * takes a free one.")
@endpoint_option("fixes", "Bound for subscribers.")
@click.option("--connect", multiple=True, metavar="ENDPOINT", help="A publisher that binds. Repeatable.")
@click.option("--targets", "prefixes", multiple=True, metavar="PREFIX", help="Only these ids. Repeatable.")
@click.option("--record", type=FILE, help="Keep what arrives in this new file, for `tracker replay`.")
@click.option(
    "--record-dir", type=FOLDER, help="Keep what arrives in compressed files that roll, in this folder."
)
@click.option(
    "--roll-every", type=duration, default="10min", show_default=True, help="The span of one such file."
)
@click.option("--keep-for", type=duration, default="30d", show_default=True, help="Older files are deleted.")
@click.option(
    "--keep-size", type=size, default="20GB", show_default=True, help="Beyond it the oldest are deleted."
)
@click.option(
    "--watch",
    is_flag=True,
    help="Reload the site, its map of errors and the keys when they change, as SIGHUP does.",
)
@click.option("--metrics", metavar="[HOST:]PORT", help="Serve /metrics and /health.")
@click.option("--key", type=FILE, help="The tracker's .key_secret file: turns on encryption.")
@click.option("--allow", type=FOLDER, help="The folder of the .key files of the clients to admit.")
def command(site_path: Path, metrics: str | None, watch: bool, **given: Any) -> None:
    """Run the service: ranges in, fixes out."""
    watcher = SiteWatch(site_path, given["allow"], watch)
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, watcher.ask)

    site = read_site(site_path)
    if (given["key"] is None) != (given["allow"] is None):
        raise click.UsageError("--key and --allow go together.")
    if given["record"] and given["record_dir"]:
        raise click.UsageError("give --record or --record-dir, not both.")
    try:
        with systemd.taking_long():
            ensure_compiled(site, with_library=False)

            from tracker.engine.engine import Engine
            from tracker.service.loop import Service, Settings, calm_the_collector, warn_if_exposed

            engine = Engine(site)
    except KeyboardInterrupt:
        return
    keeping = Keeping(*map(given.pop, ("roll_every", "keep_for", "keep_size")))
    settings = Settings(**given, keeping=keeping)
    with contextlib.ExitStack() as cleanup:
        ready = {}
        if metrics is not None:
            from tracker.display.metrics import MetricsServer

            server = cleanup.enter_context(MetricsServer(metrics))
            ready["metrics"] = server.url
        service = Service(engine, settings, watcher, cleanup)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, service.stop)
        if metrics is not None:
            server.start(lambda: service.status)
        warn_if_exposed(settings)
        calm_the_collector()
        log.info("ready", ranges=service.ranges_endpoint, fixes=service.fixes_endpoint, **ready)
        systemd.notify("READY=1")
        service.run()
        log.info("stopped", **{key: service.status[key] for key in ("received", "fixes", "rejected")})
