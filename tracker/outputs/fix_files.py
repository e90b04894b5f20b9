"""Fixes as JSON lines or CSV. `tracker.feeds.fixes` reads them back."""

import csv
import io
import itertools
from collections.abc import Iterable
from typing import Any, BinaryIO

import msgspec

from tracker.feeds.cells import text_cell
from tracker.protocol import Json
from tracker.site import Site

_PLAIN = ("start", "iterations", "certified", "rms")
_GEOGRAPHIC = ("latitude", "longitude", "altitude")


def write_json_lines(fixes: Iterable[Json], stream: BinaryIO) -> None:
    encode = msgspec.json.Encoder().encode
    for fix in fixes:
        stream.write(encode(fix) + b"\n")


def write_csv(fixes: Iterable[Json], stream: BinaryIO, site: Site) -> None:
    axes = "xyz"[: site.size]
    pairs = list(itertools.combinations_with_replacement(range(site.size), 2))
    geographic = _GEOGRAPHIC[: site.size] if site.origin else ()
    estimate_names = [*axes, "radius", *geographic, *(f"cov_{axes[i]}{axes[j]}" for i, j in pairs)]
    nowhere = [None] * site.size

    def estimate(source: Json) -> list[Any]:
        if "position" not in source:
            return [None] * len(estimate_names)
        covariance = [source["covariance"][i][j] for i, j in pairs]
        return [*source["position"], source["radius"], *source.get("wgs84", {}).values(), *covariance]

    text = io.TextIOWrapper(stream, "utf-8", newline="")
    writer = csv.writer(text)
    writer.writerow(
        ["time", "target", "seq", "epoch", "status", "flags", *estimate_names, *_PLAIN, "excluded"]
        + [f"alternative_{axis}" for axis in axes]
        + [f"track_{name}" for name in ("time", *estimate_names, *(f"v{axis}" for axis in axes))]
        + [f"residual_{sensor}" for sensor in site.sensors]
    )
    for fix in fixes:
        track = fix.get("track", {})
        row = [fix["time"], text_cell(fix["target"]), fix["seq"], fix.get("epoch"), fix["status"]]
        row += [" ".join(fix["flags"]), *estimate(fix), *map(fix.get, _PLAIN)]
        row += [text_cell(" ".join(fix.get("excluded", ()))), *fix.get("alternative", nowhere)]
        row += [track.get("time"), *estimate(track), *track.get("velocity", nowhere)]
        writer.writerow([*row, *map(fix.get("residuals", {}).get, site.sensors)])
    text.detach()
