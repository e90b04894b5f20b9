"""From the site's frame to east, north and up, for vectors and covariances. All outputs share these."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.protocol import Json

NORTH_EAST_DOWN = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])  # from east, north, up
_DOUBTFUL = 3.0  # horizontal radii


def to_east_north_up(heading: float) -> Floats:
    """The rotation from a frame whose y axis points `heading` degrees clockwise from north."""
    cosine, sine = math.cos(math.radians(heading)), math.sin(math.radians(heading))
    return np.array([[cosine, sine, 0.0], [-sine, cosine, 0.0], [0.0, 0.0, 1.0]])


def compass_bearing(yaw: float, heading: float) -> float:
    """In degrees clockwise from north, on a site whose y axis has this `heading`."""
    return (heading + 90.0 - math.degrees(yaw)) % 360.0


class Motion(NamedTuple):
    """An estimate in three dimensions. Where the site does not measure height, its variances are zero."""

    position: Floats
    covariance: Floats
    velocity: Floats
    velocity_covariance: Floats

    def turned(self, rotation: Floats) -> "Motion":
        x, c, v, w = self
        return Motion(rotation @ x, rotation @ c @ rotation.T, rotation @ v, rotation @ w @ rotation.T)


def motion_of(estimate: Json) -> Motion:
    """Of a fix or a track. A doubtful height gets a variance that covers its mirror image."""
    covariance, size = np.zeros((3, 3)), len(estimate["position"])
    covariance[:size, :size] = estimate["covariance"]
    if has_doubtful_height(estimate) and ("velocity" in estimate or estimate["status"] != "good"):
        covariance[2, 2] = max(covariance[2, 2], (estimate["radius"] / 2) ** 2)
    sigmas = _padded(estimate.get("velocity_sigma", ()))
    return Motion(
        _padded(estimate["position"]), covariance, _padded(estimate.get("velocity", ())), np.diag(sigmas**2)
    )


def has_doubtful_height(estimate: Json) -> bool:
    return bool(estimate.get("radius", 0.0) > _DOUBTFUL * estimate.get("horizontal_radius", math.inf))


def has_measured_height(estimate: Json) -> bool:
    return bool(motion_of(estimate).covariance[2, 2] > 0) and not has_doubtful_height(estimate)


def _padded(values: Sequence[float]) -> Floats:
    return np.array([*values, 0.0, 0.0, 0.0][:3])
