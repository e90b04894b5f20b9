"""Sending a backlog no faster than the tracker solves it, so that nothing is shed.

A sender asks on `receipt/` with a token. Once the tracker has solved all that came before, it answers in the
only way that a SUB socket can: it subscribes to `receipt/<token>`, and unsubscribes again.
"""

import os
import time

from tracker.logs import log
from tracker.protocol import RECEIPT_TOPIC
from tracker.service.clients import Publisher

TOKEN_BYTES = 8
_WINDOW = 50  # messages: even slow ones are solved well within the time after which they would be shed
_PATIENCE = 3.0  # seconds; the lines may be live, and must not pile up behind an absent tracker


class Pacer:
    def __init__(self, publisher: Publisher) -> None:
        self._publisher, self._sent, self._is_answered = publisher, 0, True

    def count(self) -> None:
        """Call after each message."""
        self._sent += 1
        if self._sent % _WINDOW:
            return
        token, deadline = os.urandom(TOKEN_BYTES), time.monotonic() + _PATIENCE * self._is_answered
        self._publisher.publish(RECEIPT_TOPIC, token)
        self._is_answered = False
        while (frames := self._publisher._frames(deadline)) is not None:
            if frames[0] == b"\x01" + RECEIPT_TOPIC + token:
                self._is_answered = True
                return
            if frames[0].startswith(b"\x01" + RECEIPT_TOPIC):  # it is back, or a window behind
                deadline = time.monotonic() + _PATIENCE
        log.warning("the tracker does not confirm what is sent, so some of it may be lost")
