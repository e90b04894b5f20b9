import contextlib
import gc
import signal
from pathlib import Path
from typing import Any

import click

from tracker.cli.options import FILE, FOLDER, endpoint_option, site_option
from tracker.cli.program import announce_compiling
from tracker.files.site_file import read_site
from tracker.logs import log


@click.command("run")
@site_option()
@endpoint_option("ranges", "Bound for sensors that connect. A port of * takes a free one.")
@endpoint_option("fixes", "Bound for subscribers.")
@click.option("--connect", multiple=True, metavar="ENDPOINT", help="A publisher that binds. Repeatable.")
@click.option("--targets", "prefixes", multiple=True, metavar="PREFIX", help="Only these ids. Repeatable.")
@click.option("--record", type=FILE, help="Keep what arrives in this new file, for `tracker replay`.")
@click.option("--metrics", metavar="[HOST:]PORT", help="Serve /metrics and /health.")
@click.option("--key", type=FILE, help="The tracker's .key_secret file: turns on encryption.")
@click.option("--allow", type=FOLDER, help="The folder of the .key files of the clients to admit.")
def command(site_path: Path, metrics: str | None, **given: Any) -> None:
    """Run the service: ranges in, fixes out."""
    from tracker.engine.targets import Engine
    from tracker.service.loop import Service, Settings, warn_if_exposed
    from tracker.service.systemd import notify_ready

    settings, site = Settings(**given), read_site(site_path)
    if (settings.key is None) != (settings.allow is None):
        raise click.UsageError("--key and --allow go together.")
    announce_compiling()
    try:
        engine = Engine(site)
    except KeyboardInterrupt:
        return
    with contextlib.ExitStack() as cleanup:
        ready = {}
        if metrics is not None:
            from tracker.display.metrics import MetricsServer

            server = cleanup.enter_context(MetricsServer(metrics))
            ready["metrics"] = server.url
        service = Service(engine, settings, cleanup)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, service.stop)
        if metrics is not None:
            server.start(lambda: service.status)
        warn_if_exposed(settings)
        gc.freeze()  # a collection that walks numba's objects would hold up fixes for tens of milliseconds
        log.info("ready", ranges=service.ranges_endpoint, fixes=service.fixes_endpoint, **ready)
        notify_ready()
        service.run()
        log.info("stopped", **{key: service.status[key] for key in ("received", "fixes", "rejected")})
