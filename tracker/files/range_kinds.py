"""What a long table's values are, where its names leave that open: ranges, times or differences."""

import itertools
import shlex
from collections.abc import Iterator

from tracker.errors import InputError
from tracker.files.cells import attempt
from tracker.files.evidence import FAR_BETTER, FITS, Round, are_labels, miss_of, range_misfit, rounds_of
from tracker.files.read_options import TIME_UNITS
from tracker.files.table import Table
from tracker.site.ids import spellings, standard
from tracker.site.model import Site
from tracker.site.shape import extent


def offers(table: Table, sensor: int, columns: list[int], others: list[int]) -> list[str]:
    """The --column options with which one of these columns fits the site. `others` hold ids too."""
    if (site := table.options.site) is None:
        return []
    found = [
        (miss, "arrival" in roles, roles)
        for column in columns
        for roles, rounds in _readings(table, site, column, sensor, others)
        if not are_labels(rounds)
        and (miss := _miss(site, rounds, not roles.keys() & {"range", "flight_time"})) < FITS * extent(site)
    ]
    least = min((miss for miss, *_ in found), default=0.0) + min(site.sigmas) / 10
    close = sorted(
        (each for each in found if each[0] < FAR_BETTER * least), key=lambda each: (each[1], each[0])
    )
    # What fits without an offset fits with one too.
    best = [roles for _, has_offset, roles in close if has_offset == close[0][1]][:3]
    return [
        " ".join(f"--column {shlex.quote(f'{role}={name}')}" for role, name in roles.items())
        for roles in best
    ]


def fit_as_ranges(table: Table, columns: dict[int, str]) -> bool:
    """`columns` gives the sensor of each column of a wide table."""
    by_sensor = ([(sensor, value) for _, value in _rows(table, column)] for column, sensor in columns.items())
    readings = itertools.chain.from_iterable(zip(*by_sensor, strict=False))
    return table.options.site is not None and range_misfit(table.options.site, readings) is not None


def _readings(
    table: Table, site: Site, column: int, sensor: int, others: list[int]
) -> Iterator[tuple[dict[str, str], list[Round]]]:
    """Each way to read a column, as the names that fill the roles, with the rounds that it gives."""
    names, rows = [each.text for each in table.headings], _rows(table, column)
    name, _, stated = table.headings[column]
    lengths = {} if stated in TIME_UNITS else {name: 1.0}
    units = {name: stated} if stated else {f"{name} ({unit})": unit for unit in ("s", "ms", "us", "ns")}
    times = {
        text: site.propagation_speed * TIME_UNITS[unit] for text, unit in units.items() if unit in TIME_UNITS
    }
    for role, scales in (("range", lengths), ("flight_time", times), ("arrival", times)):
        for text, scale in scales.items():
            yield {role: text}, rounds_of(site, ((row[sensor], scale * value) for row, value in rows))
    for other, (text, scale) in itertools.product(others, (lengths | times).items()):
        for own, base in ((sensor, other), (other, sensor)):
            roles = {"difference": text, "sensor": names[own], "reference": names[base]}
            yield roles, _chained(site, rows, own, base, scale)


def is_reversed(table: Table, column: int, sensor: int, reference: int) -> bool | None:
    """Whether differences fit far better with the two ids exchanged. None if the values do not say."""
    if (site := table.options.site) is None:
        return None
    rows, unit = _rows(table, column), table.headings[column].unit or ""
    scale = site.propagation_speed * TIME_UNITS[unit] if unit in TIME_UNITS else 1.0
    given, exchanged = (
        _miss(site, _chained(site, rows, *ids, scale), True)
        for ids in ((sensor, reference), (reference, sensor))
    )
    if not min(given, exchanged) < FITS * extent(site):
        return None
    return True if FAR_BETTER * exchanged < given else False if FAR_BETTER * given < exchanged else None


def _miss(site: Site, rounds: list[Round], has_offset: bool) -> float:
    """Arrivals that are all but equal fit the middle of a symmetric site, whatever they are."""
    if has_offset:
        rounds = [{name: value - min(each.values()) for name, value in each.items()} for each in rounds]
        rounds = [each for each in rounds if max(each.values()) > FITS * extent(site) / FAR_BETTER]
    return miss_of(site, rounds[:3], has_offset)


def _rows(table: Table, column: int) -> list[tuple[list[str], float]]:
    """Each with its value: a length in metres, or else the number as it stands."""
    rows = table.whole_rows()
    try:
        parse = (
            table.numbers(column)
            if table.headings[column].unit in TIME_UNITS
            else table.lengths(column, table.options.range_unit)
        )
    except InputError:
        return []
    return [
        (row, value)
        for row in rows
        if (value := attempt(parse, row[column])) is not None and abs(value) < 1e15
    ]


def _chained(
    site: Site, rows: list[tuple[list[str], float]], sensor: int, reference: int, scale: float
) -> list[Round]:
    """Differences as distances with a common offset, as far as their pairs are joined."""
    known = spellings(site.sensors)

    def rounds() -> Iterator[Round]:
        values, pairs = Round(), set[tuple[str, str]]()
        for row, value in rows:
            own, base = known.get(standard(row[sensor])), known.get(standard(row[reference]))
            if own is None or base is None:
                continue
            if (own, base) in pairs:
                yield values
                values, pairs = {}, set()
            pairs.add((own, base))
            if base in values or not values:
                values.setdefault(own, values.setdefault(base, 0.0) + scale * value)
            elif own in values:
                values[base] = values[own] - scale * value
        yield values

    return [each for each in itertools.islice(rounds(), 8) if each]
