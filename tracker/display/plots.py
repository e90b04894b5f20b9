"""Pictures of a finished run, and of what a layout can give."""

import io
import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tracker.analysis.blocks import Block
from tracker.analysis.run_sample import RunSample
from tracker.analysis.series import STATUSES, Series
from tracker.analysis.truth import Truth
from tracker.arrays import Floats
from tracker.errors import InputError, import_extra
from tracker.files.floor_plan import read_floor_plan
from tracker.files.safe_writing import replacing
from tracker.logs import log, printable
from tracker.site.model import Floor, Site

if TYPE_CHECKING:
    from tracker.analysis.coverage import Coverage

Axes = Any
_COLOURS = {"position": "#e69f00", "track": "#0072b2"}
_MOST_SENSORS = 40
_POOR = 5.0  # sigmas of horizontal error, at which the scale of colours ends at the earliest


def new_figure(width: float, height: float) -> Any:
    style = import_extra("matplotlib", "plot").rcParams
    style.update({"text.parse_math": False, "axes.titlelocation": "left", "axes.formatter.useoffset": False})
    style["agg.path.chunksize"] = 5000  # a long line that is drawn whole takes gigabytes
    return import_extra("matplotlib.figure", "plot").Figure((width, height), dpi=110, layout="constrained")


def save(figure: Any, path: Path) -> None:
    if (kind := path.suffix.lower()[1:]) not in ("png", "svg", "pdf"):
        raise InputError(f"{path} must end in .png, .svg or .pdf")
    with replacing(path) as stream:
        figure.savefig(stream, format=kind)


def draw_run(blocks: Iterable[Block], truth: Truth | None, site: Site | None, path: Path) -> None:
    figure, run = new_figure(14, 8), RunSample(blocks)
    estimates, track = run.estimates, run.estimates.get("track")
    has_yaw = track is not None and np.isfinite(track.yaws).any()
    panels = figure.subplot_mosaic(
        "MT;MD;MR" + ";MY" * bool(has_yaw) + ";MF" * bool(run.floor_names), width_ratios=(1, 1)
    )
    if run.floor_names:
        _draw_floors(panels["F"], run, site)
    if track is not None and has_yaw:
        _draw_yaws(panels["Y"], track, truth)
    references = {
        kind: truth.of([each.names[at] for at in each.targets], each.times)
        for kind, each in estimates.items()
        if truth is not None
    }
    _draw_plan(panels["M"], _busiest_floor(run, site) or site)
    _draw_paths(panels["M"], estimates, next(iter(references.values()), None), site)
    sizes = {
        kind: np.linalg.norm(each.errors(references[kind])[:, :2], axis=1) if references else each.radii
        for kind, each in estimates.items()
    }
    _draw_sizes(
        panels["T"], panels["D"], estimates, sizes, "Horizontal error" if references else "95% radius"
    )
    _draw_residuals(panels["R"], run.residuals)
    save(figure, path)


def _busiest_floor(run: RunSample, site: Site | None) -> Floor | None:
    if site is None or not run.floor_names:
        return None
    return site.floors.get(list(run.floor_names)[np.bincount(run.floors[:, 1].astype(int)).argmax()])


