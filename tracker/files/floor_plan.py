"""An image to lay under the live map."""

from pathlib import Path
from typing import NamedTuple

from tracker.errors import InputError
from tracker.files.text import open_binary

_MARKS = {b"\x89PNG": "png", b"\xff\xd8\xff": "jpeg", b"GIF8": "gif", b"WEBP": "webp", b"<svg": "svg+xml"}


class FloorPlan(NamedTuple):
    image: bytes
    content_type: str
    extent: tuple[float, ...]  # x and y of the lower left corner, then of the upper right


def read_floor_plan(path: Path, extent: tuple[float, ...] | None) -> FloorPlan:
    if extent is None or len(extent) != 4 or extent[0] >= extent[2] or extent[1] >= extent[3]:
        raise InputError(
            "a floor plan needs --floor-extent X0,Y0,X1,Y1: its lower left and upper right corners"
        )
    with open_binary(path) as stream:
        image = stream.read()
    for mark, kind in _MARKS.items():
        if mark in image[: 4096 if mark == b"<svg" else 12]:
            return FloorPlan(image, f"image/{kind}", extent)
    raise InputError(f"{path} is not a PNG, JPEG, GIF, WebP or SVG image")
