"""What the looks teach of the errors' size, once the track has been updated."""

import math

from tracker.compiled import Record, Records, kernel
from tracker.motion import tuning
from tracker.motion.dynamics.lasting import loosen
from tracker.motion.hypotheses.looks import mapped_share
from tracker.motion.levels import learn, look_variance
from tracker.motion.mapped.atlas import Atlas
from tracker.motion.models.kinds import IS_PATH, angles_among
from tracker.solvers.algebra import ROUNDING


@kernel
def note_mapping(track: Record, atlas: Atlas, looks: Records) -> None:
    """The errors on the taught walk are of another size than those beyond it, and must be learnt afresh."""
    mapped = mapped_share(looks)
    kept = math.exp(-tuning.RELEARNING * abs(mapped - track.mapped))
    track.scatter.evidence *= kept
    track.total.evidence *= kept
    track.white.evidence *= kept
    if abs(mapped - track.mapped) > tuning.REMAPPED:
        loosen(track, kept)
    track.mapped = mapped
    # Where the map overstates its doubt, the noise would be learnt away, and each surprise taken for a fault.
    least = tuning.LEAST_MAPPED_NOISE * mapped * atlas.sheets[1].noise / track.sigma**2
    track.white.value = max(track.white.value, least)


@kernel
def learn_scatter(track: Record, cost: float, spare: float) -> None:
    """The looks' own best fit has this `cost`, with this many to `spare`."""
    if spare > 0.5:
        cost *= look_variance(track) / track.scatter.value
        learn(track.scatter, min(cost, tuning.SCATTER_CLIP * spare) - spare, spare)


@kernel
def learn_total(track: Record, setting: Record, looks: Records, offset: float, unknowns: int) -> None:
    """Each look holds its error at the track, whose `unknowns` have absorbed a part of those."""
    unit = look_variance(track)
    short = 0.0
    count = -unknowns / 2.0 * (1.0 - angles_among(looks) / max(len(looks), 1))  # the angles have their share
    for look in looks:
        if IS_PATH[look.kind]:
            squared = min(look.error - offset, 0.0) ** 2 * look.precision * unit / track.total.value
            short += 2.0 * squared / (1.0 + (squared / tuning.LEVEL_CLIP) ** 2)
            count += 1.0
    if count > 0.5 or (count > 0.0 and angles_among(looks)):
        learn(track.total, (short - count) / 2.0, count / 2.0)

    # Errors far beyond both the stated sigma and the white noise are those of obstacles.
    stated = min(tuning.LEAST_LEVEL, 2.0 * track.scatter.value) * setting.sigma_stated
    least = max(stated, (ROUNDING * track.reach / track.sigma) ** 2)
    loosest = max((tuning.LOOSEST_SIGMA * track.reach / track.sigma) ** 2, 1.0)
    track.scatter.value = min(max(track.scatter.value, tuning.LASTING_SHARE * least), loosest)
    track.white.value = min(max(track.white.value, tuning.LASTING_SHARE * track.total.value), loosest)
    total = min(track.total.value, max(track.white.value / tuning.WHITE_SHARE, tuning.USUAL_LEVEL))
    track.total.value = max(total, track.white.value, tuning.LASTING_SHARE * track.scatter.value, least)
