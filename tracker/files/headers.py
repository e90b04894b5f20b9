"""What a column's name means: its words, its unit, and the role that it plays."""

import itertools
import re
from typing import NamedTuple

from tracker.files.read_options import LENGTH_UNITS, TIME_UNITS
from tracker.site.ids import standard

_SPELLINGS = {
    **dict.fromkeys(("meter", "meters", "metre", "metres"), "m"),
    **dict.fromkeys(("millimeters", "millimetres"), "mm"),
    **dict.fromkeys(("centimeters", "centimetres"), "cm"),
    **dict.fromkeys(("sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("µs", "μs", "usec", "micros", "microseconds"), "us"),
    **dict.fromkeys(("nsec", "nanos", "nanoseconds"), "ns"),
    **dict.fromkeys(("deg", "degrees", "°"), "deg"),
    "feet": "ft",
    "inch": "in",
    "inches": "in",
    "utc": "",
    "-": "",
}
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
PLACE_WORDS = {
    *("position", "positions", "pos", "location", "loc", "coordinates", "coords", "xyz"),
    *("translation", "point"),
}
RANGE_WORDS = ("range", "distance", "dist", "rng", "d", "r")

# For each role its own name wins over the others, which count alike.
_SENSORS = "anchor beacon basestation station ap responder receiver"
ROLES = {
    "time": "timestamp stamp t ts datetime unixtime epochtime elapsed elapsedtime timestamps headerstamp",
    "target": "targetid tag tagid tagname targetname mobile client vehicle robot",
    "sensor": "sensorid sensorname anchorname " + " ".join(f"{word} {word}id" for word in _SENSORS.split()),
    "range": "distance dist rng ranges measuredrange measureddistance distancefromtag",
    "flight_time": "tof timeofflight flighttimes traveltime",
    "arrival": "arrivals arrivaltime toa timeofarrival",
    "arrival_tick": "arrivalticks ticks tick",
    "difference": "differences rangedifference distancedifference tdoa",
    "reference": "ref referenceid referencesensor referenceanchor",
    "sigma": "std stddev stdev sd rangestd rangesigma",
    "epoch": "round roundnumber",
    "x": "posx positionx truex xpos east easting",
    "y": "posy positiony truey ypos north northing",
    "z": "posz positionz truez zpos height up",
    "latitude": "lat",
    "longitude": "lon lng long",
    "altitude": "alt elevation",
    "yaw": "yawrad",
    "azimuth": "azimuths az aoa azimuthrad aoaazimuth",
    "elevation": "elevations el elevationrad aoaelevation",
    "floor": "storey level floorid floorname",
    "facing": "",
    "tilt": "",
    "offset": "",
    "scale": "",
    "from": "a sensora anchora sensor1 anchor1 fromid source src",
    "to": "b sensorb anchorb sensor2 anchor2 toid destination dst peer",
}
# Taken only when nothing better is there.
LAST_RESORTS = {"sensor": "id name label node nodeid device deviceid address", "time": "date"}
# Those that the last part of a nested name, such as `anchors.distance`, can fill.
_INNER_ROLES = {
    "time",
    "target",
    "sensor",
    "range",
    "flight_time",
    "arrival",
    "latitude",
    "longitude",
    "altitude",
}


class Heading(NamedTuple):
    text: str  # as written
    name: str  # without its unit
    unit: str | None  # a known unit, or else whatever stood in brackets

    @property
    def key(self) -> str:
        return re.sub(r"[\W_]+", "", self.name.casefold().removeprefix("field."))


def words(text: str) -> set[str]:
    """Of a heading in any style: `rttDist`, `RTT_dist`, `AP MAC Address`."""
    return {word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", text)}


def unit_named(text: str) -> str | None:
    word = text.strip(" ()[]").casefold()
    word = _SPELLINGS.get(word, word)
    return word if word in LENGTH_UNITS or word in TIME_UNITS or word in ("deg", "") else None


def heading(text: str) -> Heading:
    name = text.translate(_WIDE_BRACKETS).strip().lstrip("#% ")
    if bracketed := re.fullmatch(r"([^(\[]+)[(\[]([^()\[\]]*)[)\]]", name):
        unit = unit_named(bracketed[2])
        return Heading(text, bracketed[1].strip(" _"), bracketed[2] if unit is None else unit or None)
    suffixed = re.fullmatch(r"(.+)[ _/.-]([^ _/.-]+)", name) or re.fullmatch(
        r"(.*[a-z])([A-Z][A-Za-z]*)", name
    )
    if suffixed and (unit := unit_named(suffixed[2])) is not None:
        return Heading(text, suffixed[1].removesuffix(" in").removesuffix("_in").strip(" _"), unit or None)
    return Heading(text, name, None)


def columns_for(role: str, headings: list[Heading], is_nested: bool = False) -> list[int]:
    """The columns with the best claim to a role; more than one is an ambiguity."""
    names = [[each.key for each in headings]]
    if is_nested and role in _INNER_ROLES:
        names.append([each._replace(name=each.name.rpartition(".")[2]).key for each in headings])
    claims = [role.replace("_", "")], ROLES.get(role, "").split(), LAST_RESORTS.get(role, "").split()
    for own, keys in itertools.product(names, claims):
        if found := [index for index, key in enumerate(own) if key in keys]:
            return found if own is names[0] or len(found) == 1 else []
    return []


def sensor_named(each: Heading, sensors: list[str]) -> str | None:
    """The sensor of a wide table's column: `A1`, `A1 Range`, `dist_A1 (mm)`."""
    words = "|".join(RANGE_WORDS)
    bare = re.sub(rf"(?i)^(?:{words})[ _.:-]*(?:to[ _])?|[ _.:-]+(?:{words})$", "", each.name, count=1)
    for name in (each.text, each.name, bare):
        alike = [sensor for sensor in sensors if standard(sensor).casefold() == standard(name).casefold()]
        if name in sensors or len(alike) == 1:
            return name if name in sensors else alike[0]
    return None
