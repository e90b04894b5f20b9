"""Any moment of a finished run, in the form of the live map's snapshots."""

from collections.abc import Iterable

import numpy as np

from tracker.analysis.truth import Truth
from tracker.display.past import Past, own_time, points_of
from tracker.display.presence import Seen, error_of
from tracker.display.snapshots import Ask, brief, detail
from tracker.display.stored_run import StoredRun
from tracker.display.timeline import Timeline
from tracker.history.reading import ALWAYS
from tracker.protocol import Json
from tracker.site.model import Site

_TRAIL_POINTS = 4000  # of all trails together,
_LONGEST_TRAIL = 100  # and of one
_TRIED = 100  # times of each target, at which a truth must match some


class Playback:
    def __init__(
        self, run: Timeline | StoredRun, truth: Truth | None = None, mapped_sites: Iterable[Site] = ()
    ) -> None:
        self.mapped_sites = list(mapped_sites)
        self.past = Past(run.history, truth, run.targets)
        self._run = run
        self.start = run.start
        if truth is not None:  # one that matches nothing is refused
            rows = [row for name in run.targets for row in run.history.path(name, ALWAYS, _TRIED)[0]]
            truth.of([row.target for row in rows], np.array([own_time(row) for row in rows]))

    @property
    def end(self) -> float:
        return self._run.end

    def seen_at(self, target: str, time: float) -> Seen | None:
        return self._run.seen_at(target, time) if target in self._run.targets else None

    def targets_at(self, time: float) -> dict[str, Seen]:
        return {name: seen for name in self._run.targets if (seen := self._run.seen_at(name, time))}

    def status_at(self, time: float) -> Json:
        return self._run.status_at(time)

    def snapshot(self, ask: Ask, before: Ask | None) -> Json:
        """What has not changed since the same browser's last question is left out."""
        run = self._run
        time = self._moment(ask)
        snapshot: Json = {"state": "playback", "now": time, "span": [self.start, self.end], "targets": []}
        if before is None:
            snapshot |= {"gaps": run.gaps, "has_times_of_day": run.has_times_of_day}
        elif ask == before:
            return snapshot | {"is_same": True}
        targets = self.targets_at(time)
        if (seen := targets.get(ask.selected or "")) is not None:
            (true,) = self.past.true_places(seen.fix["target"], [seen.fix["time"]])
            snapshot["selected"] = detail(seen, error_of(seen.fix, true))
        length = min(max(_TRAIL_POINTS // max(len(targets), 1), 2), _LONGEST_TRAIL)
        snapshot |= run.events_around(time, ask.events)
        return snapshot | {
            "targets": [brief(seen, time) for seen in targets.values()],
            "trails": {
                name: points_of(run.history.newest(name, (time - seen.trail_seconds, time + 1e-6), length))
                for name, seen in targets.items()
            },
            "known": list(targets),
            "status": self.status_at(time),
        }

    def _moment(self, ask: Ask) -> float:
        time = self.start if ask.at is None else ask.at
        if ask.step:
            own = ask.selected if ask.selected in self._run.targets else None
            found = self._run.next_fix(time, ask.step > 0, own)
            time = time if found is None else found
        return min(max(time, self.start), self.end)
