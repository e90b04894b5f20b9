"""Fixes as JSON lines or CSV: what `replay` and `listen` write, and `score` and `plot` read."""

import csv
import functools
import io
import itertools
import urllib.parse
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, BinaryIO, Literal

import msgspec

from tracker.errors import InputError
from tracker.files.cells import Parser, text_cell
from tracker.files.read_options import ReadOptions
from tracker.files.table import Table
from tracker.files.text import TextFile
from tracker.logs import printable
from tracker.protocol import Fields, Json, Point, Time
from tracker.site.model import Site

_PLAIN = ("start", "iterations", "certified", "rms")
_HORIZONTAL = ("horizontal_radius", "horizontal_status")
_GEOGRAPHIC = ("latitude", "longitude", "altitude")


Status = Literal["good", "degraded", "none"]


class Estimate(msgspec.Struct, gc=False, omit_defaults=True):
    time: Time
    position: Point | None = None
    radius: float | None = None
    horizontal_radius: float | None = None
    horizontal_status: Status | None = None
    yaw: float | None = None
    yaw_sigma: float | None = None
    covariance: list[list[float]] | None = None
    velocity: list[float] | None = None


class SavedFix(Estimate, kw_only=True, gc=False):
    """The part of a fix that scores, plots and the map need."""

    target: str
    status: Status
    residuals: dict[str, float] = {}
    track: Estimate | None = None
    zones: list[str] = []
    seq: int = 0
    floor: str | None = None
    flags: list[str] = []
    excluded: list[str] = []
    start: str | None = None
    certified: bool | None = None
    alternative: Point | None = None
    at_stop: bool | None = None
    label: str | None = None
    data: Json | None = None
    around: dict[str, list[str]] | None = None
    ranges: dict[str, float] | None = None
    azimuth_residuals: dict[str, float] | None = None
    elevation_residuals: dict[str, float] | None = None
    excluded_angles: list[str] | None = None
    peers: list[str] | None = None


def holds_fixes(file: TextFile) -> bool:
    return any("status" in line and "seq" in line and "flags" in line for _, line in file.head)


def read_fixes(file: TextFile, options: ReadOptions) -> Iterator[SavedFix]:
    is_json, fix = any(line.lstrip().startswith("{") for _, line in file.head), None
    for fix in _from_json(file) if is_json else _from_table(file, options):
        yield fix
    file.finish(fix is not None, "fixes")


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
            for role in ("time", "x", "y", "z", "radius", "horizontal_radius")
        }
        return {
            role: (index, table.times(index) if role == "time" else table.lengths(index))
            for role, index in found.items()
            if index is not None
        }

    def values(row: list[str], parsers: dict[str, tuple[int, Parser]]) -> dict[str, float]:
        return {name: parse(row[index]) for name, (index, parse) in parsers.items() if row[index]}

    def estimate(fields: dict[str, float], row: list[str], prefix: str) -> dict[str, object]:
        column = names.get(f"{prefix}horizontal_status")
        position = [fields[axis] for axis in "xyz" if axis in fields]
        flat_status = None if column is None else row[column].lower() or None
        axes = "xyz"[: len(position)]
        covariance = [numbers(row, [f"{prefix}cov_{min(a, b)}{max(a, b)}" for b in axes]) for a in axes]
        return {
            **fields,
            "position": position or None,
            "horizontal_status": flat_status,
            "covariance": covariance if covariance and all(covariance) else None,
            "velocity": numbers(row, [f"{prefix}v{axis}" for axis in axes]),
        }

    def text(row: list[str], name: str) -> str:
        return row[names[name]] if name in names else ""

    def numbers(row: list[str], wanted: list[str]) -> list[float] | None:
        cells = [(name, text(row, name)) for name in wanted]
        return (
            [parser(name)(cell) for name, cell in cells] if cells and all(cell for _, cell in cells) else None
        )

    @functools.cache
    def parser(name: str) -> Parser:
        return table.numbers(names[name])

    own, tracked = columns(""), columns("track_")
    for key in ("yaw", "yaw_sigma"):
        if (name := f"track_{key}") in names:
            tracked[key] = names[name], parser(name)
    for number, row in table:
        try:
            track = values(row, tracked)
            fields = estimate(values(row, own), row, "") | {
                "target": row[target],
                "status": row[status].lower(),
            }
            fields |= {
                "zones": list(map(urllib.parse.unquote, text(row, "zones").split())),
                "seq": int(float(text(row, "seq") or 0)),
                "floor": text(row, "floor") or None,
                "flags": text(row, "flags").split(),
                "excluded": text(row, "excluded").split(),
                "start": text(row, "start") or None,
                "certified": text(row, "certified").lower() == "true",
                "alternative": numbers(row, [f"alternative_{axis}" for axis in "xyz" if axis in own]),
                "label": text(row, "label") or None,
                "data": msgspec.json.decode(text(row, "data") or "null"),
                "residuals": values(row, residuals),
                "track": estimate(track, row, "track_") if track else None,
            }
            yield msgspec.convert(fields, SavedFix)
        except (ValueError, OverflowError) as error:
            file.skip(number, "not a fix", f"({error})")


