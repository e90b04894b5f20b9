"""The library's front door: ranges in, fixes out."""

import functools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tracker.compiled import Floats, Records, array_of, entry, kernel, variable
from tracker.errors import InputError
from tracker.library.fix_types import Fix, Fixes
from tracker.quality.assessment import VERDICT_SIZE, assess, residual_limits, write_verdict
from tracker.site.model import DEFAULT_FALSE_ALARM_RATE
from tracker.solvers.algebra import NOWHERE, Vector, minus
from tracker.solvers.ladder import CANDIDATE, MOST_CANDIDATES
from tracker.solvers.problem import ROW, Space, place, seen_from

Bounds = tuple[ArrayLike, ArrayLike]

_FLOAT = np.dtype(np.float64)
_NO_START = np.empty((0, 3))
_NO_BOUNDS = np.array([[-math.inf] * 3, [math.inf] * 3])
_FAULTS = {1: "sensor coordinates must be finite numbers", 2: "sigma must be a positive, finite number"}


def locate(
    sensors: ArrayLike,
    ranges: ArrayLike,
    sigma: ArrayLike = 0.1,
    start: ArrayLike | None = None,
    *,
    exclude_outliers: bool = True,
    target_height: float | None = None,
    bounds: Bounds | None = None,
    false_alarm_rate: float = DEFAULT_FALSE_ALARM_RATE,
) -> Fix:
    """The most likely position for `ranges` (m,) to `sensors` (m, n), and how far to trust it.

    `sigma` is one number or one for each sensor, `start` the previous position, and `bounds` the
    pair (min, max). The other options mean what they do in a site file.
    """
    table, size = _locate(
        sensors,
        as_floats(ranges, "ranges")[None],
        sigma,
        None if start is None else as_floats(start, "start")[None],
        exclude_outliers,
        target_height,
        bounds,
        false_alarm_rate,
        1,
    )
    return Fix(table[0], size)


def locate_many(
    sensors: ArrayLike,
    ranges: ArrayLike,
    sigma: ArrayLike = 0.1,
    start: ArrayLike | None = None,
    *,
    exclude_outliers: bool = True,
    target_height: float | None = None,
    bounds: Bounds | None = None,
    false_alarm_rate: float = DEFAULT_FALSE_ALARM_RATE,
    workers: int = 1,
) -> Fixes:
    """`locate` for each row of `ranges` (k, m), on `workers` threads.

    NaN marks a missing range, or a missing row of `start` (k, n). `sigma` may also be (k, m).
    """
    if workers < 1:
        raise InputError(f"workers must be 1 or more, not {workers}")
    starts = None if start is None else as_floats(start, "start")
    options = exclude_outliers, target_height, bounds, false_alarm_rate, workers
    return Fixes(*_locate(sensors, as_floats(ranges, "ranges"), sigma, starts, *options))


def locate_arrivals(
    sensors: ArrayLike,
    arrivals: ArrayLike,
    propagation_speed: float,
    sigma: ArrayLike = 0.1,
    start: ArrayLike | None = None,
    *,
    exclude_outliers: bool = True,
    target_height: float | None = None,
    bounds: Bounds | None = None,
    false_alarm_rate: float = DEFAULT_FALSE_ALARM_RATE,
    workers: int = 1,
) -> Any:
    """As `locate`, from the times (m,) in seconds at which one emission arrived. `sigma` is in metres.

    Given (k, m) times it is as `locate_many`, and returns `Fixes`.
    """
    if workers < 1 or not 0.0 < propagation_speed < math.inf:
        raise InputError("propagation_speed must be a positive number, and workers 1 or more")
    times = as_floats(arrivals, "arrivals")
    rows = times[None] if times.ndim == 1 else times
    if rows.ndim != 2 or not rows.shape[1]:
        raise InputError(f"arrivals must have shape (m,) or (k, m), not {times.shape}")
    rows = np.where(np.isinf(rows), np.nan, rows)
    step = np.spacing(np.fmax.reduce(np.abs(rows), axis=None, initial=0.0)) * propagation_speed
    if 0.0 < 0.5 * np.min(as_floats(sigma, "sigma"), initial=math.inf) < step:
        cure = "subtract a recent instant from them before they become floats"
        raise InputError(f"these arrival times are too coarse, moving in steps of {step:.3g} m: {cure}")
    ranges = (rows - np.fmin.reduce(rows, axis=1, keepdims=True)) * propagation_speed
    starts = None if start is None else as_floats(start, "start")[(None,) * (times.ndim == 1)]
    options = exclude_outliers, target_height, bounds, false_alarm_rate, workers
    fixes = Fixes(*_locate(sensors, ranges, sigma, starts, *options, floats=True))
    return fixes[0] if times.ndim == 1 else fixes


def as_floats(values: ArrayLike, name: str) -> Floats:
    try:
        return np.ascontiguousarray(values, _FLOAT)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers in a regular array: {error}") from None


def check_layout(sensors: Floats, ranges: Floats, target_height: float | None) -> None:
    shape = sensors.shape
    if len(shape) != 2 or not 2 <= shape[1] <= 3 or not shape[0]:
        raise InputError(f"sensors must have shape (m, 2) or (m, 3), not {sensors.shape}")
    if ranges.ndim != 2 or ranges.shape[1] != shape[0]:
        raise InputError(
            f"each fix needs {len(sensors)} ranges, one for each sensor, not shape {ranges.shape[1:]}"
        )
    if target_height is not None and (sensors.shape[1] != 3 or not math.isfinite(target_height)):
        raise InputError("target_height must be a finite number, and needs 3-D sensors")