def draw_coverage(site: Site, cover: "Coverage", path: Path, taught: Floats | None = None) -> None:
    """`taught` has the errors that a map of errors expects at its points, where the site has one."""
    figure = new_figure(9, float(np.clip(1.6 + 7 * np.ptp(cover.axes[1]) / np.ptp(cover.axes[0]), 3.5, 10)))
    axes, errors = (
        figure.subplots(),
        cover.on_grid(cover.horizontal_error if taught is None else taught).max(axis=2).T,
    )
    if np.isnan(errors).all():
        raise InputError("there are too few sensors for any position, so there is nothing to draw")
    mesh = axes.pcolormesh(
        *cover.axes[:2],
        errors,
        cmap="viridis_r",
        vmin=0,
        vmax=max(np.nanpercentile(errors, 98), _POOR * np.median(site.sigmas)),
    )
    figure.colorbar(mesh, label="horizontal rms error (m)", extend="max", shrink=0.85)
    for flag, label, hatch in (("ambiguous", "ambiguous", "/"), ("weak_geometry", "weak geometry", ".")):
        if (marked := cover.on_grid(cover.flagged(flag)).max(axis=2).T).any():
            axes.contourf(*cover.axes[:2], marked, levels=(0.5, 1.5), colors="none", hatches=[hatch])
            axes.fill([], [], facecolor="none", edgecolor="black", hatch=2 * hatch, label=label)
    _draw_site(axes, site)
    heights = ", at the worst of three heights" if site.unknowns == 3 else ""
    heights = (
        f" with clear paths{heights}" if taught is None else " by the map of errors, where it was taught"
    )
    axes.set(title=f"Expected accuracy{heights}", xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.use_sticky_edges = False
    axes.margins(0.05)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    save(figure, path)


def _draw_plan(axes: Axes, owner: Site | Floor | None) -> None:
    if owner is None or owner.plan is None:
        return
    plan = read_floor_plan(Path(owner.plan), owner.extent)
    if "svg" in plan.content_type:
        log.warning("a plan in SVG is not drawn in a plot: save it as a PNG", file=owner.plan)
        return
    from PIL import Image

    try:
        pixels = np.asarray(Image.open(io.BytesIO(plan.image)).convert("RGBA"))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        raise InputError(f"{owner.plan} is damaged, or too large to draw") from None
    left, bottom, right, top = plan.extent
    axes.imshow(pixels, extent=(left, right, bottom, top), alpha=0.5, zorder=0)


def _draw_site(axes: Axes, site: Site) -> None:
    for name, zone in site.fixed_zones.items():
        axes.fill(*np.transpose(zone.polygon), facecolor="#8856a722", edgecolor="#8856a7", linewidth=1)
        corner = max(zone.polygon, key=lambda point: point[1] - point[0])
        axes.annotate(
            printable(name), corner, (3, -10), textcoords="offset points", fontsize=8, color="#6a3d8a"
        )
    places = np.array(site.positions)[:, :2]
    axes.scatter(*places.T, s=70, marker="^", color="black", edgecolor="white", zorder=5, label="sensor")
    backing = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
    huddles: dict[tuple[float, ...], list[str]] = {}  # sensors too close for a label each
    reach = 0.03 * np.ptp(axes.dataLim.intervalx)
    for name, place in list(zip(site.sensors, map(tuple, places), strict=True))[:_MOST_SENSORS]:
        nearby = next((other for other in huddles if math.dist(place, other) < reach), place)
        huddles.setdefault(nearby, []).append(printable(name))
    for place, names in huddles.items():
        axes.annotate(", ".join(names), place, (6, 6), textcoords="offset points", fontsize=8, bbox=backing)


def _by_target(targets: NDArray[np.intp], values: Floats) -> Floats:
    """Each target's rows together, with a gap between targets, so that one line can draw them all."""
    order = np.argsort(targets, kind="stable")
    names = targets[order]
    return np.insert(values[order], np.flatnonzero(names[1:] != names[:-1]) + 1, np.nan, axis=0)


def _draw_paths(axes: Axes, estimates: dict[str, Series], truth: Floats | None, site: Site | None) -> None:
    if fixes := estimates.get("position"):
        for status, marker, colour in (("good", ".", _COLOURS["position"]), ("degraded", "x", "#cc79a7")):
            flat = np.where(
                fixes.horizontal_statuses < len(STATUSES), fixes.horizontal_statuses, fixes.statuses
            )
            points = fixes.positions[flat == STATUSES.index(status), :2].T
            axes.plot(*points, marker, color=colour, markersize=4, alpha=0.7, label=f"{status} position")
    if track := estimates.get("track"):
        line = _by_target(track.targets, track.positions[:, :2]).T
        axes.plot(*line, color=_COLOURS["track"], linewidth=1.1, label="track")
    if truth is not None:
        line = _by_target(next(iter(estimates.values())).targets, truth[:, :2]).T
        axes.plot(*line, color="black", linewidth=0.8, linestyle="--", label="truth")
    if site is not None:
        _draw_site(axes, site)
    axes.set(title="Path", xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=5, frameon=False, fontsize=9)


def _draw_sizes(
    timeline: Axes, spread: Axes, estimates: dict[str, Series], sizes: dict[str, Floats], name: str
) -> None:
    began, top = min(each.times.min() for each in estimates.values()), 1e-3
    for kind, each in estimates.items():
        if len(known := np.sort(sizes[kind][~np.isnan(sizes[kind])])):
            style = {"color": _COLOURS[kind], "linewidth": 0.8}
            timeline.plot(
                *_by_target(each.targets, np.stack([each.times - began, sizes[kind]], 1)).T, **style
            )
            label = f"{kind}: median {np.median(known):.3g} m, 95% {np.percentile(known, 95):.3g} m"
            spread.plot(known, np.linspace(0, 100, len(known)), **style | {"linewidth": 1.6}, label=label)
            top = max(top, 1.3 * np.percentile(known, 99))
    timeline.set(title=f"{name} over time", xlabel="seconds from the first fix", ylabel="m", ylim=(0, top))
    spread.set(title=f"{name}: share below", xlabel="m", ylabel="%", xlim=(0, top), ylim=(0, 101))
    spread.legend(loc="lower right", fontsize=9)
    for axes in (timeline, spread):
        axes.grid(alpha=0.3)


def _draw_floors(axes: Axes, run: RunSample, site: Site | None) -> None:
    stated = site.floors if site else {}
    names = sorted(run.floor_names, key=lambda name: (stated[name].z if name in stated else (), name))
    rows, (times, numbers) = np.array([names.index(name) for name in run.floor_names]), run.floors.T
    axes.plot(times - times.min(), rows[numbers.astype(int)], ".", color=_COLOURS["track"], markersize=2)
    axes.set_yticks(range(len(names)), [printable(name)[:16] for name in names])
    axes.set(title="Floor over time", xlabel="seconds from the first fix", ylim=(-0.5, len(names) - 0.5))


def _draw_yaws(axes: Axes, track: Series, truth: Truth | None) -> None:
    errors = None if truth is None else truth.yaw_errors(track)
    title, angles = (
        ("Yaw error", errors) if errors is not None and np.isfinite(errors).any() else ("Yaw", track.yaws)
    )
    axes.plot(track.times - track.times.min(), np.degrees(angles), ".", color=_COLOURS["track"], markersize=2)
    axes.set(title=f"{title} over time", xlabel="seconds from the first fix", ylabel="degrees")
    axes.grid(alpha=0.3)


def _draw_residuals(axes: Axes, residuals: dict[str, Floats]) -> None:
    worst = sorted(residuals, key=lambda sensor: -np.median(np.abs(residuals[sensor])))[:_MOST_SENSORS]
    names = sorted(worst, key=lambda sensor: (len(sensor), sensor))
    if names:
        axes.boxplot([residuals[name] for name in names], whis=(5, 95), showfliers=False)
        axes.set_xticks(range(1, len(names) + 1), [printable(name)[:16] for name in names])
        axes.tick_params("x", rotation=90 if sum(map(len, names)) > 60 else 0)
    axes.axhline(0, color="black", linewidth=0.5)
    which = "" if len(names) == len(residuals) else f"the {len(names)} worst, "
    axes.set(title=f"Residuals by sensor ({which}quartiles, 5 to 95%)", ylabel="measured − fitted (m)")
    axes.grid(alpha=0.3, axis="y")
