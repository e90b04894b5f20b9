"""The live map's server. A browser asks for each snapshot, so a slow one never has a backlog."""

import asyncio
import contextlib
import math
import secrets
import weakref
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
from aiohttp import WSMsgType, web

from tracker.display import metrics
from tracker.display.board import Board
from tracker.display.editor_api import MOST_BYTES, editor_routes
from tracker.display.events import EventStore
from tracker.display.history_api import history_routes
from tracker.display.origins import Origins
from tracker.display.past import Past
from tracker.display.snapshots import Ask, Snapshots
from tracker.display.web_api import STREAMS, WebApi, answer, close_streams
from tracker.errors import InputError
from tracker.files.error_map_file import map_of
from tracker.files.floor_plan import FloorPlan, read_floor_plan
from tracker.protocol import Json
from tracker.service import clock
from tracker.service.clients import Subscriber
from tracker.service.endpoints import host_and_port, http_url
from tracker.site.model import Site

if TYPE_CHECKING:
    from tracker.display.playback import Playback

_PAGE = Path(__file__).with_name("page")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_TURN = 0.02  # seconds for which reading fixes has the thread
_SWEEP = 0.2  # seconds
_LAST_ROW = 1.0  # seconds by which a track's time may be later than its fix's
_MOST_EVENTS = 20_000


class MapServer:
    def __init__(self, address: str, floor_plan: FloorPlan | None, origins: Origins) -> None:
        self.floors: Callable[[Json], Json] = lambda _: {}  # for a status, with the plans that may be served
        self.mapped_sites: Callable[[Json], Iterable[Site]] = (
            lambda _: ()
        )  # for a status, those with maps of errors
        self.site_file: Callable[[], Json] = dict  # what the editor begins with
        self._playback: Playback | None = None
        self.past: Past | None = None
        self._address = address
        self._floor_plan = floor_plan
        self._board = Board(in_detail=True)
        self._host, self._port = host_and_port(address)
        self._origins = origins
        self._events = EventStore(_MOST_EVENTS)
        self._board.on_event = self._events.add
        self._run = secrets.token_hex(8)

    async def serve(self, source: "Subscriber[Json] | Playback", announce: Callable[[str], None]) -> None:
        self._playback = None if isinstance(source, Subscriber) else source
        app = web.Application(middlewares=[self._origins.guard], client_max_size=MOST_BYTES)
        app.on_response_prepare.append(self._origins.add_headers)
        app[STREAMS] = weakref.WeakSet()
        app.on_shutdown.append(close_streams)
        app.add_routes(history_routes(self.past))
        app.add_routes([web.get(path, self._metrics) for path in metrics.PATHS])
        app.add_routes(WebApi(self._board, self._playback).routes)
        app.add_routes([web.get("/stream", self._stream), web.get("/floor-plan", self._floor)])
        app.add_routes(editor_routes(self.site_file))
        app.add_routes([web.get("/map-layer", self._layer), web.get("/past", self._past)])
        app.add_routes([web.get("/", _file), web.get("/{name}", _file)])
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
        await runner.setup()
        try:
            try:
                await web.TCPSite(runner, self._host, self._port).start()
            except OSError as error:
                raise InputError(f"cannot serve the page on {self._address}: {error.strerror}") from None
            announce(http_url(self._host, runner.addresses[0][1]))
            await (self._follow(source) if isinstance(source, Subscriber) else asyncio.Event().wait())
        finally:
            await runner.cleanup()

    async def _follow(self, subscriber: "Subscriber[Json]") -> None:
        swept_at = clock.now()
        while True:
            received, until = await subscriber.receive_async(_SWEEP), clock.now() + _TURN
            while received is not None:
                self._board.note(*received)
                received = subscriber.receive(0) if clock.now() < until else None
            if clock.now() - swept_at > _SWEEP:
                swept_at = clock.now()
                self._board.sweep()

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        stream = web.WebSocketResponse(max_msg_size=8192, compress=False)
        await stream.prepare(request)
        request.app[STREAMS].add(stream)
        snapshots, before = Snapshots(self._board, self._events), None
        extras: Json = {"run": self._run} | ({"floor": self._floor_plan.extent} if self._floor_plan else {})
        extras["has_past"] = self.past is not None
        with contextlib.suppress(ConnectionError, ValueError):
            async for message in stream:
                if message.type == WSMsgType.TEXT:
                    ask = msgspec.json.decode(message.data, type=Ask)
                    snapshot = self._playback.snapshot(ask, before) if self._playback else snapshots.next(ask)
                    await stream.send_str(msgspec.json.encode(snapshot | extras).decode())
                    before = ask
        return stream

    async def _past(self, request: web.Request) -> web.Response:
        """For the page, which asks apart from its snapshots since this may take a second."""

        def content(past: Past) -> Json:
            target = request.query.get("target")
            since, until = (
                float(request.query.get("from", -math.inf)),
                float(request.query.get("to", math.inf)),
            )
            if (playback := self._playback) is None:
                return past.of(target, (since, until))
            marks = past.marks(target, (playback.start, playback.end))
            span = max(since, playback.start), min(until, playback.end + _LAST_ROW)
            return past.of(target, span) | {"marks": marks}

        if self.past is None:
            raise web.HTTPNotFound
        try:
            return answer(await asyncio.to_thread(content, self.past))
        except ValueError as error:
            return answer({"error": str(error)}, 400)

    async def _metrics(self, request: web.Request) -> web.Response:
        age = clock.now() - self._board.status_at
        code, content_type, body = metrics.reply(request.path, self._board.status, age)
        return web.Response(body=body, status=code, headers={"Content-Type": content_type})

    async def _floor(self, request: web.Request) -> web.Response:
        """The request names a floor, and never a path."""
        plan = self._floor_plan
        with contextlib.suppress(InputError, OSError):
            stated = self.floors(self._board.status).get(request.query.get("floor", ""), {})
            if stated.get("plan"):
                plan = read_floor_plan(Path(stated["plan"]), stated["extent"])
        if plan is None:
            raise web.HTTPNotFound
        return web.Response(body=plan.image, content_type=plan.content_type)

    async def _layer(self, request: web.Request) -> web.Response:
        """The request names a map by its digest, and never by a path."""

        def content() -> Json:
            from tracker.display.map_layers import layer

            for site in self.mapped_sites(self._board.status):
                held = site.error_map_content
                if held and held.digest == request.query.get("map") and (errors := map_of(site)):
                    return layer(site, errors, request.query.get("floor"), request.query.get("sensor"))
            raise InputError("this viewer lacks the map of errors that the tracker uses: give it that --site")

        try:
            body, code = await asyncio.to_thread(content), 200
        except (InputError, OSError) as error:
            body, code = {"error": f"No layer: {error}."}, 404
        return answer(body, code)


async def _file(request: web.Request) -> web.Response:
    name = request.match_info.get("name", "index.html")
    for path in _PAGE.iterdir():
        if path.name == name:
            return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")
    raise web.HTTPNotFound
