"""The types of the messages that the tracker publishes. docs/protocol.md says what each key means."""

from typing import Literal, NotRequired, TypedDict

Status = Literal["good", "degraded", "none"]
Start = Literal["warm", "ls", "init"]
Flag = Literal[
    "too_few_ranges",
    "lost",
    "high_residual",
    "ambiguous",
    "weak_geometry",
    "no_redundancy",
    "out_of_bounds",
    "not_converged",
    "outlier_excluded",
    "outside_region",
    "off_track",
    "unsure_clocks",
]
Data = dict[str, str | float | bool]


class Wgs84(TypedDict):
    latitude: float
    longitude: float
    altitude: NotRequired[float]


class Track(TypedDict):
    time: float
    position: list[float]
    velocity: list[float]
    covariance: list[list[float]]
    radius: float
    horizontal_radius: float
    horizontal_status: Status
    velocity_sigma: list[float]
    agility: float
    yaw: NotRequired[float]
    yaw_sigma: NotRequired[float]
    yaw_rate: NotRequired[float]
    driven: NotRequired[bool]
    floor: NotRequired[str]
    wgs84: NotRequired[Wgs84]


class FixMessage(TypedDict):
    v: int
    target: str
    seq: int
    time: float
    status: Status
    horizontal_status: Status
    flags: list[Flag]
    epoch: NotRequired[int]
    position: NotRequired[list[float]]
    covariance: NotRequired[list[list[float]]]
    radius: NotRequired[float]
    horizontal_radius: NotRequired[float]
    start: NotRequired[Start]
    iterations: NotRequired[int]
    certified: NotRequired[bool]
    residuals: NotRequired[dict[str, float]]
    rms: NotRequired[float]
    excluded: NotRequired[list[str]]
    alternative: NotRequired[list[float]]
    wgs84: NotRequired[Wgs84]
    zones: NotRequired[list[str]]
    around: NotRequired[dict[str, list[str]]]
    floor: NotRequired[str]
    azimuth_residuals: NotRequired[dict[str, float]]
    elevation_residuals: NotRequired[dict[str, float]]
    excluded_angles: NotRequired[list[str]]
    peers: NotRequired[list[str]]
    ranges: NotRequired[dict[str, float]]
    at_stop: NotRequired[bool]
    label: NotRequired[str]
    data: NotRequired[Data]
    track: NotRequired[Track]


class ZoneEvent(TypedDict):
    v: int
    target: str
    zone: str
    time: float
    event: Literal["enter", "leave"]
    around: NotRequired[str]
