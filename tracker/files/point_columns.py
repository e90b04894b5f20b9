"""Which columns of a table of places hold the coordinates and the ids, where no plain name says."""

import re

from tracker.files.cells import attempt
from tracker.files.headers import PLACE_WORDS, ROLES, words
from tracker.files.table import Table
from tracker.site.ids import standard

_NOT_PLACES = {
    *("v", "vel", "velocity", "speed", "linear", "angular", "twist", "a", "acc", "accel", "acceleration"),
    *("q", "quat", "r", "rot", "rotation", "orientation", "w", "omega", "gyro", "mag", "b", "bias"),
    *("std", "sigma", "var", "cov", "err", "error"),
}
_PLACES = {*PLACE_WORDS, "p", "t", "coord", "coordinate", "true", "truth", "gt"}
_ID_WORDS = {
    *ROLES["sensor"].split(),
    "sensor",
    "id",
    "ids",
    "uid",
    "name",
    "number",
    "no",
    "serial",
    "mac",
    "address",
}


def find_coordinates(table: Table) -> bool:
    """They are columns whose names differ only in the axis, as `tx ty tz` do. True if the table has some."""
    if any(map(table.has, ("x", "latitude"))) and any(map(table.has, ("y", "longitude"))):
        return True
    columns = {each.name.casefold(): index for index, each in enumerate(table.headings)}
    families = {}
    for each in table.headings:
        for at in re.finditer("[xX]", each.name):
            before, after = each.name[: at.start()], each.name[at.end() :]
            family = {axis: columns.get(f"{before}{axis}{after}".casefold()) for axis in "xyzw"}
            own = words(f"{before} {after}")
            is_place = bool(own & PLACE_WORDS or words(before.partition("_")[0]) & _PLACES)
            if family["y"] is not None and family.pop("w") is None and (is_place or not own & _NOT_PLACES):
                families[each.text] = is_place, family
    likeliest = [name for name, (is_place, _) in families.items() if is_place] or list(families)
    if len(likeliest) > 1:
        raise table.file.error(
            f"{likeliest[0]!r} and {likeliest[1]!r} could each be x: rename one set to x, y and z"
        )
    for name in likeliest:
        table.guessed |= {axis: index for axis, index in families[name][1].items() if index is not None}
    return bool(likeliest)


def find_ids(table: Table) -> bool:
    """A sensors' table's ids are those of the column that differs in every row, and measures nothing."""
    if table.has("sensor"):
        return True
    rows, ranks = [row for row in table.preview if any(row[1:])], {}
    first = 0  # the first column that is not the count of the rows
    for index in sorted(table.unused() - {*table.candidates("floor")}):
        cells = [standard(row[index]) for row in rows if index < len(row)]
        measures = any("." in cell and attempt(float, cell) is not None for cell in cells)
        if len(set(cells) - {""}) == len(rows) > 0 and not measures and not table.headings[index].unit:
            text = table.headings[index].text
            is_unnamed = not text or text.startswith("Unnamed")
            is_count = is_unnamed and cells == list(map(str, range(len(cells))))
            first += is_count
            if words(text) & _ID_WORDS or index <= first or is_unnamed or attempt(float, cells[0]) is None:
                ranks[index] = bool(words(text) & _ID_WORDS), not is_count
    best = [index for index in ranks if ranks[index] == max(ranks.values())]
    if len(best) > 1:
        names = " and ".join(repr(table.headings[index].text) for index in best[:2])
        raise table.file.error(f"{names} could each be the sensors' ids: rename the right one to sensor")
    if best and not table.has("time"):
        table.guessed["sensor"] = best[0]
    return table.has("sensor")
