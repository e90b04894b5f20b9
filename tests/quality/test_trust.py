"""Smaller draws of the simulations that the docs report."""

import collections

import pytest

from scripts import trust


def test_fixes_are_global_and_certificates_true():
    counts = trust.optimality(3750)
    total = sum(counts.values(), collections.Counter())
    cold = sum((each for name, each in counts.items() if "cold" in name), collections.Counter())
    general = counts["General, cold"] + counts["General, random start"]
    assert total["false"] == 0
    assert cold["worse"] <= 0.001 * cold["problems"]
    assert total["missed"] <= 0.001 * total["problems"]
    assert general["certified"] >= 0.96 * general["problems"]


@pytest.mark.parametrize("name", trust.GOOD)
def test_the_radius_holds_95_percent_in_good_geometry(name):
    held, troubled = trust.coverage(trust.GOOD[name], 5000)
    assert 0.93 <= held <= 0.97
    assert troubled <= 0.01


@pytest.mark.parametrize("name", trust.BAD)
def test_the_radius_stays_honest_in_bad_geometry(name):
    assert trust.coverage(trust.BAD[name], 3000)[0] >= 0.90


@pytest.mark.parametrize("name", [name for name, layout in trust.GOOD.items() if len(layout.sensors) == 8])
def test_exactly_the_long_range_is_excluded(name):
    assert trust.exclusion(trust.GOOD[name], 1, 3000)[0] >= 0.99
