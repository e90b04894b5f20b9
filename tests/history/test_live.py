"""The history of a tracker that stops, stalls and dies, held against the events and the recordings."""

import contextlib
import json
import resource
import signal
import sqlite3
import time

import numpy as np
import pytest
import zmq

import tracker
from tests.support import PATIENCE, ranges_to, site_of
from tracker import protocol
from tracker.analysis.replay import Replay
from tracker.display.board import TOPICS, Board
from tracker.display.events import EventStore, Filter
from tracker.display.narration import chapters_of
from tracker.display.timelines import of_chapters
from tracker.files.site_file import site_text
from tracker.site.model import Zone

DOCK = {"dock": Zone(((12, 0), (20, 0), (20, 15), (12, 15)))}
INSIDE, OUTSIDE = (16, 6), (4, 6)


class Site:
    """A tracker that records, a writer, a map's board, and a plain PUB socket, which queues in an outage."""

    def __init__(self, serve, spawn, write, folder, cleanup):
        self._serve, self._spawn = serve, spawn
        self.recordings, self.path = folder / "recordings", folder / "past.sqlite"
        self._site = write("zoned.toml", site_text(site_of(zones=DOCK, lost_after=600.0), []))
        self._chance = np.random.default_rng(0)
        self.service = None
        self.board, self.events = Board(), EventStore()
        self.board.on_event = self.events.add
        self.start_tracker()
        self._subscriber = cleanup.enter_context(tracker.Subscriber(self.service.fixes, TOPICS))
        self._socket = cleanup.enter_context(cleanup.enter_context(zmq.Context()).socket(zmq.XPUB))
        self._socket.linger = 0
        self._socket.connect(self.service.ranges)
        while not self._socket.recv().startswith(b"\x01range/"):
            pass
        self.start_writer()

    def start_tracker(self):
        self.service = self._serve("--record-dir", self.recordings, site=self._site, replacing=self.service)

    def start_writer(self, *words):
        self.writer = self._spawn(
            "tracker", "forward", "sqlite", self.path, "--fixes", self.service.fixes, *words
        )
        self.writer.logged("forwarding")

    def send(self, place, targets=("cart",), rounds=8):
        for _ in range(rounds):
            self.stamp = time.time()
            for target in targets:
                message = {
                    "target": target,
                    "ranges": ranges_to(place, chance=self._chance),
                    "time": self.stamp,
                }
                self._socket.send_multipart([b"range/", protocol.encode(message | {"complete": True})])

    def hear(self, wanted):
        while not wanted((received := self._subscriber.receive(PATIENCE))[1]):
            self.board.note(*received)
        self.board.note(*received)

    def stay(self, place, targets=("cart",)):
        self.send(place, targets)
        self.hear(lambda each: each.get("time") == self.stamp and each.get("target") == targets[-1])
        self.until("SELECT 1 FROM targets WHERE target = ? AND time = ?", targets[-1], self.stamp)

    def restart(self):
        started = self.board.status["started"]
        self.start_tracker()
        self.hear(lambda each: each.get("started", started) != started)
        self.until("SELECT 1 FROM runs WHERE started = ?", self.board.status["started"])

    def rows(self, query, *values):
        with contextlib.closing(sqlite3.connect(self.path, timeout=PATIENCE)) as database:
            return database.execute(query, values).fetchall()

    def until(self, query, *values):
        """The tracker's statuses pace the looks."""
        for _ in range(int(PATIENCE * 20)):
            if self.rows(query, *values):
                return
            if received := self._subscriber.receive(0.05):
                self.board.note(*received)
        pytest.fail(f"no row for {query}")

    @property
    def visits(self):
        return self.rows("SELECT began, ended FROM visits WHERE target = 'cart' ORDER BY began")


@pytest.fixture
def site(serve, spawn, write, tmp_path):
    with contextlib.ExitStack() as cleanup:
        yield Site(serve, spawn, write, tmp_path, cleanup)


def newest_of(target, message):
    """A subscriber that has dialled again during a stall is told the newest fix in `state/`."""
    return message["fixes"].get(target, {}) if "ages" in message else message


def told(events, **wanted):
    return [(time, text) for _, time, text, *_ in events(float("inf"), Filter(**wanted))["events"]]


