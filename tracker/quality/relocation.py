"""Where one sensor really is, from its ranges to targets that the other sensors have placed.

Each target is fitted without that sensor, and the sensor is then fitted to those places, together with an
offset so that a delay is not taken for a move. Both are robust least squares with Cauchy weights. Multipath
repeats at one spot, so the ranges from one spot share the weight of one.

Obstacles lengthen ranges by amounts that change smoothly over a site, and some move will always fit a part of
that. So a move is believed only if it explains the ranges of each part of the site that the fit left out.
"""

from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats

FEWEST_SPOTS = 8
_STEPS = 12
_CAUCHY = 2.4  # sigmas
_OFFSET = 3.0  # sigmas: the prior on the sensor's own offset
_HEIGHT = 1.0  # metres: the prior on its change of height
_SPOT = 5.0  # sigmas across
_SIGNIFICANT = 4.0  # standard errors
_PARTS = 3  # of the site, as seen from the sensor
_EXPLAINED = 1.5  # sigmas: the most scatter that a move may leave in a part that it was not fitted to
_LEFT, _LEFT_BY_NOISE = 0.25, 0.7  # of the squared errors there that an offset alone leaves
_DISTINCT = 15.0  # in cost, by which the move must beat an offset alone, and any other place


class Sightings(NamedTuple):
    """A row for each epoch, and a column for each sensor. `ranges` are calibrated, and NaN where unheard."""

    sensors: Floats
    ranges: Floats
    targets: Floats  # roughly, or exactly where `free` is zero
    free: Floats  # for each epoch and coordinate, 1 if it is to be fitted


class Relocation(NamedTuple):
    position: Floats
    errors: Floats  # one standard deviation of each coordinate; zero for a height that was left as it was
    shift: float
    gain: float  # in cost, over staying in place with an offset
    is_determined: bool  # no other place fits about as well, and the ranges agree with this one
    predicts: bool  # the ranges that were left out of the fit, better than staying in place does

    @property
    def is_significant(self) -> bool:
        return (
            self.is_determined
            and self.predicts
            and self.gain > _DISTINCT
            and self.shift > _SIGNIFICANT * self.error
        )

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.errors))


