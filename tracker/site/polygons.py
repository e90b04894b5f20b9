"""The plane geometry of a zone."""

import itertools
import math
from collections.abc import Sequence

Corner = tuple[float, float]


class Polygon:
    def __init__(self, corners: Sequence[Corner]) -> None:
        pairs = [(a, b) for a, b in itertools.pairwise([*corners, corners[0]]) if a != b]
        self._edges = [(x, y, u - x, v - y, (u - x) ** 2 + (v - y) ** 2) for (x, y), (u, v) in pairs]
        xs, ys = zip(*corners, strict=True)
        self.box = min(xs), min(ys), max(xs), max(ys)
        self.area = abs(sum((x - xs[0]) * dy - (y - ys[0]) * dx for x, y, dx, dy, _ in self._edges)) / 2
        self.perimeter = sum(math.dist(*pair) for pair in pairs)

    def depth(self, x: float, y: float) -> float:
        """The distance to the nearest edge: positive inside, negative outside."""
        nearest, is_inside = math.inf, False
        for start_x, start_y, dx, dy, squared in self._edges:
            u, v = x - start_x, y - start_y
            along = min(max((u * dx + v * dy) / squared, 0.0), 1.0)
            nearest = min(nearest, math.hypot(u - along * dx, v - along * dy))
            if (v < 0) != (v < dy) and u < dx * v / dy:
                is_inside = not is_inside
        return nearest if is_inside else -nearest
