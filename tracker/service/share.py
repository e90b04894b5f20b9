"""The targets that a tracker with `--targets` serves, and the others that it must hear for them."""

from collections.abc import Sequence

from tracker import protocol
from tracker.batches import decode_batch
from tracker.engine.table import FixTable
from tracker.protocol import RANGE_TOPIC, BatchPayload, Payload, Rejected
from tracker.site.model import Site


class Share:
    def __init__(self, prefixes: Sequence[str], site: Site) -> None:
        """It needs the references, and its bodies' tags, whatever their ids."""
        self._prefixes = tuple(prefixes)
        tags = [tag for tag, mount in site.mounts.items() if mount.body.startswith(self._prefixes)]
        senders = [*site.references, *(site.sensors if site.references or site.tick else ())]
        self._helpers = {*tags, *senders}
        self._unpublished = {name for name in senders if not name.startswith(self._prefixes)}

    @property
    def helper_topics(self) -> list[bytes]:
        return [protocol.topic(RANGE_TOPIC, name) for name in sorted(self._helpers)]

    def heard_of(self, payloads: list[Payload]) -> list[Payload]:
        """A batch's topic names no target, so the rows of other trackers' targets are taken out here."""
        heard = (self._own_rows(each) if isinstance(each, BatchPayload) else each for each in payloads)
        return [each for each in heard if each is not None]

    def published_of(self, table: FixTable) -> FixTable:
        if self._unpublished.isdisjoint(table.targets):
            return table
        return table.part([at for at, name in enumerate(table.targets) if name not in self._unpublished])

    def _own_rows(self, payload: BatchPayload) -> BatchPayload | None:
        try:
            batch = decode_batch(payload.data)
        except Rejected:
            return payload  # the engine counts it
        named = enumerate(batch.targets)
        rows = [row for row, name in named if name.startswith(self._prefixes) or name in self._helpers]
        return BatchPayload(batch.part(rows).encoded()) if rows else None
