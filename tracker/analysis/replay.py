"""Drives the engine from files, at full speed."""

import io
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import msgspec

from tracker.analysis.smoothing import Smoother
from tracker.engine.targets import Engine
from tracker.errors import InputError
from tracker.files.fixes import SavedFix
from tracker.files.range_files import read_entries
from tracker.files.read_options import ReadOptions
from tracker.files.text import open_binary
from tracker.protocol import Json
from tracker.site.ids import mismatch
from tracker.site.model import NOMINAL_WINDOW, Site


def replay(
    engine: Engine,
    paths: Sequence[Path],
    options: ReadOptions | None = None,
    opener: Callable[[Path], io.BufferedReader] = open_binary,
    smooth: bool = False,
) -> Iterator[Json]:
    fixes = _fixes(engine, paths, options or ReadOptions(), opener)
    return Smoother(engine).smoothed(fixes) if smooth else fixes


def _fixes(
    engine: Engine, paths: Sequence[Path], options: ReadOptions, opener: Callable[[Path], io.BufferedReader]
) -> Iterator[Json]:
    site, counters = engine.site, engine.counters
    entries, recorded = read_entries(
        paths, list(site.sensors), site.epoch_window or NOMINAL_WINDOW, options, opener
    )
    now = reviewed_at = 0.0
    reviewed_count = -1
    for now, content, shed, starts_again in entries:
        if starts_again:
            yield from engine.start_again(now)
        if content is None or (not recorded and engine.next_due <= now):
            yield from engine.tick(now)
        message = engine.decode(content) if isinstance(content, bytes) else content
        if message is not None and shed:
            counters.refuse_message("shed", "the service was overloaded", message.count)
        elif message is not None:
            yield from engine.receive(message, now)
        if reviewed_count < 0 or (now > reviewed_at + 1.0 and counters.ranges_solved > reviewed_count + 50):
            engine.review(now)
            reviewed_at, reviewed_count = now, counters.ranges_solved
    yield from engine.flush(now)
    engine.review(now, final=True)
    if counters.rejected["unknown_sensor"] == counters.ranges_received > 0:
        names = mismatch(engine.diagnosis.strangers, site.sensors)
        raise InputError(f"none of the sensors in {paths[0]} is in the site file: {names}")


def replayed_fixes(paths: Sequence[Path], site: Site, options: ReadOptions, smooth: bool) -> list[SavedFix]:
    return [msgspec.convert(fix, SavedFix) for fix in replay(Engine(site), paths, options, smooth=smooth)]
