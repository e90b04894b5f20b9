"""The live map's server. A browser asks for each snapshot, so a slow one never has a backlog."""

import asyncio
import contextlib
import ipaddress
import socket
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
from aiohttp import WSMsgType, web

from tracker.display import metrics
from tracker.display.board import Board
from tracker.display.snapshots import Snapshots
from tracker.errors import InputError
from tracker.files.floor_plan import FloorPlan, read_floor_plan
from tracker.protocol import Json
from tracker.service.clients import Subscriber
from tracker.service.endpoints import host_and_port, http_url

if TYPE_CHECKING:
    from tracker.display.playback import Playback

_PAGE = Path(__file__).with_name("page")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_TURN = 0.02  # seconds for which reading fixes, or serving browsers, has the thread
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class _Ask(msgspec.Struct):
    selected: str | None = None
    at: float | None = None  # in a playback


class MapServer:
    def __init__(
        self,
        address: str,
        floor_plan: FloorPlan | None,
        playback: "Playback | None",
        floors: "Callable[[Json], Json]",
    ) -> None:
        """`floors` gives the site's floors, with the plans that may be served, for a status."""
        self._floors = floors
        self._playback = playback
        self._address, self._floor_plan, self._board = address, floor_plan, Board()
        self._host, self._port = host_and_port(address)

    async def serve(self, subscriber: Subscriber | None, announce: Callable[[str], None]) -> None:
        app = web.Application(middlewares=[self._guard])
        app.add_routes([web.get(path, self._metrics) for path in metrics.PATHS])
        app.add_routes([web.get("/stream", self._stream), web.get("/floor-plan", self._floor)])
        app.add_routes([web.get("/", _file), web.get("/{name}", _file)])
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
        await runner.setup()
        try:
            try:
                await web.TCPSite(runner, self._host, self._port).start()
            except OSError as error:
                raise InputError(f"cannot serve the page on {self._address}: {error.strerror}") from None
            announce(http_url(self._host, runner.addresses[0][1]))
            if subscriber is None:
                await asyncio.Event().wait()
            while subscriber is not None:
                until = time.monotonic() + _TURN
                while (received := subscriber.receive(0)) is not None:
                    self._board.note(*received)
                    if time.monotonic() > until:
                        break
                await asyncio.sleep(0 if received else _TURN)
        finally:
            await runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Another site can aim a browser at this address, under its own origin or its own rebound name."""
        origin = request.headers.get("Origin")
        if not self._is_own_name(request.host) or (origin and origin.partition("://")[2] != request.host):
            raise web.HTTPForbidden(text="Open this page by its address, not from another site.")
        response = await handler(request)
        if not response.prepared:
            response.headers.update(_HEADERS)
        return response

    def _is_own_name(self, host: str) -> bool:
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0].lower()
        with contextlib.suppress(ValueError):
            ipaddress.ip_address(name)
            return True
        machine = socket.gethostname().lower()
        return name in ("localhost", self._host.lower(), machine, f"{machine}.local")

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        stream, snapshots = web.WebSocketResponse(max_msg_size=4096, compress=False), Snapshots(self._board)
        await stream.prepare(request)
        extras = {"floor": self._floor_plan.extent} if self._floor_plan else {}
        with contextlib.suppress(ConnectionError, ValueError):
            async for message in stream:
                if message.type == WSMsgType.TEXT:
                    ask = msgspec.json.decode(message.data, type=_Ask)
                    snapshot = (
                        self._playback.at(ask.at, ask.selected)
                        if self._playback
                        else snapshots.next(ask.selected)
                    )
                    await stream.send_str(msgspec.json.encode(snapshot | extras).decode())
        return stream

    async def _metrics(self, request: web.Request) -> web.Response:
        age = time.monotonic() - self._board.status_at
        code, content_type, body = metrics.reply(request.path, self._board.status, age)
        return web.Response(body=body, status=code, headers={"Content-Type": content_type})

    async def _floor(self, request: web.Request) -> web.Response:
        """The request names a floor, and never a path."""
        plan = self._floor_plan
        with contextlib.suppress(InputError, OSError):
            stated = self._floors(self._board.status).get(request.query.get("floor", ""), {})
            if stated.get("plan"):
                plan = read_floor_plan(Path(stated["plan"]), stated["extent"])
        if plan is None:
            raise web.HTTPNotFound
        return web.Response(body=plan.image, content_type=plan.content_type)


async def _file(request: web.Request) -> web.Response:
    name = request.match_info.get("name", "index.html")
    for path in _PAGE.iterdir():
        if path.name == name:
            return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")
    raise web.HTTPNotFound
