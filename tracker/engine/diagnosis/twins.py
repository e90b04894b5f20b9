"""Two tags with one id."""

import numpy as np

from tracker.engine.diagnosis.misfits import Finding
from tracker.engine.state import State
from tracker.engine.targets import Target

_TEXT = "two tags seem to share the id {}: its fixes go back and forth between two places"
_MOST_NAMED = 20


def twin_findings(state: State, live: dict[str, Target]) -> list[Finding]:
    slots = set(np.flatnonzero(state.targets["twins"]["are_seen"]).tolist())
    names = [name for name, target in live.items() if target.slot in slots] if slots else []
    return [Finding("twins", _TEXT.format(name), (name,)) for name in names[:_MOST_NAMED]]
