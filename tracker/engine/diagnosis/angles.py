"""Why angles do not fit: their unit, their sign, or the way in which a sensor faces.

A mistake that all sensors share is tried as a way to mend a sample of epochs. One sensor's own is found from
the places that those epochs give without its angles. All is forgotten at a reload.
"""

import collections
import functools
import math
from collections.abc import Callable

import numpy as np

from tracker.engine.counters import Counters
from tracker.engine.diagnosis.misfits import Finding
from tracker.engine.diagnosis.retrials import Retrials
from tracker.engine.sensors.table import Sensors
from tracker.engine.step.driver import Step
from tracker.engine.witness import Angles, Witnessed
from tracker.motion.models.kinds import AZIMUTH, ELEVATION
from tracker.quality.mounting import Mounting, Rough, Sightings, roughly_mounted
from tracker.site.model import Site

_TAKEN = 12  # epochs from each review, so that the targets have moved while a sample fills
_SAMPLE = 48
_FEWEST = 16  # to judge by
_KEPT = 192  # sightings of each sensor
_AMISS = math.radians(8.0)  # the least error that is worth a word
_HOPELESS = math.radians(30.0)  # an error that is worth one without any explanation,
_PATIENCE = 5  # after this many samples
_REST = 0.6  # of the error, at most, is left without the sensor that causes it
_MENDED = 0.4  # of the error, at most, is left by an explanation
_DEGREES = "the angles look like degrees, and must be in radians"
_AZIMUTH_SIGN = "the wrong sign: they must be anticlockwise, seen from above"
_ELEVATION_SIGN = "the wrong sign: they must be positive upwards"
_CALIBRATE = "run tracker calibrate"
_UNEXPLAINED = (
    f"the angles disagree, as if several sensors had a wrong `facing`: {_CALIBRATE} with a known path"
)

# Each takes an angle's kind, its value and its sensor's facing, and gives the value that would fit.
Mend = Callable[[int, float, float], float]


def _turned(true_facing: Callable[[float], float]) -> Mend:
    return lambda kind, value, facing: value + (true_facing(facing) - facing) * (kind == AZIMUTH)


def _negated(*kinds: int) -> Mend:
    return lambda kind, value, _: -value if kind in kinds else value


_SHARED: dict[str, Mend] = {
    f"the azimuths seem to have {_AZIMUTH_SIGN}": _negated(AZIMUTH),
    f"the elevations seem to have {_ELEVATION_SIGN}": _negated(ELEVATION),
    "both angles seem to have the wrong sign, as if the sensors were upside down": _negated(
        AZIMUTH, ELEVATION
    ),
    "each `facing` looks like a compass bearing, and must be anticlockwise from x": _turned(
        lambda facing: math.pi / 2 - facing
    ),
    "each `facing` looks clockwise, and must be anticlockwise from x": _turned(lambda facing: -facing),
    "each `facing` looks like radians, and must be in degrees": _turned(math.degrees),
}


