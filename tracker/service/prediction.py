"""A fix's track, carried to another moment at constant velocity, or along a driven body's turn."""

import cmath
import math

import msgspec
import numpy as np

from tracker.errors import InputError
from tracker.motion.tuning import VERTICAL
from tracker.protocol import VERSION, Fields, Json
from tracker.site.frames import has_doubtful_height
from tracker.site.model import Origin

_CORRELATION = 0.7  # of the errors in position and velocity, as in a settled constant-velocity filter
_TURN_CHANGE = 1.0  # radians a second squared
_KEPT = "target", "seq", "zones", "around", "floor", "label", "data"
_SIGMAS = 2.45  # in a 95% radius


def predict(fix: Fields, time: float, status: Fields | None = None) -> Json:
    """The track of a `fix/` message at `time`, on the fix's own clock, with its doubt grown to match.

    The result has a track's keys, both at the top and under `track`. Given the tracker's `status`, that of
    a geographic site has `wgs84`. A fix without a track gives a message whose status is `none`.
    """
    if not math.isfinite(time):
        raise InputError(f"time must be a finite number, not {time}")
    if (track := fix.get("track")) is None:
        return no_position(fix, time, "lost" if "lost" in fix["flags"] else "no_track")
    age, own = time - track["time"], np.array(track["covariance"])
    moves = own.diagonal() > 0
    drift = np.diag((age * np.array(track["velocity_sigma"])) ** 2 * moves)
    ratio = math.sqrt(drift.trace() / own.trace())
    grown = drift + _CORRELATION * (ratio * own + drift / ratio) if ratio else drift
    grown += np.diag(track["agility"] * abs(age) ** 3 / 3 * np.array([1, 1, VERTICAL][: len(own)]) * moves)
    ahead = track | {
        "time": time,
        "position": (np.array(track["position"]) + age * np.array(track["velocity"])).tolist(),
        "covariance": (own + grown).tolist(),
        "velocity_sigma": np.sqrt(
            np.square(track["velocity_sigma"]) + track["agility"] * abs(age) * moves
        ).tolist(),
        "radius": math.sqrt(
            track["radius"] ** 2 + _SIGMAS**2 * (grown[:2, :2].trace() / 2 + grown[2:, 2:].trace())
        ),
        "horizontal_radius": math.sqrt(
            track["horizontal_radius"] ** 2 + _SIGMAS**2 * grown[:2, :2].trace() / 2
        ),
    }
    ahead.pop("wgs84", None)
    if "yaw" in track:
        ahead |= _turned(track, age)
    if origin := (status or {}).get("site", {}).get("origin"):
        from tracker.site.geography import to_wgs84

        ahead["wgs84"] = to_wgs84(msgspec.convert(origin, Origin), ahead["position"])
    is_good = track["horizontal_status"] == "good" and not has_doubtful_height(track)
    return _header(fix) | {
        "status": "good" if is_good else "degraded",
        "flags": [],
        "age": age,
        **ahead,
        "track": ahead,
    }


def _turned(track: Fields, age: float) -> Json:
    angle, position, velocity = track["yaw_rate"] * age, track["position"], track["velocity"]
    turned: Json = {
        "yaw": math.remainder(track["yaw"] + angle, math.tau),
        "yaw_sigma": math.hypot(track["yaw_sigma"], _TURN_CHANGE * age**2 / 2),
    }
    if track["driven"]:
        chord = complex(*velocity[:2]) * cmath.rect(age * float(np.sinc(angle / math.tau)), angle / 2)
        later = complex(*velocity[:2]) * cmath.rect(1.0, angle)
        height = [z + age * climb for z, climb in zip(position[2:], velocity[2:], strict=True)]
        turned["position"] = [position[0] + chord.real, position[1] + chord.imag, *height]
        turned["velocity"] = [later.real, later.imag, *velocity[2:]]
    return turned


def no_position(fix: Fields, time: float, reason: str) -> Json:
    return _header(fix) | {"time": time, "status": "none", "horizontal_status": "none", "flags": [reason]}


def _header(fix: Fields) -> Json:
    return {
        "v": VERSION,
        "predicted": True,
        **{key: fix[key] for key in _KEPT if key in fix},
    }
