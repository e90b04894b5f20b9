"""A simulation's client, which waits for the fix of each round."""

import itertools
import time as clock
from collections.abc import Mapping
from typing import Any, Self, cast

from tracker import protocol
from tracker.errors import InputError
from tracker.messages import FixMessage
from tracker.protocol import (
    FIX_TOPIC,
    FIXES_ENDPOINT,
    RANGE_TOPIC,
    RANGES_ENDPOINT,
    Json,
)
from tracker.service.clients import Publisher, Subscriber, deadline_in
from tracker.service.keys import KeyFile


class _Patient(Subscriber[Json]):
    _REDIALS = False  # a fix that is sent while a link is made again would be lost


class Lockstep:
    """Closes a simulation's loop through the tracker: one round in, its fix out."""

    def __init__(
        self,
        target: str,
        ranges: str = RANGES_ENDPOINT,
        fixes: str = FIXES_ENDPOINT,
        *,
        timeout: float = 10.0,
        key: KeyFile | None = None,
        server_key: KeyFile | None = None,
    ) -> None:
        self._target, self._timeout, self._epochs = str(target), timeout, itertools.count()
        own_fixes = protocol.topic(FIX_TOPIC, self._target).decode()
        self._subscriber = _Patient(fixes, [own_fixes], timeout=timeout, key=key, server_key=server_key)
        try:
            self._publisher = Publisher(ranges, timeout=timeout, key=key, server_key=server_key)
        except (TimeoutError, InputError):
            self._subscriber.close()
            raise

    def step(
        self,
        ranges: Mapping[str, float] | None = None,
        time: float | None = None,
        *,
        flight_times: Mapping[str, float] | None = None,
        sigmas: Mapping[str, float] | None = None,
        tags: Mapping[str, Mapping[str, float]] | None = None,
        **others: Any,
    ) -> FixMessage:
        """Send one whole round, measured at `time` on the simulation's clock, and return its fix.

        It takes `arrivals`, `positions` and the other keywords of `Publisher.send` too. For a body, `tags`
        holds each tag's ranges, and the answer has the body's track after all of them.
        """
        epoch, deadline = next(self._epochs), deadline_in(self._timeout)
        time = clock.time() if time is None else time
        for tag, own in (tags or {}).items():
            self._publisher.send(tag, own, time=time, epoch=epoch, complete=True)
        self._publisher.send(
            self._target,
            ranges or {},
            flight_times=flight_times,
            sigmas=sigmas,
            time=time,
            epoch=epoch,
            complete=True,
            **others,
        )
        while (received := self._subscriber.receive(deadline - clock.monotonic())) is not None:
            if received[1].get("epoch") == epoch:  # not a `lost` from a pause
                return cast(FixMessage, received[1])
        rejected = self._subscriber.status.get("rejected")
        raise TimeoutError(
            f"no fix for round {epoch} within {self._timeout:g} s; the tracker has rejected {rejected}"
        )

    def reset(self) -> None:
        """Make the tracker forget this target, as for a new run. Its clock may then start anywhere."""
        self._publisher.publish(
            protocol.topic(RANGE_TOPIC, self._target), {"target": self._target, "reset": True}
        )

    def close(self) -> None:
        self._publisher.close()
        self._subscriber.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
