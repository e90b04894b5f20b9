"""What the map of errors adds to a path's model: its expected error, as a plane about the track's place."""

import math

from tracker.compiled import Record, kernel, variable
from tracker.motion.dynamics.lasting import passing_deviation
from tracker.motion.kalman import add_term
from tracker.motion.mapped.atlas import Atlas, Expectation, expect
from tracker.motion.models.model import add_place_terms, tag_place
from tracker.motion.state import PLACE, first_slot, moments
from tracker.solvers.algebra import ORIGIN, Vector, dot, minus, moved


@kernel
def linearise_map(
    track: Record, setting: Record, atlas: Atlas, observation: Record
) -> tuple[Expectation, Vector]:
    """And the place about which that holds."""
    about = ORIGIN
    for belief in track.beliefs:
        about = moved(about, belief.chance, tag_place(track, belief, observation))
    place = about[0], about[1], about[2] + setting.origin_z
    return expect(atlas, observation.sheet, place, moments(track, variable(PLACE))[1], track.mapped), about


@kernel
def mapped_error(
    track: Record,
    belief: Record,
    observation: Record,
    slot: int,
    expected: Expectation,
    about: Vector,
    gradient: Record,
) -> float:
    """The gradient gains its terms. The map's own error changes with the place, so it joins the multipath."""
    add_place_terms(track, observation, expected.slope, gradient)
    error = expected.mean + dot(expected.slope, minus(tag_place(track, belief, observation), about))
    if slot >= 0:
        usual = passing_deviation(track, slot)
        further = math.sqrt(usual**2 + expected.doubt) - usual
        passing = first_slot(track) + 2 * slot + 1
        add_term(gradient, passing, further)
        error += further * belief.mean[passing]
    return float(error)
