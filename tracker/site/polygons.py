"""The size of a zone."""

import itertools
import math
from collections.abc import Sequence


class Polygon:
    def __init__(self, corners: Sequence[tuple[float, float]]) -> None:
        edges, (xs, ys) = list(itertools.pairwise([*corners, corners[0]])), zip(*corners, strict=True)
        self.box = min(xs), min(ys), max(xs), max(ys)
        self.area = abs(sum((x - xs[0]) * (v - y) - (y - ys[0]) * (u - x) for (x, y), (u, v) in edges)) / 2
        self.perimeter = sum(itertools.starmap(math.dist, edges))
