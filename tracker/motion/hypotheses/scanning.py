"""The place on the taught walk that explains the looks best, as in fingerprinting.

Where the map expects errors of metres, no crossing of the raw values lies near the truth. So the search also
starts from the best of the walk's places that agree with the shortest path.
"""

import math

from tracker.compiled import Records, array_of, like, part
from tracker.motion import tuning
from tracker.motion.hypotheses.fitting import misfit
from tracker.motion.hypotheses.looks import map_looks
from tracker.motion.mapped.atlas import ATLAS, Atlas
from tracker.motion.models.kinds import TELLS_DISTANCE, in_metres
from tracker.motion.state import LOOK
from tracker.solvers.algebra import NOWHERE, Vector


@part(ATLAS, array_of(LOOK), float, returns=like(NOWHERE))
def scan_walk(atlas: Atlas, looks: Records, z: float) -> Vector:
    """The looks are sorted. NaN if none has a sheet. They must be mapped again afterwards."""
    first = 0
    while first < len(looks) and not atlas.sheets[looks[first].sheet].rows:
        first += 1
    if first == len(looks):
        return NOWHERE
    look = looks[first]
    sheet = atlas.sheets[look.sheet]
    step = tuning.SCAN_CELLS * sheet.cell
    best = NOWHERE
    lowest = math.inf
    for row in range(0, sheet.rows, tuning.SCAN_CELLS):
        for column in range(0, sheet.columns, tuning.SCAN_CELLS):
            node = atlas.nodes[sheet.first_node + row * sheet.columns + column]
            if node.known < 1.0:
                continue
            x = sheet.x + column * sheet.cell - look.tag[0], sheet.y + row * sheet.cell - look.tag[1], z
            miss = in_metres(look, x).residual + look.unmapped - look.value - node.mean
            if (
                TELLS_DISTANCE[look.kind]
                and miss**2 > tuning.LONG_COST * (node.spread + node.doubt) + step**2
            ):
                continue
            map_looks(atlas, looks, x, 0.0)
            cost = misfit(looks, x, step**2 / 4.0).cost
            if cost < lowest:
                best = x
                lowest = cost
    return best
