"""The filter's steps, against the textbook's matrices in NumPy."""

import numba
import numpy as np
import pytest

from tracker.compiled import OPTIONS
from tracker.motion.gaussian import correct, project, shrink
from tracker.motion.state import BELIEF, FIRST_SLOT, STATES


@numba.njit(**OPTIONS)
def update(beliefs, size, direction, lag):
    belief = beliefs[0]
    project(belief, direction, lag)
    for k in range(FIRST_SLOT, size):
        belief.withheld[k] = 0.25 * belief.gain[k]
    correct(belief, size, 0.3, 0.01)
    shrink(belief, size, 0.5)
    for k in range(size):
        belief.gain[k] = belief.withheld[k] = 0.0


@pytest.mark.parametrize("size", range(FIRST_SLOT + 1, STATES + 1))
def test_a_partial_update_of_any_number_of_states(size):
    chance, beliefs = np.random.default_rng(size), np.zeros(2, BELIEF)
    root, mean = chance.normal(size=(size, size)), chance.normal(size=size)
    p = (root @ root.T + (root @ root.T).T) / 2
    beliefs["mean"][0, :size], beliefs["covariance"][0, :size, :size] = mean, p
    update(beliefs, size, (0.6, 0.0, 0.8), 0.5)

    gain = p[:, :6] @ [0.6, 0.0, 0.8, 0.3, 0.0, 0.4]
    withheld, kept = (
        0.25 * gain * (np.arange(size) >= FIRST_SLOT),
        np.diag([1.0] * FIRST_SLOT + [0.5] * (size - FIRST_SLOT)),
    )
    expected = np.zeros(2, BELIEF)
    expected["mean"][0, :size] = mean + 0.3 * (gain - withheld)
    expected["covariance"][0, :size, :size] = (
        kept @ (p - 0.01 * (np.outer(gain, gain) - np.outer(withheld, withheld))) @ kept
    )
    np.testing.assert_allclose(beliefs.view(float), expected.view(float), atol=1e-12)
    assert (beliefs["covariance"][0] == beliefs["covariance"][0].T).all()
