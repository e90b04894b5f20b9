"""Sensors' positions from a walk: one adjustment of all that are uncertain, the offsets and the path.

An offset and a move towards the walk look alike, so the offsets are fitted too.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from tracker.analysis.adjustment import FEWEST_RANGES, OFFSET, SCALE, Adjustment, Prior, Rounds, X, Z
from tracker.analysis.calibration import (
    SIGNIFICANT,
    VAGUE_OFFSET,
    VAGUE_SCALE,
    Finding,
    is_known,
    stated_values,
)
from tracker.analysis.groups import DEVIATIONS_IN_MEDIAN
from tracker.arrays import Floats
from tracker.errors import InputError
from tracker.library.locate import locate
from tracker.quality.relocation import Sightings, relocate
from tracker.site.geography import to_wgs84
from tracker.site.model import Sensor, Site
from tracker.site.shape import extent

_UNSTATED = 0.5  # metres in each of x and y, by which a sensor may be off if the site doubts none
_HEIGHT = 1.0  # metres, by which a new sensor's height may differ from the others'
_OWN_OFFSET = (
    0.3,
    10.0,
)  # sigmas by which a sensor's offset differs from the others', in a tight and a loose fit
_OWN_SCALE = 1e-4
_GAIN = 1.5  # the factor by which the fit must beat a sensor's prior, for that to be moved
_WHITE = 0.02  # of the residuals' variance, which may repeat by place
_SPARSE_ROUNDS = 6  # of finding the few sensors that are off
_MOST_ROUNDS = 1200  # for each sensor, in looking for one that has been moved
_LEAST_MOVE = 3.0  # sigmas, from which such a one is corrected unasked
_GUESS_RANGES = 60
_LOOSEST = 0.02  # of the site's size: the largest error of a new sensor's position
_BLOCKED = 3.0  # times the white noise: errors of this size are an obstacle's


class Placed(NamedTuple):
    position: Floats
    errors: Floats  # one standard deviation of each coordinate; zero for a height that was left as it was
    shift: float

    @property
    def sigma(self) -> float:
        return float(self.errors[:2].max())


class Placing(NamedTuple):
    site: Site
    placed: dict[str, Placed]
    findings: dict[str, Finding] | None  # None if no position was fitted
    unplaced: list[str]  # uncertain sensors that the walk says next to nothing about


def with_newcomers(site: Site, newcomers: Sequence[str]) -> Site:
    middle = tuple(np.median(site.positions, axis=0).tolist())
    return replace(site, sensors=site.sensors | dict.fromkeys(newcomers, Sensor(middle)))


def place_sensors(site: Site, rounds: Rounds, newcomers: Sequence[str], refine: bool) -> Placing:
    """The `newcomers` are the site's last sensors. One that has clearly been moved is placed in any case."""
    if rounds.floats and newcomers:
        raise InputError("--place needs ranges, not arrival times")
    given = stated_values(site)
    known = len(given) - len(newcomers)
    doubts = np.zeros(given.shape)
    if refine:
        doubts[:, X:Z] = [[each.position_sigma or 0.0] for each in site.sensors.values()]
    is_sparse = refine and not doubts.any()
    starts = given.copy()
    for at, place in _moved_sensors(site, rounds, known, doubts[:, X] > 0).items():
        doubts[at, X : X + site.size] = extent(site) * (place != given[at, X : X + site.size])
        starts[at, X : X + site.size] = place
    for at, name in enumerate(newcomers, known):
        starts[at, X:] = _first_guess(site, rounds, at, name)
        doubts[at, X:] = extent(site), extent(site), _HEIGHT * (site.size == 3)
    if not (doubts.any() or is_sparse):
        return Placing(site, {}, None, [])

    if is_sparse:
        fit = Adjustment(rounds, starts, np.array(site.sigmas))
        doubts[:, X:Z] += _UNSTATED * _are_off(fit, given, doubts)[:, None]
    if not doubts.any():
        return Placing(site, {}, None, [])
    fit, errors = _adjusted(rounds, site, starts, doubts)
    for at, name in enumerate(newcomers, known):
        if not errors[at, X:Z].max() < _LOOSEST * extent(site):
            raise _refusal(fit, at, name)
    return _placing(site, fit, doubts, errors)


