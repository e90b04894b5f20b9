"""A walk: every value that was heard, with its error against the place where its target then was."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracker.analysis.groups import Numbers, quantiles
from tracker.analysis.replay import Replay
from tracker.analysis.truth import Truth
from tracker.arrays import Floats, Records
from tracker.engine.records import EXCLUDED, LEAKED
from tracker.engine.table import FixTable
from tracker.errors import InputError
from tracker.motion.models.kinds import IS_PATH, SHARES_OFFSET
from tracker.site.model import Site
from tracker.site.storeys import floor_numbers, floors_upwards

_TABLE = 5000  # fixes that are taken apart at once
_ROUTE_SLACK = 2.0  # metres by which a route may be off, beyond the track's radii,
_RADII = 2.0  # before that part of it is taken for a slip of the finger
_ROUND = np.dtype(
    [
        ("target", np.intp),
        ("time", float),
        ("floor", np.intp),  # as the track had it
        ("z", float),  # as it was measured, or NaN
        ("track", float, 3),
        ("radius", float),
    ]
)
_VALUE = np.dtype(
    [("round", np.int32), ("sensor", np.int32), ("time", float), ("value", float), ("floats", bool)]
)


class Walk(NamedTuple):
    """Its rounds are in order of target and then of time, and its values in order of round."""

    targets: Numbers  # for each round
    floors: Numbers
    places: Floats  # with three coordinates
    floats: NDArray[np.bool_]  # its values are arrivals, which share an unknown offset
    rounds: Numbers  # for each value
    sensors: Numbers  # they count through the site's
    distances: Floats
    errors: Floats  # beyond the site's offsets and scales
    offered: int  # rounds at times for which the path is known,
    astray: int  # and those of them that were left out, since the ranges put the target far from the route
    guesses_height: bool


def read_walk(replay: Replay, path: Truth) -> Walk:
    site = replay.sites[-1]
    names, rounds, values = _listen(replay)
    if not len(values):
        raise InputError("there are no ranges from fixed sensors of the site")
    owners = rounds["target"][values["round"]]
    at_rounds = path.of_tags(site, names, rounds["target"], rounds["time"])
    at_values = path.of_tags(site, names, owners, values["time"])
    is_known = ~np.isnan(at_rounds[:, 0])
    if not is_known.any():
        raise path.mismatch(rounds["time"])
    offered = int(is_known.sum())
    apart = np.linalg.norm(at_rounds[:, :2] - rounds["track"][:, :2], axis=1)
    if path.is_route:
        is_known &= ~(apart > _RADII * rounds["radius"] + _ROUTE_SLACK)
    astray = offered - int(is_known.sum())
    if 2 * astray > offered:
        raise InputError("most of the route is far from where the ranges put the target: check its times")

    z, floors, guesses_height = _heights(site, names, rounds, at_rounds)
    places = np.column_stack([at_rounds[:, :2], z])
    is_known &= ~np.isnan(z) & ((floors > 0) | (not site.floors))
    is_used = is_known[values["round"]] & ~np.isnan(at_values[:, 0])
    values = values[is_used]
    sensors = np.array([(*place, 0.0)[:3] for place in site.positions])[values["sensor"]]
    sensors[:, :2] -= at_values[is_used, :2]
    sensors[:, 2] -= z[values["round"]]
    distances = np.linalg.norm(sensors, axis=1)
    if not len(values):
        raise InputError("no range was heard on a floor of the site while the path is known")
    if np.median(apart[is_known & ~np.isnan(apart)].tolist() or [0.0]) > np.median(distances) / 2:
        raise InputError("the path is far from where the ranges put the target: check its frame and its unit")
    offsets, scales = np.array([(each.offset, each.scale) for each in site.sensors.values()]).T
    errors = (values["value"] - offsets[values["sensor"]]) / scales[values["sensor"]] - distances

    kept = np.unique(values["round"])
    kept = kept[np.lexsort((rounds["time"][kept], rounds["target"][kept]))]
    renumbered = np.zeros(len(rounds), np.intp)
    renumbered[kept] = np.arange(len(kept))
    own = renumbered[values["round"]]
    order = np.argsort(own, kind="stable")
    floats = np.bincount(own, values["floats"]) > 0
    of_rounds = rounds["target"][kept], floors[kept], places[kept], floats
    of_values = own[order], values["sensor"][order].astype(np.intp), distances[order], errors[order]
    return Walk(*of_rounds, *of_values, offered, astray, guesses_height)


def joined(walks: Sequence[Walk]) -> Walk:
    """The targets of one are taken to be others than those of the next."""
    first_targets = np.cumsum([0, *(walk.targets.max() + 1 for walk in walks)])
    first_rounds = np.cumsum([0, *(len(walk.targets) for walk in walks)])
    shifted = [
        walk._replace(targets=walk.targets + target, rounds=walk.rounds + first)
        for walk, target, first in zip(walks, first_targets, first_rounds, strict=False)
    ]
    columns = zip(*shifted, strict=True)
    return Walk._make(
        np.concatenate(each) if isinstance(each[0], np.ndarray) else sum(each) for each in columns
    )


def _listen(replay: Replay) -> tuple[list[str], Records, Records]:
    names: dict[str, int] = {}
    rounds = [np.zeros(0, _ROUND)]
    values = [np.zeros(0, _VALUE)]
    count = 0
    replay.engine.diagnosis.sample_size = 0  # it would only advise the calibration that is under way
    for table in FixTable.regrouped(replay.tables(), _TABLE):
        fixes = table.records
        own = np.zeros(len(fixes), _ROUND)
        own["target"] = [names.setdefault(name, len(names)) for name in table.targets]
        own["time"] = fixes["time"]
        own["floor"] = fixes["likeliest_floor"]
        own["z"] = fixes["height"]
        own["track"] = fixes["track_position"]
        own["radius"] = fixes["track_horizontal_radius"]
        rounds.append(own)
        values.append(_values_in(table))
        values[-1]["round"] += count
        count += len(own)
    return list(names), np.concatenate(rounds), np.concatenate(values)


def _values_in(table: FixTable) -> Records:
    fixes = table.records
    owners, indices = table.rows_of(table.numbers, "offered")
    rows = table.rows[indices]
    is_used = (fixes["is_carried"][owners] == 0) & (rows["place"] == 0) & IS_PATH[rows["kind"]]
    is_used &= (rows["use"] <= EXCLUDED) | (rows["use"] == LEAKED)
    is_used &= (np.abs(rows["value"]) < 1e12) & ((rows["value"] > 0) | SHARES_OFFSET[rows["kind"]])
    rows = rows[is_used]
    owners = owners[is_used]
    values = np.zeros(len(rows), _VALUE)
    values["round"] = owners
    values["sensor"] = rows["sensor"]
    values["floats"] = SHARES_OFFSET[rows["kind"]]
    values["time"] = np.where(values["floats"], fixes["time"][owners], rows["time"])
    values["value"] = rows["value"] + rows["delay"]
    return values


def _heights(site: Site, names: list[str], rounds: Records, known: Floats) -> tuple[Floats, Numbers, bool]:
    """Each round's z and floor, and whether any z is only the track's."""
    floors = rounds["floor"]
    if site.size == 2:
        return np.zeros(len(rounds)), floors, False
    if known.shape[1] == 3:
        numbers = floor_numbers(site)
        floors = (
            np.array([numbers[site.floor_at(z)] for z in known[:, 2].tolist()]) if site.floors else floors
        )
        return known[:, 2], floors, False
    grounds = np.array([0.0, *(site.floors[name].z[0] for name in floors_upwards(site))])
    stated = (
        np.array([site.kind_of(name).height for name in names], float)[rounds["target"]] + grounds[floors]
    )
    z = np.where(np.isnan(rounds["z"]), stated, rounds["z"])
    is_guessed = np.isnan(z) & ~np.isnan(rounds["track"][:, 2])
    groups = (rounds["target"] * len(grounds) + floors)[is_guessed]
    z[is_guessed] = quantiles(groups, rounds["track"][is_guessed, 2], len(names) * len(grounds))[groups]
    return z, floors, bool((is_guessed & ~np.isnan(known[:, 0])).any())
