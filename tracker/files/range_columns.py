"""Which columns of a table hold the ranges, told by their names, their cells and the site's sensor ids."""

import collections
import fnmatch
import itertools
import re
import shlex
import statistics
from collections.abc import Iterable
from typing import NamedTuple

from tracker.files.angle_columns import ANGLE_ROLES
from tracker.files.cells import finite
from tracker.files.headers import RANGE_WORDS, Heading, heading, sensor_named, words
from tracker.files.range_kinds import fit_as_ranges, is_reversed, offers
from tracker.files.read_options import LENGTH_UNITS, TIME_UNITS
from tracker.files.table import Table
from tracker.protocol import MAX_ID_LENGTH, MOTIONS
from tracker.site.ids import loosely
from tracker.site.shape import extent

QUANTITIES = ("range", "flight_time", "arrival", "arrival_tick", "difference")  # a table needs one
PLACE = ("sensor_x", "sensor_y", "sensor_z")
ROLES = (
    "time",
    "target",
    "sensor",
    *QUANTITIES,
    "sigma",
    "epoch",
    "reference",
    "height",
    *PLACE,
    *MOTIONS,
    *ANGLE_ROLES,
)

_NAMES = {
    "range": {*RANGE_WORDS, "ranges", "ranging", "distances", "dis", "rtt", "ftm", "twr", "uwb"},
    "flight_time": {"tof", "flight", "travel"},
    "arrival": {"arrival", "arrivals", "toa"},
    "arrival_tick": {"tick", "ticks"},
    "difference": {"difference", "differences", "diff", "tdoa"},
}
_OTHER_THINGS = {
    *("rss", "rssi", "rsl", "rx", "fp", "power", "dbm", "snr", "quality", "status", "valid", "los", "nlos"),
    *("std", "stdev", "stddev", "dev", "sd", "sigma", "var", "variance", "err", "error", "offset", "bias"),
    *("true", "truth", "gt", "real", "actual", "ref", "min", "max", "x", "y", "z", "angle", "aoa", "azimuth"),
    *("count", "num", "id", "seq", "time", "stamp", "timestamp"),
}
_SECOND_HAND = {"smoothed", "filtered", "filt", "mean", "avg", "average", "median"}
_COUNTERS = {"scan", "round", "seq", "sequence", "cycle", "frame", "block", "burst", "epoch", "sweep"}


class Wide(NamedTuple):
    quantity: str
    columns: dict[int, tuple[str, str]]  # each one's sensor, and its target where it is named `sensor@target`
    is_guessed: bool = False  # from nothing but the ids in their names


def quantity_of(table: Table) -> str | None:
    """What a long table measures. One that is named with --column comes first."""
    found = [
        role for role in QUANTITIES if table.has(role) and (role != "difference" or table.has("reference"))
    ]
    return min(found, key=lambda role: role not in table.options.columns, default=None)


def is_long(table: Table, sensors: list[str]) -> bool:
    """Whether a row holds one range. Roles that only the cells reveal are noted in the table."""
    holders = _holding_ids(table, sensors)
    if not quantity_of(table) and "range" not in table.options.columns:
        wide = wide_columns(table, sensors)
        if len(wide.columns) > 1 and not (holders and wide.is_guessed):
            return False
        _guess_quantity(table)
    if "sensor" not in table.options.columns and len(holders := _holding_ids(table, sensors)) == 1:
        table.guessed.setdefault("sensor", holders[0])
    if table.has("sensor") and (quantity_of(table) or table.has("azimuth")):
        return True
    table.guessed.clear()
    return False


def _guess_quantity(table: Table) -> None:
    """By the words of a name. Which of a difference's two ids is the reference, the values must say."""
    if len(likely := _likely(table, "range")) == 1:
        table.guessed["range"] = likely[0]
    elif len(likely := table.candidates("difference") or _likely(table, "difference")) == 1:
        if table.has("reference"):
            table.guessed["difference"] = likely[0]
        elif (
            len(ids := _id_columns(table)) == 2
            and (exchanged := is_reversed(table, likely[0], *ids)) is not None
        ):
            table.guessed |= dict(zip(("sensor", "reference"), ids[::-1] if exchanged else ids, strict=True))
            table.guessed["difference"] = likely[0]


