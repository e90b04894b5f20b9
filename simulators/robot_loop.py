"""A wheeled robot that steers by the tracker's pose, and goes on doing so while it hears no ranges."""

import cmath
import contextlib
import math
import tempfile
from pathlib import Path

import tracker
from simulators.closed_loop import ARRIVED, TIME_LIMIT, WAYPOINTS
from simulators.processes import start_tracker
from simulators.rig import Rig

STEP, STEPS_IN_ROUND = 0.02, 10


def drive(rig: Rig, loop: tracker.Lockstep) -> None:
    place, yaw, speed, step = 3 + 3j, 2.0, 0.0, 0
    for waypoint in WAYPOINTS:
        dark_for = 0.0
        while (time := step * STEP) < TIME_LIMIT:
            true = place.real, place.imag
            tags = rig.ranges("robot", true, time, yaw) if step % STEPS_IN_ROUND == 0 else None
            fix = loop.step(time=time, tags=tags, **rig.odometry("robot", true, time, yaw))
            step, dark_for = step + 1, dark_for + STEP * STEPS_IN_ROUND * (tags == {})
            wanted = turn = 0.0  # without a pose, brake
            if "track" in fix and "yaw" in (track := fix["track"]):
                ahead = (complex(*waypoint) - complex(*track["position"])) * cmath.rect(1.0, -track["yaw"])
                if abs(ahead) < ARRIVED:
                    break
                turn = min(max(2.0 * cmath.phase(ahead), -1.0), 1.0)
                wanted = min(abs(ahead), 1.0) * max(math.cos(cmath.phase(ahead)), 0.0)
            speed += min(max(wanted - speed, -STEP), STEP)
            place, yaw = place + cmath.rect(speed * STEP, yaw + turn * STEP / 2), yaw + turn * STEP
        miss = abs(place - complex(*waypoint))
        print(f"{time:5.1f} s, {dark_for:.1f} without ranges: at {waypoint}, truly {miss:.2f} m away")


def drive_robot() -> None:
    with contextlib.ExitStack() as cleanup:
        rig, site = Rig("robot"), Path(cleanup.enter_context(tempfile.TemporaryDirectory()), "site.toml")
        site.write_text(rig.site_text)
        _, ready = start_tracker(cleanup, "--site", site)
        drive(rig, cleanup.enter_context(tracker.Lockstep("robot", ready["ranges"], ready["fixes"])))
