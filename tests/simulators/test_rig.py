"""The robot, the radio and the sensor model, as a rig's builder uses them."""

import json
import math

import pytest

import simulators
import tracker
from tests.support import first


def test_the_robot_s_files_replay_score_and_plot_with_their_yaw(command, tmp_path):
    command("tracker-sim", "run", "robot", "--duration", 25, "--out", tmp_path)
    site, truth = ("--site", tmp_path / "site.toml"), ("--truth", tmp_path / "truth.csv")
    command(
        "tracker",
        "replay",
        tmp_path / "ranges.csv",
        *site,
        "--target",
        "robot",
        "--out",
        out := tmp_path / "f.csv",
    )
    found = json.loads(command("tracker", "score", out, *truth, "--json").out)["track"]["all"]
    assert (found["rmse"] < 0.08, 0 < found["yaw_rmse"] < 0.08) == (True, True)
    assert "yaw is" in command("tracker", "score", out, *truth).out
    command("tracker", "plot", out, *truth)
    command("tracker", "replay", tmp_path / "ranges.csv", *site, "--smooth", "--out", tmp_path / "run.mcap")


def test_a_table_of_motion_alone_is_one_more_file_and_may_name_its_units(command, write, site_file):
    ranges = write("r.csv", "time,A,B,C,D\n" + "".join(f"{k / 10},10,13.416,15,12.042\n" for k in range(3)))
    rows = "".join(f"{k / 10},36,{'x' if k == 4 else 0}\n" for k in range(1, 9))
    motion = write("m.csv", f"time,speed (km/h),yaw_rate (deg/s)\n{rows}")
    done = command("tracker", "replay", ranges, motion, "--site", site_file)
    assert json.loads(done.out.splitlines()[-1])["time"] == 0.8
    assert '"bad_motion": 1' in done.log
    knots = write("k.csv", "time,speed (knots)\n0.1,3\n")
    assert "km/h" in command("tracker", "replay", ranges, knots, "--site", site_file, code=2).log


def test_the_robot_steers_by_its_yaw_through_an_outage(spawn):
    lines = spawn("simulators", "steer", "--robot").out.all().splitlines()
    assert [float(line.split()[-3]) < 0.3 for line in lines] == [True] * 4
    assert sum(float(line.split()[2]) for line in lines) >= 6


@pytest.mark.parametrize("kit", ["dwm1001", "trek1000"])
def test_the_radio_s_lines_reach_a_tracker_through_feed(spawn, serve, tmp_path, kit):
    radio = spawn("simulators", "radio", "robot", "--kit", kit, "--write-site", tmp_path / "radio.toml")
    port, service = radio.out.wait_for().strip(), serve(site=tmp_path / "radio.toml")
    with tracker.Subscriber(service.fixes) as fixes:
        spawn("tracker", "feed", port, "--ranges", service.ranges)
        fix = first(fixes, lambda fix: fix["seq"] == 5)
    assert (fix["status"], len(fix["residuals"]), fix["rms"] < 0.15) == (
        "good",
        4 if kit == "dwm1001" else 6,
        True,
    )


def test_a_rig_switches_faults_on_and_off():
    rig = simulators.Rig("robot")
    sound = rig.ranges("robot", (8, 6), 0.0, math.pi / 2)
    assert sound["front"]["A1"] == pytest.approx(math.hypot(8, 6.3), abs=0.25)
    rig.set_fault("A1", "blocked", 3.0)
    rig.set_fault("A2", "dead")
    faulty = rig.ranges("robot", (8, 6), 0.1, math.pi / 2)["front"]
    assert (faulty["A1"] - sound["front"]["A1"], "A2" in faulty) == (pytest.approx(3, abs=0.3), False)
    rig.set_fault("A2", None)
    assert "A2" in rig.ranges("robot", (8, 6), 0.2)["front"]
    for wrong in (
        lambda: rig.set_fault("Z", "dead"),
        lambda: rig.set_fault("A1", "odd"),
        lambda: rig.ranges("robot", (1,), 0),
    ):
        with pytest.raises(tracker.InputError):
            wrong()


def test_after_a_reset_lockstep_gives_the_same_run_again(serve, write):
    service, runs = serve(site=write("robot.toml", simulators.Rig("robot").site_text)), []
    with tracker.Lockstep("robot", service.ranges, service.fixes) as loop:
        for _ in range(2):
            rig, poses = simulators.Rig("robot"), [((8 + k / 10, 6), k / 10, 0.0) for k in range(20)]
            fixes = [
                loop.step(time=at[1], tags=rig.ranges("robot", *at), **rig.odometry("robot", *at))
                for at in poses
            ]
            runs.append([fix["track"] for fix in fixes])
            loop.reset()
    assert runs[0] == runs[1]
    assert runs[0][-1]["yaw"] == pytest.approx(0, abs=0.1)