def write_json_lines(fixes: Iterable[Fields], stream: BinaryIO) -> None:
    encode = msgspec.json.Encoder().encode
    for fix in fixes:
        stream.write(encode(fix) + b"\n")


def write_csv(fixes: Iterable[Fields], stream: BinaryIO, sites: Sequence[Site]) -> None:
    """The columns suit all the `sites` that the fixes were made with."""
    site, sensors = sites[0], list(dict.fromkeys(name for each in sites for name in each.sensors))
    if any(each.size != site.size for each in sites):
        raise InputError("the site changes between 2-D and 3-D, which one table cannot hold: write .jsonl")
    axes = "xyz"[: site.size]
    pairs = list(itertools.combinations_with_replacement(range(site.size), 2))
    geographic = _GEOGRAPHIC[: site.size] if any(each.origin for each in sites) else ()
    estimate_names = [*axes, "radius", *geographic, *(f"cov_{axes[i]}{axes[j]}" for i, j in pairs)]
    nowhere = [None] * site.size

    def estimate(source: Fields) -> list[Any]:
        if "position" not in source:
            return [None] * len(estimate_names)
        covariance = [source["covariance"][i][j] for i, j in pairs]
        return [
            *source["position"],
            source["radius"],
            *map(source.get("wgs84", {}).get, geographic),
            *covariance,
        ]

    text = io.TextIOWrapper(stream, "utf-8", newline="")
    writer = csv.writer(text)
    writer.writerow(
        ["time", "target", "seq", "epoch", "status", "flags", *estimate_names, *_PLAIN, "excluded"]
        + [f"alternative_{axis}" for axis in axes]
        + [f"track_{name}" for name in ("time", *estimate_names, *(f"v{axis}" for axis in axes))]
        + [f"residual_{printable(sensor)}" for sensor in sensors]
        + [prefix + name for prefix in ("", "track_") for name in _HORIZONTAL]
        + ["zones", "track_yaw", "track_yaw_sigma", "floor", "label", "data"]
    )
    for fix in fixes:
        track = fix.get("track", {})
        row = [fix["time"], text_cell(fix["target"]), fix["seq"], fix.get("epoch"), fix["status"]]
        row += [" ".join(fix["flags"]), *estimate(fix), *map(fix.get, _PLAIN)]
        row += [text_cell(" ".join(fix.get("excluded", ()))), *fix.get("alternative", nowhere)]
        row += [track.get("time"), *estimate(track), *track.get("velocity", nowhere)]
        row += map(fix.get("residuals", {}).get, sensors)
        zones = " ".join(name.replace("%", "%25").replace(" ", "%20") for name in fix.get("zones", ()))
        writer.writerow(
            [
                *row,
                *map(fix.get, _HORIZONTAL),
                *map(track.get, _HORIZONTAL),
                text_cell(zones),
                track.get("yaw"),
                track.get("yaw_sigma"),
                text_cell(fix.get("floor", "")),
                text_cell(fix.get("label", "")),
                msgspec.json.encode(fix["data"]).decode() if "data" in fix else "",
            ]
        )
    text.detach()
