"""Keeps what a device says about its own site: its anchors' positions, and the distances between them."""

import collections
from pathlib import Path

from tracker.feeds.devices.report import Report
from tracker.logs import log
from tracker.outputs.files import refuse_existing, write_or_print
from tracker.site import Sensor, Site
from tracker.sitefile import site_text


class SiteNotes:
    """Rewrites the site file whenever it learns something. A garbled line is outvoted by the rest."""

    def __init__(self, path: Path) -> None:
        refuse_existing(path)
        self._path = path
        self._votes: dict[str, collections.Counter[tuple[float, ...]]] = {}
        self._written: dict[str, Sensor] = {}

    def note(self, report: Report) -> None:
        sensors = dict(self._written)
        for name, position in (report.positions or {}).items():
            votes = self._votes.setdefault(name, collections.Counter())
            votes[position] += 1
            sensors[name] = Sensor(votes.most_common(1)[0][0])
        if sensors != self._written:
            write_or_print(
                self._path, site_text(Site(sensors), ["Anchor positions as a DWM1001 reports them."])
            )
            self._written = sensors
            log.info("site written", file=str(self._path), sensors=list(sensors), always=True)
            if len(set(sensors.values())) < len(sensors):
                log.warning("some anchors report the same position: set each one's in its own shell")

    def close(self) -> None:
        if not self._written:
            log.warning("no site written: only a DWM1001 reports its anchors' positions")


class BaselineNotes:
    """A table for `tracker survey`."""

    def __init__(self, path: Path) -> None:
        refuse_existing(path)
        write_or_print(path, "from,to,range\n")
        self._file = open(path, "a", buffering=1)  # noqa: SIM115

    def note(self, report: Report) -> None:
        for (one, other), metres in (report.baselines or {}).items():
            self._file.write(f"{one},{other},{metres}\n")

    def close(self) -> None:
        self._file.close()
