import msgspec
import numpy as np
import pytest

from simulators.files import write_simulation
from simulators.scenario import Fault, Noise, Scenario, Target
from simulators.simulation import Simulation
from tests.support import HALL, ROOM, behind_racks, ranges_to, site_of
from tracker.files.site_file import read_site
from tracker.quality.relocation import Sightings, relocate
from tracker.site.model import TargetKind

NOISE = Noise(sigma=0.06, offset=0.2, offset_spread=0.15, spikes=0.02, blocked=0.03)
TOUR = Target("t", waypoints=((2, 2), (18, 2), (10, 7), (18, 13), (2, 13), (6, 7)), speed=1.5)
FLIGHT = Target("t", waypoints=((1, 1, 0.5), (9, 1, 2.5), (5, 4, 0.5), (9, 7, 2), (1, 7, 0.5), (3, 4, 2.5)))
STANDING = Target("t", waypoints=((6, 5),))


@pytest.fixture
def calibrated(command, tmp_path):
    def run(target, *words, sensors=HALL, code=0, noise=NOISE, faults=()):
        simulation = Simulation(Scenario(site_of(sensors), (target,), noise, faults, polling=0.01))
        site, ranges, truth = write_simulation(simulation, 120, tmp_path)
        words = [truth if word == "TRUTH" else word for word in words]
        said = command(
            "tracker", "calibrate", ranges, "--site", site, "--out", tmp_path / "new.toml", *words, code=code
        )
        found = list(read_site(tmp_path / "new.toml").sensors.values()) if code == 0 else None
        return found, simulation.sensing.offsets, said

    return run


@pytest.mark.parametrize(
    ("target", "sensors", "words"),
    [
        (TOUR, HALL, ["--truth", "TRUTH"]),
        (STANDING, HALL, ["--at", "6,5"]),
        (TOUR, HALL, []),
        (FLIGHT, ROOM, []),
    ],
)
def test_planted_offsets_come_back_to_2_cm(calibrated, target, sensors, words):
    found, planted, _ = calibrated(target, *words, sensors=sensors)
    assert [sensor.offset for sensor in found] == pytest.approx(planted, abs=0.02)
    assert [sensor.sigma for sensor in found] == pytest.approx([0.06] * len(found), rel=0.2)
    assert {sensor.scale for sensor in found} == {1.0}


@pytest.mark.parametrize("words", [["--truth", "TRUTH"], []])
def test_a_planted_scale_comes_back(calibrated, words):
    found, planted, _ = calibrated(TOUR, *words, noise=msgspec.structs.replace(NOISE, scale=1.05))
    at_ten_metres = [sensor.offset + 10 * sensor.scale for sensor in found]
    assert [sensor.scale for sensor in found] == pytest.approx([1.05] * 6, abs=0.005)
    assert at_ten_metres == pytest.approx(np.array(planted) + 10.5, abs=0.02)


def test_it_says_what_it_could_not_determine(calibrated):
    found, _, said = calibrated(STANDING, "--at", "6,5", faults=(Fault("dead", "F"),))
    assert (found[-1].offset, found[-1].sigma) == (0.0, None)
    assert "too alike): F." in said.out
    assert "Scale not determined (the distances vary too little): A, B, C, D, E." in said.out


def test_a_standing_target_at_an_unknown_place_is_refused(calibrated):
    assert "move the target" in calibrated(STANDING, code=2)[2].log


@pytest.mark.parametrize("seed", range(4))
def test_a_sensor_does_not_follow_a_target_s_height_that_was_only_guessed(seed):
    """The tag is level with the sensors, but was thought to be below them, and the four nearest hear it."""
    chance = np.random.default_rng(seed)
    sensors = np.array([(15.0 * (k % 3), 18.0 * (k // 3), 0.0) for k in range(6)])
    truth = chance.uniform([2, 2, 0], [28, 16, 0], (600, 3))
    ranges = chance.normal(np.linalg.norm(truth[:, None] - sensors, axis=2), 0.1)
    ranges[ranges > np.sort(ranges)[:, [3]]] = np.nan
    seen = Sightings(sensors, ranges, truth - [0, 0, 1.5], np.ones_like(truth))
    for index, stated in enumerate(sensors):
        assert relocate(seen, index, 0.1).position == pytest.approx(stated, abs=0.3)


def test_level_sensors_are_told_to_state_the_target_s_height(calibrated):
    level = {name: (*at, 2.0) for name, at in HALL.items()}
    said = calibrated(Target("t", waypoints=((6, 5, 1),)), sensors=level, code=2)[2]
    assert "state `target_height`" in said.log


def test_the_old_site_is_never_overwritten(command, site_file):
    assert (
        "exists"
        in command("tracker", "calibrate", "r.csv", "--site", site_file, "--out", site_file, code=2).log
    )


def test_each_target_is_taken_at_its_own_height(command, tmp_path):
    site = site_of(
        {name: (*at, 4) for name, at in HALL.items()}, targets={"t": TargetKind(0.3), "u": TargetKind(2.5)}
    )
    simulation = Simulation(Scenario(site, (TOUR, msgspec.structs.replace(TOUR, name="u", speed=1)), NOISE))
    site_path, ranges, _ = write_simulation(simulation, 120, tmp_path)
    command("tracker", "calibrate", ranges, "--site", site_path, "--out", tmp_path / "new.toml")
    found = read_site(tmp_path / "new.toml")
    assert [sensor.offset for sensor in found.sensors.values()] == pytest.approx(
        simulation.sensing.offsets, abs=0.02
    )
    assert found.targets == site.targets


@pytest.mark.parametrize("with_truth", [False, True])
def test_obstacles_move_no_sensor(command, write, site_file, tmp_path, with_truth):
    chance, lengthened, rows, truth = np.random.default_rng(0), behind_racks(0), [], []
    for time in np.arange(0, 240, 0.2):
        point = (10 + 8 * np.sin(time / 9), 7.5 + 6 * np.sin(time / 31))
        ranges = lengthened(ranges_to(point, chance=chance, sigma=0.06), point)
        rows += [f"{time:.1f},t,{name},{value}" for name, value in ranges.items()]
        truth.append(f"{time:.1f},t,{point[0]},{point[1]}")
    words = ["--truth", write("truth.csv", "\n".join(["time,target,x,y", *truth]))] * with_truth
    table, out = write("ranges.csv", "\n".join(["time,target,sensor,range", *rows])), tmp_path / "new.toml"
    said = command("tracker", "calibrate", table, "--site", site_file, "--out", out, *words)
    assert read_site(out).positions == read_site(site_file).positions
    if not with_truth:
        assert "The data does not tell" in said.out + said.log
        assert {sensor.offset for sensor in read_site(out).sensors.values()} == {0.0}
