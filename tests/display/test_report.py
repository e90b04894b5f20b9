import json
import re

import numpy as np
import pytest
from msgspec.structs import replace
from PIL import Image

from simulators.scenario import Fault, Noise, Scenario, Target, read_scenario
from tests.mapped.store import STORE, Day
from tests.support import HALL, site_of
from tracker.files.floor_plan import read_floor_plan
from tracker.files.site_file import read_site, site_text

SCRIPT = "<script>alert(1)</script>"
ROS_MAP = "image: hall.pgm\nresolution: 0.5\norigin: [-2.0, -3.0, {yaw}]\nnegate: 0\noccupied_thresh: 0.65\n"
PGM = b"P5\n# a hall\n48 40\n255\n" + bytes([0] * 4 + [254] * 44) * 4 + bytes([254] * 48 * 36)


@pytest.fixture
def report(command, tmp_path):
    def run(day, *words, code=0, site=None):
        out = tmp_path / "report.html"
        command(
            "tracker", "report", day.ranges, "--site", site or day.site_path, "--out", out, *words, code=code
        )
        return out.read_text()

    return run


def hall(folder, target=None, sensors=HALL, **changes):
    return Day(folder, Scenario(site_of(sensors), (target or Target("tag"),), Noise(0.06)), 40, **changes)


def test_the_verdict_turns_at_the_errors_95th_percentile(report, tmp_path):
    day = hall(tmp_path)
    scored = day.scored()
    limit = np.quantile(scored.errors, 0.95)
    assert "<b>Failed</b>" in report(day, "--truth", day.truth_path, "--within", 0.97 * limit, code=1)
    text = report(day, "--truth", day.truth_path, "--within", 1.03 * limit)
    assert "<b>Passed</b>" in text and "Nothing was found" in text
    assert f"Radius held</dt><dd>{scored.held:.1%}" in text
    assert "each</dt><dd>10<" in text


def test_without_any_truth_there_is_no_verdict(report, tmp_path):
    text = report(hall(tmp_path), "--within", 0.001)
    assert "<b>No verdict</b>" in text and "Stated radius by place" in text
    assert "Median error" not in text


def test_a_route_or_a_point_will_do_for_a_truth(report, tmp_path):
    day = hall(tmp_path / "walk")
    text = report(day, "--route", day.route(), "--within", 2)
    assert "against a tapped route" in text and "Nothing was found" in text
    assert "Radius held" not in text
    assert "The route may be what is off" in report(day, "--route", day.route(), "--within", 0.05, code=1)
    standing = hall(tmp_path / "standing", Target("tag", waypoints=((6, 5),)))
    assert "<b>Passed</b>" in report(standing, "--at", "6,5", "--within", 0.2)
    assert "<b>Failed</b>" in report(standing, "--at", "6,5.5", "--within", 0.2, code=1)


def test_faults_are_found_with_what_to_do(report, tmp_path):
    faults = Fault("dead", "F"), Fault("blocked", "B")
    text = report(hall(tmp_path, faults=faults, outages=((10, 8),)))
    assert "Nothing was heard from F.</b> Check the power" in text
    assert "ranges from B were excluded.</b> Check its place" in text
    assert 75 < float(re.search(r"Available</dt><dd>([\d.]+)%", text)[1]) < 81


def test_each_floor_has_its_own_picture(report, tmp_path):
    day = Day(tmp_path, read_scenario("hospital"), 20)
    assert report(day, "--truth", day.truth_path).count("Error by place, floor") == 3


def test_the_page_needs_nothing_else_and_keeps_ids_as_text(page, report, write, tmp_path):
    day = hall(tmp_path / "day", Target(SCRIPT), HALL | {SCRIPT: (5, 5)})
    write("hall.pgm", PGM)
    write("hall.yaml", ROS_MAP.format(yaw=0))
    site = write("planned.toml", 'plan = "hall.yaml"\n' + day.site_path.read_text())
    page.set_viewport_size({"width": 380, "height": 700})
    page.set_content(report(day, "--truth", day.truth_path, "--within", 1, site=site))
    assert page.locator("script").count() == 0
    assert page.get_by_role("cell", name=SCRIPT).count() == 2
    assert page.locator("image").get_attribute("href").startswith("data:image/png")
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert len(re.findall(rb"/Type /Page\b", page.pdf())) <= 3


@pytest.mark.parametrize(
    ("yaw", "extent", "dark"), [(0, (-2, -3, 22, 17), (1, 1)), (np.pi / 2, (-22, -3, -2, 21), (1, -2))]
)
def test_a_ros_map_brings_its_extent(write, tmp_path, yaw, extent, dark):
    write("hall.pgm", PGM)
    path = write("hall.yaml", ROS_MAP.format(yaw=yaw))
    site = read_site(write("site.toml", 'plan = "hall.yaml"\n' + site_text(site_of(), [])))
    assert site.extent == pytest.approx(extent)
    image = Image.open(write("shown.png", read_floor_plan(path, None).image)).convert("L")
    assert (image.getpixel(dark), image.getpixel((20, 20))) == (0, 254)


def test_plot_draws_the_plan(command, write, tmp_path):
    day = hall(tmp_path / "day")
    Image.new("RGB", (4, 3), (0, 255, 0)).save(tmp_path / "green.png")
    site = write("planned.toml", 'plan = "green.png"\nextent = [0, 0, 20, 15]\n' + day.site_path.read_text())
    command("tracker", "plot", day.ranges, "--site", site, "--out", out := tmp_path / "run.png")
    red, green, _ = np.asarray(Image.open(out).convert("RGB"), int).transpose(2, 0, 1)
    assert np.mean(green - red > 100) > 0.1


def test_check_says_that_it_assumes_clear_paths_or_else_uses_the_map(command, write, tmp_path):
    noisy = {"noise": replace(STORE.noise, sigma=0.4)}
    day = Day(tmp_path / "walk", seconds=100, **noisy)
    assert "These figures are for clear paths" in command("tracker", "check", "--site", day.site_path).out
    site = day.taught()
    rating = json.loads(
        command("tracker", "check", "--site", write("taught.toml", site_text(site, [])), "--json").out
    )
    measured = Day(tmp_path / "later", seconds=30, seed=2, **noisy).scored(site).fix_error
    assert measured > 2 * rating["horizontal_error"]["median"]
    assert rating["error_map"]["horizontal_error"]["median"] == pytest.approx(
        measured / 0.83, rel=0.3
    )  # as an rms
