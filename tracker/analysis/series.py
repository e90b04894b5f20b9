"""One kind of estimate over many fixes, as arrays."""

import numpy as np

from tracker.arrays import Floats

KINDS = ("position", "track")
STATUSES = ("good", "degraded", "none")
MOST_ROWS = 250_000


class Series:
    """One kind of estimate, a row for each fix, NaN where the fix has none.

    Targets count through the `names`, and statuses through STATUSES. On a 2-D site z is NaN.
    """

    def __init__(self, names: list[str], rows: Floats) -> None:
        self.names, self.rows, self.targets, self.positions = names, rows, rows[:, 0].astype(int), rows[:, 7:]
        self.statuses, self.horizontal_statuses, self.times, self.radii, self.horizontal_radii = rows.T[1:6]
        self.yaws = rows[:, 6]
        self.present = ~np.isnan(self.positions[:, 0])

    def errors(self, reference: Floats) -> Floats:
        """In the coordinates that the reference has."""
        return np.asarray(self.positions[:, : reference.shape[1]] - reference)
