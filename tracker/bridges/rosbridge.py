"""Publishing to ROS 2 through a rosbridge server, over a WebSocket that is opened again when it fails.

rosbridge queues without limit, and refuses topics without a word. Both show only in what it sends back to a
subscriber. So a mark follows every few messages, and more are sent only as the marks return. Meanwhile each
topic keeps only its newest message. A new topic is subscribed to until it has been heard once.
"""

import asyncio
import collections
import contextlib
import re
import secrets
import threading
import time
from collections.abc import Callable

import aiohttp
import msgspec

from tracker.bridges.ros_messages import TF_TOPIC, Publication, publications
from tracker.bridges.ros_odometry import OdomCorrection, RosOdometry
from tracker.bridges.satellite import origin_of
from tracker.errors import InputError
from tracker.logs import log
from tracker.protocol import Json

_STALE = 0.25  # seconds that a message may wait for the link
_RETRY = 0.5
_BETWEEN_MARKS, _OPEN_MARKS = 16, 2
_PATIENCE = 3.0  # seconds, for an echo


class _Link:
    def __init__(self, socket: aiohttp.ClientWebSocketResponse, prefix: str) -> None:
        self._socket, self._mark_topic, self._own = socket, f"{prefix}/forwarder_marks", secrets.token_hex(4)
        self._advertised: set[str] = set()
        self._unheard: dict[str, float] = {}  # and when each was first published
        self._sent = self._marks = self._echoed = 0
        self._echo = asyncio.Event()

    async def wait_for_room(self) -> None:
        """A server that has never returned a mark cannot be paced."""
        while self._echoed and self._marks - self._echoed >= _OPEN_MARKS:
            self._echo.clear()
            try:
                await asyncio.wait_for(self._echo.wait(), _PATIENCE)
            except TimeoutError:  # the marks may have been lost
                await self._mark()

    async def publish(self, publication: Publication) -> None:
        await self._put(publication)
        if self._sent % _BETWEEN_MARKS == 0:
            await self._mark()
        self._sent += 1

    async def _mark(self) -> None:
        self._marks += 1
        mark = {"data": f"{self._own} {self._marks}"}
        await self._put(Publication(self._mark_topic, "std_msgs/msg/String", mark))

    async def read(self, odometry: RosOdometry | None, driven: Callable[[Json], None]) -> None:
        if odometry is not None:
            await self._socket.send_json({"op": "subscribe", "topic": odometry.topic, "type": odometry.KIND})
        async for reply in self._socket:
            with contextlib.suppress(ValueError, TypeError, KeyError):
                said = msgspec.json.decode(reply.data, type=dict)
                if said["op"] == "status":
                    log.warning("rosbridge says", text=reply.data)
                elif odometry is not None and said["topic"] == odometry.topic:
                    odometry.hear(said["msg"])
                    driven(said["msg"])
                elif said["topic"] == self._mark_topic:
                    self._unheard.pop(self._mark_topic, None)
                    self._echoed = int(said["msg"]["data"].removeprefix(f"{self._own} "))
                    self._echo.set()
                elif self._unheard.pop(said["topic"], None) is not None:
                    await self._socket.send_json({"op": "unsubscribe", "topic": said["topic"]})

    async def _put(self, publication: Publication) -> None:
        (topic, kind, message), now = publication, time.monotonic()
        if topic not in self._advertised:
            self._advertised.add(topic)
            self._unheard[topic] = now
            for operation in ("advertise", "subscribe"):
                await self._socket.send_json({"op": operation, "topic": topic, "type": kind})
        elif now > self._unheard.get(topic, now) + _PATIENCE:
            late = [name for name, since in self._unheard.items() if now > since + _PATIENCE]
            log.warning("rosbridge does not pass these topics on: see its topics_glob", topics=" ".join(late))
        await self._socket.send_str(
            msgspec.json.encode({"op": "publish", "topic": topic, "msg": message}).decode()
        )


