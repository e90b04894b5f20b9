"""The experiments of Beck, Teboulle and Chikishev (2008) on our solvers: python -m scripts.paper"""

from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np

import tracker
from scripts.tables import print_markdown
from tracker.arrays import Floats
from tracker.display.plots import new_figure, save

TABLE_1 = {1e-3: 10000, 1e-2: 10000, 1e-1: 9927, 1.0: 6281}
TABLE_2 = {
    3: (314, 152, 207, 26.2),
    4: (325, 96, 124, 29.9),
    5: (259, 83, 93.6, 30.9),
    10: (278, 23, 66.5, 31.6),
}
TABLE_3 = {
    1e-3: (2.4e-6, 2.7e-6, 1.5e-6),
    1e-2: (2.2e-4, 1.6e-4, 1.3e-4),
    1e-1: (2.2e-2, 1.9e-2, 1.3e-2),
    1.0: (2.2, 2.7, 2.0),
}
EXAMPLE_SENSORS = np.array([(0.466, 0.418), (0.846, 0.525), (0.202, 0.672)])
EXAMPLE_RANGES = (0.5088, 0.5921, 0.3539)  # the paper omits them; its two minima imply these
GLOBAL_MINIMUM, LOCAL_MINIMUM = (0.4285, 0.9355), (0.1244, 0.3284)
EXAMPLE_SHARES = {"SFP": 45.87, "SWLS": 83.28}


def problems(count: int, sensors: int, side: float, sigma: float) -> Iterator[tuple[Floats, ...]]:
    """Sensors, ranges, the true position and a random start, all within ±`side`."""
    chance = np.random.default_rng([sensors, int(side), int(1000 * sigma)])
    for _ in range(count):
        truth, first, *places = chance.uniform(-side, side, (sensors + 2, 2))
        ranges = np.abs(chance.normal(np.linalg.norm(places - truth, axis=1), sigma))
        yield np.array(places), ranges, truth, first


def ls_in_region(count: int, side: float, sigma: float) -> int:
    return sum(tracker.in_region(a, d, tracker.ls(a, d)) for a, d, _, _ in problems(count, 5, side, sigma))


def convergence_regions() -> dict[str, Floats]:
    """For each method, whether each node of the 41 × 41 grid leads to the global minimum."""
    grid = np.linspace(0, 1, 41)
    ends = {
        name: np.array(
            [[method(EXAMPLE_SENSORS, EXAMPLE_RANGES, (x, y)).position for x in grid] for y in grid]
        )
        for name, method in (("SFP", tracker.sfp), ("SWLS", tracker.swls))
    }
    ladder = [
        [tracker.locate(EXAMPLE_SENSORS, EXAMPLE_RANGES, 0.01, (x, y)).position for x in grid] for y in grid
    ]
    ends["The ladder"] = np.array(ladder)
    return {name: np.linalg.norm(each - GLOBAL_MINIMUM, axis=2) < 0.01 for name, each in ends.items()}


def draw_regions(regions: dict[str, Floats], path: Path) -> None:
    figure = new_figure(10, 4.4)
    for axes, (name, region) in zip(figure.subplots(1, 3, sharey=True), regions.items(), strict=True):
        axes.imshow(region, "Blues", vmin=0, vmax=2.5, origin="lower", extent=(-1 / 80, 81 / 80) * 2)
        axes.plot(*EXAMPLE_SENSORS.T, "k^", label="sensor")
        axes.plot(*GLOBAL_MINIMUM, "k*", markersize=11, label="global minimum")
        axes.plot(*LOCAL_MINIMUM, "rx", label="local minimum")
        axes.set_title(f"{name}: {region.mean():.1%}")
    title = "Shaded: starts that reach the global minimum"
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, title=title, frameon=False
    )
    save(figure, path)


def table_2_row(count: int, sensors: int) -> list[str]:
    rows = []
    for places, ranges, _, first in problems(count, sensors, 1000, 20):
        slow, quick = tracker.sfp(places, ranges, first), tracker.swls(places, ranges, first)
        fix = tracker.locate(places, ranges, 20, first, exclude_outliers=False)
        gap = (slow.cost - quick.cost) / (1 + quick.cost)
        tight = tracker.sdr(places, ranges).tight
        rows.append((tight, gap > 1e-6, slow.iterations, quick.iterations, gap < -1e-6, fix.certified))
    *ours, swls_worse, certified = np.mean(rows, axis=0) * (1000, 1000, 1, 1, 1000, 1000)
    pairs = [f"{own:.3g} ({theirs})" for own, theirs in zip(ours, TABLE_2[sensors], strict=True)]
    return [str(sensors), pairs[0], f"{certified:.0f}", pairs[1], f"{swls_worse:.0f} (0)", *pairs[2:]]


def table_3_row(count: int, sigma: float) -> list[str]:
    squares = []
    for places, ranges, truth, _ in problems(count, 5, 10, sigma):
        first = tracker.ls(places, ranges)
        answers = tracker.sdr(places, ranges).position, first, tracker.swls(places, ranges, first).position
        squares.append([np.sum((answer - truth) ** 2) for answer in answers])
    pairs = zip(np.mean(squares, axis=0), TABLE_3[sigma], strict=True)
    return [f"{sigma:g}", *(f"{own:.1e} ({theirs:.1e})" for own, theirs in pairs)]


@click.command(help=__doc__)
@click.option("--figure", type=click.Path(path_type=Path), default="docs/convergence.png", show_default=True)
@click.option(
    "--runs", default=1000, show_default=True, help="For each row of Tables 2 and 3; ten times for 1."
)
def main(figure: Path, runs: int) -> None:
    print("Table 1: runs in 10,000 whose LS point lies in region R")
    print_markdown(
        ("σ", "Paper", "Ours, ±20 as stated", "Ours, ±10"),
        [
            (
                f"{sigma:g}",
                theirs,
                *(ls_in_region(10 * runs, side, sigma) * 1000 // runs for side in (20, 10)),
            )
            for sigma, theirs in TABLE_1.items()
        ],
    )
    print("Example 4.1: starts that reach the global minimum")
    regions = convergence_regions()
    draw_regions(regions, figure)
    shares = [(name, EXAMPLE_SHARES.get(name, "–"), 100 * each.mean()) for name, each in regions.items()]
    print_markdown(("Method", "Paper, %", "Ours, %"), [(name, str(a), f"{b:.2f}") for name, a, b in shares])
    print("Table 2: runs in 1,000, and mean iterations; the paper's in brackets")
    header = "m", "SDR tight", "Certified", "SFP worse", "SWLS worse", "SFP iterations", "SWLS iterations"
    print_markdown(header, (table_2_row(runs, sensors) for sensors in TABLE_2))
    print("Table 3: mean squared position error; the paper's in brackets")
    print_markdown(("σ", "SDR", "LS", "SWLS"), (table_3_row(runs, sigma) for sigma in TABLE_3))


if __name__ == "__main__":
    main()
