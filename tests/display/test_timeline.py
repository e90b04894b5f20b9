import json
import math

import numpy as np
import pytest

from tests.support import HALL, circling, ranges_to, site_of
from tracker.analysis.replay import Replay
from tracker.display.narration import chapters_of
from tracker.display.playback import Playback
from tracker.display.timelines import of_chapters
from tracker.engine.diagnosis.review import Diagnosis

FIRST = next(iter(HALL))


def playback(write, times, spoil=lambda ranges, time: ranges, **settings):
    chance = np.random.default_rng(0)
    rounds = (
        {"target": "tag", "time": time, "ranges": spoil(ranges_to(circling(time), chance=chance), time)}
        for time in times
    )
    path = write("run.jsonl", "".join(json.dumps(each | {"complete": True}) + "\n" for each in rounds))
    return Playback(of_chapters(chapters_of(Replay([path], site_of(**settings)))))


def first_in_state(shown, state):
    moments = np.arange(shown.start, shown.end, 0.1)
    return next(at for at in moments if shown.status_at(at)["sensors"][FIRST]["state"] == state)


def falls_silent(ranges, time):
    return {name: value for name, value in ranges.items() if name != FIRST or time < 23}


def freezes(ranges, time):
    return ranges | {FIRST: 7.0} if time > 23 else ranges


@pytest.mark.parametrize(("fault", "state"), [(falls_silent, "silent"), (freezes, "frozen")])
@pytest.mark.parametrize("rate", [2, 10])
def test_a_sensor_s_fault_shows_as_soon_as_with_a_status_every_second(write, monkeypatch, fault, state, rate):
    times = np.arange(0, 50, 1 / rate)
    sparing = first_in_state(playback(write, times, fault), state)
    monkeypatch.setattr(Diagnosis, "has_news", lambda *_: True)
    assert 23 < sparing <= first_in_state(playback(write, times, fault), state) + 1.0


@pytest.mark.parametrize("lost_after", [2, 5])
def test_in_a_short_outage_no_sensor_is_shown_as_ok(write, lost_after):
    times = [*np.arange(0, 12, 0.2), *np.arange(14 + lost_after, 30, 0.2)]
    shown = playback(write, times, lost_after=lost_after)
    assert shown.status_at(11)["sensors"][FIRST]["state"] == "ok"
    assert shown.status_at(13 + lost_after)["sensors"][FIRST]["state"] == "waiting"
    assert shown.status_at(16 + lost_after)["sensors"][FIRST]["state"] == "ok"


def test_a_file_whose_time_starts_again_is_shown_one_run_after_the_other(write):
    shown = playback(write, [*np.arange(0, 20, 0.2), *np.arange(0, 10, 0.2)])
    assert 29 < shown.end - shown.start < 32
    for moment, own in ((15.0, 15.0), (shown.end, 9.8)):
        fix = shown.targets_at(moment)["tag"].fix
        assert fix["time"] == pytest.approx(own, abs=0.21)
        assert math.dist(fix["position"], circling(fix["time"])) < 0.5