def _solve(fit: Adjustment, given: Floats, doubts: Floats, is_loose: bool) -> float:
    """With offsets that are alike and no scale, or else with both free. Returns the usual sigma."""
    sigma = float(np.median(fit.sigmas))
    doubts = doubts.copy()
    doubts[:, OFFSET] = sigma * _OWN_OFFSET[is_loose]
    doubts[:, SCALE] = _OWN_SCALE
    fit.solve(Prior(given, doubts, (VAGUE_OFFSET * sigma * (not fit.rounds.floats), VAGUE_SCALE * is_loose)))
    return float(np.median(fit.sigmas))


def _adjusted(rounds: Rounds, site: Site, starts: Floats, doubts: Floats) -> tuple[Adjustment, Floats]:
    """And its standard errors, which allow for any offsets.

    Errors that repeat by place mislead a loose fit far more than a tight one. So the loose one is believed
    only if it differs significantly, and halves the squared residuals or leaves them all but white.
    """
    given = stated_values(site)
    tight = Adjustment(rounds, starts, np.array(site.sigmas))
    for _ in range(2):  # its priors count in the sigma that it finds
        sigma = _solve(tight, given, doubts, False)
    loose = copy.deepcopy(tight)
    is_better = 2.0 * _solve(loose, given, doubts, True) ** 2 < sigma**2
    errors = np.hypot(loose.errors, loose.jackknife_errors())
    apart = np.abs(tight.values - loose.values)
    if (is_better or loose.lasting < _WHITE) and (apart > SIGNIFICANT * errors).any():
        return loose, errors
    return tight, np.hypot(errors, apart / 2.0)


def _are_off(fit: Adjustment, given: Floats, doubts: Floats) -> NDArray[np.bool_]:
    """By automatic relevance determination: each prior shrinks to its sensor's move, until few are left."""
    is_tried = doubts[:, X] == 0
    trial = doubts.copy()
    trial[is_tried, X:Z] = _UNSTATED
    for _ in range(_SPARSE_ROUNDS):
        _solve(fit, given, trial, False)
        moves = np.linalg.norm((fit.values - given)[:, X:Z], axis=1)
        trial[is_tried, X:Z] = moves[is_tried, None].clip(1e-3 * _UNSTATED) / np.sqrt(2.0)
    errors = np.linalg.norm(np.hypot(fit.errors, fit.jackknife_errors())[:, X:Z], axis=1)
    return np.asarray(is_tried & (moves > SIGNIFICANT * errors) & (moves > np.median(fit.sigmas)))


def _placing(site: Site, fit: Adjustment, doubts: Floats, errors: Floats) -> Placing:
    given = stated_values(site)
    is_told = _GAIN * np.hypot(fit.errors, fit.jackknife_errors())[:, X:Z].max(axis=1) < doubts[:, X]
    sensors = dict(site.sensors)
    placed = {}
    unplaced = []
    findings = {}
    for at, (name, sensor) in enumerate(site.sensors.items()):
        if is_told[at]:
            position = fit.values[at, X : X + site.size]
            shift = float(np.linalg.norm(position - sensor.position))
            placed[name] = Placed(position, np.minimum(errors, doubts)[at, X : X + site.size], shift)
            sensors[name] = moved_sensor(site, sensor, position, placed[name].sigma)
        elif doubts[at, X]:
            unplaced.append(name)
        counts = int(fit.counts[at]), int(fit.outliers[at])
        if (
            counts[0] >= FEWEST_RANGES
            and errors[at, OFFSET] < max(fit.sigmas[at], site.sigmas[at])
            and name not in unplaced
        ):
            offset, scale = fit.values[at, :X].tolist()
            offset_error, scale_error = errors[at, :X].tolist()
            findings[name] = Finding(*counts, offset, offset_error, scale, scale_error, float(fit.sigmas[at]))
        else:
            findings[name] = Finding(*counts, given[at, OFFSET], None, given[at, SCALE], None, None)
    return Placing(replace(site, sensors=sensors), placed, findings, unplaced)


