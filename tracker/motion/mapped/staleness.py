"""Noticing that the map is out of date.

The position and a common offset are fitted afresh, with each taught error in doubt, so that a track which the
old map has misled has no say. The errors that are left are regressed on the taught ones, by normalised least
mean squares. Each sheet has one coefficient for the whole of it, and one more for each tile. A last
one is for the whole site.
"""

from tracker.compiled import Record, Records, array_of, kernel, like, part, variable
from tracker.motion import tuning
from tracker.motion.hypotheses.fitting import least_variance, misfit, refine
from tracker.motion.hypotheses.looks import map_looks
from tracker.motion.mapped.atlas import ATLAS, Atlas, share_at_height, taught_at, tile_at
from tracker.motion.models.kinds import in_metres
from tracker.motion.state import LOOK, SETTING, TRACK, free_axes, tag_at
from tracker.solvers.algebra import NOWHERE, Vector, separation, vector_of


@part(TRACK, SETTING, ATLAS, array_of(LOOK), like(NOWHERE))
def review_map(track: Record, setting: Record, atlas: Atlas, looks: Records, x: Vector) -> None:
    """The looks are mapped at x. Errors repeat until the target moves, so each cell counts once."""
    cell = 0.0
    for look in looks:
        cell = max(cell, atlas.sheets[look.sheet].cell)
    has_spare = len(looks) > free_axes(track, setting) + 1
    if not (has_spare and separation(x, vector_of(track.reviewed_at)) > cell > 0.0):
        return
    track.reviewed_at[0], track.reviewed_at[1], track.reviewed_at[2] = x
    for look in looks:
        changing = _taught(atlas, look, x)[1]
        look.precision = look.if_short = 1.0 / (1.0 / look.precision + (tuning.CHANGE * changing) ** 2)
    doubt = tuning.MAPPED_START_DOUBT * least_variance(looks)
    place, offset, _ = refine(track, setting, looks, x, doubt, variable(1))
    cost = misfit(looks, place, 0.0).cost
    if _restore_taught(atlas, looks, x):
        # A fit without the map takes its errors for a move, so the map could never show that it holds again.
        taught_place, taught_offset, _ = refine(track, setting, looks, x, doubt, variable(1))
        if misfit(looks, taught_place, 0.0).cost < cost:
            place = taught_place
            offset = taught_offset
    map_looks(atlas, looks, x, 0.0)
    for look in looks:
        steady, changing = _taught(atlas, look, x)
        if changing == 0.0:
            continue
        error = in_metres(look, place).residual - offset + look.unmapped - look.value
        sheet = atlas.sheets[look.sheet]
        tile = tile_at(atlas, sheet, tag_at(look, x))
        surprise = 1.0 - (error - steady) / changing - sheet.gone - tile.gone
        if abs(surprise) < tuning.MOST_SURPRISE:
            weight = changing**2 / (changing**2 + tuning.TELLING / look.precision)
            whole = atlas.sheets[0]
            whole.gone += tuning.SITE_GAIN * weight * (surprise + sheet.gone + tile.gone - whole.gone)
            sheet.gone += tuning.SHEET_GAIN * weight * surprise
            tile.gone += tuning.TILE_GAIN * weight * surprise
            tile.gone = min(tile.gone, 1.0 - sheet.gone)
            tile.evidence += weight**2


@kernel
def _restore_taught(atlas: Atlas, looks: Records, x: Vector) -> bool:
    """Take off the taught errors in full. Returns whether any of them had been doubted."""
    was_doubted = False
    for look in looks:
        steady, changing = _taught(atlas, look, x)
        value = look.unmapped - steady - changing
        if changing != 0.0 and abs(value - look.value) > tuning.TOLERATED * abs(changing):
            look.value = value
            was_doubted = True
    return was_doubted


@kernel
def _taught(atlas: Atlas, look: Record, x: Vector) -> tuple[float, float]:
    """The part of a look's taught error that no change of obstacles takes away, and the rest."""
    sheet = atlas.sheets[look.sheet]
    tag = tag_at(look, x)
    if not sheet.rows or share_at_height(sheet, tag[2], 0.0) < 1.0:
        return 0.0, 0.0
    mean, _, _, known = taught_at(atlas, sheet, tag[0], tag[1])
    return sheet.steady * known, mean - sheet.steady * known
