"""The one loop of every forwarder and of `listen`: it waits for a tracker, and holds back what is stale."""

import collections
import time
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from tracker.bridges.reconciling import Reconciler
from tracker.bridges.stamping import Stamps
from tracker.logs import log
from tracker.protocol import FIX_TOPIC, ZONE_TOPIC, Json, topic
from tracker.service.clients import Subscriber
from tracker.service.steady import window_of
from tracker.service.target_clock import TargetClock, measured_at

GONE = "gone/"  # stands in for a topic when the tracker has fallen silent

_PATIENCE = 3.0  # seconds, for a tracker and for a target
_MOST_CLOCKS = 40_000


class Output(Protocol):
    """It is given a status before any fix."""

    sent: int
    dropped: int

    def send(self, topic: str, message: Json) -> None: ...

    def close(self) -> None: ...


def followed(
    endpoint: str,
    targets: Sequence[str],
    rate: float | None,
    keys: dict[str, Any],
    greeting: str,
    reconciles: bool = True,
) -> Iterator[tuple[str, Json]]:
    """The status, and the state, fixes and zone events of `targets` or else of all.

    If it `reconciles`, it makes up the losses and the zone events that were missed.
    """
    kinds = [
        topic(kind, name) if name else kind for kind in (FIX_TOPIC, ZONE_TOPIC) for name in targets or [""]
    ]
    topics, reconciler = [*(each.decode() for each in kinds), "status/", "state/"], Reconciler(set(targets))
    unheard, problem, linked_at, status_at = set(targets), None, None, time.monotonic()
    with Subscriber(endpoint, topics, timeout=0, rate=rate, **keys) as subscriber:
        while True:
            received, now = subscriber.receive(1.0), time.monotonic()
            if received is not None and received[0] == "status/":
                status, status_at = received[1], now
                if linked_at is None:
                    log.info(greeting, fixes=endpoint, always=True)
                    linked_at = now
                if problem != (problem := status.get("problem")) and problem and linked_at:
                    log.warning("the tracker reports a problem", problem=problem)
                if unheard and now > linked_at + _PATIENCE:
                    heard = ", ".join(status.get("target_ids", ())) or "none"
                    log.warning(
                        f"target {', '.join(sorted(unheard))} has not been heard", targets_heard=heard
                    )
            elif (now > status_at + _PATIENCE and received is None) or now > status_at + 2 * _PATIENCE:
                log.warning("waiting for a tracker", fixes=endpoint)
                linked_at, status_at = None, now
                yield GONE, {}
            if received is not None:
                unheard.discard(received[1].get("target"))
                yield from reconciler.passed_on(*received) if reconciles else [reconciler.chosen(*received)]
                if received[1].get("stopped"):
                    yield GONE, {}


def forward(output: Output, messages: Iterator[tuple[str, Json]], stamps: Stamps | None) -> None:
    clocks: collections.defaultdict[str, TargetClock] = collections.defaultdict(TargetClock)
    status: Json = {}
    for name, message in messages:
        if name == "status/":
            status = message
        elif name.startswith("fix/"):
            now = time.time()
            its_now = message["time"]
            if "predicted" not in message and "lost" not in message["flags"]:
                if len(clocks) > _MOST_CLOCKS:
                    clocks.clear()
                target = message["target"]
                if not clocks[target].note(measured_at(message), now, window_of(status)):
                    output.dropped += 1
                    log.warning("a fix is stale, so it is not passed on", target=target, total=output.dropped)
                    continue
                its_now = clocks[target].time_at(now)
            if stamps is not None:
                message = stamps.stamped(message, now, its_now)
        if status:
            output.send(name, message)
