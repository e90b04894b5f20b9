"""Files of odometry or angles, beside the files of ranges whose targets they are about."""

import collections
import itertools
import math
from collections.abc import Iterator, Sequence

from tracker.files.read_options import DEFAULT_TARGET, ReadOptions
from tracker.files.recording import Entry
from tracker.files.text import TextFile
from tracker.logs import log
from tracker.protocol import RangeMessage


class Survey:
    """What one file has held."""

    def __init__(self, file: TextFile) -> None:
        self.file = file
        self.targets: dict[str, None] = {}
        self.has_ranges = False
        self.has_angles = False
        self.first = math.inf
        self.last = -math.inf

    def noting(self, messages: Iterator[RangeMessage]) -> Iterator[RangeMessage]:
        for message in messages:
            self.targets[message.target] = None
            self.has_ranges = self.has_ranges or bool(message.values)
            self.has_angles = self.has_angles or bool(message.azimuths)
            self.first = min(self.first, message.time or 0.0)
            self.last = max(self.last, message.time or 0.0)
            yield message


def joined(
    sources: Sequence[Iterator[Entry]], surveys: Sequence[Survey], options: ReadOptions
) -> list[Iterator[Entry]]:
    """A file has been read whole, and so surveyed, by the time that it gives its first entry."""
    started: list[Iterator[Entry]] = [itertools.chain([*itertools.islice(each, 1)], each) for each in sources]
    placing = [each for each in surveys if each.has_ranges] or [each for each in surveys if each.has_angles]
    mounts = options.site.mounts if options.site else {}
    tags = dict(collections.ChainMap(*(each.targets for each in placing)))
    bodies = dict.fromkeys(mounts[tag].body if tag in mounts else tag for tag in tags)
    for at, survey in enumerate(surveys):
        if survey in placing or not placing:
            continue
        owners = list(tags if survey.has_angles else bodies)
        if list(survey.targets) == [DEFAULT_TARGET] and DEFAULT_TARGET not in owners:
            if len(owners) > 1:
                advice = f"give it a target column, or choose with --target, as in --target {owners[0]!r}"
                raise survey.file.error(f"names no target, and the ranges have {len(owners)}: {advice}")
            log.info(f"read as that of {owners[0]}", file=str(survey.file.path), always=True)
            started[at] = _renamed(started[at], owners[0])
        elif not survey.has_angles and survey.targets.keys().isdisjoint([*tags, *bodies]):
            _warn(survey, "none of its targets has ranges", its=[*survey.targets][:5], theirs=owners[:5])
        if all(survey.last < each.first or survey.first > each.last for each in placing):
            _warn(survey, "its times do not overlap the ranges'", its=survey.first, theirs=placing[0].first)
    return started


def _warn(survey: Survey, cause: str, **details: object) -> None:
    log.warning(f"a file is of no use: {cause}", file=str(survey.file.path), **details, always=True)


def _renamed(entries: Iterator[Entry], target: str) -> Iterator[Entry]:
    for entry in entries:
        if isinstance(entry.content, RangeMessage):
            entry.content.target = target
        yield entry
