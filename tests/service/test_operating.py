"""A site that runs for months: an operator's tasks, and the faults that come with time."""

import datetime
import json
import math
import os
import signal
import socket
import sys
import time

import msgspec
import numpy as np
import pytest

import tracker
from tests.engines import Engine
from tests.support import HALL, PATIENCE, circling, first, json_lines, ranges_to, site_of, whole_round
from tracker.files.recording import Change
from tracker.files.recording_folder import parts
from tracker.files.rolling_recorder import Keeping, RollingRecorder
from tracker.files.site_file import read_site, site_text
from tracker.protocol import RangeMessage, encode
from tracker.site.model import Sensor, Zone

DOCK = {"dock": Zone(((12, 0), (20, 0), (20, 15), (12, 15)))}


def test_an_operator_s_four_tasks(serve, command, write, tmp_path):
    settings = {"sigma": 0.05, "zones": DOCK, "lost_after": PATIENCE}  # the cart waits while we calibrate
    site, folder = write("live.toml", site_text(site_of(**settings), [])), tmp_path / "history"
    service = serve("--record-dir", folder, "--roll-every", "0.5", site=site)
    real, chance, live = HALL | {"B": (18.8, 0.9), "G": (3, 8)}, np.random.default_rng(0), []
    with (
        tracker.Subscriber(service.fixes, ["status/"]) as statuses,
        tracker.Subscriber(service.fixes, ["zone/"]) as crossings,
        tracker.Lockstep("cart", service.ranges, service.fixes) as rig,
    ):

        def drive(steps):
            for step in range(len(live), len(live) + steps):
                radius = 4.5 + 2 * math.sin(step / 23)
                here = circling(step / 5, radius=radius, speed=radius / 4.5)
                live.append(rig.step(ranges_to(here, real, chance, 0.05), step / 5))

        # Where did the sensor go?
        status = first(statuses, lambda status: drive(60) or "estimated_position" in status["sensors"]["B"])
        assert status["sensors"]["B"]["estimated_position"] == pytest.approx(real["B"], abs=0.25)
        assert "sensor B has moved" in status["problem"]
        drive(300)
        command(
            "tracker",
            "calibrate",
            folder,
            "--site",
            site,
            "--place",
            "G",
            "--out",
            new := tmp_path / "new.toml",
        )
        for name, sensor in read_site(new).sensors.items():
            assert (sensor.position, sensor.offset) == (
                pytest.approx(real[name], abs=0.1),
                pytest.approx(0, abs=0.1),
            )

        # A broken site changes nothing. A sound one moves a sensor and adds another.
        site.write_text("[sensors")
        service.send_signal(signal.SIGHUP)
        assert list(first(statuses, lambda status: "site_error" in status)["sensors"]) == list(HALL)
        site.write_text(site_text(site_of(real, **settings), []))
        service.send_signal(signal.SIGHUP)
        status = first(statuses, lambda status: "G" in status["sensors"])
        assert (status["sensors"]["A"]["ranges"], status["sensors"]["B"]["ranges"]) == (len(live), 0)
        drive(50)
        assert [fix["seq"] for fix in live] == list(range(1, len(live) + 1))
        assert math.dist(live[-50]["track"]["velocity"], live[-51]["track"]["velocity"]) < 0.5
        assert (live[-1]["excluded"], len(live[-1]["residuals"])) == ([], 7)

        # Zones
        events = [first(crossings) for _ in range(3)]
        assert [(each["zone"], each["event"]) for each in events] == [
            ("dock", "enter"),
            ("dock", "leave"),
            ("dock", "enter"),
        ]
    assert service.stop() == 0
    assert "sigma is too small" not in service.log.all()

    # Yesterday's path, also after a restart
    again = serve("--record-dir", folder, site=site)
    with tracker.Lockstep("dog", again.ranges, again.fixes) as rig:
        later = rig.step(ranges_to((8, 6)))
    assert again.stop() == 0
    assert {path.suffix for path in folder.iterdir()} == {".gz"}
    assert len(parts(folder)) > 3
    for words in ([], ["--site", site]):
        *replayed, cart_lost, dog, dog_lost = json_lines(command("tracker", "replay", folder, *words).out)
        assert [*replayed, dog] == [*live, later]
        assert [(each["flags"], each["at_stop"]) for each in (cart_lost, dog_lost)] == [(["lost"], True)] * 2
    assert json_lines(command("tracker", "replay", folder, "--target", "d*").out) == [later, dog_lost]
    assert len(json_lines(command("tracker", "replay", folder, "--smooth").out)) == len(live) + 3
    assert "cart, dog" in command("tracker", "score", folder, "--target", "cat", code=2).log
    assert (
        "UTF-8"
        not in command(
            "tracker", "plot", max(folder.iterdir(), key=os.path.getsize), "--out", tmp_path / "p.png"
        ).log
    )
    assert json.loads(command("tracker", "zones", folder, "--json").out)[0]["visits"] >= 2


