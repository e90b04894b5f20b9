"""A fix as ROS 2 messages, in plain dictionaries, for rosbridge and for bags alike."""

import math
import re
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.bridges.satellite import bearings, good_track
from tracker.bridges.stamping import stamp_of
from tracker.protocol import Json
from tracker.site.frames import motion_of, to_east_north_up
from tracker.site.model import Origin

TF_TOPIC = "/tf"

_UNKNOWN = 1e6  # a variance, for what is not measured
_NO_FIX, _FIX, _COVARIANCE_KNOWN = -1, 0, 3


class Publication(NamedTuple):
    topic: str
    type: str
    message: Json


def plain_name(target: str) -> str:
    """Letters, digits and single underscores, not starting with a digit. Two ids never share one."""
    if re.fullmatch(r"[A-Za-z](?:_?[A-Za-z0-9])*", target):
        return target
    if re.fullmatch(r"[0-9][A-Za-z0-9]*", target):
        return f"id_{target}"
    return "_".join(["id", *re.findall("[A-Za-z0-9]+", target), f"{zlib.crc32(target.encode()):08x}"])


def publications(
    fix: Json, origin: Origin | None, frame: str = "map", prefix: str = "/tracker"
) -> Iterator[Publication]:
    """Only what is good in x and y is published. NavSatFix alone can say that there is no position."""
    name, track = plain_name(fix["target"]), good_track(fix)
    if "position" in fix and fix["horizontal_status"] == "good":
        message: Json = {"header": _header(stamp_of(fix), frame), "pose": _pose(fix, track or {})}
        yield Publication(f"{prefix}/{name}/pose", "geometry_msgs/msg/PoseWithCovarianceStamped", message)
    if track is not None:
        motion = motion_of(track)
        own = motion.turned(to_east_north_up(math.degrees(track.get("yaw", 0.0))))
        twist = {
            "linear": _xyz(own.velocity),
            "angular": _xyz(np.array([0.0, 0.0, track.get("yaw_rate", 0.0)])),
        }
        message = {
            "header": _header(stamp_of(track), frame),
            "child_frame_id": name,
            "pose": _pose(track, track),
            "twist": {"twist": twist, "covariance": _six(own.velocity_covariance, track)},
        }
        yield Publication(f"{prefix}/{name}/odometry", "nav_msgs/msg/Odometry", message)
        yield transform(stamp_of(track), frame, name, motion.position.tolist(), track.get("yaw", 0.0))
    if origin is not None:
        yield Publication(
            f"{prefix}/{name}/fix", "sensor_msgs/msg/NavSatFix", _satellite_fix(fix, track, origin, name)
        )


def transform(stamp: float, parent: str, child: str, shift: list[float], yaw: float) -> Publication:
    stamped = {
        "header": _header(stamp, parent),
        "child_frame_id": child,
        "transform": {"translation": _xyz(np.array(shift)), "rotation": _orientation(yaw)},
    }
    return Publication(TF_TOPIC, "tf2_msgs/msg/TFMessage", {"transforms": [stamped]})


def _satellite_fix(fix: Json, track: Json | None, origin: Origin, name: str) -> Json:
    found = bearings(track, origin) if track else None
    return {
        "header": _header(stamp_of(track or fix), name),
        "status": {"status": _FIX if found else _NO_FIX, "service": 0},
        **{key: getattr(found, key, 0.0) for key in ("latitude", "longitude", "altitude")},
        "position_covariance": (_filled(found.motion.covariance) if found else np.zeros(9)).ravel().tolist(),
        "position_covariance_type": _COVARIANCE_KNOWN if found else 0,
    }


def nanoseconds(stamp: float) -> int:
    return int(min(max(round(stamp * 1e6) * 1000, 0), (2**31 - 1) * 10**9))


def _header(stamp: float, frame: str) -> Json:
    return {
        "stamp": dict(zip(("sec", "nanosec"), divmod(nanoseconds(stamp), 10**9), strict=True)),
        "frame_id": frame,
    }


def _orientation(yaw: float) -> Json:
    half = yaw / 2
    return {"x": 0.0, "y": 0.0, "z": math.sin(half), "w": math.cos(half)}


def _pose(estimate: Json, track: Json) -> Json:
    motion = motion_of(estimate)
    return {
        "pose": {"position": _xyz(motion.position), "orientation": _orientation(track.get("yaw", 0.0))},
        "covariance": _six(motion.covariance, track),
    }


def _xyz(vector: Floats) -> Json:
    return dict(zip("xyz", vector.tolist(), strict=True))


def _filled(covariance: Floats) -> Floats:
    """A variance of zero would be taken for a perfect measurement."""
    return covariance + np.diag([0.0, 0.0, _UNKNOWN * (covariance[2, 2] == 0.0)])


def _six(covariance: Floats, track: Json) -> list[float]:
    """The yaw is taken to settle in about a second, so its variance serves for its rate too."""
    whole = _UNKNOWN * np.eye(6)
    whole[:3, :3] = _filled(covariance)
    whole[5, 5] = track["yaw_sigma"] ** 2 if "yaw" in track else _UNKNOWN
    return list(whole.ravel().tolist())
