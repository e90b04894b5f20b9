"""Seeded simulations of whether a fix can be believed: python -m scripts.trust"""

import collections
import itertools
from typing import NamedTuple

import numpy as np

import tracker
from scripts import search
from scripts.load import ROOM
from scripts.tables import print_markdown
from tracker.arrays import Floats

SIGMA = 0.1
NOISES = (0.001, 0.01, 0.1, 1.0, 3.0)  # in a site 20 m across
_BATCH = 250


class Layout(NamedTuple):
    sensors: Floats
    low: tuple[float, ...]  # the box that targets are drawn from
    high: tuple[float, ...]
    height: float | None = None


_HALL = np.array([(0, 0), (10, 0), (20, 0), (20, 15), (10, 15), (0, 15), (0, 7.5), (20, 7.5)], float)
_CEILING = np.column_stack([_HALL, np.full(8, 3.0)])
_UNEVEN = _CEILING + np.outer([1, -1, 1, 0, -1, 1, 0, -1], (0, 0, 0.1))
_CLUSTER = np.array([(0, 0, 0.5), (2.5, 0.9, 2), (2.5, -0.9, 2), (2.5, -0.9, 0.5)])
GOOD = {
    "2-D, four corners": Layout(_HALL[[0, 2, 3, 5]], (2, 2), (18, 13)),
    "2-D, eight sensors": Layout(_HALL, (2, 2), (18, 13)),
    "3-D, eight corners": Layout(ROOM, (2, 2, 1), (18, 13, 5)),
    "Ceiling, known height": Layout(_CEILING, (2, 2, 1), (18, 13, 1), 1.0),
}
BAD = {
    "Coplanar": Layout(_CEILING, (2, 2, 0), (18, 13, 3)),
    "Nearly coplanar": Layout(_UNEVEN, (2, 2, 0), (18, 13, 3)),
    "Collinear, 2-D": Layout(_HALL[:3], (-5, -4), (25, 4)),
    "Collinear, 3-D": Layout(np.outer(np.arange(5.0), (5, 0, 0)), (0, -3, -3), (20, 3, 3)),
    "Two of three coincide": Layout(_HALL[[0, 0, 2]], (0, -8), (20, 8)),
    "Far outside a cluster": Layout(_CLUSTER, (20, -40, 0), (60, 40, 2)),
    "Next to a sensor": Layout(_HALL[[0, 2, 3, 5]], (-0.3, -0.3), (0.3, 0.3)),
}


def optimality(problems: int) -> dict[str, collections.Counter[str]]:
    """Half start cold, and half from a random point as if it were the previous fix."""
    chance = np.random.default_rng(1)
    counts: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    shapes = [(size, width) for size in (2, 3) for width in range(size + 1, 11)]
    for batch, (size, width) in zip(range(problems // _BATCH), itertools.cycle(shapes)):
        kind, squeeze = {2: ("Nearly flat", 0.01), 3: ("Flat", 0.0)}.get(batch % 4, ("General", 1.0))
        sensors, truth = (
            chance.uniform(-10, 10, (_BATCH, width, size)),
            chance.uniform(-10, 10, (_BATCH, size)),
        )
        sensors[..., -1] *= squeeze
        sensors = sensors @ np.linalg.qr(chance.normal(size=(size, size)))[0]
        sigmas = chance.choice(NOISES, (_BATCH, 1)) * chance.uniform(0.7, 1.4, (_BATCH, width))
        ranges = np.abs(chance.normal(np.linalg.norm(sensors - truth[:, None], axis=2), sigmas))
        firsts = chance.uniform(-10, 10, (_BATCH, size))
        firsts[::2] = np.nan
        problem = zip(sensors, ranges, sigmas, firsts, strict=True)
        fixes = [tracker.locate(*each, exclude_outliers=False) for each in problem]
        points = np.array(
            [(fix.position, fix.position if fix.alternative is None else fix.alternative) for fix in fixes]
        )
        ours = search.costs(points, sensors, ranges, sigmas**-2)
        worse = ours > (search.lowest_costs(sensors, ranges, sigmas**-2, chance) * (1 + 1e-6) + 1e-6)[:, None]
        certified = np.array([fix.certified for fix in fixes])
        for half, start in enumerate(("cold", "random start")):
            counts[f"{kind}, {start}"].update(
                problems=len(worse[half::2]),
                worse=int(worse[half::2, 0].sum()),
                missed=int(worse[half::2].all(axis=1).sum()),
                certified=int(certified[half::2].sum()),
                false=int((certified & worse[:, 0])[half::2].sum()),
            )
    return counts


def _epochs(layout: Layout, count: int, chance: np.random.Generator) -> tuple[Floats, Floats]:
    truth = chance.uniform(layout.low, layout.high, (count, len(layout.low)))
    return truth, np.abs(chance.normal(np.linalg.norm(truth[:, None] - layout.sensors, axis=2), SIGMA))


def coverage(layout: Layout, count: int) -> tuple[float, float]:
    """How often the radius holds the truth, and how often an epoch is degraded or loses a range."""
    truth, ranges = _epochs(layout, count, np.random.default_rng(2))
    fixes = tracker.locate_many(layout.sensors, ranges, SIGMA, target_height=layout.height)
    held = np.linalg.norm(fixes.position - truth, axis=1) <= fixes.radius
    return float(held.mean()), float(np.mean((fixes.status != "good") | list(map(bool, fixes.excluded))))


def exclusion(layout: Layout, faults: int, count: int) -> tuple[float, float]:
    """How often just the ranges made 20 to 2,000σ too long are excluded, and a good fix is far off."""
    chance = np.random.default_rng(3)
    truth, ranges = _epochs(layout, count, chance)
    faulty = np.sort(chance.random(ranges.shape).argsort(axis=1)[:, :faults], axis=1)
    ranges[np.arange(count)[:, None], faulty] += 20 * SIGMA * 100 ** chance.random(faulty.shape) ** 2
    fixes = tracker.locate_many(layout.sensors, ranges, SIGMA, target_height=layout.height)
    exact = [found == planted for found, planted in zip(fixes.excluded, faulty.tolist(), strict=True)]
    misleading = (fixes.status == "good") & (
        np.linalg.norm(fixes.position - truth, axis=1) > 3 * fixes.radius
    )
    return float(np.mean(exact)), float(misleading.mean())


def main() -> None:
    print_markdown(
        (
            "Layouts",
            "Problems",
            "Worse than the search",
            "`alternative` too",
            "Certified",
            "False certificates",
        ),
        [
            (
                kind,
                c["problems"],
                c["worse"],
                c["missed"],
                f"{c['certified'] / c['problems']:.1%}",
                c["false"],
            )
            for kind, c in optimality(200_000).items()
        ],
    )
    print_markdown(
        ("Layout", "Radius holds", "Degraded, or a range lost"),
        [(name, *map("{:.2%}".format, coverage(layout, 20_000))) for name, layout in (GOOD | BAD).items()],
    )
    print_markdown(
        ("Eight sensors", "Faults", "Exactly those excluded", "Good, but beyond 3 radii"),
        [
            (name, faults, *map("{:.2%}".format, exclusion(layout, faults, 20_000)))
            for name, layout in GOOD.items()
            for faults in (1, 2)
            if len(layout.sensors) == 8
        ],
    )


if __name__ == "__main__":
    main()
