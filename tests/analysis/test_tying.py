import itertools
import math
import re

import numpy as np
import pytest

from tracker.files.site_file import read_site

TRUE = {
    f"S{at}": (x + 100 + at % 2, y - 40 + at % 3 / 2, 3.0 + at % 2)
    for at, (x, y) in enumerate(itertools.product((0, 10, 20, 30), (0, 9, 18)))
}
HEAD = "# The east hall\ntarget_height = 1.2  # on the carts\n\n[sensors]\n"
TAIL = "\n[zones.dock]\npolygon = [[100, -40], [105, -40], [105, -36]]  # by the door\n"


def site_text(known, rough=()):
    lines = [f"{name} = {{ position = {list(TRUE[name])}, offset = 0.1 }}\n" for name in known]
    for name in rough:
        x, y, z = TRUE[name]
        lines.append(f"{name} = {{ position = {[x + 0.5, y - 0.4, z]}, position_sigma = 0.5 }}\n")
    return HEAD + "".join(lines) + TAIL


@pytest.fixture
def survey(command, write, tmp_path):
    def run(site, pairs, *words, code=0, seed=0, wrong=()):
        chance = np.random.default_rng(seed)
        rows = [
            f"{a},{b},{chance.normal(math.dist(TRUE[a], TRUE[b]), 0.05) + 3 * ((a, b) in wrong)}"
            for a, b in pairs
        ]
        table = write("between.csv", "\n".join(["from,to,range", *rows]))
        out = tmp_path / "new.toml"
        said = command(
            "tracker",
            "survey",
            table,
            "--site",
            write("known.toml", site),
            "--sigma",
            0.05,
            "--out",
            out,
            *words,
            code=code,
        )
        return said.log if code else (read_site(out), out.read_text())

    return run


def within(metres):
    return [pair for pair in itertools.combinations(TRUE, 2) if math.dist(*map(TRUE.get, pair)) < metres]


@pytest.mark.parametrize(("seed", "known"), list(enumerate([("S0", "S2", "S9"), ("S11", "S1", "S6")])))
def test_it_ties_to_the_known_sensors_and_keeps_the_rest_of_the_file(survey, seed, known):
    before = site_text(known, TRUE.keys() - {*known})
    site, text = survey(before, within(24), seed=seed, wrong=[("S3", "S4")])
    for name, sensor in site.sensors.items():
        error = math.dist(sensor.position, TRUE[name])
        assert error == 0 if name in known else error < min(0.15, 4 * sensor.position_sigma)
        assert (sensor.position_sigma or 0) < 0.1
    assert all(line in text for line in before.splitlines() if "position_sigma" not in line)
    assert "Left out: S3 to S4" in text


def test_sensors_that_the_site_lacks_are_added_at_a_given_or_the_usual_height(survey):
    heights = [
        word for name, place in TRUE.items() if place[2] == 4 for word in ("--height", f"{name}={place[2]}")
    ]
    site, text = survey(site_text(("S0", "S2", "S10")), within(24), *heights)
    assert max(math.dist(site.sensors[name].position, place) for name, place in TRUE.items()) < 0.15
    assert "taken to be 3 m high: S4, S6, S8" in text


def test_a_fold_is_named_with_the_pair_that_settles_it_unless_rough_places_do(survey):
    left, right = list(TRUE)[:6], ["S3", "S5", "S6", "S8"]
    pairs = sorted({*itertools.combinations(left, 2), *itertools.combinations(right, 2)})
    known = "S0", "S2", "S4"
    refusal = survey(site_text(known), pairs, code=2)
    assert "S6, S8 can be folded" in refusal
    pair = re.search(r"Measure (\w+) to (\w+), which would settle it", refusal).groups()
    site, _ = survey(site_text(known, {*left, *right} - {*known}), pairs)
    assert math.dist(site.sensors["S8"].position, TRUE["S8"]) < 0.3
    assert pair not in pairs and len({*pair} & {"S6", "S8"}) == 1


def test_too_few_known_sensors_and_a_mistyped_one_are_refused(survey):
    assert "3 of its sensors must be in the site" in survey(site_text(("S0", "S9")), within(24), code=2)
    mistyped = site_text(("S0", "S2", "S9", "S11"), TRUE.keys() - {"S0", "S2", "S9", "S11"}).replace(
        "[131,", "[113,", 1
    )
    assert "S9 disagree with the others: check its position" in survey(mistyped, within(24), code=2)
