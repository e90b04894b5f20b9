"""Where a target really was, between the rows of a truth table."""

import numpy as np

from tracker.arrays import Floats
from tracker.errors import InputError
from tracker.files.point_tables import Paths

_GAP = 10.0  # times the table's usual step: across a longer gap the path is unknown


def true_positions(paths: Paths, targets: list[str], times: Floats) -> Floats:
    """One row for each pair of target and time, NaN where the table does not say."""
    names = np.array(targets, object)
    if None in paths and len(set(targets)) > 1:
        raise InputError("there are several targets, so the truth needs a target column")
    if len(paths) == 1 == len(set(targets)) and targets[0] not in paths:
        paths = {targets[0]: next(iter(paths.values()))}  # a file without a target column names none
    positions = np.full((len(times), next(iter(paths.values())).shape[1] - 1), np.nan)
    for name, path in paths.items():
        mine = names == name
        positions[mine] = _interpolated(path, times[mine])
    return positions


def refuse_no_overlap(positions: Floats, paths: Paths, times: Floats) -> None:
    if np.isnan(positions).all():
        clock = np.concatenate([path[:, 0] for path in paths.values()])
        raise InputError(
            f"the truth matches nothing: it has targets {list(paths)[:5]} at times {clock.min():.3f} to "
            f"{clock.max():.3f}, and the data runs from {times.min():.3f} to {times.max():.3f}"
        )


def _interpolated(path: Floats, times: Floats) -> Floats:
    clock = path[:, 0]
    positions = np.stack([np.interp(times, clock, axis, np.nan, np.nan) for axis in path[:, 1:].T], axis=1)
    if len(steps := np.diff(np.unique(clock))):
        after = np.searchsorted(clock, times).clip(1, len(clock) - 1)
        wide = clock[after] - clock[after - 1] > max(_GAP * np.median(steps), 1.0)
        positions[wide & (times > clock[after - 1]) & (times < clock[after])] = np.nan
    return positions
