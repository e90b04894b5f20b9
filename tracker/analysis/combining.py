"""A forward and a backward estimate, combined as independent measurements (the Fraser-Potter formula)."""

import math

import numpy as np

from tracker.analysis.backwards import SIZE
from tracker.arrays import Floats, Record, Records
from tracker.engine.step import wgs84
from tracker.motion import tuning
from tracker.motion.state import VELOCITY
from tracker.site.geography import frame_of
from tracker.site.model import Site

_GATE = 25.0  # squared deviations: two estimates further apart than this are of different places
_INDEPENDENT = 0.5  # of the doubt that combining removes: the two filters share the ranges' lasting errors
_REVERSAL = np.array([1.0, 1.0, 1.0, -1.0, -1.0, -1.0])


def combine(fixes: Records, forward: Records, backward: Records, frame: Record, site: Site) -> None:
    """Rewrite the fixes' tracks. Each backward estimate is at the start of the next epoch."""
    chosen = np.flatnonzero(~np.isnan(fixes["track_time"] + backward["time"]))
    forward = forward[chosen]
    mean, covariance = _carried(backward[chosen], forward["time"], frame)
    gap = mean - forward["mean"]
    both = forward["covariance"] + covariance
    own = fixes["track_covariance"][chosen].reshape(-1, 3, 3)
    unseen = own - forward["covariance"][:, :3, :3]
    apart = np.linalg.pinv((both[:, :3, :3] + 2 * unseen)[:, :2, :2], hermitian=True)
    agrees = np.einsum("ni,nij,nj->n", gap[:, :2], apart, gap[:, :2]) <= _GATE

    gain = forward["covariance"] @ np.linalg.pinv(both, rcond=1e-12, hermitian=True) * agrees[:, None, None]
    change = np.einsum("nij,nj->ni", gain, gap)
    moves = np.arange(3) < np.where(np.isnan(fixes["height"][chosen]), frame["unknowns"], 2)[:, None]
    narrowing = (gain @ forward["covariance"])[:, :3, :3] * moves[:, :, None] * moves[:, None, :]
    narrower = own - _INDEPENDENT * narrowing
    position = fixes["track_position"][chosen] + change[:, :3] * moves
    fixes["track_position"][chosen] = position.clip(frame["least"], frame["most"])
    fixes["track_velocity"][chosen] += change[:, VELOCITY : VELOCITY + 3]
    fixes["track_covariance"][chosen] = narrower.reshape(-1, 9)

    # The radii of a track that is not good may cover a rival, and stay as they are.
    share = np.sqrt((narrower[:, 0, 0] + narrower[:, 1, 1]) / (own[:, 0, 0] + own[:, 1, 1]))
    before = fixes["track_horizontal_radius"][chosen]
    after = np.where(fixes["track_good"][chosen], share * before, before)
    fixes["track_horizontal_radius"][chosen] = after
    fixes["track_radius"][chosen] = np.sqrt(fixes["track_radius"][chosen] ** 2 - before**2 + after**2)
    if site.origin is not None:
        wgs84.load()(fixes, frame_of(site.origin), site.origin.altitude if site.size == 2 else math.nan)


def _carried(backward: Records, times: Floats, frame: Record) -> tuple[Floats, Floats]:
    """The backward estimates at these times, with their velocities pointing forwards again."""
    dt = (-times - backward["time"])[:, None, None]
    step = np.eye(SIZE) + dt * np.eye(SIZE, k=VELOCITY)
    axes = np.diag([1, 1, tuning.VERTICAL * (frame["unknowns"] == 3)])
    cross = dt * abs(dt) / 2 * axes
    noise = np.block([[abs(dt) ** 3 / 3 * axes, cross], [cross, abs(dt) * axes]])
    covariance = step @ backward["covariance"] @ step.mT + backward["agility"][:, None, None] * noise
    mean = np.einsum("nij,nj->ni", step, backward["mean"])
    return _REVERSAL * mean, covariance * np.outer(_REVERSAL, _REVERSAL)
