"""Noticing that the map is out of date.

The position and a common offset are fitted out of an epoch's errors, so that a track which the old map has
misled has no say. What is left is regressed on the taught errors, by normalised least mean squares. Each
sheet has one coefficient for the whole of it, and one more for each tile.
"""

from tracker.compiled import Record, Records, array_of, like, part
from tracker.motion import tuning
from tracker.motion.hypotheses.fitting import best_move, regress
from tracker.motion.mapped.atlas import ATLAS, Atlas, share_at_height, taught_at, tile_at
from tracker.motion.models.kinds import in_metres
from tracker.motion.state import LOOK, SETTING, TRACK, free_axes, tag_at
from tracker.solvers.algebra import NOWHERE, Vector, dot, separation, vector_of


@part(TRACK, SETTING, ATLAS, array_of(LOOK), like(NOWHERE), float)
def review_map(
    track: Record, setting: Record, atlas: Atlas, looks: Records, x: Vector, offset: float
) -> None:
    """Errors repeat until the target moves, so each cell that it passes counts once."""
    cell = 0.0
    for look in looks:
        cell = max(cell, atlas.sheets[look.sheet].cell)
    spare = len(looks) - free_axes(track, setting) - 1
    if spare < 1 or not separation(x, vector_of(track.reviewed_at)) > cell > 0.0:
        return
    track.reviewed_at[0], track.reviewed_at[1], track.reviewed_at[2] = x
    largest = 0.0
    for look in looks:
        largest = max(largest, abs(look.value - look.unmapped))
    move, common = best_move(track, regress(track, setting, looks, x, offset, largest**2), 1)
    shown = spare / len(looks)  # of one value's error, once the fit has taken its part
    for look in looks:
        sheet = atlas.sheets[look.sheet]
        tag = tag_at(look, x)
        if not look.sheet or share_at_height(sheet, tag[2], 0.0) < 1.0:
            continue
        mean, _, _, known = taught_at(atlas, sheet, tag[0], tag[1])
        steady = sheet.steady * known
        taught = mean - steady
        if taught == 0.0:
            continue
        residual, slope, _ = in_metres(look, x)
        error = (residual - offset - common - dot(slope, move)) / shown
        met = (look.unmapped - look.value + error - steady) / taught
        gone = min(max(1.0 - met, -tuning.GONE_CLIP), 1.0 + tuning.GONE_CLIP)
        weight = taught**2 / (taught**2 + tuning.TELLING / (look.precision * shown))
        tile = tile_at(atlas, sheet, tag)
        surprise = weight * (gone - sheet.gone - tile.gone)
        sheet.gone += tuning.SHEET_GAIN * surprise
        tile.gone += tuning.TILE_GAIN * surprise
        tile.evidence += weight
