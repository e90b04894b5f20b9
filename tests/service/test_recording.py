import resource
import signal
from pathlib import Path

import msgpack
import pytest

import tracker
from tests.support import PATIENCE, circling, first, json_lines, ranges_to


def send_rounds(service, count):
    with tracker.Lockstep("rig", service.ranges, service.fixes) as rig:
        return [rig.step(ranges_to(circling(step / 10))) for step in range(count)]


def test_a_replay_gives_the_very_fixes_that_were_published(serve, spawn, command, write, tmp_path):
    site = write("drone.toml", "lost_after = 0.5\n" + command("tracker-sim", "site", "hall").out)
    service = serve("--record", path := tmp_path / "run.rec", site=site)
    with tracker.Subscriber(service.fixes) as fixes, tracker.Publisher(service.ranges) as ranges:
        ranges.publish(b"range/x/", b"junk")
        ranges.send("untimed", {"A1": 5.0, "A2": 11.0, "A6": 15.0})
        assert (
            spawn(
                "simulators", "run", "hall", "--ranges", service.ranges, "--speed", 5, "--duration", 8
            ).wait(PATIENCE)
            == 0
        )
        ranges.send("last", {"A1": 5.0})
        live = []
        first(fixes, lambda fix: live.append(fix) or (fix["target"], fix["seq"]) == ("last", 2))
        assert service.stop() == 0
        while received := fixes.receive(0.3):
            live.append(received[1])
    assert len(live) > 100
    assert json_lines(command("tracker", "replay", path, "--site", site).out) == live


def test_a_killed_tracker_has_recorded_every_published_fix(serve, command, site_file, tmp_path):
    service = serve("--record", path := tmp_path / "run.rec")
    live = send_rounds(service, 30)
    service.kill()
    service.wait()
    assert json_lines(command("tracker", "replay", path, "--site", site_file).out) == live
    path.write_bytes(path.read_bytes()[:-5])
    cut = command("tracker", "replay", path, "--site", site_file)
    assert json_lines(cut.out) == live[:-1]
    assert "cut short" in cut.log


def test_a_full_disk_stops_the_recording_but_not_the_tracking(serve, command, site_file, tmp_path):
    def small_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    command("tracker", "replay", Path(__file__).with_name("version1.rec"), "--site", site_file)  # compiles
    service = serve("--record", path := tmp_path / "run.rec", preexec_fn=small_disk)
    live = send_rounds(service, 100)
    service.logged("recording stopped")
    with tracker.Subscriber(service.fixes) as subscriber:
        assert subscriber.status["recording"] == "failed"
    kept = json_lines(command("tracker", "replay", path, "--site", site_file).out)
    assert 10 < len(kept) < 100
    assert kept == live[: len(kept)]


def test_an_existing_file_is_never_overwritten(spawn, site_file, write):
    path, free = write("precious.rec", "precious"), "tcp://127.0.0.1:*"
    service = spawn(
        "tracker", "run", "--site", site_file, "--ranges", free, "--fixes", free, "--record", path
    )
    assert (service.wait(PATIENCE), path.read_text()) == (2, "precious")
    assert "exists already" in service.log.all()


def test_a_stored_version_1_recording_opens_whole(command, site_file):
    replayed = command("tracker", "replay", Path(__file__).with_name("version1.rec"), "--site", site_file)
    fixes = json_lines(replayed.out)
    assert [fix["status"] for fix in fixes] == ["good", "good", "none"]
    assert fixes[1]["position"] == pytest.approx([8, 7])
    assert json_lines(replayed.log)[-1]["rejected"] == {"shed": 1}


def test_a_later_version_is_refused_by_name(command, site_file, write):
    path = write("future.rec", msgpack.packb("range-tracker recording") + msgpack.packb({"version": 2}))
    assert "version 2" in command("tracker", "replay", path, "--site", site_file, code=2).log
