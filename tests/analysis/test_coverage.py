import json

import pytest

from tests.support import site_of
from tracker.files.site_file import site_text
from tracker.site.model import TargetKind

CEILING = {"A": (0, 0, 3), "B": (10, 0, 3), "C": (10, 8, 3), "D": (0, 8, 3), "E": (5, 4, 3)}


def test_a_square_gives_the_textbook_accuracy(command, write):
    site = write("site.csv", "sensor,x,y\nA,0,0\nB,10,0\nC,10,10\nD,0,10\n")
    report = json.loads(command("tracker", "check", "--site", site, "--json").out)
    assert report["horizontal_error"]["best"] == pytest.approx(0.1, abs=1e-3)  # 2σ/√m at the centre
    assert (report["good"], report["warnings"]) == (1.0, [])


def test_a_flat_layout_is_ambiguous_until_the_height_is_given(command, write):
    said = command("tracker", "check", "--site", write("flat.toml", site_text(site_of(CEILING), []))).out
    assert "Ambiguous in 100.0%" in said
    assert "target_height" in said
    assert "0.0% of fixes will be good, and 100.0% good in x and y" in said
    kinds = write("kinds.toml", site_text(site_of(CEILING, targets={"cart*": TargetKind(0.5)}), []))
    assert "cart*, at their own height, 100.0% of" in command("tracker", "check", "--site", kinds).out
    known = write("known.toml", site_text(site_of(CEILING, target_height=1.0), []))
    assert "100.0% of fixes will be good" in command("tracker", "check", "--site", known).out


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ("A,49.8773,8.6545\nB,49.8772,8.6547\nC,49.8772,8.6548", "degrees"),
        ("A,0,0\nB,0,0\nC,9,9\nD,0,9", "A and B stand at the same place"),
        ("A,0,0", "no position can be found"),
    ],
)
def test_warnings(command, write, rows, warning):
    assert warning in command("tracker", "check", "--site", write("site.csv", f"sensor,x,y\n{rows}")).out
