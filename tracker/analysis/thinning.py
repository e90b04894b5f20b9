"""A bounded random sample of rows that come without end."""

import numpy as np

from tracker.arrays import Floats


class Thinned:
    """It keeps every row, in order, until there are more than `most`."""

    def __init__(self, most: int) -> None:
        self._most, self._share, self._held = most, 1.0, 0
        self._pieces: list[Floats] = []
        self._chance = np.random.default_rng(0)

    def add(self, rows: Floats) -> None:
        self._pieces.append(rows[self._chance.random(len(rows)) < self._share])
        self._held += len(self._pieces[-1])
        if self._held > self._most:
            self._pieces, self._share = [self.rows[self._chance.random(self._held) < 0.5]], self._share / 2
            self._held = len(self._pieces[0])

    @property
    def rows(self) -> Floats:
        return np.concatenate(self._pieces)
