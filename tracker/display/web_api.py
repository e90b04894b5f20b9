"""The routes under /api, which give other programs and pages what the map knows. They only read."""

import asyncio
import collections
import contextlib
import math
import socket
import weakref
from typing import TYPE_CHECKING

import msgspec
from aiohttp import WSCloseCode, web

from tracker.display.board import Board
from tracker.protocol import FIX_TOPIC, STATUS_TOPIC, Json, topic
from tracker.service import clock

if TYPE_CHECKING:
    from tracker.display.playback import Playback

PREFIX = "/api/"
STREAMS = web.AppKey("streams", weakref.WeakSet[web.WebSocketResponse])
_MOST_LAG = 3.0  # seconds
_CLOSING = 0.5  # seconds
_SEND_BUFFER = 1 << 17  # bytes; the system would otherwise hide megabytes of lag


class _Listener:
    def __init__(self, transport: asyncio.Transport) -> None:
        self.waiting, self._has_news = collections.deque[tuple[float, str]](), asyncio.Event()
        self._transport = transport
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)

    def add(self, text: str, now: float) -> None:
        if self.waiting and now - self.waiting[0][0] > _MOST_LAG:
            self.waiting.clear()
            self._transport.abort()
        self.waiting.append((now, text))
        self._has_news.set()

    async def pour_into(self, stream: web.WebSocketResponse) -> None:
        with contextlib.suppress(ConnectionError):
            while await self._has_news.wait():
                self._has_news.clear()
                while self.waiting:
                    await stream.send_str(self.waiting.popleft()[1])


class WebApi:
    """A finished run is never current, so in a playback everything is stale unless `?at=` names a moment."""

    def __init__(self, board: Board, playback: "Playback | None") -> None:
        self._board, self._playback, self._listeners = board, playback, set[_Listener]()
        board.on_change = self._relay
        self.routes = [
            web.get(PREFIX + "targets", self._targets),
            web.get(PREFIX + r"targets/{id:[\s\S]+}", self._target),
            web.get(PREFIX + "status", self._status),
            web.get(PREFIX + "stream", self._stream),
        ]

    async def _targets(self, request: web.Request) -> web.Response:
        return answer(self._fixes(request))

    async def _target(self, request: web.Request) -> web.Response:
        name = request.match_info["id"]
        time = self._moment(request)
        seen = self._playback.seen_at(name, time) if self._playback else self._board.targets.get(name)
        return answer(seen.fix_at(time)) if seen else answer({"error": "there is no such target"}, 404)

    async def _status(self, request: web.Request) -> web.Response:
        status = self._newest_status(request)
        return answer(status) if status else answer({"error": "no tracker has been heard yet"}, 503)

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        self._moment(request)
        stream = web.WebSocketResponse(max_msg_size=4096, compress=False)
        await stream.prepare(request)
        request.app[STREAMS].add(stream)
        if request.transport is None:
            return stream
        listener, now = _Listener(request.transport), clock.now()
        fixes, status = self._fixes(request), self._newest_status(request)
        for kind, message in [(STATUS_TOPIC, status)] * bool(status) + [
            (FIX_TOPIC, each) for each in fixes.values()
        ]:
            listener.add(_framed(kind, message), now)
        self._listeners.add(listener)
        sending = asyncio.create_task(listener.pour_into(stream))
        try:
            async for _ in stream:
                pass
        finally:
            self._listeners.remove(listener)
            sending.cancel()
        return stream

    def _relay(self, kind: bytes, message: Json) -> None:
        if self._listeners:
            text, now = _framed(kind, message), clock.now()
            for listener in self._listeners:
                listener.add(text, now)

    def _fixes(self, request: web.Request) -> dict[str, Json]:
        time = self._moment(request)
        targets = self._playback.targets_at(time) if self._playback else self._board.targets
        return {name: seen.fix_at(time) for name, seen in targets.items()}

    def _newest_status(self, request: web.Request) -> Json:
        time = self._moment(request)
        if self._playback is None:
            return self._board.present_status
        return self._playback.status_at(time) | ({"stale": True} if time == math.inf else {})

    def _moment(self, request: web.Request) -> float:
        if "at" not in request.query:
            return math.inf if self._playback else clock.now()
        with contextlib.suppress(ValueError):
            if self._playback and math.isfinite(time := float(request.query["at"])):
                return time
        fault = '{"error":"at is a number of seconds, and is only for a playback"}'
        raise web.HTTPBadRequest(text=fault, content_type="application/json")


async def close_streams(app: web.Application) -> None:
    """With a Close frame, so that a client can tell a stop from a broken link."""
    closing = [stream.close(code=WSCloseCode.GOING_AWAY, drain=False) for stream in app[STREAMS]]
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(asyncio.gather(*closing), _CLOSING)


def _framed(kind: bytes, message: Json) -> str:
    name = kind if kind == STATUS_TOPIC else topic(kind, message["target"])
    return msgspec.json.encode({"topic": name.decode(), "message": message}).decode()


def answer(content: Json, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(content), status=status, content_type="application/json")
