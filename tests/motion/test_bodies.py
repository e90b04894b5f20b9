"""Bodies: several tags, a yaw, odometry, and all that can go wrong with those."""

import cmath
import math

import numpy as np
import pytest
from structlog.testing import capture_logs

import tracker
from tests.engines import Engine
from tests.support import HALL, ranges_to
from tracker.files.site_file import site_from
from tracker.protocol import RangeMessage, encode

THREE = {"front": [0.5, 0.0], "left": [-0.5, 0.4], "right": [-0.5, -0.4]}
ONE = {"robot": [0.0, 0.0]}
LIGHT = 299_792_458.0


def site(tags, **more):
    sensors = {name: {"position": list(at)} for name, at in HALL.items()}
    return {"sensors": sensors} | ({} if tags is ONE else {"bodies": {"robot": {"tags": tags}}}) | more


def pose(time):
    """A figure of eight: the place, the yaw and the speed."""
    w = 0.15
    velocity = complex(6 * w * math.cos(w * time), 6 * w * math.cos(2 * w * time))
    place = complex(10 + 6 * math.sin(w * time), 7 + 3 * math.sin(2 * w * time))
    return place, cmath.phase(velocity), abs(velocity)


def messages(
    tags, seconds=80, keys=("speed", "yaw_rate"), spoil=None, dark=(), place_of=None, arrivals=False
):
    chance = np.random.default_rng(0)
    for step in range(20 * seconds):
        time = step / 20
        (place, yaw, _), turn = pose(time), math.remainder(pose(time)[1] - pose(time - 0.05)[1], math.tau)
        motion = {
            "speed": chance.normal(1.02 * pose(time - 0.025)[2], 0.02),
            "yaw_rate": chance.normal(20 * turn + 0.004, 0.01),
        }
        motion = {key: motion[key] for key in keys}
        if motion := spoil(motion, time) if spoil else motion:
            yield RangeMessage("robot", time=time, **motion)
        if step % 4 < len(tags) and not any(start <= time < end for start, end in dark):
            name, arm = list(tags.items())[step % 4]
            at = place + complex(*arm) * cmath.rect(1, yaw)
            at = place_of(name, time, at) if place_of else at
            ranges = ranges_to((at.real, at.imag), chance=chance, sigma=0.05)
            values = (
                {"arrivals": {k: v / LIGHT for k, v in ranges.items()}} if arrivals else {"ranges": ranges}
            )
            yield RangeMessage(name, time=time, complete=True, **values)


class Run:
    def __init__(self, tags, given, **settings):
        self.engine, self.all = Engine(site_from(site(tags, **settings))), []
        with capture_logs() as logs:
            for count, message in enumerate(given):
                self.all += self.engine.receive(message, message.time)
                if count % 30 == 0:
                    self.engine.review(message.time)
        self.said = " ".join(each["event"] for each in logs)
        self.fixes = [fix for fix in self.all if fix["target"] == "robot" and fix["time"] > 15]
        self.tracks = [fix["track"] for fix in self.fixes]
        self.times = np.array([track["time"] for track in self.tracks])
        self.errors = np.array(
            [abs(complex(*each["position"]) - pose(each["time"])[0]) for each in self.tracks]
        )
        self.radii = np.array([track["horizontal_radius"] for track in self.tracks])
        self.good = np.array([track["horizontal_status"] == "good" for track in self.tracks])

    @property
    def yaw_error(self):
        errors = [math.remainder(each["yaw"] - pose(each["time"])[1], math.tau) for each in self.tracks]
        return math.degrees(math.sqrt(np.mean(np.square(errors))))

    def assert_honest(self):
        assert not (self.good & (self.errors > 3 * self.radii)).any()
        assert np.mean(self.errors <= self.radii) > 0.9


@pytest.mark.parametrize(
    ("tags", "keys", "metres", "degrees"),
    [
        (THREE, ("speed", "yaw_rate"), 0.03, 1.5),
        (THREE, ("yaw_rate",), 0.05, 2),
        (THREE, ("speed",), 0.05, 4),
        (THREE, (), 0.05, 5),
        (ONE, ("speed", "yaw_rate"), 0.04, 2),
        (ONE, ("speed",), 0.06, 10),
        (ONE, ("yaw_rate",), 0.06, 8),
    ],
)
def test_any_tags_and_any_odometry_give_a_pose(tags, keys, metres, degrees):
    run = Run(tags, messages(tags, keys=keys))
    assert np.sqrt(np.mean(run.errors**2)) < metres
    assert run.yaw_error < degrees
    assert (run.good.all(), run.said) == (True, "")
    run.assert_honest()


def test_a_body_works_by_arrivals_and_with_a_tag_missing():
    run = Run(THREE, (each for each in messages(THREE, arrivals=True) if each.target != "left"))
    assert (run.errors.max() < 0.1, run.yaw_error < 2) == (True, True)
    assert max(abs(complex(*fix["position"]) - pose(fix["time"])[0]) for fix in run.fixes) < 0.3


def test_its_tags_fixes_stay_as_they_were_but_zones_use_the_body():
    zones = {"east": {"polygon": [[12, 0], [20, 0], [20, 15], [12, 15]]}}
    with_body = Run(THREE, messages(THREE, 30), zones=zones).all
    without = Run(ONE, messages(THREE, 30, keys=()), zones=zones).all
    assert [fix for fix in with_body if fix["target"] != "robot"] == [fix | {"zones": []} for fix in without]
    assert any(fix["zones"] for fix in with_body)


