"""Sites whose sensors give angles. The true angles come from SciPy's rotations, not from the tracker's."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

ROOM = {"A": (0, 0, 2.5), "B": (14, 0, 2.6), "C": (14, 10, 2.4), "D": (0, 10, 2.5)}
FACINGS = {"A": 20.0, "B": 150.0, "C": -130.0, "D": -55.0}
TILT = -15.0


def site_table(names="ABCD", size=3, **changes):
    """As `Tracker` takes it. `changes` has keys to replace, for each sensor that it names."""
    sensors = {
        name: {"position": ROOM[name][:size], "facing": FACINGS[name], "tilt": TILT * (size == 3)}
        | changes.get(name, {})
        for name in names
    }
    site = {"sensors": sensors, "bounds": {"min": [0, 0], "max": [14, 10]}}
    return site | ({"target_height": 1.0} if size == 3 else {})


def true_angles(point, sensor):
    line = np.pad(np.subtract(point[: len(sensor["position"])], sensor["position"]), (0, 1))[:3]
    turned = Rotation.from_euler("ZY", [sensor["facing"], -sensor.get("tilt", 0)], degrees=True)
    x, y, z = turned.inv().apply(line)
    return math.atan2(y, x), math.atan2(z, math.hypot(x, y))


def walk(time, seed=0):
    return 7 + 4.5 * math.cos(0.25 * time + seed), 5 + 3 * math.sin(0.31 * time + 2 * seed), 1.0


def measured(point, sensors, chance, kinds=("ranges", "azimuths"), sigma=0.04, reflections=0.0):
    """The keywords of one round."""
    values = {"ranges": {}, "azimuths": {}, "elevations": {}}
    for name, sensor in sensors.items():
        distance = math.dist(point[: len(sensor["position"])], sensor["position"])
        azimuth, elevation = chance.normal(
            true_angles(point, sensor), 0.7 if chance.random() < reflections else sigma
        )
        values["ranges"][name] = chance.normal(distance, 0.1)
        values["azimuths"][name] = math.remainder(azimuth, math.tau)
        values["elevations"][name] = float(np.clip(elevation, -1.5, 1.5))
    return {kind: values[kind] for kind in kinds}
