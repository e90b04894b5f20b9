"""The scenarios' sensor model, for a simulation of your own."""

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from simulators.noise import Pose, Sensing, odometry_reading, on_body
from simulators.scenario import Fault, Odometry, read_scenario
from tracker.errors import InputError
from tracker.files.site_file import converted, site_text


class Rig:
    """You give true poses, and get back what the sensors would report.

    `scenario` is a built-in one's name, a scenario file or a site file. Its targets' paths are not used.
    """

    def __init__(self, scenario: str | os.PathLike[str], seed: int = 0) -> None:
        self._scenario, self._chance = read_scenario(os.fspath(scenario)), np.random.default_rng(seed)
        self._offsets = Sensing(self._scenario, 0, self._chance).offsets
        self._sensing: dict[str, Sensing] = {}
        self._poses: dict[str, tuple[float, Pose]] = {}
        self._faults: dict[str, Fault] = {}

    @property
    def site_text(self) -> str:
        """The site file that a tracker needs for it."""
        return site_text(self._scenario.site, [])

    def ranges(
        self, target: str, position: Sequence[float], time: float, yaw: float = 0.0
    ) -> dict[str, dict[str, float]]:
        """One round for each of the target's tags that is heard. One that is no body is its own tag."""
        site, tags = self._scenario.site, self._scenario.tags_of(target)
        if np.shape(position) != (site.size,) or not np.isfinite([*position, time, yaw]).all():
            raise InputError(
                f"the position needs {site.size} finite coordinates, and the time and yaw must be finite"
            )
        if (sensing := self._sensing.get(target)) is None:
            sensing = self._sensing[target] = Sensing(self._scenario, len(tags), self._chance)
        sensing.offsets, sensing.faults = self._offsets, [*self._scenario.faults, *self._faults.values()]
        points = np.array([on_body(np.array(position, float), np.array(yaw), arm) for arm in tags.values()])
        rounds = sensing.measure(
            np.linalg.norm(points[:, None] - site.positions, axis=2), time, points
        ).tolist()
        heard = (
            {k: v for k, v in zip(site.sensors, row, strict=True) if not math.isnan(v)} for row in rounds
        )
        return {tag: ranges for tag, ranges in zip(tags, heard, strict=True) if ranges}

    def odometry(self, target: str, position: Sequence[float], time: float, yaw: float) -> dict[str, Any]:
        """`speed` and `yaw_rate` since the last call for this target. The first gives neither."""
        pose = complex(position[0], position[1]), yaw
        (then, before), self._poses[target] = self._poses.get(target, (time, pose)), (time, pose)
        if not time > then:
            return {}
        reading = odometry_reading(
            self._scenario.odometry or Odometry(), before, pose, time - then, self._chance
        )
        return dict(zip(("speed", "yaw_rate"), reading, strict=True))

    def set_fault(self, sensor: str, kind: str | None, excess: float = 2.0) -> None:
        """The sensor is now "blocked" by `excess` metres, "dead" or "frozen", or with None sound again."""
        if sensor not in self._scenario.site.sensors:
            raise InputError(f"the site has no sensor {sensor!r}")
        if kind is None:
            self._faults.pop(sensor, None)
        else:
            self._faults[sensor] = converted(
                {"kind": kind, "sensor": sensor, "excess": float(excess)}, Fault, ""
            )