def relocate(seen: Sightings, index: int, sigma: float) -> Relocation | None:
    """None if too few spots were heard."""
    targets, ranges, variances, height_doubts = _placed_without(seen, index, sigma)
    if not len(targets):
        return None
    _, spot, visits = np.unique(
        targets[:, :2] // (_SPOT * sigma), axis=0, return_inverse=True, return_counts=True
    )
    if len(visits) < FEWEST_SPOTS:
        return None
    stated, shares = seen.sensors[index], 1.0 / visits[spot.ravel()]
    nearest = targets[np.argsort(ranges)[len(ranges) // 10], :2]
    starts = np.tile(stated, (6, 1))
    starts[2:, :2] = nearest + np.percentile(ranges, 10) * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    freedom = np.ones((6, len(stated) + 1))  # for each start, the prior precisions of the move and the offset
    freedom[:, :2], freedom[:, 2:-1], freedom[:, -1] = 1e-8, _HEIGHT**-2, (_OFFSET * sigma) ** -2
    if np.median(height_doubts) > _SIGNIFICANT * sigma:
        freedom[:, 2] = 1e12  # it would follow whatever height the targets were guessed to have
    freedom[0] = [*[1e12] * len(stated), 1e-8]  # the first stays in place, with any offset
    fitted, costs, covariances, scatter = _fit_sensor(starts, freedom, targets, ranges, variances, shares)
    best = 1 + int(np.argmin(costs[1:]))
    noise = max(scatter[best], 1.0)
    errors, position = np.sqrt(np.diagonal(covariances[best])[:-1]) * noise, fitted[best, :-1]
    if len(stated) == 3 and abs(position[2] - stated[2]) < _SIGNIFICANT * errors[2]:
        freedom[:, 2], starts[1, :2] = 1e12, position[:2]
        held = _fit_sensor(starts[1:2], freedom[1:2], targets, ranges, variances, shares)
        position, errors = held[0][0, :-1], np.sqrt(np.diagonal(held[2][0])[:-1]) * noise * [1, 1, 0]
    apart = (
        np.linalg.norm(fitted[1:, :2] - position[:2], axis=1) > _SIGNIFICANT * np.linalg.norm(errors) + sigma
    )
    is_alone = not (apart & (costs[1:] < costs[best] + _DISTINCT * noise**2)).any()
    is_determined = is_alone and noise < 2.0 and np.linalg.norm(errors[:2]) < 3.0 * sigma
    gain = float(costs[0] - costs[best]) / noise**2
    starts[1] = position
    predicts = is_determined and _predicts(starts[:2], freedom[:2], targets, ranges, variances, shares)
    shift = float(np.linalg.norm(position - stated))
    return Relocation(position, errors, shift, gain, bool(is_determined), bool(predicts))


def _predicts(starts: Floats, priors: Floats, *seen: Floats) -> bool:
    """`starts` are the stated place, which is fitted only an offset, and the new one."""
    targets, ranges, variances, _ = seen
    lines = (targets[:, :2] - starts[1, :2]) @ [1.0, 1.0j]
    errors = np.empty((2, len(ranges)))
    for part in (parts := np.array_split(np.argsort(np.angle(lines / lines.mean())), _PARTS)):
        fitted = _fit_sensor(starts, priors, *(np.delete(each, part, axis=0) for each in seen))[0]
        errors[:, part] = ranges[part] - _sight(fitted[:, None, :-1] - targets[part])[0] - fitted[:, -1:]
    errors /= np.sqrt(variances)
    staying, moving = np.transpose([1.48 * np.median(np.abs(errors[:, part]), axis=1) for part in parts])
    # What obstacles leave is alike at neighbouring spots. If only noise is left, a smaller gain will do.
    nearest = np.argpartition(np.abs(lines - lines[:, None]), 1, axis=1)[:, 1]
    is_noise = np.median(np.abs(errors[1])) < np.median(np.abs(errors[1] - errors[1, nearest]))
    share = _LEFT_BY_NOISE if is_noise else _LEFT
    return bool(moving.max() < _EXPLAINED and np.sum(moving**2) < share * np.sum(staying**2))


def _placed_without(seen: Sightings, index: int, sigma: float) -> tuple[Floats, Floats, Floats, Floats]:
    """The targets that this sensor heard, its ranges, their variances with the targets' doubt added, and the
    deviations of the targets' heights.
    """
    rows = ~np.isnan(seen.ranges[:, index]) & ~np.isnan(seen.targets[:, 0])
    ranges, x, free = seen.ranges[rows], seen.targets[rows], seen.free[rows]
    heard = ~np.isnan(ranges) & (np.arange(ranges.shape[1]) != index)
    columns = heard.any(axis=0)
    sensors, others, heard = seen.sensors[columns], np.nan_to_num(ranges[:, columns]), heard[:, columns]
    held = np.eye(x.shape[1]) * np.where(free, (30 * sigma) ** -2, 1e12)[:, None]
    for _ in range(_STEPS // 2):
        distances, directions = _sight(x[:, None] - sensors)
        errors = others - distances
        pulls = (directions * (heard * _weights(errors / sigma) / sigma**2)[..., None]).transpose(0, 2, 1)
        covariance = np.linalg.inv(pulls @ directions + held)
        x = x + (covariance @ pulls @ errors[..., None])[..., 0]
    direction = _sight(x - seen.sensors[index])[1]
    variances = sigma**2 + np.einsum("ki,kij,kj->k", direction, covariance, direction)
    is_placed = np.trace(covariance[:, :2, :2], axis1=1, axis2=2) < (5 * sigma) ** 2
    height_doubts = np.sqrt(covariance[:, 2:, 2:].sum(axis=(1, 2)))
    return x[is_placed], ranges[is_placed, index], variances[is_placed], height_doubts[is_placed]


def _fit_sensor(
    starts: Floats, priors: Floats, targets: Floats, ranges: Floats, variances: Floats, shares: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """From each start: the position and offset, the cost, their covariance, and the scatter in deviations."""
    state = first = np.column_stack([starts, np.zeros(len(starts))])
    deviations = np.sqrt(variances)
    for step in range(2 * _STEPS):
        distances, directions = _sight(state[:, None, :-1] - targets)
        slopes = np.concatenate([directions, np.ones_like(directions[..., :1])], axis=2)
        errors = ranges - distances - state[:, -1:]
        scatter = 1.48 * np.median(np.abs(errors / deviations), axis=1)
        width = deviations * (np.maximum(scatter, 1.0)[:, None] if step < 2 * _STEPS - 3 else 1.0)
        pulls = (slopes * (shares * _weights(errors / width) / variances)[..., None]).transpose(0, 2, 1)
        covariances = np.linalg.inv(pulls @ slopes + np.eye(state.shape[1]) * priors[:, None])
        state = (
            state
            + (covariances @ (pulls @ errors[..., None] - (priors * (state - first))[..., None]))[..., 0]
        )
    costs = (shares * _CAUCHY**2 * np.log1p((errors / deviations / _CAUCHY) ** 2)).sum(axis=1)
    return state, costs, covariances, scatter


def _sight(lines: Floats) -> tuple[Floats, Floats]:
    distances = np.linalg.norm(lines, axis=-1) + 1e-9
    return distances, lines / distances[..., None]


def _weights(sigmas_off: Floats) -> Floats:
    return 1.0 / (1.0 + (sigmas_off / _CAUCHY) ** 2)
