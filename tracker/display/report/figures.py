"""A report's pictures, as SVG."""

import base64
import math
from collections.abc import Iterator
from html import escape
from pathlib import Path

import numpy as np

from tracker.analysis.groups import numbered, quantiles
from tracker.arrays import Floats
from tracker.files.floor_plan import read_floor_plan
from tracker.logs import printable
from tracker.site.model import Site

_WIDTH = 720
_MOST_HEIGHT = 520
_MARGIN = 34
_SQUARES = 70  # along the longer side of the plan
_LABELLED = 60  # sensors
_BANDS = (0.5, "#9ecae1"), (1.0, "#3182bd"), (2.0, "#f1a340"), (math.inf, "#b2182b")  # in limits
_CURVE_POINTS = 200


def plan_figure(site: Site, floor: str | None, places: Floats, sizes: Floats, limit: float) -> str:
    """Each square has the colour of the size that 95% of those in it are below."""
    owner = site if floor is None else site.floors[floor]
    sensors = {
        name: each.position[:2]
        for name, each in site.sensors.items()
        if floor in (None, site.floors and site.floor_at(each.position[2]))
    }
    spanned = [*np.quantile(places, [0.001, 0.999], axis=0), *sensors.values()]
    spanned += [owner.extent[:2], owner.extent[2:]] if owner.plan and owner.extent else []
    low = np.min(spanned, axis=0)
    size = np.ptp(spanned, axis=0).clip(limit)
    scale = min((_WIDTH - 2 * _MARGIN) / size[0], (_MOST_HEIGHT - 2 * _MARGIN) / size[1])
    width, height = size * scale + 2 * _MARGIN

    def pixel(x: float, y: float) -> tuple[float, float]:
        return round(_MARGIN + (x - low[0]) * scale, 1), round(height - _MARGIN - (y - low[1]) * scale, 1)

    def box(left: float, bottom: float, right: float, top: float) -> str:
        x, y = pixel(left, top)
        return f'x="{x}" y="{y}" width="{(right - left) * scale:.1f}" height="{(top - bottom) * scale:.1f}"'

    parts = []
    if owner.plan is not None and Path(owner.plan).is_file():
        plan = read_floor_plan(Path(owner.plan), owner.extent)
        source = f"data:{plan.content_type};base64,{base64.b64encode(plan.image).decode()}"
        parts.append(f'<image {box(*plan.extent)} preserveAspectRatio="none" opacity="0.5" href="{source}"/>')
    parts += [
        _text(pixel(x, low[1])[0], height - 10, f"{x:zg}", "middle") for x in _ticks(low[0], low[0] + size[0])
    ]
    parts += [
        _text(_MARGIN - 10, pixel(low[0], y)[1] + 4, f"{y:zg}", "end")
        for y in _ticks(low[1], low[1] + size[1])
    ]
    parts.append(f'<rect class="frame" {box(*low, *(low + size))}/>')
    side = size.max() / _SQUARES
    squares = np.floor((places - low) / side).clip(-1, _SQUARES).astype(int)
    groups, firsts = numbered(*squares.T)
    for corner, value in zip(
        low + side * squares[firsts], quantiles(groups, sizes, len(firsts), 0.95), strict=True
    ):
        colour = next(colour for most, colour in _BANDS if not value > most * limit)
        parts.append(f'<rect {box(*corner, *(corner + side))} fill="{colour}"/>')
    for name, zone in site.fixed_zones.items():
        if zone.floor in (None, floor):
            corners = [pixel(*corner) for corner in zone.polygon]
            parts.append(f'<polygon class="zone" points="{" ".join(f"{x},{y}" for x, y in corners)}"/>')
            x, y = min(corners, key=sum)
            parts.append(_text(x + 4, y + 13, name))
    for name, place in sensors.items():
        x, y = pixel(*place)
        parts.append(f'<path class="sensor" d="M{x},{y - 6}l6,10h-12z"/>')
        parts += [_text(x, y - 9, name, "middle")] * (len(sensors) <= _LABELLED)
    return _svg(width, height, "The plan, with the results by place", parts)


def plan_key(limit: float) -> str:
    labels = [f"up to {most * limit:.3g} m" for most, _ in _BANDS[:-1]] + ["more"]
    swatches = (
        f'<svg viewBox="0 0 1 1"><rect width="1" height="1" fill="{colour}"/></svg>' for _, colour in _BANDS
    )
    return "".join(f"<span>{swatch} {label}</span>" for swatch, label in zip(swatches, labels, strict=True))


def distribution_figure(sizes: Floats, limit: float | None, name: str) -> str:
    shares = np.linspace(0, 1, _CURVE_POINTS + 1)
    values = np.quantile(sizes, shares)
    most = 1.15 * max(np.quantile(sizes, 0.99), limit or 0.0, 1e-6)
    left, right, top, bottom = 46, _WIDTH - 20, 16, 190

    def across(value: float) -> float:
        return round(left + min(value / most, 1.0) * (right - left), 1)

    def down(share: float) -> float:
        return round(bottom - share * (bottom - top), 1)

    parts = []
    for share in (0.0, 0.25, 0.5, 0.75, 0.95):
        parts.append(f'<path class="frame" d="M{left},{down(share)}H{right}"/>')
        parts.append(_text(left - 6, down(share) + 4, f"{share:.0%}", "end"))
    parts += [_text(across(value), bottom + 16, f"{value:zg}", "middle") for value in _ticks(0.0, most)]
    parts.append(_text((left + right) / 2, bottom + 34, f"{name}, in metres", "middle"))
    points = " ".join(f"{across(value)},{down(share)}" for value, share in zip(values, shares, strict=True))
    parts.append(f'<polyline class="curve" points="{points}"/>')
    if limit is not None:
        parts.append(f'<path class="limit" d="M{across(limit)},{top}V{bottom}"/>')
        parts.append(_text(across(limit), top - 5, "limit", "middle"))
    return _svg(_WIDTH, bottom + 42, f"The share that is below each {name.lower()}", parts)


def _ticks(low: float, high: float) -> Iterator[float]:
    decade = 10.0 ** math.floor(math.log10((high - low) / 8))
    step = next(each * decade for each in (1, 2, 5, 10) if each * decade >= (high - low) / 8)
    return (round(index * step, 9) for index in range(math.ceil(low / step), math.floor(high / step) + 1))


def _text(x: float, y: float, words: str, anchor: str = "start") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(printable(words)[:24])}</text>'


def _svg(width: float, height: float, label: str, parts: list[str]) -> str:
    size = f'width="{width:.0f}" viewBox="0 0 {width:.0f} {height:.0f}"'
    return f'<svg {size} role="img" aria-label="{label}">{"".join(parts)}</svg>'
