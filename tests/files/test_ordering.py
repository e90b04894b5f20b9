"""Rows out of order are sorted. A clock that starts again, or passes midnight, is no disorder."""

import math
import random

import numpy as np
import pytest

from tests.support import circling, json_lines, ranges_to


def rows(steps, start=0.0, phase=0.0, speed=1.0, stamp="{:.2f}".format):
    chance = np.random.default_rng(steps)
    return [
        f"{stamp(start + step / 10)},{name},{value:.3f}\n"
        for step in range(steps)
        for name, value in ranges_to(circling(phase + speed * step / 10), chance=chance, sigma=0.02).items()
    ]


@pytest.fixture
def replayed(command, write, site_file):
    def run(lines):
        done = command(
            "tracker", "replay", write("r.csv", "time,sensor,range\n" + "".join(lines)), "--site", site_file
        )
        assert "disagrees" not in done.log
        return json_lines(done.out), done.log

    return run


def delayed(lines, delay):
    return sorted(lines, key=lambda line: float(line.split(",")[0]) + delay(line))


DISORDERS = {
    "shuffled": lambda lines: random.Random(0).sample(lines, len(lines)),
    "newest first": lambda lines: lines[::-1],
    "by sensor": lambda lines: sorted(lines, key=lambda line: line.split(",")[1]),
    "halves exchanged": lambda lines: lines[600:] + lines[:600],
    "alternate rounds": lambda lines: [
        each for half in (0, 1) for at, each in enumerate(lines) if at // 6 % 2 == half
    ],
    "one gateway late": lambda lines: delayed(lines, lambda line: 3.0 * (",A," in line or ",B," in line)),
    "jitter": lambda lines: delayed(lines, lambda line: random.Random(line).expovariate(2)),
    "one straggler": lambda lines: lines[1:700] + lines[:1] + lines[700:],
}


@pytest.mark.parametrize("disorder", DISORDERS)
def test_disorder_is_sorted(replayed, disorder):
    (fixes, log), (expected, _) = replayed(DISORDERS[disorder](rows(200))), replayed(rows(200))
    assert [fix["position"] for fix in fixes] == [
        pytest.approx(fix["position"], abs=1e-5) for fix in expected
    ]
    assert "sorted by time" in log


@pytest.mark.parametrize(
    ("steps", "start", "again"), [(4, 0, 0), (200, 0, 0), (200, 5000, 1), (200, 1.8e9, 1.8e9 + 9)]
)
@pytest.mark.parametrize("speed", [0, 1])
def test_a_clock_that_starts_again_begins_a_new_run(replayed, steps, start, again, speed):
    fixes, log = replayed(rows(steps, start, 0, speed) + rows(steps - 1, again, 15, speed))
    path = [
        circling(phase + speed * step / 10)
        for phase, count in ((0, steps), (15, steps - 1))
        for step in range(count)
    ]
    assert max(math.dist(fix["track"]["position"], at) for fix, at in zip(fixes, path, strict=True)) < 0.15
    assert "sorted" not in log


def test_midnight_with_rows_that_straggle_across_it(replayed):
    def stamp(seconds):
        return f"{int(seconds // 3600 % 24):02}:{int(seconds // 60 % 60):02}:{seconds % 60:04.1f}"

    lines = rows(40, 86398, stamp=stamp)
    lines.insert(130, lines.pop(110))
    assert np.diff([fix["time"] for fix in replayed(lines)[0]]) == pytest.approx([0.1] * 39)
