"""The sensors and the path, fitted together by robust least squares: a bundle adjustment.

    measured = scale · |target − sensor| + offset + the tag's delay + the round's emission, if it has one

Each round's place and emission are eliminated by a Schur complement, so the work grows only in proportion to
the rounds. Multipath repeats until the target moves, so many rounds at one spot count for little more than
one, as far as the residuals show that it does.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tracker.analysis.groups import DEVIATIONS_IN_MEDIAN, Numbers, means, numbered, quantiles
from tracker.arrays import Floats
from tracker.quality.uncertainty import WEAK_DILUTION

OFFSET, SCALE, X, Y, Z = range(5)  # a sensor's values
VALUES = 5
FEWEST_RANGES = 20

_OF_ROUND = 4  # x, y, z and the emission
_TUKEY = 4.685  # sigmas beyond which a range has no weight
_TRIM = 2.5  # sigmas. A Gaussian that is cut there
_TRIMMED_SPREAD = 0.9546  # keeps this much of its spread
_SPOT = 0.1  # of the usual distance to a sensor: the size of a spot, within which errors repeat
_LEAST_LASTING = 0.01  # of the variance
_LEAST_SPARE = 0.05  # of a range's error, that its round's fit must leave to be seen
_HELD = 1e-9  # the deviation of what is known
_STEPS = 20
_SETTLED = 0.05  # standard errors
_PARTS = 8  # of the walk, which the jackknife leaves out in turn


class Rounds(NamedTuple):
    """Where each round's target roughly or exactly was, and the ranges that were heard in it."""

    places: Floats  # three coordinates for each round
    targets: Numbers
    doubts: Floats  # their deviations: zero where they are known, and infinite where they are only a start
    floats: bool  # they are of arrivals
    owners: Numbers  # for each range
    sensors: Numbers
    ranges: Floats
    moves: Floats  # from its round's place to the target's at its own time

    def part(self, is_kept: NDArray[np.bool_]) -> "Rounds":
        is_own = is_kept[self.owners]
        return Rounds(
            self.places[is_kept],
            self.targets[is_kept],
            self.doubts[is_kept],
            self.floats,
            (np.cumsum(is_kept) - 1)[self.owners[is_own]],
            self.sensors[is_own],
            self.ranges[is_own],
            self.moves[is_own],
        )


def joined_rounds(walks: list[Rounds]) -> Rounds:
    firsts = np.cumsum([0, *(len(each.places) for each in walks)])
    shifted = [each._replace(owners=each.owners + first) for each, first in zip(walks, firsts, strict=False)]
    columns = zip(*shifted, strict=True)
    rounds = Rounds._make(
        np.concatenate(each) if isinstance(each[0], np.ndarray) else each[0] for each in columns
    )
    return rounds._replace(floats=any(each.floats for each in walks))


class Prior(NamedTuple):
    """A row for each sensor, and a column for each of its values."""

    values: Floats
    doubts: Floats  # deviations, or zero for a value that is held
    shared: tuple[float, float] = (0.0, 0.0)  # those of an offset and of a scale that all free ones have too

    def precision(self, chosen: Numbers) -> Floats:
        kinds = chosen % VALUES
        covariance = np.diag(self.doubts.flat[chosen] ** 2)
        for kind, deviation in zip((OFFSET, SCALE), self.shared, strict=True):
            covariance += deviation**2 * np.outer(kinds == kind, kinds == kind)
        return np.asarray(np.linalg.inv(covariance))


