import asyncio
import contextlib
import signal
from collections.abc import Coroutine, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode

import click

from tracker.cli.forking import produced_aside
from tracker.cli.options import (
    FILE,
    fixes_option,
    key_options,
    numbers,
    read_options,
    site_option,
    truth_option,
)
from tracker.cli.saved_run import (
    RUN,
    chosen_fixes,
    holds_history,
    holds_saved_fixes,
    open_replay,
    span_options,
)
from tracker.display.board import TOPICS
from tracker.display.progress import progress_opener
from tracker.files.floor_plan import is_ros_map, read_floor_plan
from tracker.files.read_options import ReadOptions
from tracker.files.site_file import read_site, seen_from, site_from, toml_of
from tracker.protocol import Json
from tracker.service.clients import Subscriber
from tracker.site.model import Floor, Site

if TYPE_CHECKING:
    from tracker.display.playback import Playback


@click.command("view")
@click.argument("files", type=RUN, nargs=-1)
@site_option(required=False)
@fixes_option
@click.option(
    "--http", default="127.0.0.1:8080", show_default=True, metavar="[HOST:]PORT", help="0: a free port."
)
@click.option("--floor-plan", type=FILE, help="An image, or a ROS map's YAML, to draw under the plan view.")
@click.option("--floor-extent", type=numbers, metavar="X0,Y0,X1,Y1", help="Where its corners lie, in metres.")
@click.option(
    "--allow-origin", "allowed", multiple=True, metavar="ORIGIN", help="Let pages from there use /api."
)
@click.option(
    "--allow-host", "hosts", multiple=True, metavar="NAME", help="Answer to this name too, as behind a proxy."
)
@click.option("--history", type=FILE, help="Show the past from this history, beside the live map.")
@truth_option
@key_options
@read_options
@span_options
def command(
    files: tuple[Path, ...],
    fixes: str,
    http: str,
    floor_plan: Path | None,
    floor_extent: tuple[float, ...] | None,
    allowed: tuple[str, ...],
    hosts: tuple[str, ...],
    history: Path | None,
    truth_path: Path | None,
    keys: dict[str, Any],
    **run: Any,
) -> None:
    """Serve a map, live or of a finished run.

    It prints its address. Without FILES it follows a tracker, and also serves /api, /metrics and /health.
    FILES are a history, saved fixes or anything that `replay` takes, and the page then plays them.
    """
    from tracker.display.map_server import MapServer
    from tracker.display.origins import Origins
    from tracker.display.past import Past
    from tracker.history.reading import History
    from tracker.history.schema import open_to_read
    from tracker.logs import log
    from tracker.service.endpoints import host_and_port, is_local, is_loopback

    if truth_path is not None and not files:
        raise click.UsageError("--truth is for FILES: a live simulator sends its own.")
    if history is not None and files:
        raise click.UsageError("--history is for the live map. To play a history, give it as the FILE.")
    origins = Origins(host_and_port(http)[0], hosts, allowed)
    server = MapServer(http, read_floor_plan(floor_plan, floor_extent) if floor_plan else None, origins)
    playback = _playback(files, truth_path, run) if files else None
    server.past = playback.past if playback else Past(History(open_to_read(history))) if history else None

    def floors(status: Json) -> Json:
        """A tracker on another machine cannot name files on this one. The site's own plan stands under ""."""
        if run["site_path"] is not None:
            return _plans(read_site(run["site_path"], run["options"], with_map=False))
        told = (status if playback is None else playback.status_at(playback.end)).get("site", {})
        return {"": told, **told.get("floors", {})} if files or is_local(fixes) else {}

    def mapped_sites(status: Json) -> list[Site]:
        if playback is not None:
            return playback.mapped_sites
        if run["site_path"] is not None:
            return [read_site(run["site_path"], run["options"])]
        if not (is_local(fixes) and "error_map" in status):
            return []
        told = {key: status["site"][key] for key in ("bounds", "floors") if key in status["site"]}
        sensors = {name: {"position": each["position"]} for name, each in status["sensors"].items()}
        return [site_from(told | {"sensors": sensors, "error_map": status["error_map"]["file"]})]

    floors({})  # a site that is at fault is refused at once
    server.floors = floors
    server.site_file = lambda: _site_file(run["site_path"], run["options"])
    server.mapped_sites = mapped_sites
    if not is_loopback(host_and_port(http)[0]):
        log.warning("the page has no login: anyone who can reach it sees every position")
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as cleanup:
        source = playback or cleanup.enter_context(Subscriber(fixes, TOPICS, timeout=0, **keys))
        asyncio.run(_until_terminated(server.serve(source, lambda url: print(url, flush=True))))


async def _until_terminated(serving: Coroutine[Any, Any, None]) -> None:
    """As asyncio does for Ctrl-C. An exception from the handler would cut the open streams short."""
    task = asyncio.create_task(serving)
    with contextlib.suppress(NotImplementedError):  # on Windows
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    with contextlib.suppress(asyncio.CancelledError):
        await task


def _plans(site: Site) -> Json:
    owners: dict[str, Site | Floor] = {"": site, **site.floors}
    return {name: {"plan": each.plan, "extent": each.extent} for name, each in owners.items()}


def _site_file(path: Path | None, options: ReadOptions) -> Json:
    """For the editor, which names each plan as the file does."""
    if path is None:
        return {"name": "site.toml", "text": ""}
    site = read_site(path, options, with_map=False)
    plans = {
        name: {
            "plan": seen_from(path.parent, each["plan"]),
            "source": f"floor-plan?{urlencode({'floor': name})}",
            "extent": each["extent"],
            "isRos": is_ros_map(Path(each["plan"])),
            "isScaled": True,
        }
        for name, each in _plans(site).items()
        if each["plan"]
    }
    return {"name": path.with_suffix(".toml").name, "text": toml_of(path, site, options), "plans": plans}


def _playback(files: tuple[Path, ...], truth_path: Path | None, run: dict[str, Any]) -> "Playback":
    from tracker.analysis.histories import open_history
    from tracker.analysis.truth import Truth
    from tracker.display.playback import Playback
    from tracker.display.stored_run import StoredRun
    from tracker.files.point_tables import read_truth

    truth = Truth(read_truth(truth_path, run["options"].general())) if truth_path else None
    if holds_history(files):
        return Playback(StoredRun(*open_history(files[0], run["selection"])), truth)

    from tracker.display import timelines
    from tracker.display.chapters import Chapter
    from tracker.display.narration import chapters_of
    from tracker.service.loop import calm_the_collector

    options = run["options"]
    if holds_saved_fixes(files, options, run["site_path"]):
        site = run["site_path"] and read_site(run["site_path"], options)
        fixes = chosen_fixes(files, options, run["selection"])
        return Playback(timelines.of_saved_fixes(fixes, site), truth, [site] if site else [])

    def chapters() -> Iterator[Chapter]:
        with progress_opener() as opener:
            replay = open_replay(files, opener=opener, **run)
            calm_the_collector()
            yield from chapters_of(replay)

    calm_the_collector()
    with contextlib.closing(produced_aside(chapters)) as produced:
        timeline = timelines.of_chapters(produced)
    return Playback(timeline, truth, timeline.mapped_sites)
