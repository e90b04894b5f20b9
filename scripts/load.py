"""Traffic for the benchmarks: targets that circle in a room, heard by eight sensors each."""

import contextlib
import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import zmq

from simulators.processes import start_tracker
from tracker import protocol
from tracker.arrays import Floats
from tracker.batches import Batch
from tracker.files.site_file import site_text
from tracker.protocol import RangeMessage
from tracker.site.model import Origin, Sensor, Site, Zone

ROOM = np.array(list(itertools.product((0.0, 20.0), (0.0, 15.0), (0.0, 6.0))))
SIGMA, PERIOD = 0.1, 0.1
ROUNDS_IN_BATCH = 200
Frames = tuple[bytes, bytes]


def site_of(rooms: int = 1, zones: tuple[int, int] = (0, 0), origin: Origin | None = None) -> Site:
    """`zones` are the columns and rows of a grid of them, which covers the first room."""
    places = (ROOM + np.array([30.0 * room, 0, 0]) for room in range(rooms))
    sensors = {f"A{index}": Sensor(tuple(at)) for index, at in enumerate(np.vstack(list(places)).tolist())}
    xs, ys = (np.linspace(0, side, count + 1).tolist() for side, count in zip(ROOM[-1], zones, strict=False))
    cells = itertools.product(itertools.pairwise(xs), itertools.pairwise(ys))
    grid = {f"Z{k}": Zone(((x, y), (u, y), (u, v), (x, v))) for k, ((x, u), (y, v)) in enumerate(cells)}
    # A `lost` during a pause would be miscounted as an answer.
    return Site(sensors, lost_after=3600.0, origin=origin, zones=grid)


def ordinary_site() -> Site:
    return site_of(zones=(5, 4), origin=Origin(48.1, 11.6, 520.0, 30.0))


def positions(targets: int, step: int) -> Floats:
    angles = np.arange(targets) + 0.25 * PERIOD * step
    return np.stack([10 + 6 * np.cos(angles), 7.5 + 5 * np.sin(angles), 2 + 0.5 * np.sin(2 * angles)], axis=1)


def ranges_to(points: Floats, chance: np.random.Generator) -> Floats:
    return chance.normal(np.linalg.norm(points[:, None] - ROOM, axis=2), SIGMA)


def traffic(
    targets: int, steps: int, rooms: int = 1, whole: bool = True, with_sigmas: bool = False
) -> Iterator[Frames]:
    chance = np.random.default_rng(0)
    for step in range(steps):
        for target, row in enumerate(ranges_to(positions(targets, step), chance).tolist()):
            name, first = f"tag{target}", 8 * (target % rooms)
            heard = {f"A{first + index}": value for index, value in enumerate(row)}
            for ranges in [heard] if whole else [dict([item]) for item in heard.items()]:
                message = RangeMessage(name, ranges, time=step * PERIOD, epoch=step, complete=whole)
                message.sigmas = dict.fromkeys(ranges, SIGMA) if with_sigmas else None
                yield protocol.topic(protocol.RANGE_TOPIC, name), protocol.encode(message)


def batches(with_sigmas: bool = False) -> Iterator[Frames]:
    """The rounds of `traffic`, with one of each target in a batch."""
    chance = np.random.default_rng(0)
    targets = [f"tag{number}" for number in range(ROUNDS_IN_BATCH)]
    sensors = [f"A{number}" for number in range(len(ROOM))]
    for step in itertools.count():
        ranges = ranges_to(positions(len(targets), step), chance)
        sigmas = np.full(ranges.shape, SIGMA) if with_sigmas else None
        batch = Batch(targets, sensors, np.full(len(targets), step * PERIOD), ranges, sigmas)
        yield protocol.BATCH_TOPIC, batch.encoded()


class Link(NamedTuple):
    """Bare sockets to a process, so that the measuring side costs as little as it can."""

    process: psutil.Process
    outlet: zmq.Socket[bytes]
    inlet: zmq.Socket[bytes]
    fixes: str

    @property
    def cpu(self) -> float:
        """Seconds, of all its threads."""
        return float(sum(self.process.cpu_times()[:2]))

    def send(self, frames: Frames) -> None:
        self.outlet.send(frames[0], zmq.SNDMORE)
        self.outlet.send(frames[1])

    def receive(self) -> bytes:
        self.inlet.recv()
        return self.inlet.recv()

    def waiting(self) -> Iterator[bytes]:
        with contextlib.suppress(zmq.Again):
            while self.inlet.recv(zmq.NOBLOCK):
                yield self.inlet.recv()


def linked(cleanup: contextlib.ExitStack, pid: int, ranges: str, fixes: str, topic: bytes) -> Link:
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
    outlet, inlet = (cleanup.enter_context(context.socket(kind)) for kind in (zmq.XPUB, zmq.SUB))
    for socket in (outlet, inlet):
        socket.linger, socket.hwm, socket.rcvtimeo = 0, 0, 20_000
    inlet.subscribe(topic)
    inlet.connect(fixes)
    outlet.connect(ranges)
    outlet.recv()
    link = Link(psutil.Process(pid), outlet, inlet, fixes)
    # The probe is one of the traffic's targets. An idle one would always be due first, which hides work.
    for early in itertools.count(-1000):
        if inlet.poll(200):  # the subscription is seen to be live
            break
        probe = RangeMessage("tag0", {}, time=early * PERIOD, complete=True)
        link.send((protocol.topic(protocol.RANGE_TOPIC, probe.target), protocol.encode(probe)))
    while inlet.poll(100):
        link.receive()
    return link


@contextlib.contextmanager
def served(site: Site, topic: bytes = b"fix/tag") -> Iterator[Link]:
    with contextlib.ExitStack() as cleanup:
        path = Path(cleanup.enter_context(tempfile.TemporaryDirectory()), "site.toml")
        path.write_text(site_text(site, []))
        process, ready = start_tracker(cleanup, "--site", path)
        yield linked(cleanup, process.pid, ready["ranges"], ready["fixes"], topic)
