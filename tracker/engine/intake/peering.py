"""A range between two targets goes to both, since either may need it."""

from tracker.engine.counters import Counters
from tracker.engine.intake.rows import PEER, RANGES, Extra, Rows
from tracker.engine.sensors.table import Sensors
from tracker.engine.targets import Target, Targets
from tracker.timing import TRANSIT, agrees

_SPEAKS = 2.0  # seconds for which a peer that has sent ranges is expected to send more


class Peering:
    def __init__(self, sensors: Sensors, targets: Targets, counters: Counters) -> None:
        self._sensors = sensors
        self._targets = targets
        self._counters = counters

    def enrol(self, target: Target, rows: Rows, now: float) -> list[tuple[Target, Rows]]:
        """Make the peers of these rows live, and give the rows their bits.

        A peer that sends ranges of its own takes this one with its next round. For each other, the rows are
        returned that give it a round.
        """
        sensors = self._sensors
        live = self._targets.live
        is_peer = sensors.is_peer(target.name)
        own_bit = sensors.enrol(target.name, target.slot) if is_peer else 0
        stamp = now if rows.stamp is None else rows.stamp
        silent = []
        for each in [each for each in rows.others or () if each.code == PEER]:
            other = live.get(each.sensor) or self._admit(each.sensor, now)
            if other is None:
                self._counters.refuse_ranges("too_many_targets", 1, f"the limit is {self._targets.most}")
                rows.others = [kept for kept in rows.others or () if kept is not each]
                continue
            rows.heard |= sensors.enrol(other.name, other.slot)
            if not is_peer:
                continue
            if now - other.spoke_at < _SPEAKS:
                time = _on_its_clock(other, stamp, now)
                other.feed.grouper.add_extras([Extra(PEER, target.name, each.value, time, each.sigma, None)])
            else:
                given = Rows(RANGES, {}, own_bit, None, rows.stamp, False, None)
                given.others = [Extra(PEER, target.name, each.value, stamp, each.sigma, None)]
                silent.append((other, given))
        return silent

    def _admit(self, name: str, now: float) -> Target | None:
        """It is given time to speak for itself."""
        if peer := self._targets.admit(name, now):
            peer.spoke_at = now
            self._targets.watch(peer)
        return peer


def _on_its_clock(peer: Target, stamp: float, now: float) -> float:
    if not peer.seq:
        return stamp
    waited = now - peer.spoke_at
    is_shared = agrees(stamp - peer.feed.time, 0.0, max(waited, _SPEAKS), _SPEAKS / 2.0 + TRANSIT)
    return stamp if is_shared else peer.feed.time + waited
