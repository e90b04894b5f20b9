"""From fix records to `fix/` messages, which are plain dicts until the edge encodes them."""

import math
import operator
from collections.abc import Callable

from tracker.engine.batch import Solved
from tracker.engine.records import column
from tracker.engine.rounds.epoch import Epoch
from tracker.engine.targets import Target
from tracker.flags import AMBIGUOUS, LOST, NO_POSITION, STARTS, describe
from tracker.messages import FixMessage
from tracker.protocol import VERSION
from tracker.quality import assessment as verdict

_TIME, _EXCLUDED, _TRACK_TIME, _TRACK_GOOD = map(column, ("time", "excluded", "track_time", "track_good"))
_RADIUS, _HORIZONTAL_RADIUS = column("track_radius"), column("track_horizontal_radius")
_AGILITY, _YAW, _IS_DRIVEN = map(column, ("track_agility", "track_yaw", "track_is_driven"))

_WITH_POSITION = (
    "position",
    "covariance",
    "radius",
    "horizontal_radius",
    "start",
    "iterations",
    "certified",
    "residuals",
    "rms",
)

# An epoch's target and its count, the epoch, and the sensors that gave no reading.
Heading = tuple[Target, int, Epoch, tuple[str, ...]]


class Messages:
    def __init__(self, size: int) -> None:
        def lists(*firsts: int) -> Callable[[list[float]], tuple[list[float], ...]]:
            """Cuts vectors out of a record. The last is a covariance, and gives each of its rows."""
            rows = (firsts[-1] + 3 * row for row in range(1, size))
            return operator.itemgetter(*(slice(first, first + size) for first in (*firsts, *rows)))

        self._size, self._own = size, lists(verdict.POSITION, verdict.COVARIANCE)
        self._tracked = lists(
            *(column(f"track_{name}") for name in ("position", "velocity", "velocity_sigma", "covariance"))
        )

    def of(self, headings: list[Heading], solved: Solved) -> list[FixMessage]:
        records = solved.fixes.view(float).reshape(len(headings), -1).tolist()
        residuals, fixes, end = solved.residuals.tolist(), [], 0
        for (target, seq, epoch, unread), record in zip(headings, records, strict=True):
            code, sensors, first = int(record[verdict.FLAG_CODE]), epoch.values, end
            status, flags, horizontal_status = describe(code)
            position, *covariance = self._own(record)
            end += len(sensors)
            fix: FixMessage = {
                "v": VERSION,
                "target": target.name,
                "seq": seq,
                "time": record[_TIME],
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
                "residuals": dict(zip(sensors, residuals[first:end])),  # noqa: B905
            }
            fix["rms"], fix["excluded"] = record[verdict.RMS], []
            if epoch.number is not None:
                fix["epoch"] = epoch.number
            if record[_EXCLUDED] or unread:
                _list_excluded(fix, dict(zip(sensors, solved.used[first:end].tolist(), strict=True)), unread)
            if code & AMBIGUOUS:
                fix["alternative"] = record[verdict.ALTERNATIVE :][: self._size]
            elif code & NO_POSITION:
                for key in _WITH_POSITION:
                    del fix[key]  # type: ignore[misc]
            if not math.isnan(record[_TRACK_TIME]):
                position, velocity, velocity_sigma, *covariance = self._tracked(record)
                fix["track"] = {
                    "time": record[_TRACK_TIME],
                    "position": position,
                    "velocity": velocity,
                    "covariance": covariance,
                    "radius": record[_RADIUS],
                    "horizontal_radius": record[_HORIZONTAL_RADIUS],
                    "horizontal_status": "good" if record[_TRACK_GOOD] else "degraded",
                    "velocity_sigma": velocity_sigma,
                    "agility": record[_AGILITY],
                }
                if not math.isnan(record[_YAW]):
                    track = fix["track"]
                    track["yaw"], track["yaw_sigma"], track["yaw_rate"] = record[_YAW:_IS_DRIVEN]
                    track["driven"] = record[_IS_DRIVEN] > 0.0
            fixes.append(fix)
        return fixes


def _list_excluded(fix: FixMessage, used: dict[str, bool], unread: tuple[str, ...]) -> None:
    fix["excluded"] = [sensor for sensor in used if not used[sensor]]
    fix["excluded"] += [sensor for sensor in unread if sensor not in used]
    # A range that is no number has no residual.
    fix["residuals"] = {sensor: each for sensor, each in fix["residuals"].items() if not math.isnan(each)}


def lost_message(target: str, seq: int, time: float) -> FixMessage:
    status, flags, horizontal_status = describe(LOST)
    return {
        "v": VERSION,
        "target": target,
        "seq": seq,
        "time": time,
        "status": status,
        "flags": [*flags],
        "horizontal_status": horizontal_status,
    }
