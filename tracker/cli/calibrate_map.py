"""The part of `calibrate` that teaches a map of errors."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from tracker.analysis.teaching.prospects import Cover, covers
from tracker.analysis.teaching.teach import Lesson, teach
from tracker.analysis.teaching.walk import Walk
from tracker.display.terminal import percent, print_table
from tracker.errors import InputError
from tracker.files.error_map_file import encode_map
from tracker.files.safe_writing import replacing, write_or_print
from tracker.files.site_file import site_text
from tracker.logs import printable
from tracker.site.model import Site

_NAMED = 12
_REVISITED = 0.1  # of the walk


def write_map(
    site: Site, walk: Walk, is_route: bool, remarks: Sequence[str], out: Path, map_path: Path
) -> None:
    lesson = teach(site, walk, is_route)
    try:
        content = encode_map(lesson.errors)
    except InputError as error:
        raise InputError(f"cannot write the map, since {error}. Divide the site") from None
    notes = [*remarks, *_gain(lesson, is_route), *_doubts(lesson, walk)]
    notes = list(map(printable, [*notes, *map(_cover, covers(lesson.site, lesson.errors))]))
    with replacing(map_path) as stream:
        stream.write(content)
    taught = replace(lesson.site, error_map=str(out.parent.resolve() / map_path.name))
    write_or_print(
        out, site_text(taught, [f"Taught from {'a route' if is_route else 'the truth'}.", *notes], out.parent)
    )
    print_table(("sensor", "floor", "spots", "error", "with the map"), _rows(lesson))
    print(*notes, f"Wrote {out} and {map_path}.", sep="\n")


def _rows(lesson: Lesson) -> Iterator[tuple[str, str | None, int, float, float | None]]:
    floors = lesson.errors.floors_on(lesson.site)
    for sheet, fitted in zip(lesson.errors.sheets, lesson.fitted, strict=True):
        errors = lesson.untaught[fitted.indices], fitted.field.errors - fitted.predicted
        before, after = (float(np.sqrt(np.mean(each**2))) for each in errors)
        yield sheet.sensor, floors[sheet.level], len(fitted.indices), before, after if fitted.kept else None


def _gain(lesson: Lesson, is_route: bool) -> Iterator[str]:
    if not any(each.kept for each in lesson.fitted):
        yield "No sensor's errors repeat by place, so the map will change no fix."
        return
    before, after = lesson.gain.range_errors
    yield f"Where the walk was left out of the fit, a range's error falls from {before:.2f} to {after:.2f} m."
    if lesson.gain.position_errors is not None:
        before, after = lesson.gain.position_errors
        yield f"Expect the error of a least-squares position to fall from {before:.2f} to {after:.2f} m."
    if is_route:
        own = math.sqrt(2.0) * lesson.errors.shifts.on_walk
        yield f"About {own:.2f} m of what is left is the route's own error, which the radius allows for."
    if (twice := float(np.mean(lesson.samples.other_passes >= 0))) < _REVISITED:
        yield f"Only {percent(twice)} of the walk was passed twice, so little shows that the errors repeat."


def _doubts(lesson: Lesson, walk: Walk) -> Iterator[str]:
    heard = {sheet.sensor for sheet in lesson.errors.sheets}
    kept = {sheet.sensor for sheet in lesson.errors.sheets if sheet.is_kept}
    if unheard := [name for name in lesson.site.sensors if name not in heard]:
        yield f"Never heard on the walk: {_some(unheard)}."
    if kept and (plain := [name for name in lesson.site.sensors if name in heard - kept]):
        yield f"Nothing repeats by place for {_some(plain)}."
    if walk.astray:
        share = percent(walk.astray / walk.offered)
        yield f"Left out: {share} of the route, where the ranges put the target far from it."
    if walk.guesses_height:
        yield "The target's height was taken from its track. If you know it, state it and teach again."


def _cover(cover: Cover) -> str:
    area = "the site" if cover.floor is None else f"floor {cover.floor}"
    text = f"The map covers {percent(cover.share)} of {area}."
    gaps = [f"{percent(gap.share)} around ({gap.middle[0]:z.1f}, {gap.middle[1]:z.1f})" for gap in cover.gaps]
    return f"{text} Not covered: {'; '.join(gaps)}." if gaps and cover.share else text


def _some(names: list[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED} more" if len(names) > _NAMED else "")
