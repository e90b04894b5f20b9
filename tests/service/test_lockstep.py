import re

import numpy as np
import pytest

import tracker
from tests.support import PATIENCE, circling, ranges_to, site_of
from tracker.files.site_file import site_text


def run(rig, steps, period):
    chance = np.random.default_rng(0)
    return [
        rig.step(ranges_to(circling(step * period), chance=chance), step * period) for step in range(steps)
    ]


def test_one_fix_for_each_round_on_the_simulations_own_clock(serve):
    service = serve()
    with tracker.Lockstep("rig", service.ranges, service.fixes) as rig:
        fixes = run(rig, 2000, 1.0)
        empty = rig.step({}, 2000.0)
    assert [(fix["seq"], fix["time"]) for fix in fixes] == [(step + 1, step) for step in range(2000)]
    assert (empty["status"], empty["flags"]) == ("none", ["too_few_ranges"])


def test_a_restart_at_zero_repeats_the_run_exactly(serve):
    service = serve()
    runs = []
    for _ in range(2):
        with tracker.Lockstep("rig", service.ranges, service.fixes) as rig:
            runs.append([fix | {"seq": 0} for fix in run(rig, 50, 0.1)])
    assert runs[0] == runs[1]


def test_a_pause_changes_nothing(serve, write):
    service = serve(site=write("brief.toml", site_text(site_of(lost_after=0.3), [])))
    results = []
    with tracker.Subscriber(service.fixes, ["fix/paused/"]) as watcher:
        for name in ("steady", "paused"):
            with tracker.Lockstep(name, service.ranges, service.fixes) as rig:
                run(rig, 20, 0.1)
                while name == "paused" and "lost" not in watcher.receive(PATIENCE)[1]["flags"]:
                    pass
                results.append(rig.step(ranges_to(circling(2.0)), 2.0) | {"seq": 0, "target": ""})
    assert results[0] == results[1]


def test_without_a_tracker_the_error_says_so(tmp_path):
    with pytest.raises(TimeoutError, match="no tracker answered"):
        tracker.Lockstep("rig", f"ipc://{tmp_path}/a", f"ipc://{tmp_path}/b", timeout=0.1)


def test_the_example_vehicle_reaches_its_waypoints(spawn):
    misses = re.findall(r"truly ([\d.]+) m away", spawn("simulators", "steer").out.all())
    assert len(misses) == 4
    assert max(map(float, misses)) < 0.4
