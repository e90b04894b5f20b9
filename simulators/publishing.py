"""Sends a simulation, or a file, to a tracker at its own pace."""

import contextlib
import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from simulators.simulation import Simulation
from tracker import protocol
from tracker.files.recording import Entry
from tracker.logs import log
from tracker.protocol import RANGE_TOPIC, TRUTH_TOPIC, Rejected
from tracker.service.clients import Publisher, patient_publisher

Item = TypeVar("Item")
_EARLY = 0.001  # seconds; a sleep for each of thousands of messages would cost more than sending them
_PATIENCE = 60.0  # seconds: a tracker's first start compiles before it binds


def paced(items: Iterable[Item], when: Callable[[Item], float], speed: float) -> Iterator[Item]:
    origin = None
    for item in items:
        due = when(item) / speed
        origin = time.monotonic() - due if origin is None else origin
        if (wait := origin + due - time.monotonic()) > _EARLY:
            time.sleep(wait)
        yield item


def connected(endpoint: str, keys: dict[str, Any]) -> Publisher:
    return patient_publisher(endpoint, _PATIENCE, keys)


def publish_simulation(
    simulation: Simulation, duration: float, speed: float, endpoint: str, keys: dict[str, Any]
) -> None:
    """Each sensor has a socket of its own, as separate devices would."""
    with contextlib.ExitStack() as cleanup:
        senders = (None, *simulation.scenario.site.sensors)
        sockets = {sender: cleanup.enter_context(connected(endpoint, keys)) for sender in senders}
        log.info("publishing", sensors=len(sockets) - 1, targets=len(simulation.paths))
        for _, _, sender, message in paced(simulation.arrivals(duration), lambda each: each.time, speed):
            kind = TRUTH_TOPIC if isinstance(message, protocol.Truth) else RANGE_TOPIC
            sockets[sender].publish(protocol.topic(kind, message.target), message)


def publish_entries(entries: Iterable[Entry], speed: float, publisher: Publisher) -> int:
    count = 0
    messages = (entry for entry in entries if not math.isnan(entry.now))
    for now, content, *_ in paced(messages, lambda entry: entry.now, speed):
        if isinstance(content, bytes | protocol.RangeMessage):
            try:
                message = protocol.decode(content) if isinstance(content, bytes) else content
            except Rejected:
                continue
            if message.time is None:  # the time of its first arrival, so that speed does not alter the motion
                message.time = now
            publisher.publish(protocol.topic(RANGE_TOPIC, message.target), message)
            count += 1
    return count