class Adjustment:
    """`values` and `errors` are like a prior's. An error is infinite where the value was held."""

    def __init__(self, rounds: Rounds, values: Floats, sigmas: Floats) -> None:
        self.rounds = rounds
        self.values = values.copy()
        self.sigmas = sigmas.copy()
        self.errors = np.full(values.shape, np.inf)
        self.own_offset_errors = np.full(len(values), np.inf)  # of each offset's difference from their mean
        self.counts = self.outliers = np.zeros(len(values), int)
        self.places = rounds.places.copy()
        self.residuals = np.zeros(len(rounds.ranges))
        self._emissions = np.zeros(len(rounds.places))
        self._delays = np.zeros(rounds.targets.max(initial=0) + 1)
        self._trust = np.ones(len(rounds.ranges))
        self._reach = float(np.median(self._sight()[0]))
        doubts = np.column_stack(
            [rounds.doubts, np.full(len(rounds.places), np.inf if rounds.floats else 0.0)]
        )
        self._round_precisions = doubts.clip(_HELD * self._reach, [self._reach] * 3 + [1e9]) ** -2.0
        if rounds.floats:
            self._linearise()
            self._emissions = quantiles(rounds.owners, self.residuals, len(self.places))
        self._linearise()
        self._weigh(is_fitted=False)

    def solve(self, prior: Prior) -> None:
        self.values = np.where(prior.doubts > 0, self.values, prior.values)
        self._chosen = chosen = np.flatnonzero(prior.doubts)
        self._prior = prior
        self._precision = prior.precision(chosen)
        self.errors[:] = np.inf
        for _ in range(_STEPS):
            self.refit_rounds()
            normal, gradient, follow = self._reduced(self._weights)
            inverse = np.linalg.inv(normal)
            step = inverse @ gradient
            self.values.flat[chosen] += step
            self._move_rounds(-(follow @ step).reshape(-1, _OF_ROUND))
            self.errors.flat[chosen] = np.sqrt(np.abs(inverse.diagonal()))
            if (np.abs(step) < _SETTLED * self.errors.flat[chosen]).all():
                break
        self.refit_rounds()
        is_offset = chosen % VALUES == OFFSET
        own = inverse[np.ix_(is_offset, is_offset)]
        if is_offset.any():
            is_heard = self.counts[chosen[is_offset] // VALUES] >= min(FEWEST_RANGES, self.counts.max())
            mean = is_heard / max(is_heard.sum(), 1)
            variances = own.diagonal() - 2.0 * own @ mean + mean @ own @ mean
            self.own_offset_errors[chosen[is_offset] // VALUES] = np.sqrt(np.abs(variances))

    def refit_rounds(self) -> None:
        """With the sensors as they are. It renews the residuals, the sigmas and the weights."""
        for _ in range(2):
            self._linearise()
            weights = self._trust / self.sigmas[self.rounds.sensors] ** 2
            pulls = self._sums(self._round_slopes * (weights * self.residuals)[:, None]) + self._round_pulls()
            self._move_rounds(np.einsum("kij,kj->ki", self._round_covariances(weights), pulls))
        self._linearise()
        self._weigh(is_fitted=True)
        if len(self._delays) > 1 and not self.rounds.floats:  # each tag's own, about their mean
            targets = self.rounds.targets[self.rounds.owners]
            self._delays += means(targets, self.residuals, len(self._delays), self._weights)
            self._delays -= self._delays[self.rounds.targets].mean()
            self._linearise()

    def jackknife_errors(self) -> Floats:
        """From leaving out each part of the area in turn, which shows the errors that repeat by place."""
        parts = np.zeros(len(self.places), int)
        while parts.max() + 1 < _PARTS and len(parts) >= _PARTS:
            axis = np.array(
                [means(parts, each**2, _PARTS) - means(parts, each, _PARTS) ** 2 for each in self.places.T]
            )
            along = self.places[np.arange(len(parts)), axis[:2].argmax(axis=0)[parts]]
            halved = 2 * parts + (along > quantiles(parts, along, _PARTS)[parts])
            parts = halved if halved.max() > parts.max() else np.arange(len(parts)) % _PARTS
        steps = []
        for part in range(_PARTS):
            normal, gradient, _ = self._reduced(self._weights * (parts != part)[self.rounds.owners])
            steps.append(np.linalg.solve(normal, gradient))
        errors = np.full(self.values.shape, np.inf)
        errors.flat[self._chosen] = np.sqrt((_PARTS - 1) * np.var(steps, axis=0))
        return errors

    def _sight(self) -> tuple[Floats, Floats]:
        rounds = self.rounds
        lines = self.places[rounds.owners] + rounds.moves - self.values[rounds.sensors, X:]
        distances = np.linalg.norm(lines, axis=1)
        return distances, lines / (distances[:, None] + 1e-12)

    def _linearise(self) -> None:
        rounds = self.rounds
        distances, directions = self._sight()
        offsets, scales = self.values[rounds.sensors, :X].T
        slopes = scales[:, None] * directions
        ones = np.ones(len(distances))
        self.residuals = (
            rounds.ranges
            - scales * distances
            - offsets
            - (self._emissions + self._delays[rounds.targets])[rounds.owners]
        )
        self._round_slopes = np.column_stack([slopes, ones])
        self._sensor_slopes = np.column_stack([ones, distances, -slopes])

    def _sums(self, columns: Floats) -> Floats:
        return np.column_stack(
            [np.bincount(self.rounds.owners, each, len(self.places)) for each in columns.T]
        )

    def _round_pulls(self) -> Floats:
        """Of each round's prior. A mere start pulls at nothing, and only keeps a step short."""
        apart = np.where(np.isinf(self.rounds.doubts), 0.0, self.rounds.places - self.places)
        return self._round_precisions * np.column_stack([apart, np.zeros(len(apart))])

    def _round_covariances(self, weights: Floats, shares: Floats | float = 1.0) -> Floats:
        slopes = self._round_slopes
        products = (weights[:, None, None] * slopes[:, :, None] * slopes[:, None]).reshape(len(slopes), -1)
        normal = self._sums(products).reshape(-1, _OF_ROUND, _OF_ROUND)
        np.einsum("kii->ki", normal)[:] += self._round_precisions * shares
        return np.asarray(np.linalg.inv(normal))

    def _move_rounds(self, steps: Floats) -> None:
        lengths = np.linalg.norm(steps[:, :3], axis=1, keepdims=True)
        steps = steps / (1.0 + (4.0 * lengths / self._reach) ** 2) ** 0.5
        self.places += steps[:, :3] * (self.rounds.doubts > 0)
        self._emissions += steps[:, 3]

    def _weigh(self, is_fitted: bool) -> None:
        """Tukey's weights. They are about each sensor's median, which may be an offset yet to be found."""
        sensors = self.rounds.sensors
        count = len(self.sigmas)
        weights = self._trust / self.sigmas[sensors] ** 2
        covariances = self._round_covariances(weights)
        slopes = self._round_slopes
        spares = 1.0 - is_fitted * weights * np.einsum(
            "ni,nij,nj->n", slopes, covariances[self.rounds.owners], slopes
        )
        is_seen = spares > _LEAST_SPARE
        standard = self.residuals / np.sqrt(spares.clip(_LEAST_SPARE))
        self.counts = np.bincount(sensors[is_seen], minlength=count)
        centred = standard - quantiles(sensors[is_seen], standard[is_seen], count)[sensors]
        spread = DEVIATIONS_IN_MEDIAN * quantiles(sensors[is_seen], np.abs(centred[is_seen]), count)
        is_in = is_seen & (
            np.abs(centred) <= _TRIM * np.maximum(spread, self.sigmas / 4)[sensors]
        )  # they come rounded
        spread = np.sqrt(means(sensors[is_in], centred[is_in] ** 2, count)) / _TRIMMED_SPREAD
        self.sigmas = np.where((self.counts >= FEWEST_RANGES) & (spread > 1e-6), spread, self.sigmas)
        sizes = centred / (_TUKEY * self.sigmas[sensors])
        self.outliers = np.bincount(sensors[is_seen & (np.abs(sizes) > 1)], minlength=count)
        self._trust = (1.0 - sizes**2).clip(0) ** 2

        sigma = float(np.median(self.sigmas))
        spots, _ = numbered(*(self.places[:, :2] // (_SPOT * self._reach)).astype(np.int64).T)
        self.lasting = _correlation(spots[self.rounds.owners], sensors, sizes * _TUKEY, is_in)
        lasting = max(self.lasting, _LEAST_LASTING)
        self._shares = 1.0 / (1.0 + lasting * np.bincount(spots)[spots])
        # Where a few centimetres of offset would move the place by metres, the linear model says nothing.
        is_strong = np.einsum("kii->ki", covariances)[:, :2].max(axis=1) < (WEAK_DILUTION * sigma) ** 2
        self._weights = (
            self._trust / self.sigmas[sensors] ** 2 * (self._shares * is_strong)[self.rounds.owners]
        )

    def _reduced(self, weights: Floats) -> tuple[Floats, Floats, sparse.csr_array]:
        """The normal equations of the free values, and how the rounds move against a step in those."""
        chosen = self._chosen
        count = len(self.places)
        of_rounds = _blocks(self._round_slopes, self.rounds.owners, count)
        of_sensors = _blocks(self._sensor_slopes, self.rounds.sensors, len(self.values))[:, chosen]
        weighted = of_sensors.multiply(weights[:, None]).tocsr()
        covariances = self._round_covariances(weights, self._shares[:, None])
        inverse = sparse.bsr_array((covariances, np.arange(count), np.arange(count + 1))).tocsr()
        between = of_rounds.T @ weighted
        follow = inverse @ between
        round_pulls = (
            of_rounds.T @ (weights * self.residuals) + (self._shares[:, None] * self._round_pulls()).ravel()
        )
        normal = (of_sensors.T @ weighted - between.T @ follow).toarray() + self._precision
        gradient = weighted.T @ self.residuals - follow.T @ round_pulls
        return normal, gradient + self._precision @ (self._prior.values - self.values).flat[chosen], follow


def _correlation(spots: Numbers, sensors: Numbers, errors: Floats, is_used: NDArray[np.bool_]) -> float:
    """Between two standardised errors of one sensor at one spot."""
    groups, _ = numbered(spots[is_used], sensors[is_used])
    counts = np.bincount(groups)
    products = np.bincount(groups, errors[is_used]) ** 2 - np.bincount(groups, errors[is_used] ** 2)
    return float(np.sum(products / counts) / max(np.sum(counts - 1), 1))


def _blocks(slopes: Floats, owners: Numbers, count: int) -> sparse.csr_array:
    """A Jacobian in which each row has these slopes in its owner's columns."""
    rows, width = slopes.shape
    columns = (width * owners[:, None] + np.arange(width)).ravel()
    return sparse.csr_array((slopes.ravel(), columns, width * np.arange(rows + 1)), (rows, width * count))
