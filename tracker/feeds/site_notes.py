"""Keeps what a device says about its own site: its anchors' positions, and the distances between them."""

import collections
from pathlib import Path

from tracker.devices.report import Report
from tracker.files.safe_writing import refuse_existing, write_or_print
from tracker.files.site_file import site_text
from tracker.logs import log
from tracker.site.model import Sensor, Site


class SiteNotes:
    """Rewrites the site file as it learns, until someone edits it. A garbled line is outvoted."""

    def __init__(self, path: Path) -> None:
        refuse_existing(path)
        self._path, self._text = path, ""
        self._votes: dict[str, collections.Counter[tuple[float, ...]]] = {}
        self._written: dict[str, Sensor] = {}

    def note(self, report: Report) -> None:
        sensors = dict(self._written)
        for name, position in (report.positions or {}).items():
            votes = self._votes.setdefault(name, collections.Counter())
            votes[position] += 1
            sensors[name] = Sensor(votes.most_common(1)[0][0])
        if sensors != self._written:
            self._write(sensors)
            self._written = sensors

    def _write(self, sensors: dict[str, Sensor]) -> None:
        if self._path.exists() and self._path.read_bytes() != self._text.encode():
            news = {name: each.position for name, each in sensors.items() if each != self._written.get(name)}
            log.warning("the site has been edited, so add these anchors by hand", anchors=news, always=True)
            return
        self._text = site_text(Site(sensors), ["Anchor positions as a DWM1001 reports them."])
        write_or_print(self._path, self._text)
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