def _locate(
    sensors: ArrayLike,
    ranges: Floats,
    sigma: ArrayLike,
    starts: Floats | None,
    exclude: bool,
    target_height: float | None,
    bounds: Bounds | None,
    false_alarm_rate: float,
    workers: int,
    floats: bool = False,
) -> tuple[Floats, int]:
    places, sigmas = as_floats(sensors, "sensors"), as_floats(sigma, "sigma")
    check_layout(places, ranges, target_height)
    (count, width), size = ranges.shape, places.shape[1]
    if sigmas.size != 1 and sigmas.shape not in ((width,), (count, width)):
        raise InputError(
            f"sigma must be one number or {width}, one for each sensor, not shape {sigmas.shape}"
        )
    if starts is None:
        starts = _NO_START
    elif starts.shape != (count, size) and (target_height is None or starts.shape != (count, 2)):
        raise InputError(f"each fix needs a start of {size} coordinates, not shape {starts.shape}")
    if not 0.0 < false_alarm_rate < 1.0:
        raise InputError(f"false_alarm_rate must lie between 0 and 1, not {false_alarm_rate}")
    box = _NO_BOUNDS if bounds is None else _box(bounds, size, target_height)
    height = math.nan if target_height is None else float(target_height)
    limits = residual_limits(false_alarm_rate, width)
    table = np.empty((count, VERDICT_SIZE + 2 * width))
    problem = places, ranges, sigmas.ravel(), starts, box, height, limits, exclude, floats, table
    if workers == 1:
        fault = _run(problem, width, 0, count)
    else:
        edges = np.linspace(0, count, 8 * workers + 1).astype(int).tolist()
        with ThreadPoolExecutor(workers) as pool:
            fault = max(pool.map(functools.partial(_run, problem, width), edges[:-1], edges[1:]))
    if fault:
        raise InputError(_FAULTS[fault])
    return table, size


def _run(problem: tuple[object, ...], width: int, first: int, end: int) -> int:
    spare = _spare_scratch(width)
    try:
        scratch = spare.pop()
    except IndexError:
        scratch = np.empty(width, ROW), np.empty(MOST_CANDIDATES, CANDIDATE)
    fault = load()(*problem, first, end, *scratch)
    spare.append(scratch)
    return fault


@functools.lru_cache(maxsize=64)
def _spare_scratch(width: int) -> list[tuple[Records, Records]]:
    """Making record arrays takes a tenth of a single call. Each thread takes its own from this list."""
    return []


def _box(bounds: Bounds, size: int, target_height: float | None) -> Floats:
    corners = as_floats(bounds, "bounds")  # type: ignore[arg-type]
    fits = corners.shape == (2, size) or (target_height is not None and corners.shape == (2, 2))
    if not fits or not (corners[0] <= corners[1]).all():
        raise InputError(f"bounds must be (min, max), each of {size} coordinates, with min at most max")
    unknowns = size if target_height is None else 2
    box = _NO_BOUNDS.copy()
    box[:, :unknowns] = corners[:, :unknowns]
    return box


@functools.cache
def load() -> Callable[..., int]:
    flat, table = array_of(float), array_of(float, 2)
    scratch = array_of(ROW), array_of(CANDIDATE)
    return entry(
        _locate_rows,
        table,
        table,
        flat,
        table,
        table,
        float,
        flat,
        bool,
        bool,
        table,
        int,
        int,
        *scratch,
        nogil=True,
    )


@kernel
def point(table: Floats, row: int) -> Vector:
    return table[row, 0], table[row, 1], table[row, 2] if table.shape[1] == 3 else 0.0


def _locate_rows(
    sensors: Floats,
    ranges: Floats,
    sigmas: Floats,
    starts: Floats,
    box: Floats,
    height: float,
    limits: Floats,
    exclude: bool,
    floats: bool,
    table: Floats,
    first: int,
    end: int,
    rows: Records,
    candidates: Records,
) -> int:
    width = len(sensors)
    unknowns = sensors.shape[1] if math.isnan(height) else 2
    origin = point(sensors, variable(0))
    origin = origin if math.isnan(height) else (origin[0], origin[1], height)
    bounds = Space(unknowns, point(box, variable(0)), point(box, variable(1)))
    space = seen_from(origin, bounds)
    for fix in range(first, end):
        for index in range(width):
            sensor = point(sensors, index)
            sigma = sigmas[0 if len(sigmas) == 1 else index if len(sigmas) == width else fix * width + index]
            if not abs(sensor[0]) + abs(sensor[1]) + abs(sensor[2]) < 1e15:
                return 1
            if not 1e-15 <= sigma <= 1e15 and not math.isnan(ranges[fix, index]):
                return 2
            place(rows[index], sensor, origin, unknowns, ranges[fix, index], sigma)
            rows[index].floats = floats
        previous = NOWHERE
        if len(starts):
            previous = minus(point(starts, fix), origin)
            previous = previous[0], previous[1], previous[2] if unknowns == 3 else 0.0
        verdict = assess(rows, space, previous, limits, exclude, candidates)
        out = table[fix]
        write_verdict(out, out[VERDICT_SIZE:], rows, ranges[fix], verdict, origin, bounds)
        for index in range(width):
            out[VERDICT_SIZE + width + index] = rows[index].weight == 0.0
    return 0
