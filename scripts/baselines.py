"""What a user would otherwise write: SciPy for each epoch, or a gated Kalman filter."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from tracker.arrays import Floats
from tracker.site.model import Site


class Round(NamedTuple):
    """One epoch of one target, in order of time."""

    times: Floats
    places: Floats
    ranges: Floats
    sigmas: Floats


def _whole(site: Site, x: Floats) -> Floats:
    return x if site.target_height is None else np.append(x, site.target_height)


def per_epoch(site: Site, rounds: Sequence[Round], loss: str) -> Floats:
    """Rows of time and position: `least_squares`, warm-started and within the bounds."""

    def misfits(x: Floats, each: Round) -> Floats:
        return np.asarray((np.linalg.norm(_whole(site, x) - each.places, axis=1) - each.ranges) / each.sigmas)

    def slopes(x: Floats, each: Round) -> Floats:
        lines = _whole(site, x) - each.places
        return np.asarray(lines / (np.linalg.norm(lines, axis=1) * each.sigmas + 1e-12)[:, None])[:, : len(x)]

    bounds, rows = site.corners or (-np.inf, np.inf), []
    x = np.clip(np.mean(site.positions, axis=0)[: site.unknowns], *bounds)
    for each in rounds:
        if len(each.ranges) > site.unknowns:
            x = least_squares(misfits, x, slopes, bounds, loss=loss, args=(each,)).x
            rows.append([each.times.mean(), *_whole(site, x)])
    return np.array(rows)


def kalman(site: Site, rounds: Sequence[Round], first: Floats, agility: float) -> Floats:
    """Constant velocity with a 3σ gate, started from `first`, a row of `per_epoch`."""
    n, time, rows = site.unknowns, first[0], []
    state, covariance = (
        np.r_[first[1 : 1 + n], np.zeros(n)],
        np.diag([25 * site.sigmas[0] ** 2] * n + [4.0] * n),
    )
    same, ahead = np.eye(2 * n), np.eye(2 * n, k=n)
    for each in rounds:
        if each.times[-1] < first[0]:
            continue
        for when, place, measured, sigma in zip(*each, strict=True):
            if (dt := when - time) > 0:
                motion, time = same + dt * ahead, when
                noise = np.diag([dt**3 / 3] * n + [dt] * n) + dt**2 / 2 * (ahead + ahead.T)
                state, covariance = motion @ state, motion @ covariance @ motion.T + agility * noise
            line = _whole(site, state[:n]) - place
            distance = np.sqrt(line @ line) + 1e-12
            gain = covariance[:, :n] @ line[:n] / distance
            spread = gain[:n] @ line[:n] / distance + sigma**2
            if (measured - distance) ** 2 < 9 * spread:
                state = state + gain * (measured - distance) / spread
                covariance = covariance - np.outer(gain, gain) / spread
        rows.append([time, *_whole(site, state[:n])])
    return np.array(rows)
