"""The targets that a tracker with `--targets` serves, and the others that it must hear for them."""

import re
from collections.abc import Sequence

from tracker import protocol
from tracker.batches import decode_batch
from tracker.engine.table import FixTable
from tracker.protocol import RANGE_TOPIC, BatchPayload, Payload, Rejected
from tracker.site.model import Site

_WILDCARD = re.compile(r"[*?[]")


class Share:
    def __init__(self, prefixes: Sequence[str], site: Site) -> None:
        """It needs the references, the peers and its bodies' tags, whatever their ids."""
        self._prefixes = tuple(prefixes)
        self._tags = {tag for tag, mount in site.mounts.items() if mount.body.startswith(self._prefixes)}
        senders = [*site.references, *(site.sensors if site.references or site.tick else ())]
        self._helpers = {*self._tags, *senders}
        peers = (pattern for pattern, kind in site.targets.items() if kind.peer)
        self._peer_prefixes = tuple(_WILDCARD.split(pattern)[0] for pattern in peers)

    @property
    def helper_topics(self) -> list[bytes]:
        named = [protocol.topic(RANGE_TOPIC, name) for name in sorted(self._helpers)]
        return named + [RANGE_TOPIC + protocol.escaped(prefix) for prefix in self._peer_prefixes]

    def heard_of(self, payloads: list[Payload]) -> list[Payload]:
        """A batch's topic names no target, so the rows of other trackers' targets are taken out here."""
        heard = (self._own_rows(each) if isinstance(each, BatchPayload) else each for each in payloads)
        return [each for each in heard if each is not None]

    def published_of(self, table: FixTable) -> FixTable:
        if not (self._helpers or self._peer_prefixes):
            return table
        named = enumerate(table.targets)
        own = [at for at, name in named if name.startswith(self._prefixes) or name in self._tags]
        return table if len(own) == len(table) else table.part(own)

    def _own_rows(self, payload: BatchPayload) -> BatchPayload | None:
        try:
            batch = decode_batch(payload.data)
        except Rejected:
            return payload  # the engine counts it
        named = enumerate(batch.targets)
        prefixes = self._prefixes + self._peer_prefixes
        rows = [row for row, name in named if name.startswith(prefixes) or name in self._helpers]
        return BatchPayload(batch.part(rows).encoded()) if rows else None
