"""Fixes read back from the JSON lines or CSV that `replay` and `listen` write."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import msgspec

from tracker.feeds.cells import Parser
from tracker.feeds.options import ReadOptions
from tracker.feeds.table import Table
from tracker.feeds.text import TextFile
from tracker.protocol import Time
from tracker.site import Point, Site


class Estimate(msgspec.Struct, gc=False):
    time: Time
    position: Point | None = None
    radius: float | None = None


class SavedFix(Estimate, kw_only=True, gc=False):
    """The part of a fix that scores and plots need."""

    target: str
    status: Literal["good", "degraded", "none"]
    residuals: dict[str, float] = {}
    track: Estimate | None = None


def holds_fixes(file: TextFile) -> bool:
    return any("status" in line and "seq" in line and "flags" in line for _, line in file.head)


def read_fixes(file: TextFile, options: ReadOptions) -> list[SavedFix]:
    is_json = any(line.lstrip().startswith("{") for _, line in file.head)
    fixes = list(_from_json(file) if is_json else _from_table(file, options))
    file.finish(bool(fixes), "fixes")
    if len({len(each.position) for fix in fixes for each in (fix, fix.track) if each and each.position}) > 1:
        raise file.error("mixes 2-D and 3-D positions")
    return fixes


def replayed_fixes(path: Path, site: Site, options: ReadOptions) -> list[SavedFix]:
    from tracker.engine import Engine
    from tracker.replay import replay

    return [msgspec.convert(fix, SavedFix) for fix in replay(Engine(site), [path], options)]


def _from_json(file: TextFile) -> Iterator[SavedFix]:
    decode = msgspec.json.Decoder(SavedFix).decode
    for number, line in file:
        try:
            if line.strip():
                yield decode(line)
        except (ValueError, RecursionError) as error:
            file.skip(number, "not a fix", f"({error})")


def _from_table(file: TextFile, options: ReadOptions) -> Iterator[SavedFix]:
    wanted = "time, target, status, x and y columns (for a file of ranges, give --site)"
    table = Table(file, options, lambda each: all(map(each.has, ("time", "target", "status", "x"))), wanted)
    target, status = table.need("target"), table.need("status")
    names = {each.text: index for index, each in enumerate(table.headings)}
    residuals = {
        name.removeprefix("residual_"): (index, table.numbers(index))
        for name, index in names.items()
        if name.startswith("residual_")
    }

    def columns(prefix: str) -> dict[str, tuple[int, Parser]]:
        found = {
            role: names.get(prefix + role) if prefix else table.find(role)
            for role in ("time", "x", "y", "z", "radius")
        }
        return {
            role: (index, table.times(index) if role == "time" else table.lengths(index))
            for role, index in found.items()
            if index is not None
        }

    def values(row: list[str], parsers: dict[str, tuple[int, Parser]]) -> dict[str, float]:
        return {name: parse(row[index]) for name, (index, parse) in parsers.items() if row[index]}

    def estimate(fields: dict[str, float]) -> dict[str, object]:
        return {**fields, "position": [fields[axis] for axis in "xyz" if axis in fields] or None}

    own, tracked = columns(""), columns("track_")
    for number, row in table:
        try:
            track = values(row, tracked)
            fields = estimate(values(row, own)) | {"target": row[target], "status": row[status].lower()}
            fields |= {"residuals": values(row, residuals), "track": estimate(track) if track else None}
            yield msgspec.convert(fields, SavedFix)
        except ValueError as error:
            file.skip(number, "not a fix", f"({error})")
