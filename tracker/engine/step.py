"""The one compiled loop over the epochs that have closed: the ladder and its quality, then the track."""

import functools
import math
from collections.abc import Callable

from tracker.compiled import Floats, Records, array_of, entry
from tracker.engine.fit import fit_epoch
from tracker.engine.follow import follow_epoch
from tracker.engine.records import EPOCH, FIX, MEASUREMENT, SENSOR, TARGET, WORKSPACE
from tracker.engine.sensors.health import note_range


@functools.cache
def load() -> Callable[..., None]:
    given = map(array_of, (WORKSPACE, SENSOR, TARGET, EPOCH, MEASUREMENT))
    return entry(_run, *given, array_of(float, 2), array_of(FIX), array_of(float), array_of(bool))


def _run(
    workspaces: Records,
    sensors: Records,
    targets: Records,
    epochs: Records,
    measurements: Records,
    places: Floats,
    fixes: Records,
    residuals: Floats,
    used: Records,
) -> None:
    """There is a fix for each epoch, and an entry in `residuals` and `used` for each row of a fix."""
    work, first, done = workspaces[0], 0, 0
    for index in range(len(epochs)):
        epoch, fix, target = epochs[index], fixes[index], targets[epochs[index].target]
        own, left, lag = measurements[first : first + epoch.count + epoch.extras], residuals[done:], 0.0
        usable, spare = fit_epoch(work, sensors, target, epoch, own, places, fix, left)
        for at in range(epoch.count):
            lag, used[done + at] = lag + (own[at].time - epoch.start), work.rows[at].weight > 0.0
            fix.excluded += not used[done + at]
            if not epoch.is_trial:
                note_range(
                    sensors[own[at].sensor].health,
                    work.rows[at],
                    left[at] if spare > 0 else math.nan,
                    epoch.now,
                )
        fix.time, fix.track_time = epoch.start + lag / max(epoch.count, 1), math.nan
        if usable and not epoch.is_trial:
            follow_epoch(work, sensors, target, epoch, usable, spare, fix)
        fix.time += epoch.ahead
        first, done = first + len(own), done + epoch.count