def moved_sensor(site: Site, sensor: Sensor, place: Floats, sigma: float) -> Sensor:
    position = tuple((place.round(3) + 0.0).tolist())
    sensor = replace(sensor, position=position, position_sigma=max(float(f"{sigma:.2g}"), 1e-3))
    if sensor.latitude is not None and site.origin is not None:
        sensor = replace(sensor, **to_wgs84(site.origin, position))
    return sensor


def _first_guess(site: Site, rounds: Rounds, index: int, name: str) -> Floats:
    """The fix of the sensor, with the target's places for sensors."""
    own = np.flatnonzero(rounds.sensors == index)
    if len(own) < FEWEST_RANGES:
        raise InputError(f"only {len(own)} ranges are from {name}: check its id, or record more")
    own = own[:: len(own) // _GUESS_RANGES + 1]
    places = rounds.places[rounds.owners[own]]
    height = stated_values(site)[index, Z]
    fix = locate(places, rounds.ranges[own], 0.01 * extent(site), target_height=height)
    if "ambiguous" in fix.flags or fix.position is None:
        raise InputError(
            f"the ranges from {name} do not place it: move a target about on several sides of it"
        )
    return np.asarray(fix.position)


def _refusal(fit: Adjustment, index: int, name: str) -> InputError:
    is_own = fit.rounds.sensors == index
    residuals = fit.residuals[is_own][
        np.argsort(fit.rounds.targets[fit.rounds.owners[is_own]], kind="stable")
    ]
    white = DEVIATIONS_IN_MEDIAN * np.median(np.abs(np.diff(residuals))) / np.sqrt(2.0)
    if fit.sigmas[index] > _BLOCKED * white:
        cause = f"they are {fit.sigmas[index]:.2f} m off by place, as blocked paths are. Survey it instead"
    else:
        cause = "move a target about on several sides of it"
    return InputError(f"the {len(residuals)} ranges from {name} do not place it: {cause}")


def _moved_sensors(
    site: Site, rounds: Rounds, known: int, is_doubted: NDArray[np.bool_]
) -> dict[int, Floats]:
    """By the live diagnosis's test, the surest first, since one makes its neighbours look misplaced too."""
    if rounds.floats or is_doubted.any():
        return {}
    given = stated_values(site)[:known, : X + site.size]
    ranges = np.full((len(rounds.places), len(site.sensors)), np.nan)
    ranges[rounds.owners, rounds.sensors] = rounds.ranges
    moves = np.zeros((*ranges.shape, 3))
    moves[rounds.owners, rounds.sensors] = rounds.moves
    targets = rounds.places[:, : site.size]
    free = (rounds.doubts[:, : site.size] > 0).astype(float)
    moved: dict[int, Floats] = {}
    # Without truth, the sensors that stay put are all that holds the frame.
    while is_known(rounds) or known - len(moved) > site.size + 1:
        lines = targets[:, None] - given[:, X:]
        distances = np.linalg.norm(lines, axis=2)
        carried = np.linalg.norm(lines + moves[:, :known, : site.size], axis=2) - distances
        calibrated = (ranges[:, :known] - given[:, OFFSET]) / given[:, SCALE] - carried
        found = {}
        for at in set(range(known)) - moved.keys():
            rows = np.flatnonzero(~np.isnan(calibrated[:, at]))
            if not len(rows := rows[:: len(rows) // _MOST_ROUNDS + 1]):
                continue
            excess = (calibrated - distances)[rows]
            shared = np.nanmedian(excess)
            sigma = max(
                DEVIATIONS_IN_MEDIAN * float(np.nanmedian(np.abs(excess - shared))), 0.3 * site.sigmas[at]
            )
            own = calibrated[rows] - shared * (not is_known(rounds))
            move = relocate(Sightings(given[:, X:], own, targets[rows], free[rows]), at, sigma)
            if move is not None and move.is_significant and move.shift > _LEAST_MOVE * sigma:
                found[at] = move
        if not found:
            break
        surest = max(found, key=lambda at: found[at].gain)
        given[surest, X:] = moved[surest] = found[surest].position
    return moved
