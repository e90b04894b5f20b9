"""Publishing to ROS 2 through a rosbridge server, over a WebSocket that is opened again when it fails."""

import asyncio
import contextlib
import re
import threading
import time

import aiohttp
import msgspec

from tracker.bridges.ros_messages import Publication, publications
from tracker.bridges.satellite import origin_of
from tracker.errors import InputError
from tracker.logs import log
from tracker.protocol import Json

_STALE = 0.25  # seconds that a message may wait for the link
_QUEUE = 4000
_RETRY = 0.5


class RosOutput:
    def __init__(self, url: str, frame: str, prefix: str) -> None:
        self._url = url if "://" in url else f"ws://{url}"
        if not re.fullmatch(r"wss?://[^/\s]+(/\S*)?", self._url):
            raise InputError(f"{url!r} is not a rosbridge address such as ws://127.0.0.1:9090")
        if not re.fullmatch(r"(/[A-Za-z_]\w*)+", prefix := "/" + prefix.strip("/"), re.ASCII):
            raise InputError("the topic prefix may hold only letters, digits, _ and /")
        self._frame, self._prefix, self.sent, self.dropped = frame, prefix, 0, 0
        self._queue: asyncio.Queue[tuple[float, Publication]] = asyncio.Queue(_QUEUE)
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._keep_linked())
        self._thread = threading.Thread(target=self._loop.run_until_complete, args=(self._task,), daemon=True)
        self._thread.start()

    def send(self, topic: str, message: Json) -> None:
        if topic == "status/":
            self._origin = origin_of(message)
        elif topic.startswith("fix/"):
            found = list(publications(message, self._origin, self._frame, self._prefix))
            self._loop.call_soon_threadsafe(self._enqueue, time.monotonic(), found)

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(2.0)

    def _enqueue(self, now: float, found: list[Publication]) -> None:
        for each in found:
            if self._queue.full():
                self._queue.get_nowait()
                self.dropped += 1
            self._queue.put_nowait((now, each))

    async def _keep_linked(self) -> None:
        with contextlib.suppress(asyncio.CancelledError):
            async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=5.0)) as session:
                while True:
                    cause = "the server closed the connection"
                    try:
                        async with session.ws_connect(self._url, heartbeat=2.0) as link:
                            log.info("connected to rosbridge", always=True)
                            await self._serve(link)
                    except (OSError, aiohttp.ClientError) as error:
                        cause = str(error) or type(error).__name__
                    log.warning("no link to rosbridge; trying again", cause=cause)
                    await asyncio.sleep(_RETRY)

    async def _serve(self, link: aiohttp.ClientWebSocketResponse) -> None:
        writer = asyncio.create_task(self._write(link))
        try:
            async for reply in link:
                if reply.type == aiohttp.WSMsgType.TEXT and '"status"' in reply.data:
                    log.warning("rosbridge says", text=reply.data)
        finally:
            writer.cancel()

    async def _write(self, link: aiohttp.ClientWebSocketResponse) -> None:
        advertised = set()
        with contextlib.suppress(OSError, aiohttp.ClientError):
            while True:
                made, (topic, kind, message) = await self._queue.get()
                if time.monotonic() > made + _STALE:
                    self.dropped += 1
                    continue
                if topic not in advertised:
                    advertised.add(topic)
                    await link.send_json({"op": "advertise", "topic": topic, "type": kind})
                await link.send_str(
                    msgspec.json.encode({"op": "publish", "topic": topic, "msg": message}).decode()
                )
                self.sent += 1
