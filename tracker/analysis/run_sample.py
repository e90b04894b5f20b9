"""A run's fixes as a sample of bounded size."""

import collections
from collections.abc import Iterable

import numpy as np

from tracker.analysis.blocks import Block
from tracker.analysis.series import KINDS, MOST_ROWS, Series
from tracker.analysis.thinning import Thinned
from tracker.errors import InputError

_MOST_RESIDUALS = 20_000  # for each sensor


class RunSample:
    def __init__(self, blocks: Iterable[Block]) -> None:
        self.counts = collections.Counter[str]()  # of all the fixes of each target
        self.floor_names: dict[str, int] = {}
        rows = Thinned(MOST_ROWS)
        floors = Thinned(MOST_ROWS)
        residuals = collections.defaultdict[str, Thinned](lambda: Thinned(_MOST_RESIDUALS))
        for block in blocks:
            dated = zip(block.estimates["position"].times.tolist(), block.floors, strict=True)
            on = [
                (time, self.floor_names.setdefault(floor, len(self.floor_names)))
                for time, floor in dated
                if floor
            ]
            floors.add(np.reshape(on, (-1, 2)))
            self.counts.update(block.targets)
            rows.add(np.stack([block.estimates[kind].rows for kind in KINDS], axis=1))
            for sensor, values in block.residuals.items():
                residuals[sensor].add(values)
        self.floors = floors.rows  # times, and numbers that count through the floors' names
        self.residuals = {sensor: each.rows for sensor, each in residuals.items()}
        every = (Series(list(self.counts), own) for own in rows.rows.swapaxes(0, 1))
        self.estimates = {kind: each for kind, each in zip(KINDS, every, strict=True) if each.present.any()}
        if not self.estimates:
            raise InputError("none of the fixes has a position")