def guess_rounds(table: Table) -> None:
    """In a long table, find a column that stays the same for one range from each of several sensors."""
    if table.has("epoch") or "epoch" in table.options.columns:
        return
    sensor, taken = table.need("sensor"), _taken(table)
    target, rows = table.find("target"), [row for row in table.preview if len(row) > sensor]
    for index, each in enumerate(table.headings):
        cells = table.sample(index)
        is_count = len(cells) == len(rows) > 0 and all(cell.isascii() and cell.isdigit() for cell in cells)
        is_named = not _COUNTERS.isdisjoint(words(each.text))
        if is_count and index not in taken and (is_named or not table.has("time")):
            heard = collections.defaultdict(list)
            for row, cell in zip(rows, cells, strict=True):
                heard[cell, *row[target or 0 :][: target is not None]].append(row[sensor])
            distinct = sum(len(set(names)) for names in heard.values())
            rises = is_named or sorted(cells, key=lambda cell: (len(cell), cell)) == cells
            if rises and len(heard) > 1 and distinct >= max(2 * len(heard), 0.8 * len(rows)):
                table.guessed["epoch"] = index
                return


def wide_columns(table: Table, sensors: list[str]) -> Wide:
    """Columns named by a sensor's id alone or with a word for range, or else the likeliest family."""
    found = _plainly_named(table, sensors)
    families = _families(table, sensors)
    if (chosen := table.options.columns.get("range")) and "*" in chosen:
        best = [
            key
            for key in families
            if fnmatch.fnmatchcase(key.casefold(), chosen.casefold().replace("[", "[[]"))
        ]
        found = {}
    else:
        best = _likeliest(families, table)
    wide = Wide("range", found)
    if len(best) == 1 and len(families[best[0]]) > len(found):
        columns = families[best[0]]
        is_time = table.headings[next(iter(columns))].unit in TIME_UNITS and "rtt" not in words(best[0])
        named = (name for name in reversed(QUANTITIES) if _NAMES[name] & words(best[0]))
        quantity = next(named, "flight_time" if is_time else "range")
        is_guessed = not chosen and not _is_named(best[0], table.headings[next(iter(columns))])
        if not (is_guessed and _are_stamps(table, columns) and _holding_ids(table, sensors)):
            wide = Wide(quantity, {index: (sensor, "") for index, sensor in columns.items()}, is_guessed)
    for role in table.options.columns:
        sensor, _, target = role.partition("@")
        if sensor in sensors:
            for index in [index for index, owner in wide.columns.items() if owner == (sensor, target)]:
                del wide.columns[index]
            if table.has(role):
                wide.columns[table.need(role)] = sensor, target
    return wide


def what_lacks(table: Table, sensors: list[str]) -> str:
    """For a header that is neither long nor wide: the role that is missing, and the likely columns."""
    names = [each.text for each in table.headings]
    for role, chosen in table.options.columns.items():
        if chosen and "*" not in chosen and not table.has(role):
            return f"has no column {chosen!r} for the {role}: its columns are {_listed(names)}"
    if len(best := _likeliest(families := _families(table, sensors), table)) > 1:
        forms = [form for form in best if fit_as_ranges(table, families[form])]
        choices = ", or with ".join(f"--column {shlex.quote(f'range={form}')}" for form in forms)
        advice = f"They fit the site with {choices}" if forms else "Choose one with --column 'range=FORM'"
        return f"{_listed(best)} could each be the ranges. {advice}"
    holders = _holding_ids(table, sensors)
    if not quantity_of(table) and (ids := [*table.candidates("sensor")[:1], *holders]):
        values = sorted((table.unused() | {*table.candidates("difference")}) - {*_id_columns(table), *ids})
        if fitting := offers(
            table, ids[0], values[:8], [each for each in _id_columns(table) if each != ids[0]]
        ):
            return f"has no range column by name. Its values fit the site with {', or with '.join(fitting)}"
    columns = f"Its columns are {_listed(names)}"
    site = f"the site's sensors ({_listed(sensors)})" if sensors else "a sensor of the site (give --site)"
    if quantity_of(table) or len(_likely(table, "range")) == 1:
        return f"has no sensor column, and none holds {site}. {columns}: name it with --column sensor=NAME"
    if len(holders) == 1 or table.has("sensor"):
        kinds = "or as flight_time, arrival or difference if it is one of those"
        return f"has no range column. {columns}: name it with --column range=NAME, {kinds}"
    return (
        f"has no sensor column, no range column, and no column named after {site}. {columns}:"
        " name them with --column sensor=NAME --column range=NAME, or --column ID=NAME"
    )


def _listed(names: list[str]) -> str:
    quoted = [repr(name[:40]) for name in names[:12] if name] + ["more"] * (len(names) > 12)
    return f"{', '.join(quoted[:-1])} and {quoted[-1]}" if len(quoted) > 1 else "".join(quoted)


def _taken(table: Table) -> set[int]:
    return {index for role in ROLES for index in table.candidates(role)}


