"""Logs go to standard error: readable on a terminal, JSON otherwise, with repeats thinned out."""

import contextlib
import logging
import os
import sys
import time
from collections.abc import MutableMapping
from typing import Any

import structlog

_QUIET_SECONDS = 10.0
_LONGEST_TEXT = 400


class RepeatLimiter:
    """Lets through one line for each event and `reason` in ten seconds, and counts the rest.

    Events and reasons are fixed texts and details go in other fields, so the table stays small.
    """

    def __init__(self) -> None:
        self._seen: dict[tuple[str, object], tuple[float, int]] = {}

    def __call__(self, _: object, __: str, fields: MutableMapping[str, Any]) -> MutableMapping[str, Any]:
        if fields.pop("always", False):
            return fields
        key, now = (fields["event"], fields.get("reason")), time.monotonic()
        quiet_until, held_back = self._seen.get(key, (now, 0))
        if now < quiet_until:
            self._seen[key] = quiet_until, held_back + 1
            raise structlog.DropEvent
        self._seen[key] = now + _QUIET_SECONDS, 0
        if held_back:
            fields["repeats"] = held_back
        return fields


def printable(text: str) -> str:
    """Control characters as escapes, so that an id cannot steer a terminal or forge a line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _tame(_: object, __: str, fields: MutableMapping[str, Any]) -> MutableMapping[str, Any]:
    return {
        key: printable(value[:_LONGEST_TEXT]) if isinstance(value, str) else value
        for key, value in fields.items()
    }


class _Lossy:
    """A line that cannot be written is dropped. It bypasses the buffer, which would fail again at exit."""

    def info(self, line: str) -> None:
        with contextlib.suppress(OSError, ValueError, AttributeError):
            if sys.stderr.isatty():  # a progress bar may have put itself in between
                print(line, file=sys.stderr, flush=True)
            else:
                os.write(sys.stderr.fileno(), f"{line}\n".encode(errors="backslashreplace"))

    warning = error = info


def configure() -> None:
    terminal = sys.stderr is not None and sys.stderr.isatty()
    structlog.configure(
        processors=[
            RepeatLimiter(),
            _tame,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="%H:%M:%S" if terminal else "iso", utc=not terminal),
            structlog.processors.format_exc_info,
            structlog.dev.ConsoleRenderer() if terminal else structlog.processors.JSONRenderer(),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(logging.INFO),
        logger_factory=lambda *_: _Lossy(),
    )


class _Log:
    """Inside another program, which may own standard output, lines go to Python's `tracker` logger."""

    _embedded = structlog.wrap_logger(
        logging.getLogger("tracker"),
        [RepeatLimiter(), _tame, structlog.processors.KeyValueRenderer(key_order=["event"])],
    )

    def __getattr__(self, level: str) -> Any:
        return getattr(structlog.get_logger() if structlog.is_configured() else self._embedded, level)


log = _Log()
