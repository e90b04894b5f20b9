"""Writing to a device: starting one that is silent, or asking one that ranges only on request."""

import itertools
from collections.abc import Callable, Sequence

from tracker.logs import log

_FIRST_PATIENCE, _LATER_PATIENCE, _MOST_PATIENCE = 2.0, 15.0, 120.0
_PROMPT_WAIT = 1.5
_ANSWER_WAIT = 0.3  # seconds; a module that is out of reach gives no line at all


class Starter:
    """Starts a device that is silent. One that streams is left alone, since `lec` would stop it.

    Each attempt waits twice as long as the last, so that a slow tag gets a line in between two.
    """

    def __init__(self, write: Callable[[bytes], object], now: float) -> None:
        self._write, self._patience = write, _FIRST_PATIENCE
        self._due, self._knocked = now + _FIRST_PATIENCE, False

    def heard_report(self, now: float) -> None:
        self._patience = max(self._patience, _LATER_PATIENCE)
        self._due, self._knocked = now + self._patience, False

    def step(self, now: float, prompted: bool) -> None:
        if self._knocked and (prompted or now >= self._due):
            command = b"lec\r" if prompted else b"\r\nAT+SETRPT=1\r\n"
            log.info("no ranges, so sending a start command", command=command.decode().strip())
            self._write(command)
            self._patience = min(2 * self._patience, _MOST_PATIENCE)
            self._due, self._knocked = now + self._patience, False
        elif now >= self._due:
            self._write(b"\r\r")  # opens a DWM1001's shell
            self._due, self._knocked = now + _PROMPT_WAIT, True


class Poller:
    """Sends the commands in turn: `interval` apart, or else as soon as the last has been answered."""

    def __init__(
        self, write: Callable[[bytes], object], commands: Sequence[str], interval: float | None
    ) -> None:
        self._write, self._commands, self._interval, self._due = (
            write,
            itertools.cycle(commands),
            interval,
            0.0,
        )

    def heard_report(self, now: float) -> None:
        if self._interval is None:
            self._due = now

    def step(self, now: float, prompted: bool) -> None:
        if now >= self._due:
            self._write(f"{next(self._commands)}\r\n".encode())
            self._due = now + (self._interval or _ANSWER_WAIT)