def _likely(table: Table, quantity: str) -> list[int]:
    taken, found = _taken(table), []
    for index, each in enumerate(table.headings):
        own = words(each.name)
        if quantity == "range":
            is_other = own & (_OTHER_THINGS | _NAMES["difference"]) or each.unit in TIME_UNITS
            is_named = own & _NAMES[quantity] - {"r", "d", "uwb"} or each.unit in LENGTH_UNITS
        else:
            is_other, is_named = own & _OTHER_THINGS - {"time"}, own & _NAMES[quantity]
        if is_named and index not in taken and not is_other:
            found.append(index)
    return [index for index in found if words(table.headings[index].name) & _NAMES[quantity]] or found


def _are_stamps(table: Table, columns: Iterable[int]) -> bool:
    """Whether their values are far too large to be ranges on this site, even in millimetres."""
    values = [finite(float, cell) or 0.0 for index in columns for cell in table.sample(index)]
    return table.options.site is not None and statistics.median(values or [0.0]) > 1e5 * extent(
        table.options.site
    )


def _id_columns(table: Table) -> list[int]:
    """Those whose cells are nearly all ids of the site."""
    ids = set(map(loosely, table.options.site.sensors if table.options.site else ()))
    free = table.unused() | {*table.candidates("sensor"), *table.candidates("reference")}
    rows = table.whole_rows()
    return [
        index for index in sorted(free) if sum(loosely(row[index]) in ids for row in rows) > 0.8 * len(rows)
    ]


def _holding_ids(table: Table, sensors: list[str]) -> list[int]:
    """Those with the most of the site's ids. Small numbers are in many columns, so they must fill it."""
    ids, rows, named = set(map(loosely, sensors)), table.preview, table.candidates("sensor")
    others, counts = _taken(table) - set(named), {}
    for index in set(range(len(table.headings))) - others:
        cells = [loosely(row[index]) for row in rows if index < len(row)]
        hits = [cell for cell in cells if cell in ids]
        is_small = all(len(cell) < 3 and cell.isdigit() for cell in hits)
        if hits and (index in named or not is_small or (len(set(hits)) > 1 and 2 * len(hits) > len(cells))):
            counts[index] = (
                index in named and (len(set(hits)) > 1 or not is_small),
                len(set(hits)),
                index in named,
            )
    return [index for index in counts if counts[index] == max(counts.values())]


def _plainly_named(table: Table, sensors: list[str]) -> dict[int, tuple[str, str]]:
    found = {}
    for index, each in enumerate(table.headings):
        name, _, target = each.name.partition("@")
        if each.unit and (each.unit in TIME_UNITS or words(each.unit) & _OTHER_THINGS or each.unit == "dBm"):
            continue
        if sensor := sensor_named(each, sensors):
            found[index] = sensor, ""
        elif target and (sensor := sensor_named(heading(name), sensors)):
            found[index] = sensor, target[:MAX_ID_LENGTH]
    return found


def _families(table: Table, sensors: list[str]) -> dict[str, dict[int, str]]:
    """Headings that differ only in a sensor's id, under their common form, which has a star in its place."""
    families: dict[str, dict[int, str]] = collections.defaultdict(dict)
    for (index, each), sensor in itertools.product(enumerate(table.headings), sensors):
        if sensor.casefold() in each.text.casefold():
            for form in _forms(each, sensor):
                families[form][index] = sensor
    return {form: columns for form, columns in families.items() if len(set(columns.values())) > 1}


def _forms(each: Heading, sensor: str) -> list[str]:
    """An id does not count as part of a longer number, nor a single letter as part of a word."""
    before = r"(?<!\d)0*" if sensor[0].isdigit() else "(?<![A-Z])" * (len(sensor) == 1)
    after = r"(?!\d)" if sensor[-1].isdigit() else "(?![a-z])" * (len(sensor) == 1)
    name = re.escape(sensor) if len(sensor) == 1 else f"(?i:{re.escape(sensor)})"
    return [
        f"{each.text[: at.start()]}*{each.text[at.end() :]}"
        for at in re.finditer(before + name + after, each.text)
    ]


def _likeliest(families: dict[str, dict[int, str]], table: Table) -> list[str]:
    ranks = {}
    for form, columns in families.items():
        first, own = table.headings[next(iter(columns))], words(form)
        is_named = _is_named(form, first)
        others = own & _OTHER_THINGS - ({"time"} if is_named else set()) - {"id"}
        if not others and (is_named or first.unit is None) and not re.search(r"\d\.\d|^\W*\*\W*\d*$", form):
            ranks[form] = is_named, not own & _SECOND_HAND, len(columns)
    return [form for form in ranks if ranks[form] == max(ranks.values())]


def _is_named(form: str, first: Heading) -> bool:
    return any(words(form) & names for names in _NAMES.values()) or first.unit in LENGTH_UNITS