class RosOutput:
    def __init__(
        self, url: str, frame: str, prefix: str, odometry: RosOdometry | None, tf: str, is_simulated: bool
    ) -> None:
        """`tf` says which frame hangs from `frame`: each `target`, the robot's `odom`, or `none`."""
        self._odometry = odometry
        self._has_target_frames = tf == "target"
        self._correction = OdomCorrection(frame, is_simulated) if tf == "odom" else None
        self._url = url if "://" in url else f"ws://{url}"
        if not re.fullmatch(r"wss?://[^/\s]+(/\S*)?", self._url):
            raise InputError(f"{url!r} is not a rosbridge address such as ws://127.0.0.1:9090")
        if not re.fullmatch(r"(/[A-Za-z_]\w*)+", prefix := "/" + prefix.strip("/"), re.ASCII):
            raise InputError("the topic prefix may hold only letters, digits, _ and /")
        self._frame, self._prefix, self.sent, self.dropped = frame, prefix, 0, 0
        # For each target and topic. A newer message takes an older one's place in the line, so none starves.
        self._waiting: collections.OrderedDict[tuple[str, str], tuple[float, Publication]]
        self._waiting, self._has_news, self._is_linked = collections.OrderedDict(), asyncio.Event(), False
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._keep_linked())
        self._thread = threading.Thread(target=self._loop.run_until_complete, args=(self._task,), daemon=True)
        self._thread.start()

    def send(self, topic: str, message: Json) -> None:
        if topic == "status/":
            self._origin = origin_of(message)
        elif topic.startswith("fix/"):
            made = publications(message, self._origin, self._frame, self._prefix)
            found = [each for each in made if self._has_target_frames or each.topic != TF_TOPIC]
            if self._correction is not None:
                self._loop.call_soon_threadsafe(self._correction.note, message)
            self._loop.call_soon_threadsafe(self._enqueue, time.monotonic(), message["target"], found)

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(2.0)

    def _correct(self, odometry: Json) -> None:
        if self._correction is not None and (found := self._correction.after(odometry)) is not None:
            self._enqueue(time.monotonic(), "", [found])

    def _enqueue(self, now: float, target: str, found: list[Publication]) -> None:
        for each in found:
            if not self._is_linked:
                self.dropped += 1
                continue
            if (older := self._waiting.get((target, each.topic))) is not None:
                self._drop(now - older[0])
            self._waiting[target, each.topic] = now, each
        self._has_news.set()

    def _drop(self, waited: float) -> None:
        self.dropped += 1
        if waited > _STALE / 10:  # and not merely two fixes that came together
            log.warning("rosbridge cannot keep up, so messages are thinned: see --target", total=self.dropped)

    async def _keep_linked(self) -> None:
        with contextlib.suppress(asyncio.CancelledError):
            async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=5.0)) as session:
                while True:
                    cause = "the server closed the connection"
                    try:
                        async with session.ws_connect(self._url, heartbeat=2.0) as socket:
                            await self._serve(_Link(socket, self._prefix))
                    except (OSError, aiohttp.ClientError) as error:
                        cause = str(error) or type(error).__name__
                    log.warning("no link to rosbridge; trying again", cause=cause)
                    await asyncio.sleep(_RETRY)

    async def _serve(self, link: _Link) -> None:
        self._is_linked, writer = True, asyncio.create_task(self._write(link))
        log.info("connected to rosbridge", always=True)
        try:
            await link.read(self._odometry, self._correct)
        finally:
            self._is_linked = False
            writer.cancel()

    async def _write(self, link: _Link) -> None:
        with contextlib.suppress(OSError, aiohttp.ClientError):
            while True:
                await link.wait_for_room()
                while not self._waiting:
                    self._has_news.clear()
                    await self._has_news.wait()
                made, publication = self._waiting.popitem(last=False)[1]
                if (waited := time.monotonic() - made) > _STALE:
                    self._drop(waited)
                else:
                    await link.publish(publication)
                    self.sent += 1
