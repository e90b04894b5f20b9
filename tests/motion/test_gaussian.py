"""The filter's steps on vectors of states, against the textbook's matrices in NumPy."""

import numba
import numpy as np
import pytest

from tracker.compiled import OPTIONS
from tracker.motion.gaussian import correct_partly, project, shrink
from tracker.motion.state import BELIEF, FIRST_SLOT, STATES
from tracker.motion.state_vectors import split_at


@numba.njit(**OPTIONS)
def update(beliefs, size, direction, lag):
    gain = project(beliefs[0], direction, lag)
    correct_partly(beliefs[0], size, gain, split_at(FIRST_SLOT, 0.0, 0.25) * gain, 0.3, 0.01)
    shrink(beliefs[0], size, split_at(size - 1, 1.0, 0.5))


@pytest.mark.parametrize("size", range(FIRST_SLOT + 1, STATES + 1))
def test_a_partial_update_of_any_number_of_states(size):
    chance, beliefs = np.random.default_rng(size), np.zeros(2, BELIEF)
    root, mean = chance.normal(size=(size, size)), chance.normal(size=size)
    p = (root @ root.T + (root @ root.T).T) / 2
    beliefs["mean"][0, :size], beliefs["covariance"][0, :size, :size] = mean, p
    update(beliefs, size, (0.6, 0.0, 0.8), 0.5)

    gain = p[:, :6] @ [0.6, 0.0, 0.8, 0.3, 0.0, 0.4]
    withheld, kept = 0.25 * gain * (np.arange(size) >= FIRST_SLOT), np.diag([1.0] * (size - 1) + [0.5])
    expected = np.zeros(2, BELIEF)
    expected["mean"][0, :size] = mean + 0.3 * (gain - withheld)
    expected["covariance"][0, :size, :size] = (
        kept @ (p - 0.01 * (np.outer(gain, gain) - np.outer(withheld, withheld))) @ kept
    )
    np.testing.assert_allclose(beliefs.view(float), expected.view(float), atol=1e-12)
    assert (beliefs["covariance"][0] == beliefs["covariance"][0].T).all()
