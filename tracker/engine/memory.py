"""The records that the compiled steps keep for a target, and those that describe the site to them."""

import dataclasses
import math

import numpy as np

from tracker.compiled import Records
from tracker.engine.fix_step import SENSOR
from tracker.engine.fly_by import FlyBy
from tracker.engine.packing import PACKED_ID
from tracker.engine.workspace import MOST_READINGS
from tracker.motion.state import (
    HIDDEN,
    KNOWN,
    SETTING,
    SOLVED,
)
from tracker.protocol import Json, encode
from tracker.site.model import NOMINAL_SIGMA, Site, TargetKind
from tracker.site.shape import extent

_LOOSEST = 0.12  # of the site's size: ranges that need a larger sigma are not noisy, but wrong


@dataclasses.dataclass(slots=True, eq=False)
class Memory:
    """What the compiled step knows of one target. The leading hypothesis comes first."""

    topic: bytes  # of its fixes
    packed_name: bytes
    setting: Records
    target: Records
    hypotheses: Records
    mode: tuple[bool, bool] = (False, False)  # whether its epochs hold arrival times, and a height
    fly_by: FlyBy | None = None
    expected: Json | None = None  # the last track, kept where the epochs hold differences

    @property
    def unknowns(self) -> int:
        return int(self.setting["unknowns"][0])

    @property
    def noise(self) -> float:
        """A clear range's error, less the bias that the track has learnt, where the site states no sigma."""
        leader = self.hypotheses[0]
        variance = min(leader["white"]["value"] + leader["slow"]["value"], self.setting["loosest"][0])
        return NOMINAL_SIGMA * math.sqrt(max(variance, 1.0))

    @property
    def learnt_sigma(self) -> float:
        return NOMINAL_SIGMA * math.sqrt(self.target["fix_variance"][0] or 1.0)


def copied(records: Records) -> Records:
    """As bytes: NumPy copies nested records field by field, a hundred times slower."""
    return np.frombuffer(bytearray(records.tobytes()), records.dtype)


def sensor_records(site: Site) -> Records:
    rows = np.zeros(len(site.sensors) + MOST_READINGS, SENSOR)
    for number, (sensor, sigma) in enumerate(zip(site.sensors.values(), site.sigmas, strict=True)):
        is_stated = bool(sensor.sigma or site.sigma)
        rows[number] = *(*sensor.position, 0.0)[:3], sigma, sensor.offset, sensor.scale, is_stated, number
    return rows


def id_records(site: Site) -> Records:
    rows = np.zeros(len(site.sensors), PACKED_ID)
    for row, packed in zip(rows, map(encode, site.sensors), strict=True):
        row["length"], row["bytes"][: len(packed)] = len(packed), list(packed)
    return rows


def setting_record(site: Site, anchor: tuple[float, ...], kind: TargetKind, floats: bool) -> Records:
    site = site.at_height(kind.height)
    origin, low, high = np.zeros(3), np.full(3, -math.inf), np.full(3, math.inf)
    origin[: site.size] = anchor
    if kind.height is not None:
        origin[2] = kind.height
    if site.corners is not None:
        low[: site.unknowns], high[: site.unknowns] = site.corners
    height = HIDDEN if site.size == 2 else SOLVED if kind.height is None else KNOWN
    stated = all(sensor.sigma or site.sigma for sensor in site.sensors.values())
    loosest = max(_LOOSEST * extent(site) / NOMINAL_SIGMA, 1.0) ** 2
    fields = (
        site.unknowns,
        height,
        kind.still,
        stated,
        floats,
        loosest,
        origin,
        low - origin,
        high - origin,
        low,
        high,
    )
    return np.array([fields], SETTING)
