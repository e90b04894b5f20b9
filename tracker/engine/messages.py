"""From fix records to `fix/` messages. They are made at the edge, and the engine never reads them back."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from tracker.arrays import Records
from tracker.engine.records import AIMED, BY_PEER, EXCLUDED, LEAKED, MISAIMED, SET_ASIDE, column
from tracker.engine.table import FixTable
from tracker.flags import AMBIGUOUS, LOST, NO_POSITION, STARTS, describe
from tracker.messages import FixMessage, Track
from tracker.motion.models.kinds import AZIMUTH, RANGE
from tracker.protocol import VERSION
from tracker.quality import assessment as verdict
from tracker.site.crossings import Places
from tracker.site.geography import described

_HEAD = operator.itemgetter(verdict.FLAG_CODE, *map(column, ("seq", "time", "first_row", "offered")))
_FIRST_ROW = column("first_row")
_ROWS = column("rows")
_LISTS_ROWS = column("lists_rows")
_HAS_OTHERS = column("has_others")
_FLOOR = column("floor")
_TRACK_TIME = column("track_time")
_TRACK_GOOD = column("track_good")
_TRACK_RADIUS = column("track_radius")
_TRACK_HORIZONTAL_RADIUS = column("track_horizontal_radius")
_AGILITY = column("track_agility")
_YAW = column("track_yaw")
_IS_DRIVEN = column("track_is_driven")
_WGS84 = column("wgs84")
_TRACK_WGS84 = column("track_wgs84")

Cutter = Callable[[list[float]], tuple[list[float], ...]]


def messages_of(table: FixTable) -> list[FixMessage]:
    if not table.targets:
        return []
    site, size, sensor_names, floor_names = table.labels
    own_vectors, track_vectors = _cutters(size)
    is_geographic = site.origin is not None
    sensors = [sensor_names[number] for number in table.rows["sensor"].tolist()]
    residuals = table.rows["residual"].tolist()
    uses: list[int] = []
    all_rows: list[Any] = []
    fixes = []
    for target, epoch, record in zip(table.targets, table.epochs, table.numbers.tolist()):  # noqa: B905
        code, seq, time, first, offered = _HEAD(record)
        code = int(code)
        first = int(first)
        status, flags, horizontal_status = describe(code)
        fix: FixMessage
        if code & NO_POSITION:
            fix = {
                "v": VERSION,
                "target": target,
                "seq": int(seq),
                "time": time,
                "status": status,
                "flags": [*flags],
                "horizontal_status": horizontal_status,
            }
            if not code & LOST:
                fix["excluded"] = []
                if ranges := ranges_heard(table.rows[first : first + int(offered)], sensor_names):
                    fix["ranges"] = ranges
        else:
            end = first + int(offered)
            position, *covariance = own_vectors(record)
            fix = {
                "v": VERSION,
                "target": target,
                "seq": int(seq),
                "time": time,
                "status": status,
                "flags": [*flags],
                "horizontal_status": horizontal_status,
                "position": position,
                "covariance": covariance,
                "radius": record[verdict.RADIUS],
                "horizontal_radius": record[verdict.HORIZONTAL_RADIUS],
                "start": STARTS[int(record[verdict.START])],
                "iterations": int(record[verdict.ITERATIONS]),
                "certified": record[verdict.CERTIFIED] > 0.0,
                "residuals": dict(zip(sensors[first:end], residuals[first:end])),  # noqa: B905
            }
            fix["rms"] = record[verdict.RMS]  # a literal of more than fifteen keys is built in two steps
            fix["excluded"] = []
            if code & AMBIGUOUS:
                fix["alternative"] = record[verdict.ALTERNATIVE : verdict.ALTERNATIVE + size]
            if is_geographic:
                fix["wgs84"] = described(record[_WGS84], record[_WGS84 + 1], record[_WGS84 + 2], size)
        if record[_LISTS_ROWS]:
            uses = uses or table.rows["use"].tolist()
            own = range(first, first + int(record[_ROWS]))
            fix["excluded"] = _excluded_among(own, uses, sensors)
            if "residuals" in fix:  # a range that is no number has no residual
                fitted = (at for at in own if uses[at] <= EXCLUDED and not math.isnan(residuals[at]))
                fix["residuals"] = {sensors[at]: residuals[at] for at in fitted}
        if record[_HAS_OTHERS]:
            if not all_rows:
                fields = (table.rows[key].tolist() for key in ("kind", "place", "use"))
                all_rows = list(zip(sensors, *fields, residuals, strict=True))
            _add_others(fix, all_rows[first : first + int(record[_ROWS])])
        if epoch is not None and epoch.number is not None:
            fix["epoch"] = epoch.number
        floor = floor_names[int(record[_FLOOR])] if record[_FLOOR] else None
        if not math.isnan(record[_TRACK_TIME]):
            fix["track"] = track = _track(record, track_vectors)
            if floor is not None:
                track["floor"] = floor
            if is_geographic:
                latitude, longitude, altitude = record[_TRACK_WGS84 : _TRACK_WGS84 + 3]
                track["wgs84"] = described(latitude, longitude, altitude, size)
        if floor is not None:
            fix["floor"] = floor
        fixes.append(fix)
    for index, notes in table.notes.items():
        fixes[index].update(notes)  # type: ignore[typeddict-item]
        if "data" in notes:
            fixes[index]["data"] = {**notes["data"]}
    for fix, places in zip(fixes, table.places or ()):  # noqa: B905
        zones, around = zones_of(places)
        fix["zones"] = [*zones]
        if around:
            fix["around"] = {zone: [*carriers] for zone, carriers in around.items()}
    return fixes


def ranges_heard(rows: Records, names: list[str]) -> dict[str, float]:
    """Without a position there are no residuals to show what was heard."""
    heard = zip(rows["sensor"].tolist(), rows["kind"].tolist(), rows["value"].tolist(), strict=True)
    return {names[sensor]: value for sensor, kind, value in heard if kind == RANGE and math.isfinite(value)}


def _add_others(fix: FixMessage, rows: list[tuple[str, int, int, int, float]]) -> None:
    """The keys of its angles and its peers."""
    peers: dict[str, None] = {}
    for name, kind, place, use, residual in rows:
        if place == BY_PEER:
            if use != SET_ASIDE:
                peers[name] = None
        elif use >= AIMED and not math.isnan(residual):
            if kind == AZIMUTH:
                fix.setdefault("azimuth_residuals", {})[name] = residual
            else:
                fix.setdefault("elevation_residuals", {})[name] = residual
            if use == MISAIMED and name not in fix.setdefault("excluded_angles", []):
                fix["excluded_angles"].append(name)
    if peers:
        fix["peers"] = list(peers)


def excluded_of(table: FixTable, index: int) -> list[str]:
    first = int(table.numbers[index, _FIRST_ROW])
    rows = table.rows[first : first + int(table.numbers[index, _ROWS])]
    sensors = [table.labels.sensors[number] for number in rows["sensor"].tolist()]
    return _excluded_among(range(len(rows)), rows["use"].tolist(), sensors)


def _excluded_among(own: range, uses: list[int], sensors: list[str]) -> list[str]:
    """The ids that a fix lists, given the indices of its `own` rows."""
    listed = sorted((at for at in own if EXCLUDED <= uses[at] <= LEAKED), key=uses.__getitem__)
    return list(dict.fromkeys(sensors[at] for at in listed))


@functools.lru_cache(maxsize=4096)
def zones_of(places: Places) -> tuple[list[str], dict[str, list[str]]]:
    """The keys `zones` and `around`. They are shared, so copy them before they leave."""
    around: dict[str, list[str]] = {}
    for zone, carrier in places:
        if carrier is not None:
            around.setdefault(zone, []).append(carrier)
    return list(dict.fromkeys(zone for zone, _ in places)), around


def _track(record: list[float], vectors: Cutter) -> Track:
    position, velocity, velocity_sigma, *covariance = vectors(record)
    track: Track = {
        "time": record[_TRACK_TIME],
        "position": position,
        "velocity": velocity,
        "covariance": covariance,
        "radius": record[_TRACK_RADIUS],
        "horizontal_radius": record[_TRACK_HORIZONTAL_RADIUS],
        "horizontal_status": "good" if record[_TRACK_GOOD] else "degraded",
        "velocity_sigma": velocity_sigma,
        "agility": record[_AGILITY],
    }
    if not math.isnan(record[_YAW]):
        track["yaw"], track["yaw_sigma"], track["yaw_rate"] = record[_YAW:_IS_DRIVEN]
        track["driven"] = record[_IS_DRIVEN] > 0.0
    return track


@functools.cache
def _cutters(size: int) -> tuple[Cutter, Cutter]:
    """They cut the vectors of a fix, and those of its track, out of a record."""

    def cutter(*firsts: int) -> Cutter:
        """The last is a covariance, and gives each of its rows."""
        rows = (firsts[-1] + 3 * row for row in range(1, size))
        return operator.itemgetter(*(slice(first, first + size) for first in (*firsts, *rows)))

    tracked = (column(f"track_{name}") for name in ("position", "velocity", "velocity_sigma", "covariance"))
    return cutter(verdict.POSITION, verdict.COVARIANCE), cutter(*tracked)
