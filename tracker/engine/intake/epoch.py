"""One round of one target's rows, as it is gathered."""

import math

import msgspec

from tracker.engine.intake.rows import RANGES, Column, Extra, Kind, Pair, Point, Rows


class Epoch(msgspec.Struct, gc=False, eq=False):
    kind: Kind
    values: Column  # each sensor's newest
    start: float
    newest: float
    heard: int = 0  # a bit for each of its sensors,
    latest: int = 0  # and for those of its last message
    number: int | None = None
    deadline: float = 0.0
    complete: bool = False
    sigmas: Column | None = None
    places: dict[str, Point] | None = None
    times: Column | None = None  # in the order of the values. None while all are at the start
    referenced: int = 0  # a bit for each sensor that others are relative to,
    pairs: tuple[Pair, ...] = ()  # and those relations
    extras: tuple[Extra, ...] = ()  # for the track alone
    others: dict[tuple[int, str], Extra] | None = (
        None  # the newest angles and ranges to peers, for the fix too
    )
    is_unsure: bool = False  # its sensors' clocks are
    lasting: float = 0.0  # the variance that doubtful references leave in each value
    is_open: bool = True
    is_first: bool = False  # of a run: the target is new, or its clock has stepped back

    def time_of(self, sensor: str) -> float:
        return self.times[sensor] if self.times else self.start

    def join(self, rows: Rows, time: float) -> int:
        """Returns how many values have been replaced by these, or have been left out for earlier ones."""
        values = rows.values
        heard = rows.heard
        if (times := self.times) is None:
            times = self.times = dict.fromkeys(self.values, self.start)
        repeats = self._make_way(values) if heard & self.heard else 0
        for sensor in values:
            self.values[sensor] = values[sensor]
            times[sensor] = time
        if rows.sigmas:
            self.sigmas = (self.sigmas or {}) | {k: v for k, v in rows.sigmas.items() if k in values}
        if rows.places:
            self.places = (self.places or {}) | rows.places
        if rows.others:
            repeats += self.add_others(rows.others)
        if heard:
            self.heard |= heard
            self.latest = heard
            if time > self.newest:
                self.newest = time
            elif time < self.start:
                self.start = time
        return repeats

    @property
    def size(self) -> int:
        """How many values it offers to the fix."""
        return len(self.values) + len(self.others or ())

    @property
    def ranges(self) -> int:
        """How many of those count as ranges that were received."""
        return len(self.values) + sum(each.is_counted for each in (self.others or {}).values())

    def add_others(self, others: list[Extra]) -> int:
        """Returns how many ranges have been replaced by these."""
        held = self.others = self.others or {}
        replaced = 0
        for each in others:
            if (earlier := held.get((each.code, each.sensor))) is not None:
                self.extras += (earlier,)
                replaced += earlier.is_counted
            held[each.code, each.sensor] = each
        return replaced

    def _make_way(self, values: Column) -> int:
        repeated = [sensor for sensor in values if sensor in self.values]
        for sensor in repeated:
            if self.kind.stands_alone:
                sigma = self.sigmas.pop(sensor, 0.0) if self.sigmas else 0.0
                place = self.places.pop(sensor, None) if self.places else None
                time = self.time_of(sensor)
                self.extras += (Extra(self.kind.code, sensor, self.values[sensor], time, sigma, place),)
            elif self.kind.is_one_emission and not values[sensor] < self.values[sensor]:  # an echo
                values[sensor] = self.values[sensor]
        return len(repeated)


WHOLE = Epoch(RANGES, {}, math.nan, math.nan)  # stands for the epoch of any round of a batch
