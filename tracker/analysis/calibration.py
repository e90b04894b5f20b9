"""Each sensor's offset, scale and sigma, and which of those the ranges prove.

Without a known path only the disagreement among ranges teaches. For arrival times the offsets are the
sensors' clocks', in metres, and since only their differences show, their mean is left as it was.
"""

from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from tracker.analysis.adjustment import FEWEST_RANGES, OFFSET, SCALE, VALUES, Adjustment, Prior, Rounds
from tracker.analysis.groups import quantiles
from tracker.arrays import Floats
from tracker.motion.tuning import SCALES
from tracker.site.model import Site

VAGUE_OFFSET = 100.0  # sigmas. This prior and the next only keep the equations solvable
VAGUE_SCALE = 1.0
SIGNIFICANT = 3.0  # standard errors
_OWN_SCALE = 0.005  # by which one sensor's scale may differ from the others', where no path is known
_UNEVEN = 3.0  # between the quartiles of the sensors' sigmas
_USEFUL_OFFSET = 0.5  # sigmas of standard error, beyond which an offset is not determined,
_USEFUL_SCALE = 0.01  # and the same for a scale,
_USEFUL_SHARE = 0.1  # unless it is this small a share of the change


class Finding(NamedTuple):
    """An error is None where the data did not determine the value, which then stays as it was."""

    ranges: int
    outliers: int
    offset: float
    offset_error: float | None
    scale: float
    scale_error: float | None
    sigma: float | None


def stated_values(site: Site) -> Floats:
    return np.array(
        [(each.offset, each.scale, *each.position, 0.0)[:VALUES] for each in site.sensors.values()]
    )


def is_known(rounds: Rounds) -> bool:
    """Whether its path is a true one."""
    return not rounds.doubts[:, :2].any()


def _fitted(
    site: Site, rounds: Rounds, free: NDArray[np.bool_], start: Adjustment | None = None
) -> Adjustment:
    """`free` says for each sensor whether its offset is, and whether its scale is."""
    given = stated_values(site)
    fit = start or Adjustment(rounds, given, np.array(site.sigmas))
    doubts = np.zeros(given.shape)
    doubts[:, OFFSET] = VAGUE_OFFSET ** (1 + rounds.floats) * np.median(site.sigmas)
    doubts[:, SCALE] = VAGUE_SCALE if is_known(rounds) else _OWN_SCALE
    doubts[:, : free.shape[1]] *= free
    if free.any():
        fit.solve(Prior(given, doubts, (0.0, VAGUE_SCALE)))
    else:
        fit.values = given
    return fit


def calibrate(site: Site, rounds: Rounds) -> dict[str, Finding]:
    given = stated_values(site)
    fit = _fitted(site, rounds, np.tile([True, not rounds.floats], (len(given), 1)))
    enough = fit.counts >= FEWEST_RANGES
    scale_errors = fit.errors[:, SCALE].copy()
    changes = np.abs(fit.values - given)[:, SCALE]
    scale_known = enough & (scale_errors < np.maximum(_USEFUL_SCALE, _USEFUL_SHARE * changes))
    # A scale that is merely consistent with the data would cost the offset its precision.
    differs = enough & (changes > SIGNIFICANT * scale_errors)
    if 2 * differs.sum() > enough.sum():
        differs |= scale_known
    fit = _fitted(site, rounds, np.column_stack([enough, differs]), fit)
    offset_errors = fit.own_offset_errors if rounds.floats else fit.errors[:, OFFSET]
    offset_known = enough & (offset_errors < (_USEFUL_OFFSET + differs) * fit.sigmas)
    offset_known |= differs & (scale_errors < _USEFUL_SHARE * changes)
    # Without truth the offsets hang together: correcting a few and not the rest would do harm.
    offset_known &= is_known(rounds) or offset_known.sum() >= 0.75 * enough.sum()
    differs &= offset_known
    values = np.where(offset_known[:, None], fit.values, given)
    return {
        name: Finding(
            int(fit.counts[j]),
            int(fit.outliers[j]),
            float(values[j, OFFSET]),
            float(offset_errors[j]) if offset_known[j] else None,
            float(values[j, SCALE]),
            float(scale_errors[j]) if differs[j] or (scale_known[j] and offset_known[j]) else None,
            float(fit.sigmas[j]) if offset_known[j] else None,
        )
        for j, name in enumerate(site.sensors)
    }


def untold(site: Site, rounds: Rounds, findings: dict[str, Finding]) -> list[str]:
    """The sensors whose new values do not explain ranges that were left out of the fit.

    Each half of the run is predicted from the other. With the truth, a sensor's errors must not grow.
    Without, the values hang together and a poor fit can bend the whole site, so they must halve the squared
    residuals. And sensors that are far noisier than others are behind walls, which no offset describes.
    """
    given = stated_values(site)
    offsets, scales = np.array([(each.offset, each.scale) for each in findings.values()]).T
    is_found = np.array([each.offset_error is not None for each in findings.values()])
    free = np.column_stack([is_found, scales != given[:, SCALE]])
    if not is_found.any():
        return []
    is_early = np.arange(len(rounds.places)) < len(rounds.places) // 2
    misfits = []
    for is_fitted in (is_early, ~is_early):
        tested = rounds.part(~is_fitted)
        trials = given, _fitted(site, rounds.part(is_fitted), free).values
        misfits.append([tested.sensors, *(_residuals(site, tested, values) ** 2 for values in trials)])
    sensors, *squares = np.concatenate(misfits, axis=1)
    groups = sensors.astype(np.intp) * is_known(rounds)
    old, new = (quantiles(groups, each, len(given)) for each in squares)
    is_slight = ~free[:, SCALE] & (
        np.abs(offsets - given[:, OFFSET]) < _USEFUL_OFFSET * np.array(site.sigmas)
    )
    if is_known(rounds):
        is_told = is_slight | (new <= old)
    else:
        is_possible = (np.abs(np.log(scales.clip(1e-9) / given[:, SCALE])) < np.log1p(SCALES[1])).all()
        quiet, noisy = np.quantile([each.sigma for each in findings.values() if each.sigma], [0.25, 0.75])
        is_possible &= noisy < _UNEVEN * quiet
        is_told = np.full(len(given), is_slight.all() or (is_possible and new[0] < old[0] / 2.0))
    return [name for name, is_untold in zip(findings, is_found & ~is_told, strict=True) if is_untold]


def _residuals(site: Site, rounds: Rounds, values: Floats) -> Floats:
    fit = Adjustment(rounds, values, np.array(site.sigmas))
    for _ in range(3):
        fit.refit_rounds()
    return fit.residuals


def calibrated_site(site: Site, findings: dict[str, Finding]) -> Site:
    sensors = dict(site.sensors)
    for name, found in findings.items():
        if found.sigma is not None:
            values = {"offset": round(found.offset, 4), "scale": round(found.scale, 5)}
            sensors[name] = msgspec.structs.replace(
                sensors[name], **values, sigma=float(f"{found.sigma:.3g}")
            )
    return msgspec.structs.replace(site, sensors=sensors)