def test_with_one_tag_the_yaw_waits_until_the_body_has_moved():
    engine, still = tracker.Tracker(site(ONE)), ranges_to((8, 6))
    for step in range(50):
        (fix,) = engine.push("robot", still, speed=0.0, yaw_rate=0.0, time=step / 10, complete=True)
        assert "yaw" not in fix["track"]


@pytest.mark.parametrize("tags", [ONE, THREE])
def test_through_an_outage_it_goes_on_by_its_motion(tags):
    run = Run(tags, messages(tags, dark=[(40, 50)]))
    dark = (run.times > 40.3) & (run.times < 50)
    assert np.diff(run.times[dark]).max() < 0.2
    assert {fix["status"] for fix, is_dark in zip(run.fixes, dark, strict=True) if is_dark} == {"none"}
    assert run.errors[dark].max() < 0.25
    assert 1.2 * run.radii[dark][0] < run.radii[dark][-1] < 1.0
    run.assert_honest()


def test_a_prediction_follows_the_turn():
    fix = max(Run(THREE, messages(THREE)).fixes, key=lambda fix: abs(fix["track"]["yaw_rate"]))
    ahead = tracker.predict(fix, fix["time"] + 0.8)
    place, yaw, _ = pose(ahead["time"])
    straight = complex(*fix["track"]["position"]) + 0.8 * complex(*fix["track"]["velocity"])
    assert abs(complex(*ahead["position"]) - place) < 0.5 * abs(straight - place)
    assert abs(math.remainder(ahead["yaw"] - yaw, math.tau)) < 0.05


def during(change):
    return lambda motion, time: change(motion) if 40 < time < 55 else motion


FAULTS = {
    "slipping": during(lambda motion: motion | {"speed": 2 * motion["speed"] + 0.5}),
    "carried": during(lambda motion: motion | {"speed": 0.0}),
    "stuck": during(lambda motion: {"speed": 0.0, "yaw_rate": 0.0}),
    "stopped": during(lambda motion: {}),
    "degrees": lambda motion, _: motion | {"yaw_rate": math.degrees(motion["yaw_rate"])},
    "wrong sign": lambda motion, _: motion | {"yaw_rate": -motion["yaw_rate"]},
}


@pytest.mark.parametrize("tags", [ONE, THREE], ids=["one", "three"])
@pytest.mark.parametrize("fault", FAULTS)
def test_wrong_odometry_gives_way_to_the_ranges(tags, fault):
    run = Run(tags, messages(tags, spoil=FAULTS[fault]))
    run.assert_honest()
    assert np.median(run.errors[(run.times > 42) & (run.times < 55)]) < 0.15
    assert run.good.mean() > 0.8
    assert fault in run.said if fault in ("degrees", "wrong sign") else "yaw_rate" not in run.said


@pytest.mark.parametrize("tags", [THREE, dict(list(THREE.items())[:2])], ids=["three", "two"])
def test_a_tag_that_falls_off_is_left_out(tags):
    fallen = []

    def place_of(name, time, at):
        if name == "front" and time > 40:
            fallen.append(at)
            return fallen[0]
        return at

    run = Run(tags, messages(tags, place_of=place_of))
    run.assert_honest()
    assert np.median(run.errors[run.times > 45]) < 0.1
    assert "tag front is not where" in run.said


@pytest.mark.parametrize("keys", [("speed", "yaw_rate"), ()])
def test_swapped_tags_are_named(keys):
    run = Run(THREE | {"left": THREE["right"], "right": THREE["left"]}, messages(THREE, keys=keys))
    assert "tags left and right of robot seem to be swapped" in run.said


@pytest.mark.parametrize("bad", [math.nan, "fast", 1e6, [1]])
def test_a_bad_speed_is_counted_and_the_rest_of_its_message_used(bad):
    engine = Engine(site_from(site(ONE)))
    message = {
        "target": "robot",
        "ranges": ranges_to((8, 6)),
        "complete": True,
        "speed": bad,
        "yaw_rate": 0.1,
    }
    (fix,) = engine.receive(engine.decode(encode(message)), 0.0)
    assert (fix["status"], engine.status(0.0)["rejected"]) == ("good", {"bad_motion": 1})


def test_odometry_on_a_clock_of_its_own_is_dated_by_its_arrival():
    engine, fixes = Engine(site_from(site(ONE))), []
    for message in messages(ONE, 40):
        now, message.time = message.time + 1.7e9, message.time if message.ranges else None
        fixes += engine.receive(message, now)
    track = fixes[-1]["track"]
    assert {*track, "wgs84", "floor"} == tracker.Track.__annotations__.keys()
    assert track["yaw"] == pytest.approx(pose(track["time"])[1], abs=0.05)


def test_a_reset_tracker_gives_the_same_run_again():
    engine, runs = tracker.Tracker(site(THREE)), []
    for _ in range(2):
        keys = "ranges", "time", "complete", "speed", "yaw_rate"
        runs.append([engine.push(m.target, **{k: getattr(m, k) for k in keys}) for m in messages(THREE, 5)])
        engine.reset()
    assert runs[0] == runs[1]


def test_a_tag_cannot_be_on_two_bodies():
    with pytest.raises(tracker.InputError, match="'front' is on two bodies, 'a' and 'b'"):
        tracker.Tracker(site(ONE, bodies={name: {"tags": THREE} for name in "ab"}))
