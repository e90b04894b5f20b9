"""What a report has found, each with what to do about it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tracker.analysis.acceptance import ERROR, FLOOR, Acceptance, X, Y
from tracker.analysis.groups import numbered
from tracker.display.terminal import percent
from tracker.site.shape import extent
from tracker.site.storeys import floors_upwards

_LEAST_HELD = 0.9
_LEAST_AVAILABLE = 0.95
_OFTEN_EXCLUDED = 0.2
_ROUGH = 0.2  # metres of position_sigma
_AREAS = 8  # along the site, in naming the worst
_NAMED = 8
_CALIBRATE = "Record a walk about the site, and run tracker calibrate on it."
_TEACH = "Walk every aisle, and teach the site its errors with tracker calibrate --map."
_ROUTE_FIRST = "The route may be what is off, so first stand a tag on a measured point there, and use --at."
_ADVICE = {
    "silent": "If it stays silent with a tag in plain view of it, check its power and its link.",
    "frozen": "Restart that sensor.",
    "clock": "Synchronise that sensor's clock.",
    "swapped": "Exchange the two ids in the site file.",
    "moved": "Check its place against the site file. If something is in its way, raise it or teach a map.",
    "relocated": "Correct its position in the site file, or run tracker calibrate.",
    "offset": _CALIBRATE,
    "scale": _CALIBRATE,
    "sigma": "Take sigma out of the site file, so that it is learnt.",
    "stale_map": _TEACH,
    "window": "Add sensors where targets hear too few, and leave epoch_window out of the site file.",
}
_OTHERWISE = "Correct the site file or the sender, and record again."


class Item(NamedTuple):
    found: str
    advice: str


def findings(run: Acceptance, within: float | None, is_route: bool) -> list[Item]:
    return [*_of_accuracy(run, within, is_route), *_of_availability(run), *_of_sensors(run)]


def _of_accuracy(run: Acceptance, within: float | None, is_route: bool) -> Iterator[Item]:
    has_map = run.site.error_map_content is not None
    if within is not None and run.scored and not run.passes:
        share = percent(run.beyond / run.scored)
        found = f"{share} of the errors exceed {within:g} m, most of all {_worst(run, within)}."
        more = "Add a sensor with a clear view of that area, and see that the taught walk passed it."
        advice = more if has_map else f"{_TEACH} Where nothing is in the way, add a sensor."
        yield Item(found, f"{_ROUTE_FIRST} {advice}" if is_route else advice)
    if run.scored and not is_route and run.held < _LEAST_HELD * run.scored:
        found = f"The 95% radius held the truth only {percent(run.held / run.scored)} of the time."
        advice = "Check the sensors' positions and the truth's clock, since some errors look like a move."
        yield Item(found, advice if has_map else f"{advice} {_TEACH}")


def _worst(run: Acceptance, within: float) -> str:
    beyond = run.sample[run.sample[:, ERROR] > within]
    squares = (beyond[:, [X, Y]] // (extent(run.site) / _AREAS + within)).astype(int)
    areas, _ = numbered(beyond[:, FLOOR].astype(int), *squares.T)
    own = beyond[areas == np.bincount(areas).argmax()]
    x, y = np.median(own[:, [X, Y]], axis=0)
    floor = f" on floor {floors_upwards(run.site)[number - 1]}" if (number := int(own[0, FLOOR])) else ""
    return f"near ({x:z.1f}, {y:z.1f}){floor}"


def _of_availability(run: Acceptance) -> Iterator[Item]:
    if lacking := [name for name, pace in run.paces.items() if pace.available < _LEAST_AVAILABLE]:
        found = f"For over 5% of the time there was no good track of {_some(lacking)}."
        yield Item(
            found, "Unless they slept or left, add sensors where they were, so that four hear each place."
        )


def _of_sensors(run: Acceptance) -> Iterator[Item]:
    sensors = run.status["sensors"]
    if unheard := [name for name, each in sensors.items() if not each["ranges"]]:
        advice = "Check the power, the link and the id of each, or take a tag within its reach."
        yield Item(f"Nothing was heard from {_some(unheard)}.", advice)
    if often := [
        name for name, each in sensors.items() if each["excluded"] > _OFTEN_EXCLUDED * each["ranges"]
    ]:
        yield Item(f"Over a fifth of the ranges from {_some(often)} were excluded.", _ADVICE["moved"])
    if rough := [name for name, each in run.site.sensors.items() if (each.position_sigma or 0.0) > _ROUGH]:
        advice = "Measure them, or run tracker survey --site or tracker calibrate --positions."
        yield Item(f"The positions of {_some(rough)} are only roughly known.", advice)
    for kind, text, names in run.problems:
        has_recovered = kind == "silent" and (
            sensors.get(names[0], {}).get("state") != "silent" or names[0] in unheard
        )
        if not has_recovered:
            yield Item(f"{text[0].upper()}{text[1:]}.", _ADVICE.get(kind, _OTHERWISE))


def _some(names: list[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED} more" if len(names) > _NAMED else "")
