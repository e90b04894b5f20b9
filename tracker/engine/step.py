"""The one compiled loop over the epochs that have closed: the ladder and its quality, then the track."""

import functools
import math
from collections.abc import Callable

from tracker.compiled import Floats, Records, array_of, entry
from tracker.engine.fit import fit_epoch
from tracker.engine.follow import follow_epoch
from tracker.engine.follow_body import finish_body, ready_body
from tracker.engine.records import CARRIED, EPOCH, FIX, MEASUREMENT, MOTION, SENSOR, TARGET, WORKSPACE
from tracker.engine.rig import move_to_origin
from tracker.engine.sensors.health import note_range


@functools.cache
def load() -> Callable[..., None]:
    given, tables = map(array_of, (WORKSPACE, SENSOR, TARGET, EPOCH, MEASUREMENT)), [array_of(float, 2)] * 2
    return entry(_run, *given, *tables, array_of(FIX), array_of(float), array_of(bool))


def _run(
    workspaces: Records,
    sensors: Records,
    targets: Records,
    epochs: Records,
    measurements: Records,
    places: Floats,
    details: Floats,
    fixes: Records,
    residuals: Floats,
    used: Records,
) -> None:
    """There is a fix for each epoch, and an entry in `residuals` and `used` for each row of a fix."""
    work, first, done, told = workspaces[0], 0, 0, 0
    for index in range(len(epochs)):
        epoch, fix, target = epochs[index], fixes[index], targets[epochs[index].target]
        own, left, lag = measurements[first : first + epoch.count + epoch.extras], residuals[done:], 0.0
        fix.track_time, fix.track_yaw, is_in_doubt = math.nan, math.nan, False
        if epoch.role >= CARRIED:
            tag, told = targets[epochs[index - 1].target], told + 1
            is_heard, is_in_doubt = ready_body(
                work, target, tag, epoch, details[told - 1], fixes[index - 1], fix
            )
            usable, spare = int(is_heard), 0
        else:
            usable, spare = fit_epoch(work, sensors, target, epoch, own, places, fix, left)
            for at in range(epoch.count):
                lag, used[done + at] = lag + (own[at].time - epoch.start), work.rows[at].weight > 0.0
                fix.excluded += not used[done + at]
                if not epoch.is_trial:
                    residual = left[at] if spare > 0 else math.nan
                    note_range(sensors[own[at].sensor].health, work.rows[at], residual, epoch.now)
            fix.time, work.heard = epoch.start + lag / max(epoch.count, 1), 0
        if usable and not epoch.is_trial:
            follow_epoch(work, sensors, target, epoch, usable, spare, fix)
        if target.track.is_body and epoch.role != MOTION and not epoch.is_trial:
            finish_body(target, epoch, is_in_doubt, fix)
        if epoch.role == CARRIED:
            move_to_origin(fix.verdict[:], details[told - 1], fix.track_yaw, fix.track_yaw_sigma)
        fix.time += epoch.ahead
        first, done = first + len(own), done + epoch.count
