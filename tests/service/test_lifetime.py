"""A site's life: ranges, silences, reloads, restarts, clock steps and a full disk, in a seeded order."""

import itertools
import json
import resource
import signal
import sys
import time

import numpy as np
import pytest

import tracker
from tests.service.test_operating import DOCK
from tests.support import HALL, PATIENCE, first, json_lines, ranges_to, site_of
from tracker.files.site_file import site_text
from tracker.site.model import Zone

HIGH = {name: (*at, 3.0 + 2 * (name in "AC")) for name, at in HALL.items()}
HALF = {"half": Zone(((0, 0), (10, 0), (10, 15), (0, 15)))}
SITES = [(HALL, DOCK), (HIGH, DOCK), (HALL, DOCK | HALF), (HIGH, {})]
WITH_CLOCK = """
import pathlib, signal, sys, time
real, source, ahead = time.time, pathlib.Path(sys.argv.pop(1)), [0.0]
def step(*_):
    ahead[0] = float(source.read_text())
step()
signal.signal(signal.SIGUSR1, step)
time.time = lambda: real() + ahead[0]
from tracker.cli import main
main()
"""


class Life:
    def __init__(self, spawn, folder, seed):
        self.spawn, self.folder, self.chance = spawn, folder, np.random.default_rng(seed)
        self.ranges, self.fixes = f"ipc://{folder}/r", f"ipc://{folder}/f"
        self.published, self.events, self.live = [], [], set()
        self.numbers = itertools.count()
        (folder / "ahead").write_text("0")
        self.write_site(0)
        self.subscriber = tracker.Subscriber(self.fixes, ["fix/", "zone/", "status/"], timeout=0)
        self.listener = spawn("tracker", "listen", "--zones", "--fixes", self.fixes)
        self.start()
        self.listener.logged("listening")

    def write_site(self, number):
        self.sensors, zones = SITES[number]
        (self.folder / "site.toml").write_text(
            site_text(site_of(self.sensors, zones=zones, lost_after=0.4), [])
        )

    def start(self):
        words = "run", "--site", self.folder / "site.toml", "--ranges", self.ranges, "--fixes", self.fixes
        words += "--record-dir", self.folder / "history", "--roll-every", "0.5"
        self.service = self.spawn(
            sys.executable, "-c", WITH_CLOCK, self.folder / "ahead", *words, module=False
        )
        self.publisher = tracker.Publisher(self.ranges, timeout=PATIENCE)
        before, self.live, self.is_recorded = self.subscriber.status.get("started"), set(), True
        self.until(lambda each: each.get("started", before) != before)

    def until(self, wanted):
        def noted(message):
            if "seq" in message:
                self.published.append((message, self.is_recorded))
                (self.live.discard if "lost" in message["flags"] else self.live.add)(message["target"])
            elif "event" in message:
                self.events.append(message)
            return wanted(message)

        return first(self.subscriber, noted)

    def send_ranges(self):
        for target in self.chance.choice(list("abc"), 6).tolist():
            place = (self.chance.choice([4, 16]), 6, 1)[: len(self.sensors["A"])]
            for number in itertools.islice(self.numbers, 4):
                message = {"target": target, "ranges": ranges_to(place, self.sensors), "epoch": number}
                self.publisher.publish(b"range/", message | {"complete": True, "height": 1.0})
        self.until(lambda each: each.get("epoch") == number)

    def fall_silent(self):
        if self.live:
            self.until(lambda _: not self.live)

    def reload(self):
        self.write_site(self.chance.integers(len(SITES)))
        self.service.send_signal(signal.SIGHUP)
        self.service.logged('"reloaded"')

    def step_clock(self):
        ahead = float((self.folder / "ahead").read_text()) + self.chance.choice([-60.0, 40 * 86400.0, -9e5])
        (self.folder / "ahead").write_text(str(ahead))
        self.service.send_signal(signal.SIGUSR1)
        self.until(lambda each: "started" in each and abs(each["time"] - time.time() - ahead) < 20)

    def fill_disk(self):
        """The history then has a gap, so this run's fixes are no longer compared with it."""
        self.fall_silent()
        self.is_recorded = False
        resource.prlimit(self.service.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        self.send_ranges()
        self.until(lambda each: each.get("recording") == "failed")
        resource.prlimit(self.service.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)

    def stop(self):
        self.publisher.close()
        assert self.service.stop() == 0
        self.until(lambda each: "stopped" in each)
        assert_balanced(self.events)

    def restart(self):
        self.stop()
        self.start()

    def crash(self):
        self.fall_silent()
        self.send_ranges()
        self.publisher.close()
        self.service.kill()
        self.service.wait()
        self.start()
        self.events.clear()  # only a listener that reconciles can see these leave


def assert_balanced(events):
    for key in {(each["target"], each["zone"]) for each in events}:
        kinds = [each["event"] for each in events if (each["target"], each["zone"]) == key]
        assert kinds == ["enter", "leave"] * ((len(kinds) + 1) // 2)


@pytest.mark.parametrize("seed", range(2))
def test_the_service_lives_the_history_replays_and_every_enter_has_its_leave(spawn, command, tmp_path, seed):
    life = Life(spawn, tmp_path, seed)
    acts = [life.fall_silent, life.reload, life.step_clock] * 3 + [life.restart, life.crash, life.fill_disk]
    with life.subscriber:
        for at in life.chance.permutation(len(acts)):
            life.send_ranges()
            acts[at]()
            assert life.service.poll() is None
            assert command("tracker", "replay", tmp_path / "history").out
        life.write_site(0)
        life.restart()
        life.publisher.send("end", ranges_to((16, 6)))
        life.until(lambda each: each.get("event") == "leave" and each["target"] == "end")
        life.stop()
    replayed = iter(json_lines(command("tracker", "replay", tmp_path / "history").out))
    recorded = [fix for fix, is_recorded in life.published if is_recorded]
    assert len(recorded) > 50
    assert all(fix in replayed for fix in recorded)  # and in order
    assert all(path.stat().st_size for path in (tmp_path / "history").iterdir())
    life.listener.stop()
    heard = list(map(json.loads, life.listener.out.all().splitlines()))
    assert len(heard) > 20
    assert_balanced([each for each in heard if each["target"] != "end"])
