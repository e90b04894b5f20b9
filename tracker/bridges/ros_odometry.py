"""A robot's own odometry: its speeds go to the tracker, and its pose gives the transform from map to odom.

By REP 105 the robot owns odom to base_link, and a localiser publishes only the correction above it.
"""

import cmath
import collections
import itertools
import math
import time
from typing import NamedTuple

from tracker.bridges.ros_messages import Publication, transform
from tracker.bridges.satellite import good_track
from tracker.bridges.stamping import stamp_of
from tracker.logs import log
from tracker.protocol import Json
from tracker.service.clients import Publisher
from tracker.service.target_clock import TargetClock
from tracker.site.frames import has_measured_height

_KEPT = 2.0  # seconds of poses, and for which a correction outlives its track
_LEAD = 0.2  # seconds by which it is dated ahead, as AMCL does, so that tf2 can answer for the present
_MOST_POSES = 4000


class _Pose(NamedTuple):
    stamp: float
    place: complex
    z: float | None
    yaw: float


class RosOdometry:
    KIND = "nav_msgs/msg/Odometry"

    def __init__(self, topic: str, target: str, publisher: Publisher) -> None:
        self.topic = "/" + topic.lstrip("/")
        self._target = target
        self._publisher = publisher

    def hear(self, message: Json) -> None:
        """Raises KeyError or TypeError if it is of another kind."""
        twist = message["twist"]["twist"]
        self._publisher.send(
            self._target,
            speed=twist["linear"]["x"],
            sideways_speed=twist["linear"].get("y"),
            yaw_rate=twist["angular"]["z"],
            time=_seconds(message) or None,
        )


class OdomCorrection:
    """It is stamped on the robot's clock, beside the robot's own transforms, and stops with a good track."""

    def __init__(self, frame: str, is_simulated: bool) -> None:
        self._frame = frame
        self._is_simulated = is_simulated
        self._clock = TargetClock()
        self._driven: collections.deque[_Pose] = collections.deque(maxlen=_MOST_POSES)
        self._tracked: collections.deque[_Pose] = collections.deque(maxlen=_MOST_POSES)

    def note(self, fix: Json) -> None:
        if (track := good_track(fix)) is None or "yaw" not in track:
            self._tracked.clear()
            if track is not None:
                log.warning("the robot has no yaw, so map to odom is not published: drive it a metre")
            return
        z = track["position"][2] if has_measured_height(track) else None
        self._tracked.append(_Pose(stamp_of(track), complex(*track["position"][:2]), z, track["yaw"]))

    def after(self, odometry: Json) -> Publication | None:
        """Raises KeyError or TypeError if the message is of another kind."""
        newest = _pose_of(odometry)
        offset = self._offset(newest.stamp)
        if self._driven and newest.stamp <= self._driven[-1].stamp:
            if newest.stamp > self._driven[-1].stamp - _KEPT:
                return None
            self._driven.clear()  # its clock has gone back
            self._tracked.clear()
        self._driven.append(newest)
        while self._driven[0].stamp < newest.stamp - _KEPT:
            self._driven.popleft()
        while len(self._tracked) > 1 and self._tracked[1].stamp <= newest.stamp + offset:
            self._tracked.popleft()
        if not self._tracked or (then := self._driven_at(self._tracked[0].stamp - offset)) is None:
            return None
        tracked = self._tracked[0]
        yaw = tracked.yaw - then.yaw
        shift = tracked.place - then.place * cmath.rect(1.0, yaw)
        z = 0.0 if tracked.z is None else tracked.z - (then.z or 0.0)
        child = odometry["header"]["frame_id"].lstrip("/") or "odom"
        return transform(newest.stamp + _LEAD, self._frame, child, [shift.real, shift.imag, z], yaw)

    def _offset(self, stamp: float) -> float:
        """From the robot's clock to that of the tracks' stamps."""
        if self._is_simulated:
            return 0.0
        now = time.time()
        self._clock.note(stamp, now, 0.0)
        return now - self._clock.time_at(now)

    def _driven_at(self, stamp: float) -> _Pose | None:
        for later, earlier in itertools.pairwise(reversed(self._driven)):
            if earlier.stamp <= stamp <= later.stamp:
                share = (stamp - earlier.stamp) / (later.stamp - earlier.stamp)
                place = earlier.place + share * (later.place - earlier.place)
                turn = math.remainder(later.yaw - earlier.yaw, math.tau)
                return _Pose(stamp, place, later.z, earlier.yaw + share * turn)
        return None


def _seconds(message: Json) -> float:
    stamp = message["header"]["stamp"]
    return float(stamp["sec"] + stamp["nanosec"] / 1e9)


def _pose_of(odometry: Json) -> _Pose:
    pose = odometry["pose"]["pose"]
    x, y, z, w = (pose["orientation"][key] for key in "xyzw")
    yaw = math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    position = pose["position"]
    return _Pose(_seconds(odometry), complex(position["x"], position["y"]), position["z"], yaw)
