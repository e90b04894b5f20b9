"""Recognising rows that have been heard already, as when two gateways forward the same round."""

import math

from tracker.engine.intake.rows import Column

_KEPT = 128  # rows, at least: sixteen rounds of eight
_LEAST_MESSAGES = 16


class Copies:
    """A row is a copy if its sensor, its value and its round (the number, or else the time) were seen."""

    __slots__ = ("_heard", "_log", "_older", "_room", "newest")

    def __init__(self) -> None:
        # For each message its round, then its sensors, then their values.
        self._log: list[tuple[object, ...]] = []
        self._older = self._log
        self._room = _KEPT
        self.newest = -math.inf  # the latest round,
        self._heard = 0  # and a bit for each sensor of it

    def fresh(self, values: Column, heard: int, round_key: float) -> Column:
        """The values that are new, which are remembered. If all are, it returns the very map."""
        if round_key > self.newest:
            self.newest = round_key
            self._heard = heard
        elif round_key == self.newest and not heard & self._heard:
            self._heard |= heard
        elif not (values := self._without_copies(values, round_key)):
            return values
        if self._room <= 0 and len(self._log) >= _LEAST_MESSAGES:
            self._older = self._log
            self._log = []
            self._room = _KEPT
        count = len(values)
        if count == 1:  # the commonest message of all
            ((sensor, value),) = values.items()
            self._log.append((round_key, sensor, value))
        else:
            self._log.append((round_key, *values, *values.values()))
        self._room -= count
        return values

    def _without_copies(self, values: Column, round_key: float) -> Column:
        seen: set[tuple[object, object]] = set()
        for entry in self._older + self._log:
            if entry[0] == round_key:
                seen.update(zip(entry[1:], entry[1 + len(entry) // 2 :], strict=False))
        # NaN never equals itself, so a failed range goes with the rest of its message.
        usable = {sensor: value for sensor, value in values.items() if value == value}
        new = {sensor: value for sensor, value in usable.items() if (sensor, value) not in seen}
        return values if len(new) == len(usable) else new