def test_the_events_the_history_and_the_zones_agree_across_a_stall_a_kill_and_a_stop(site, command, tmp_path):
    crowd = (*(f"tag{number}" for number in range(40)), "cart")
    site.stay(OUTSIDE)
    site.stay(INSIDE, crowd)
    before_stall = site.stamp

    site.service.send_signal(signal.SIGSTOP)
    site.send(INSIDE)
    site.until("SELECT 1 FROM visits WHERE target = 'cart' AND ended = ?", before_stall)
    site.service.send_signal(signal.SIGCONT)
    site.hear(lambda each: newest_of("cart", each).get("time") == site.stamp)
    seen = site.board.targets["cart"]
    assert (seen.at, seen.status_at(time.time())) == (pytest.approx(site.stamp, abs=0.01), "stale")
    site.stay(INSIDE)
    assert [ended for _, ended in site.visits] == [None]

    before_kill = site.stamp
    site.service.kill()
    site.service.wait()
    site.restart()
    site.stay(INSIDE, crowd)
    before_stop = site.stamp
    assert site.service.stop() == 0
    site.restart()
    site.stay(INSIDE, crowd)
    site.stay(OUTSIDE)
    assert site.service.stop() == 0
    site.hear(lambda each: "stopped" in each)

    assert [ended for _, ended in site.visits][:2] == [before_kill, before_stop]
    ends = np.ravel(site.visits)
    playback = of_chapters(chapters_of(Replay([site.recordings], None)))
    for events in (site.events.around, playback.events_around):
        times, texts = zip(*told(events, kind="zone", target="cart"), strict=True)
        assert texts == ("cart entered dock", "cart left dock") * 3
        assert times == pytest.approx(ends, abs=0.01, rel=0)
        main = [text for time, text in told(events) if time > before_kill]
        assert [text for text in main if not text.startswith("sensor")] == [
            *["the tracker restarted"] * 2,
            "cart left dock",
        ]
    command("tracker", "replay", site.recordings, "--out", again := tmp_path / "again.sqlite")
    for source in (site.path, site.recordings, again):
        (row,) = json.loads(command("tracker", "zones", source, "--target", "cart", "--json").out)
        assert (row["visits"], row["seconds"]) == (3, pytest.approx(np.diff(ends)[::2].sum(), abs=1e-6))
    assert "written live" in command("tracker", "replay", site.recordings, "--out", site.path, code=2).log


def test_ranges_that_a_socket_delivers_after_an_outage_stand_at_their_own_times(site):
    site.stay(OUTSIDE)
    site.service.send_signal(signal.SIGSTOP)
    site.send(INSIDE)
    site.writer.logged("waiting for a tracker")
    site.service.send_signal(signal.SIGCONT)
    site.until("SELECT 1 FROM fixes WHERE time = ? AND x > 12", site.stamp)
    assert site.service.stop() == 0
    seen = of_chapters(chapters_of(Replay([site.recordings], None))).seen_at("cart", site.stamp)
    assert (seen.fix["time"], seen.fix["zones"]) == (site.stamp, ["dock"])


def test_a_visit_survives_the_writer_and_ends_with_the_tracker(site):
    site.stay(INSIDE)
    ((began, _),) = site.visits
    site.writer.kill()
    site.writer.wait()
    site.send(INSIDE)
    site.start_writer()
    site.stay(INSIDE)
    assert site.visits == [(began, None)]

    assert site.writer.stop() == 0
    last = site.stamp
    site.service.kill()
    site.service.wait()
    site.start_tracker()
    with tracker.Lockstep("cart", site.service.ranges, site.service.fixes) as rig:
        for _ in range(40):  # so that its count is higher than before
            rig.step(ranges_to(INSIDE))
    site.start_writer()
    site.until("SELECT 1 FROM visits WHERE began > ?", last)
    assert site.visits[0] == (began, last)


@pytest.mark.parametrize("fault", ["locked", "full"])
def test_fixes_wait_while_the_file_cannot_be_written(site, fault):
    site.stay(OUTSIDE)
    with contextlib.closing(sqlite3.connect(site.path, timeout=PATIENCE)) as other:
        if fault == "locked":
            other.execute("BEGIN IMMEDIATE")
        else:
            resource.prlimit(site.writer.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        site.send(INSIDE)
        site.send(OUTSIDE)
        site.writer.logged("cannot be written")
        resource.prlimit(site.writer.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    site.writer.logged("written again")
    site.until("SELECT 1 FROM visits WHERE ended IS NOT NULL")
    assert len(site.visits) == 1


def test_old_rows_are_deleted(site):
    site.stay(INSIDE)
    assert site.writer.stop() == 0
    with contextlib.closing(sqlite3.connect(site.path)) as database, database:
        for days in (2, 4):
            at = time.time() - days * 86400
            database.executemany(
                "INSERT INTO fixes (time, target) VALUES (?, 'old')", [(at + k,) for k in range(6000)]
            )
            database.execute(
                "INSERT INTO visits (target, zone, began, ended) VALUES ('old', 'dock', ?, ?)", (at, at)
            )
    site.start_writer("--keep-for", "3d")
    site.until("SELECT 1 WHERE (SELECT count(*) FROM fixes WHERE target = 'old') = 6000")
    assert site.rows("SELECT count(*) FROM visits") == [(2,)]
