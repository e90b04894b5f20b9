import pytest


@pytest.fixture
def run(command, tmp_path):
    command("tracker-sim", "run", "hall", "--duration", 5, "--out", tmp_path)
    return tmp_path / "ranges.csv", "--site", tmp_path / "site.toml"


def test_a_run_against_its_truth(command, run, tmp_path):
    command("tracker", "plot", *run, "--truth", tmp_path / "truth.csv", "--out", tmp_path / "run.svg")
    drawn = (tmp_path / "run.svg").read_text()
    assert all(
        text in drawn for text in ("Horizontal error over time", "share below", "Residuals", "truth", "A6")
    )


def test_saved_fixes_without_truth(command, run, tmp_path):
    command("tracker", "replay", *run, "--out", tmp_path / "fixes.csv")
    command("tracker", "plot", tmp_path / "fixes.csv")
    assert (tmp_path / "fixes.png").read_bytes().startswith(b"\x89PNG")


def test_the_heat_map_shows_doubt_and_keeps_ids_as_text(command, write, tmp_path):
    site = write("row.csv", "sensor,x,y\n$\\bad{$,0,0\nB,10,0\nC,20,0\n")
    command("tracker", "check", "--site", site, "--plot", tmp_path / "map.svg")
    assert all(
        text in (tmp_path / "map.svg").read_text() for text in ("$\\bad{$", "ambiguous", "weak geometry")
    )