def test_a_watched_site_is_reloaded_and_a_lost_target_leaves_its_zones(serve, write):
    site = write("live.toml", site_text(site_of(lost_after=0.5), []))
    service = serve("--watch", site=site)
    site.write_text(site_text(site_of(lost_after=0.5, zones=DOCK), []))
    service.logged("reloaded")
    with (
        tracker.Subscriber(service.fixes, ["zone/a%2Fb/"]) as events,
        tracker.Publisher(service.ranges) as ranges,
    ):
        ranges.send("a/b", ranges_to((16, 6)))
        assert [first(events)["event"] for _ in range(2)] == ["enter", "leave"]


def test_removing_and_reordering_sensors_keeps_what_was_learnt():
    engine, chance = Engine(site_of()), np.random.default_rng(0)

    def error(step):
        ranges = {name: value + 0.8 for name, value in ranges_to(circling(step / 10), chance=chance).items()}
        fixes = engine.receive(RangeMessage("t", ranges, time=step / 10, complete=True), step / 10)
        return math.dist(fixes[0]["track"]["position"], circling(step / 10))

    for step in range(300):
        error(step)
    sensors = {name: Sensor(tuple(map(float, HALL[name]))) for name in "FEDCB"}
    engine.change_site(msgspec.structs.replace(engine.site, sensors=sensors))
    assert max(map(error, range(300, 320))) < 0.2


def record_days(folder, keeping, start, hours):
    recorder = RollingRecorder(folder, keeping, Change(site_of(), 0.0, start), start)
    for step in range(hours * 6):
        recorder.tidy(now := start + 600.0 * step)
        recorder.add(now, encode(whole_round(circling(step))))
    recorder.close()


def test_dates_and_times_of_day_read_only_the_files_needed(command, tmp_path):
    start = datetime.datetime(2026, 3, 1, 12).timestamp()
    record_days(tmp_path, Keeping(3600, math.inf, math.inf), start, 48)
    os.utime(parts(tmp_path)[-1].path, (start + 48 * 3600,) * 2)
    parts(tmp_path)[3].path.write_bytes(b"damaged")
    for words, hours in (
        (["--from", "2026-03-02 9:00", "--to", "2026-03-02T09:30"], (21, 21.5)),
        (["--from", "23:30", "--to", "00:30"], (35.5, 36.5)),
        (["--from", "2026-03-02", "--to", "2026-03-02"], (12, 36)),
    ):
        done = command("tracker", "replay", tmp_path, *words)
        times = [(fix["time"] - start) / 3600 for fix in json_lines(done.out)]
        assert ((times[0], times[-1]), "damaged" in done.log) == (hours, False)
    assert "no fixes between" in command("tracker", "replay", tmp_path, "--to", "2025-01-01", code=2).log


def test_limits_on_size_and_age_delete_only_recordings(tmp_path):
    foreign = [tmp_path / name for name in ("notes.txt", "mine.rec", "ranges-20200101T000000.000Z.rec")]
    for path in foreign:
        path.write_text("precious")
    record_days(tmp_path, Keeping(3600, math.inf, 20_000), time.time() - 1e6, 100)
    own = [path for path in tmp_path.iterdir() if path not in foreign]
    assert 10_000 < sum(path.stat().st_size for path in own) <= 20_000
    for path in own:
        os.utime(path, (0, 0))
    record_days(tmp_path, Keeping(3600, 86400, math.inf), time.time(), 1)
    assert not any(path.exists() for path in own)
    assert [path.read_text() for path in foreign] == 3 * ["precious"]


def test_a_killed_recorder_loses_nothing_and_two_cannot_share_a_folder(
    serve, spawn, command, write, tmp_path
):
    site_file = write("patient.toml", site_text(site_of(lost_after=PATIENCE), []))  # a start can take seconds
    service = serve("--record-dir", folder := tmp_path / "history", site=site_file)
    with tracker.Lockstep("t", service.ranges, service.fixes) as rig:
        fix = rig.step(ranges_to((8, 6)))
    free = "--ranges", "tcp://127.0.0.1:*", "--fixes", "tcp://127.0.0.1:*"
    spawn("tracker", "run", "--site", site_file, *free, "--record-dir", folder).log.wait_for(
        "another tracker"
    )
    service.kill()
    service.wait()
    assert serve("--record-dir", folder).stop() == 0
    assert json_lines(command("tracker", "replay", folder).out) == [fix]


