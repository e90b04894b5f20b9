"""A forward and a backward estimate, combined as independent measurements (the Fraser-Potter formula).

Through walls either filter can settle on a wrong place, and nothing tells which has. The live track is then
kept: the backward one counts for less the more the two disagree, and not at all if it alone is in doubt.
"""

import math

import numpy as np

from tracker.analysis.backwards import AIM, SIZE
from tracker.arrays import Floats, Record, Records
from tracker.engine.step import wgs84
from tracker.motion import tuning
from tracker.motion.state import VELOCITY
from tracker.site.geography import frame_of
from tracker.site.model import Site

_GATE = 25.0  # squared deviations: two estimates further apart than this are of different places
_USUAL_GAP = 6.0  # squared deviations that hold 95% of the gaps between two sound estimates
_INDEPENDENT = 0.5  # of the doubt that combining removes: the two filters share the ranges' lasting errors
_VELOCITY = slice(VELOCITY, VELOCITY + 3)


def combine(fixes: Records, forward: Records, backward: Records, frame: Record, site: Site) -> None:
    """Rewrite the fixes' tracks. Each backward estimate is of a moment near its fix's."""
    chosen = np.flatnonzero(forward["is_tracked"] & backward["is_tracked"])
    forward = forward[chosen]
    backward = backward[chosen]
    mean, covariance = _carried(backward, forward["time"], frame)
    gap = mean - forward["mean"]
    disagreement = _squared_deviations(gap, forward["covariance"] + covariance)
    both = forward["covariance"] + covariance * np.maximum(disagreement / _USUAL_GAP, 1.0)[:, None, None]
    own = fixes["track_covariance"][chosen].reshape(-1, 3, 3)
    unseen = own - forward["covariance"][:, :3, :3]
    agrees = _squared_deviations(gap, both[:, :3, :3] + 2 * unseen) <= _GATE
    agrees &= backward["is_good"] | ~forward["is_good"]

    # What the wheels leave unexplained depends on which report is held, so it cannot be compared.
    is_compared = np.ones(gap.shape) * agrees[:, None]
    is_compared[forward["is_driven"] | backward["is_driven"], VELOCITY : VELOCITY + 2] = 0.0
    is_compared[:, AIM:] *= forward["covariance"][:, AIM, AIM, None] > 0.0
    both *= is_compared[:, None] * is_compared[:, :, None]
    gain = forward["covariance"] @ np.linalg.pinv(both, rcond=1e-12, hermitian=True)
    change = np.einsum("nij,nj->ni", gain, gap)
    moves = np.arange(3) < np.where(np.isnan(fixes["height"][chosen]), frame["unknowns"], 2)[:, None]
    narrowing = (gain @ forward["covariance"])[:, :3, :3] * moves[:, :, None] * moves[:, None, :]
    # A body's track may have been set anew since its fix, and its doubt is then not the fix's.
    is_own = np.trace(unseen[:, :2, :2], axis1=1, axis2=2) > -0.5 * np.trace(own[:, :2, :2], axis1=1, axis2=2)
    narrower = own - _INDEPENDENT * narrowing * is_own[:, None, None]
    position = fixes["track_position"][chosen] + change[:, :3] * moves
    fixes["track_position"][chosen] = position.clip(frame["least"], frame["most"])
    fixes["track_velocity"][chosen] += change[:, _VELOCITY]
    fixes["track_velocity"][chosen, :2] += np.einsum("nij,nj->ni", forward["wheels"], change[:, AIM:])
    fixes["track_yaw"][chosen] = _turned(fixes["track_yaw"][chosen], forward, change)
    fixes["track_covariance"][chosen] = narrower.reshape(-1, 9)

    # The radii of a track that is not good may cover a rival, and stay as they are.
    share = np.sqrt((narrower[:, 0, 0] + narrower[:, 1, 1]) / (own[:, 0, 0] + own[:, 1, 1]))
    before = fixes["track_horizontal_radius"][chosen]
    after = np.where(fixes["track_good"][chosen], share * before, before)
    fixes["track_horizontal_radius"][chosen] = after
    fixes["track_radius"][chosen] = np.sqrt(fixes["track_radius"][chosen] ** 2 - before**2 + after**2)
    if site.origin is not None:
        wgs84.load()(fixes, frame_of(site.origin), site.origin.altitude if site.size == 2 else math.nan)


def _squared_deviations(gap: Floats, covariance: Floats) -> Floats:
    """In x and y."""
    precision = np.linalg.pinv(covariance[:, :2, :2], hermitian=True)
    return np.asarray(np.einsum("ni,nij,nj->n", gap[:, :2], precision, gap[:, :2]))


def _turned(yaws: Floats, forward: Records, change: Floats) -> Floats:
    """An unknown yaw stays so."""
    first = np.where(forward["steers_by_course"], VELOCITY, AIM)
    every = np.arange(len(first))
    after = forward["mean"] + change
    return np.where(np.isnan(yaws), math.nan, np.arctan2(after[every, first + 1], after[every, first]))


def _carried(backward: Records, times: Floats, frame: Record) -> tuple[Floats, Floats]:
    """The backward estimates at these times, with their velocities pointing forwards again."""
    dt = (-times - backward["time"])[:, None, None]
    step = np.tile(np.eye(SIZE), (len(dt), 1, 1))
    step[:, :3, _VELOCITY] = dt * np.eye(3)
    step[:, :2, AIM:] = dt * backward["wheels"]
    axes = np.diag([1, 1, tuning.VERTICAL * (frame["unknowns"] == 3)])
    cross = dt * abs(dt) / 2 * axes
    noise = np.block([[abs(dt) ** 3 / 3 * axes, cross], [cross, abs(dt) * axes]])
    covariance = step @ backward["covariance"] @ step.mT
    covariance[:, :AIM, :AIM] += backward["agility"][:, None, None] * noise
    mean = np.einsum("nij,nj->ni", step, backward["mean"])
    reversal = np.ones(SIZE)
    reversal[_VELOCITY] = -1.0
    return reversal * mean, covariance * np.outer(reversal, reversal)
