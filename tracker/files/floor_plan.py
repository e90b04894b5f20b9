"""An image to lay under a map of the site."""

import io
import math
from pathlib import Path
from typing import Annotated, NamedTuple

import msgspec

from tracker.errors import InputError
from tracker.files.text import open_binary
from tracker.protocol import Number

_MARKS = {b"\x89PNG": "png", b"\xff\xd8\xff": "jpeg", b"GIF8": "gif", b"WEBP": "webp", b"<svg": "svg+xml"}
_NETPBM = b"P2", b"P5", b"P6"


class FloorPlan(NamedTuple):
    image: bytes
    content_type: str
    extent: tuple[float, ...]  # x and y of the lower left corner, then of the upper right


class RosMap(msgspec.Struct):
    """The YAML beside a map_server's image. The `origin` is the pose of its lower left corner."""

    image: str
    resolution: Annotated[float, msgspec.Meta(gt=0, le=1e6)]
    origin: tuple[Number, Number, Number]


def is_ros_map(path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml")


def read_floor_plan(path: Path, extent: tuple[float, ...] | None) -> FloorPlan:
    """A ROS map brings its own extent."""
    if is_ros_map(path):
        description = ros_map(_content(path), path.name)
        return ros_plan(description, _content(path.parent / description.image))
    if extent is None or len(extent) != 4 or extent[0] >= extent[2] or extent[1] >= extent[3]:
        raise InputError(
            "a floor plan needs --floor-extent X0,Y0,X1,Y1: its lower left and upper right corners"
        )
    image = _content(path)
    if image.startswith(_NETPBM):
        return FloorPlan(_as_png(image, 0.0, path.name)[0], "image/png", extent)
    for mark, kind in _MARKS.items():
        if mark in image[: 4096 if mark == b"<svg" else 12]:
            return FloorPlan(image, f"image/{kind}", extent)
    raise InputError(f"{path} is not a PNG, JPEG, GIF, WebP, SVG or PGM image, nor a ROS map's YAML")


def ros_map(content: bytes, name: str) -> RosMap:
    import yaml

    try:
        return msgspec.convert(yaml.safe_load(content), RosMap, strict=False)
    except (yaml.YAMLError, msgspec.ValidationError, RecursionError, ValueError) as error:
        raise InputError(f"{name} is not a ROS map: {' '.join(str(error).split())}") from None


def ros_plan(description: RosMap, image: bytes) -> FloorPlan:
    x, y, yaw = description.origin
    png, (width, height) = _as_png(image, yaw, description.image)
    step = description.resolution * complex(math.cos(yaw), math.sin(yaw))
    corners = [complex(x, y) + step * each for each in (0, width, height * 1j, complex(width, height))]
    across = [each.real for each in corners]
    up = [each.imag for each in corners]
    return FloorPlan(png, "image/png", (min(across), min(up), max(across), max(up)))


def _content(path: Path) -> bytes:
    with open_binary(path) as stream:
        return stream.read()


def _as_png(image: bytes, yaw: float, name: str) -> tuple[bytes, tuple[int, int]]:
    """Turned by the yaw, and its size in pixels before that."""
    from PIL import Image

    try:
        with Image.open(io.BytesIO(image), formats=("PPM", "PNG", "JPEG", "BMP")) as opened:
            turned = (
                opened.convert("RGBA").rotate(math.degrees(yaw), expand=True) if yaw else opened.convert("L")
            )
            turned.save(png := io.BytesIO(), "PNG")
            return png.getvalue(), opened.size
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        raise InputError(f"{name} is not a PGM, PNG, JPEG or BMP image that can be read") from None