def test_a_log_that_cannot_be_written_stops_nothing(spawn, site_file, tmp_path):
    ranges, fixes = f"ipc://{tmp_path}/r", f"ipc://{tmp_path}/f"
    with open("/dev/full", "w") as full:
        service = spawn(
            "tracker", "run", "--site", site_file, "--ranges", ranges, "--fixes", fixes, stderr=full
        )
    with tracker.Lockstep("t", ranges, fixes, timeout=PATIENCE) as rig:
        assert rig.step(ranges_to((8, 6)) | {"stranger": 1.0})["status"] == "good"
    assert service.stop() == 0


STEPPED = """
import os, signal, time
real, ahead = time.time, [-3600.0]
time.time = lambda: real() + ahead[0]
signal.signal(signal.SIGUSR1, lambda *_: ahead.__setitem__(0, 0.0))
from tracker.cli import main
main()
"""


def test_a_corrected_clock_is_followed_without_losing_the_track(spawn, command, site_file, tmp_path):
    free = "--ranges", "tcp://127.0.0.1:*", "--fixes", "tcp://127.0.0.1:*"
    words = "run", "--site", site_file, *free, "--record", (path := tmp_path / "run.rec")
    service = spawn(sys.executable, "-c", STEPPED, *words, module=False)
    ready, live = service.logged('"ready"'), []
    with tracker.Subscriber(ready["fixes"]) as fixes, tracker.Publisher(ready["ranges"]) as ranges:
        for behind in (3600, 0):
            ranges.publish(b"range/tag/", whole_round((8, 6)))
            live.append(first(fixes))
            assert (live[-1]["time"], live[-1]["track"]["time"]) == pytest.approx(
                (time.time() - behind,) * 2, abs=20
            )
            if behind:
                service.send_signal(signal.SIGUSR1)
                service.logged("clock has been corrected")
        assert (service.stop(), live[-1]["start"]) == (0, "warm")
        live.append(first(fixes))
    assert json_lines(command("tracker", "replay", path).out) == live


def test_departed_targets_make_room_for_a_new_one():
    engine = Engine(site_of(), max_targets=3)
    for step in range(60):
        engine.receive(whole_round((8, 6), target=str(step % 3)), step / 10)
    assert engine.receive(whole_round((8, 6), target="new"), 6.0) == []
    engine.tick(60.0)
    assert len(engine.receive(whole_round((8, 6), target="new"), 60.0)) == 1


def test_systemd_is_asked_for_time_while_a_slow_start_lasts(spawn, tmp_path):
    script = "import time, tracker.service.systemd as s\nwith s.taking_long(): time.sleep(60)"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(address := str(tmp_path / "notify"))
        manager.settimeout(PATIENCE)
        spawn(sys.executable, "-c", script, module=False, env=os.environ | {"NOTIFY_SOCKET": address})
        assert manager.recv(100) == b"EXTEND_TIMEOUT_USEC=30000000"


def test_a_sensor_s_id_cannot_break_the_table_s_header(command, write, tmp_path):
    odd = {f"{name}\n\x1b[2J": at for name, at in HALL.items()}
    ranges = write("r.jsonl", json.dumps({"target": "t", "time": 0, "ranges": ranges_to((8, 6), odd)}))
    command(
        "tracker",
        "replay",
        ranges,
        "--site",
        write("s.toml", site_text(site_of(odd), [])),
        "--out",
        tmp_path / "f.csv",
    )
    assert [line.isprintable() for line in (tmp_path / "f.csv").read_text().splitlines()] == [True, True]


def test_a_late_range_from_a_sensor_that_is_then_removed_does_no_harm():
    engine, ranges = Engine(site_of()), ranges_to((8, 6))
    late = {"F": ranges.pop("F")}
    engine.receive(RangeMessage("t", dict(ranges), time=0.0, epoch=0, complete=True), 0.0)
    engine.receive(RangeMessage("t", late, time=0.0, epoch=0), 0.01)
    engine.change_site(site_of({name: HALL[name] for name in ranges}))
    (fix,) = engine.receive(RangeMessage("t", ranges, time=0.1, epoch=1, complete=True), 0.1)
    assert fix["position"] == pytest.approx([8, 6])
