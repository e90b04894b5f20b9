"""All that the step remembers, as arrays of named records with a slot for each target."""

import math
from collections.abc import Collection

import numpy as np

from tracker.arrays import Floats, grown
from tracker.compiled import Record, Records, record, whole_lines
from tracker.motion.state import HIDDEN, KNOWN, SETTING, SOLVED, TRACK
from tracker.site.geography import frame_of
from tracker.site.model import MOST_TAGS, NOMINAL_SIGMA, Site, TargetKind
from tracker.site.shape import extent, is_wide, same_frame
from tracker.site.storeys import floors_upwards, on_floor

_LOOSEST = 0.12  # of the site's size: ranges that need a larger sigma are not noisy, but wrong

HEALTH = record(
    ranges=int,
    excluded=int,  # `invalid` ones included
    invalid=int,
    residuals=int,
    heard_at=float,
    frozen_at=float,
    bias=float,
    variance=float,
    excluded_share=float,
)
SENSOR = record(
    place=3,
    sigma=float,
    offset=float,
    scale=float,
    sigma_stated=bool,
    misplacement=float,  # the variance of its place in each of x and y
    facing=complex,  # as turns
    tilt=complex,
    slot=int,  # of the target that it is, if it is a peer
    floor=int,
    ceiling=float,  # the z of its level, where the site looks like floors that it does not state, or NaN
    first_sheet=int,  # of the map of errors
    sheets=int,
    health=HEALTH,
)

# On a wide site a height is an altitude. `altitude` is the target's, or NaN. On a 2-D one it is the sensors'
# too.
EARTH = record(is_curved=bool, is_2d=bool, altitude=float, frame=(3, 4))

# What the site says about one kind of target on one floor. The step works relative to the `origin`.
FRAME = record(
    setting=SETTING,
    unknowns=int,
    loosest=float,  # the largest variance that the fixes may learn, in nominal ones
    origin=3,
    least=3,  # the bounds, in the site's frame
    most=3,
    height=float,  # of the target above its floor, or NaN
    has_peers=bool,  # the site has
    earth=EARTH,
)

# A track as it was last published, to be carried on at constant velocity.
COURSE = record(is_known=bool, time=float, radius=float, position=3, velocity=3)

# One sensor whose values are watched for repeats, and where the target was when they began.
WATCH = record(sensor=int, epoch=int, value=float, repeats=int, place=3, is_idle=bool, is_frozen=bool)
WATCHES = 16

# The same for values that are noisy: their usual one, and where the target was when they began.
RUT = record(sensor=int, value=float, count=int, strays=int, place=3)

# The last sound fix, and the last one before a jump.
TWINS = record(
    here=complex,
    there=complex,
    is_familiar=bool,  # that jump went back
    returns=float,  # jumps back that followed a jump back, lately
    are_seen=bool,
    stride=float,  # from each fix to the nearer of the two, as a mean,
    variance=float,  # and that of the residuals
    fixes=int,
)

# What a body last saw of a tag's own track.
MARK = record(
    time=float,
    place=complex,
    velocity=complex,
    radius=float,
    is_good=bool,
    lead=complex,  # of its own track over its body's, as a mean
    led_at=float,
    arm=complex,
    out_of_place=float,
    is_loose=bool,
)

# The ways in which a gyro may be read: as it is, reversed, in degrees, or both.
GYRO_FACTORS = 1.0, -1.0, math.radians(1.0), -math.radians(1.0)
_EACH_READING = len(GYRO_FACTORS)
_POINT_OF_EACH = np.dtype((complex, _EACH_READING))

# Where a tag was when its present chord began: by its own track, by the filter's yaw, and by each reading.
CHORD = record(
    is_begun=bool,
    is_aimed=bool,  # the filter has had a yaw all along it
    tag=int,
    seen_at=float,
    place=complex,
    radius=float,
    own_place=complex,
    own_origin=complex,
    places=_POINT_OF_EACH,
)
YAW_CHECK = record(
    reading=int,  # of the gyro, that is believed,
    costs=_EACH_READING,  # and −2 ln of each one's odds
    time=float,  # the newest odometry, as it was sent
    lasts=float,
    has_speed=bool,
    speed=complex,
    yaw_rate=float,
    places=_POINT_OF_EACH,  # its path by each reading,
    yaws=_EACH_READING,
    own_place=complex,  # and by the filter's yaw
    chord=CHORD,
    has_last_chord=bool,
    last_chords=_POINT_OF_EACH,  # the rotation from each path to the site that it showed
    has_bearing=bool,  # a heading that the rig showed, or that was sent
    bearing=complex,
    bearing_time=float,
    bearing_yaws=_EACH_READING,
    wheel_dissent=float,  # radians
    conflict=float,  # the same between the rig and the wheels
    is_misshapen=bool,  # no yaw fits the tags' own tracks
    was_shown=bool,  # it has had means to show a yaw,
    shown_at=float,  # and last at this time
    rig_time=float,
    rig_gap=complex,  # the mean of the rig's heading over the filter's, less one
    rig_dissent=float,
    yaw_time=float,
    yaw_gap=complex,  # the same for a yaw that is sent
    ignores_yaw=bool,
)
RIG = record(
    check=YAW_CHECK,
    marks=np.dtype((MARK, MOST_TAGS)),
    reach=float,  # as a mean over many rounds
    shift=complex,  # from the filter's place to the one that is published
    excess=6,  # what its last round left for an outage: the covariance beyond the filter's,
    radius=float,  # the radii
    horizontal_radius=float,
    good=bool,  # and the status
)

