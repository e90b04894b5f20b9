"""Sends a simulation, or a file, to a tracker at its own pace."""

import contextlib
import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from simulators.batching import in_batches
from simulators.simulation import Simulation
from tracker import protocol
from tracker.batches import Batch, decode_batch
from tracker.files.recording import Entry
from tracker.logs import log
from tracker.protocol import BATCH_TOPIC, RANGE_TOPIC, TRUTH_TOPIC, BatchPayload, RangeMessage, Rejected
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
            _publish(sockets[sender], message)


def publish_in_batches(
    simulation: Simulation, duration: float, speed: float, endpoint: str, keys: dict[str, Any]
) -> None:
    """On one socket, as a gateway would that collects the rounds of all targets."""
    contents = in_batches(simulation, duration)
    with connected(endpoint, keys) as publisher:
        log.info("publishing", sensors=len(simulation.scenario.site.sensors), targets=len(simulation.paths))
        for _, content in paced(contents, lambda each: each[0], speed):
            _publish(publisher, content)


def publish_entries(entries: Iterable[Entry], speed: float, publisher: Publisher) -> int:
    """What has no time gets that of its first arrival, so that the speed does not alter the motion."""
    count = 0
    messages = (entry for entry in entries if not math.isnan(entry.now))
    for now, content, *_ in paced(messages, lambda entry: entry.now, speed):
        with contextlib.suppress(Rejected):
            if isinstance(content, BatchPayload):
                batch = decode_batch(content.data)
                _publish(publisher, batch._replace(times=np.nan_to_num(batch.times, nan=now)))
                count += len(batch.targets)
            elif isinstance(content, bytes | RangeMessage):
                message = protocol.decode(content) if isinstance(content, bytes) else content
                message.time = now if message.time is None else message.time
                _publish(publisher, message)
                count += 1
    return count


def _publish(publisher: Publisher, content: Batch | RangeMessage | protocol.Truth) -> None:
    if isinstance(content, Batch):
        for piece in content.pieces():
            publisher.publish(BATCH_TOPIC, piece.encoded())
    else:
        kind = TRUTH_TOPIC if isinstance(content, protocol.Truth) else RANGE_TOPIC
        publisher.publish(protocol.topic(kind, content.target), content)