class AngleTrouble:
    def __init__(self, site: Site, sensors: Sensors, step: Step, counters: Counters) -> None:
        self._site = site
        self._counters = counters
        self._retrials = Retrials(site, sensors, step)
        self._counted = counters.angles, counters.rejected["bad_angle"]
        self._sample: list[Witnessed] = []
        self._sightings = collections.defaultdict[str, collections.deque[list[float]]](
            functools.partial(collections.deque, maxlen=_KEPT)
        )
        self._own: dict[str, tuple[float, Finding]] = {}  # each with the share of the error that it leaves
        self._suspects: tuple[str, ...] = ()  # of the last sample
        self._unexplained = 0
        self.are_degrees = False
        self._misfits: list[Finding] = []

    @property
    def findings(self) -> list[Finding]:
        return [Finding("angle_units", _DEGREES)] if self.are_degrees else self._misfits

    def review(self, seen: list[Witnessed], final: bool) -> None:
        counted = self._counters.angles, self._counters.rejected["bad_angle"]
        taken, refused = np.subtract(counted, self._counted).tolist()
        if refused >= _FEWEST or taken >= _FEWEST * _FEWEST:
            self._counted = counted
            self.are_degrees = refused >= _FEWEST and (self.are_degrees or 4 * refused > taken)
        aimed = [each for each in seen if each.angles and not (each.epoch.places or self.are_degrees)]
        self._sample += aimed if final else aimed[:: math.ceil(len(aimed) / _TAKEN) or 1]
        if len(self._sample) >= (_FEWEST if final else _SAMPLE):
            sample = self._sample
            self._sample = []
            self._misfits = self._causes(sample)

    def _causes(self, sample: list[Witnessed]) -> list[Finding]:
        self._note_sightings(sample)
        error = self._usual_error(sample, _negated())
        if error > _AMISS / 2:
            left = {text: self._usual_error(sample, mend) for text, mend in _SHARED.items()}
            best = min(left, key=left.__getitem__)
            if left[best] < _MENDED * error and len({name for each in sample for _, name in each.angles}) > 1:
                return [Finding("angles", best)]
        self._review_each_sensor()
        own = [finding for _, finding in sorted(self._own.values())]
        if 2 * sum(len(each.ranges) > self._site.unknowns for each in sample) > len(sample):
            return own
        # Where places rest on angles, one wrong sensor makes the others seem wrong too.
        rests = [(self._error_without(each.sensors[0], sample), each) for each in own]
        rest, culprit = min(rests, default=(math.inf, None))
        suspects = self._suspects
        self._suspects = culprit.sensors if culprit and rest < _REST * error else ()
        self._unexplained = self._unexplained + 1 if _HOPELESS < error < math.pi else 0
        if culprit is not None and culprit.sensors == suspects == self._suspects:
            return [culprit]
        standing = [each for each in self._misfits if each.sensors and each.sensors[0] in self._own]
        return standing or [Finding("angles", _UNEXPLAINED)] * (self._unexplained >= _PATIENCE)

    def _error_without(self, name: str, sample: list[Witnessed]) -> float:
        return self._retrials.usual_error((each, _without(each.angles, name)) for each in sample)

    def _usual_error(self, sample: list[Witnessed], mend: Mend) -> float:
        sensors = self._site.sensors

        def mended(angles: Angles) -> Angles:
            return {
                (kind, name): mend(kind, value, math.radians(sensors[name].facing or 0.0))
                for (kind, name), value in angles.items()
            }

        return self._retrials.usual_error((each, mended(each.angles)) for each in sample)

    def _note_sightings(self, sample: list[Witnessed]) -> None:
        """From the places that the distances give alone, or else with the other sensors' angles."""
        alone = self._retrials.places_by_distances(sample)
        pairs = [(at, name) for at, each in enumerate(sample) for name in {name for _, name in each.angles}]
        places = alone[[at for at, _ in pairs]]
        lacking = np.flatnonzero(np.isnan(places[:, 0]))
        unplaced = map(pairs.__getitem__, lacking)
        others = ((sample[at], _without(sample[at].angles, name)) for at, name in unplaced)
        places[lacking] = self._retrials.places(others)
        for (at, name), (*place, radius) in zip(pairs, places.tolist(), strict=True):
            line = np.subtract(place, self._site.sensors[name].position)
            if np.linalg.norm(line) > 2.0 * radius:
                angles = (sample[at].angles.get((kind, name), math.nan) for kind in (AZIMUTH, ELEVATION))
                self._sightings[name].append([*line, *angles])

    def _review_each_sensor(self) -> None:
        """An explanation stays until its sensor fits, since a target that stands can give no new one."""
        for name, kept in self._sightings.items():
            sightings = Sightings.of(np.array(kept))
            sensor = self._site.sensors[name]
            stated = Mounting(math.radians(sensor.facing or 0.0), math.radians(sensor.tilt))
            if (error := float(sightings.noise(*stated))) < _AMISS:
                self._own.pop(name, None)
            elif len(kept) >= _FEWEST and sightings.is_broad:
                found = roughly_mounted(sightings, stated)
                if found.noise < _MENDED * error:
                    text = _explanation(name, found, stated, sightings.shows_tilt)
                    self._own[name] = found.noise / error, Finding("facing", text, (name,))


def _without(angles: Angles, sensor: str) -> Angles:
    return {key: value for key, value in angles.items() if key[1] != sensor}


def _explanation(name: str, found: Rough, stated: Mounting, shows_tilt: bool) -> str:
    is_turned_over = found.mounting.is_upright != stated.is_upright
    if found.is_mirrored:
        which, sign = ("elevations", _ELEVATION_SIGN) if is_turned_over else ("azimuths", _AZIMUTH_SIGN)
        return f"the {which} of sensor {name} seem to have {sign}"
    if is_turned_over:
        return f"sensor {name} seems to be upside down, or its angles have the wrong sign: {_CALIBRATE}"
    facing, tilt = np.degrees(found.mounting)
    text = f"a `facing` of about {facing:z.0f}" + f" and a `tilt` of {tilt:z.0f}" * shows_tilt
    return f"the angles of sensor {name} would fit {text}: correct the site, or {_CALIBRATE}"