# The kinds of slab: the share of signals that pass one, and the metres by which those then read long.
LEAKS = 0.04, 0.15, 0.5, 1.0
DELAYS = 0.0, 0.3, 1.0, 3.0
SLABS = record(leaks=len(LEAKS), delays=len(DELAYS), evidence=float)  # each kind's weight, less an even one

# All but its lowest and its highest z are scratch, for the round in hand.
FLOOR = record(
    low=float,
    high=float,
    heard=int,  # of its sensors,
    in_reach=int,  # and how many could have
    leaks=len(LEAKS),  # each kind's chance, if the target is on it
    delays=len(DELAYS),
    misfit=float,
    z=float,
    news=float,
)
STOREY = record(
    likeliest=int,  # floors count from one, and zero is none
    is_sure=bool,
    is_unknown=bool,  # it has gone unheard for long enough to be on any
    rise=float,  # to the furthest floor that is not ruled out
    weighed_at=float,
    heard_at=float,
    last_gap=float,
    period=float,  # of its rounds
    counted_at=float,
    unheard=float,  # the seconds since then in which it may have been in a lift
    delay=float,  # of the slabs about it,
    delay_variance=float,
    height_error=float,  # the z of its ranges less the one that is measured,
    height_evidence=float,  # over this many seconds
    doubts_height=bool,
    is_thin=bool,  # too few of its floor's sensors heard its last round
    course=COURSE,
)

# A peer that a target has ranged to, by its slot plus one, and the target's round in which it last did.
NEIGHBOUR = record(slot=int, round=int)
PEER = record(
    rank=int,  # its hops from the fixed sensors, or zero
    has_been_anchored=bool,
    anchored_at=float,  # when the fixed sensors last heard the peers that it rests on. Like `now`, an arrival
    rounds=int,
    idle=int,  # of those, in a row, that gave its track nothing
    neighbours=np.dtype((NEIGHBOUR, 16)),
    course=COURSE,  # and the rest of its last track
    now=float,
    period=float,
    is_good=bool,
    covariance=6,
    speed_variance=float,
    agility=float,
)

TARGET = whole_lines(
    track=TRACK,
    kind=int,  # counts through the frames
    has_path=bool,  # it has had a fix since its track was forgotten or changed floors
    previous=3,  # the last fix
    has_previous=bool,
    misfit=float,  # of the ranges as a fix sees them, in stated variances,
    misfit_evidence=float,  # over this many ranges,
    fix_variance=float,  # and so what a fix should expect; zero at first
    watches=np.dtype((WATCH, WATCHES)),
    ruts=np.dtype((RUT, WATCHES)),
    twins=TWINS,
    expected=COURSE,  # its track, if that was good, after its last round of differences
    storey=STOREY,
    rig=RIG,
    peer=PEER,
)


class State:
    """`frames` has a row for each kind of target. Its columns are for no floor, and then for each floor."""

    def __init__(self, site: Site) -> None:
        self.targets: Records = np.zeros(0, TARGET)
        self.floor_chances: Floats = np.zeros((0, 0))
        self.floors: Records = np.zeros(0, FLOOR)
        self.slabs: Records = np.zeros(1, SLABS)
        self._site = site
        self._anchor = site.positions[0]
        self._free: list[int] = []
        self.given_back: list[int] = []  # slots whose rounds may still be waiting
        self.change_site(site, ())

    def change_site(self, site: Site, changed: Collection[int]) -> None:
        """What was learnt of the `changed` sensors is forgotten. Each slot must then be set or reset."""
        if not same_frame(self._site, site):
            self._anchor = site.positions[0]
        self._site = site
        self._common = _common_frame(site, self._anchor)
        self._kinds: dict[TargetKind, int] = {}
        self.frames: Records = np.zeros((0, len(site.floors) + 1), FRAME)
        spans = [tuple(site.floors[name].z) for name in floors_upwards(site)]
        if spans != self.floors[["low", "high"]].tolist():
            self.floors = np.zeros(len(spans), FLOOR)
            self.floors[["low", "high"]] = spans
            self.floor_chances = np.zeros((len(self.targets), len(spans)))
            self.slabs = np.zeros(1, SLABS)
        looks = self.targets["track"]["looks"]
        looks["is_void"] |= np.isin(looks["sensor"], list(changed))
        for each in (self.targets["track"]["slots"], self.targets["watches"], self.targets["ruts"]):
            each["sensor"][np.isin(each["sensor"], list(changed))] = -1

    @property
    def origin(self) -> Floats:
        """Its x and y are those of every frame."""
        return np.array(self._common["origin"][0])

    def forget_sheets(self) -> None:
        """The sheets of the map of errors have other numbers now, so the looks that name one are void."""
        looks = self.targets["track"]["looks"]
        looks["is_void"] |= looks["sheet"] > 0

    def take(self, kind: TargetKind) -> int:
        """A slot for a target of which nothing is known."""
        if not self._free:
            size = len(self.targets)
            self.targets = grown(self.targets, size + size // 4 + 1)
            self.floor_chances = grown(self.floor_chances, len(self.targets))
            self._free += range(len(self.targets) - 1, size - 1, -1)
        slot = self._free.pop()
        self.reset(slot, kind)
        return slot

    def release(self) -> None:
        """No round is waiting, so the slots that were given back can be used again."""
        self._free += self.given_back
        self.given_back.clear()

    def reset(self, slot: int, kind: TargetKind) -> None:
        self.bytes_of(slot)[:] = 0
        self.set(slot, kind)

    def set(self, slot: int, kind: TargetKind) -> None:
        if kind not in self._kinds:
            self._kinds[kind] = len(self.frames)
            self.frames = grown(self.frames, len(self._kinds))
            for number, floor in enumerate([None, *floors_upwards(self._site)]):
                self.frames[-1, number] = self._common[0]
                _fit_frame(self.frames[-1, number], self._site, kind, floor)
        self.targets["kind"][slot] = self._kinds[kind]

    def bytes_of(self, slot: int) -> Records:
        """NumPy copies nested records field by field, a hundred times slower than their bytes."""
        return self.targets[slot : slot + 1].view(np.uint8)

    def frame(self, slot: int) -> Record:
        target = self.targets[slot]
        return self.frames[target["kind"], target["storey"]["likeliest"]]

    def unknowns(self, slot: int) -> int:
        return int(self.frames["unknowns"][self.targets["kind"][slot], 0])

    def noise(self, slot: int) -> float:
        """A clear range's error, less the bias that the track has learnt, where the site states no sigma."""
        variance = min(self.targets[slot]["track"]["total"]["value"], self._common["loosest"][0])
        return NOMINAL_SIGMA * math.sqrt(max(variance, 1.0))

    def learnt_sigmas(self, slots: list[int]) -> list[float]:
        variances = self.targets["fix_variance"][slots].tolist()
        return [NOMINAL_SIGMA * math.sqrt(variance or 1.0) for variance in variances]


def _common_frame(site: Site, anchor: tuple[float, ...]) -> Records:
    """One record, with what is the same for every target."""
    frames = np.zeros(1, FRAME)
    frame = frames[0]
    frame["origin"][: site.size] = anchor
    frame["least"][:] = -math.inf
    frame["most"][:] = math.inf
    frame["loosest"] = max(_LOOSEST * extent(site) / NOMINAL_SIGMA, 1.0) ** 2
    frame["setting"]["sigma_stated"] = all(sensor.sigma or site.sigma for sensor in site.sensors.values())
    frame["has_peers"] = site.has_peers
    if site.origin is not None and is_wide(site):
        frame["earth"] = True, site.size == 2, site.origin.altitude, frame_of(site.origin)
    return frames


def _fit_frame(frame: Record, site: Site, kind: TargetKind, floor: str | None) -> None:
    site = site.at_height(kind.height)
    site = site if floor is None else on_floor(site, floor)
    z = site.target_height
    frame["height"] = math.nan if kind.height is None else kind.height
    frame["unknowns"] = site.unknowns
    if z is not None:
        frame["origin"][2] = z
    if site.corners is not None:
        frame["least"][: site.unknowns], frame["most"][: site.unknowns] = site.corners
    setting = frame["setting"]
    setting["height"] = HIDDEN if site.size == 2 else SOLVED if z is None else KNOWN
    setting["still"] = kind.still
    setting["origin_z"] = frame["origin"][2]
    setting["low"] = frame["least"] - frame["origin"]
    setting["high"] = frame["most"] - frame["origin"]
    if site.size == 2:  # a tag above the sensors is no different from one below
        setting["high"][2] = 0.0
    elif frame["earth"]["is_curved"]:
        frame["earth"]["altitude"] = math.nan if z is None else z
