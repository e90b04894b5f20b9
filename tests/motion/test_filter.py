"""The filter's parts, against finite differences, quadrature and the textbook's matrices."""

import itertools
import math

import numba
import numpy as np
import pytest
from scipy.integrate import quad

from tracker.compiled import OPTIONS, PARTS
from tracker.motion import kalman, state, tuning
from tracker.motion.dynamics.interaction import mix
from tracker.motion.dynamics.velocity import advance
from tracker.motion.lanes import lane, one_for_each_model, with_lane
from tracker.motion.models import kinds
from tracker.motion.models.kinds import predict
from tracker.motion.noise import Explanation, explain

STATES, SIZE = state.STATES, state.FIRST_SLOT + 10
compiled = numba.njit(**OPTIONS)


def random_track(seed):
    chance, tracks = np.random.default_rng(seed), np.zeros(1, state.TRACK)
    track = tracks[0]
    track["slots_used"], track["reach"], track["agility"], track["slots"]["sigma"] = 5, 10.0, 0.3, 0.1
    track["units"], track["calibration"]["offset"], track["calibration"]["scale"] = (0.2, 0.004, 0.5), 1, 0.05
    for belief, share in zip(track["beliefs"], (0.5, 0.3, 0.2), strict=True):
        root = chance.normal(size=(SIZE, SIZE))
        belief["mean"][:SIZE], belief["chance"] = chance.normal(size=SIZE), share
        belief["covariance"][:SIZE, :SIZE] = (root @ root.T + (root @ root.T).T) / (2 * SIZE)
    return tracks


def means(tracks):
    return tracks["beliefs"]["mean"][0, :, :SIZE].copy()


def covariances(tracks):
    return tracks["beliefs"]["covariance"][0, :, :SIZE, :SIZE].copy()


@compiled
def predicted(tracks, observations, gradients):
    tracks[0].beliefs[0].pivot[0] = math.nan  # so that the gradient is taken at the mean itself
    return predict(tracks[0], tracks[0].beliefs[0], observations[0], 1, gradients[0])


@pytest.mark.parametrize("kind", [kinds.RANGE, kinds.ARRIVAL, kinds.HEIGHT, kinds.AZIMUTH, kinds.ELEVATION])
@pytest.mark.parametrize("seed", range(4))
def test_each_gradient_is_that_of_its_prediction(kind, seed):
    tracks, seen, gradients = random_track(seed), np.zeros(1, state.OBSERVATION), np.zeros(1, state.GRADIENT)
    seen["kind"], seen["x"], seen["y"], seen["z"], seen["time"] = kind, 4, -3, 2, -0.3
    tracks["is_body"], seen["lever"] = seed % 2, 0.4 - 0.3j
    seen["facing"], seen["tilt"] = np.exp(2j), np.exp(-0.4j)
    seen["value"] = predicted(tracks, seen, gradients)
    for _ in range(20):  # an azimuth's residual is scaled, so its gradient is exact where that is zero
        seen["value"] = predicted(tracks, seen, gradients)
    predicted(tracks, seen, gradients)
    (count, index, value), mean = gradients[0].item(), tracks["beliefs"]["mean"][0, 0]
    stated, measured = np.bincount(index[:count], value[:count], STATES), []
    for at in range(STATES):
        ends = []
        for step in (1e-6, -2e-6, 1e-6):
            mean[at] += step
            ends.append(predicted(tracks, seen, gradients))
        measured.append((ends[0] - ends[1]) / 2e-6)
    assert stated == pytest.approx(measured, abs=1e-7)
    assert count >= 2


explained = compiled(lambda error, spread, level, blocked: explain(error, spread, level, blocked))


@pytest.mark.parametrize(("spread", "level", "blocked"), [(1, 1, 0.4), (0.01, 0.05, 0.9), (900, 3, 0.0)])
def test_the_mixture_is_a_density_with_the_slope_and_curvature_that_it_states(spread, level, blocked):
    def density(error):
        return explained(error, float(spread), float(level), blocked).density

    unit = math.sqrt(spread)
    edges = [-math.inf, *(unit * np.array([-100, -10, 0, 10, 100])), math.inf]
    assert sum(quad(density, *ends)[0] for ends in itertools.pairwise(edges)) == pytest.approx(1)
    for error in unit * np.array([-20, -3, -0.5, 0.2, 2, 4, 15, 200]):
        found, step = explained(error, float(spread), float(level), blocked), 1e-3 * unit
        before, here, after = (math.log(density(error - moved)) for moved in (-step, 0, step))
        assert found.slope == pytest.approx((after - before) / (2 * step), abs=1e-4 / unit)
        assert found.curvature == pytest.approx((2 * here - after - before) / step**2, abs=1e-4 / spread)


@compiled
def measure(tracks, gradients, gain, error, noise):
    belief = tracks[0].beliefs[0]
    spread = kalman.project(belief, gradients[0], gain) + noise
    kalman.correct(belief, SIZE, gain, error / spread, 1.0 / spread)


def test_the_scalar_update_is_kalmans():
    tracks, gradients, h = random_track(0), np.zeros(1, state.GRADIENT), np.zeros(SIZE)
    h[[0, 4, 11]] = gradients["value"][0, :3] = 0.6, -0.8, 0.1
    gradients["count"], gradients["index"][0, :3] = 3, (0, 4, 11)
    information = np.linalg.inv(covariances(tracks)[0]) + np.outer(h, h) / 0.04
    mean = means(tracks)[0] + np.linalg.solve(information, h * 0.5 / 0.04)
    measure(tracks, gradients, np.zeros(STATES), 0.5, 0.04)
    assert means(tracks)[0] == pytest.approx(mean)
    assert covariances(tracks)[0] == pytest.approx(np.linalg.inv(information), abs=1e-9)
    assert (covariances(tracks)[0] == covariances(tracks)[0].T).all()


with_prior = compiled(
    lambda tracks, gain, ratio: kalman.change_prior(tracks[0].beliefs[0], SIZE, gain, 7, ratio)
)


@pytest.mark.parametrize("ratio", [0.3, 2.0])
def test_a_changed_prior_gives_what_it_would_have_given_from_the_start(ratio):
    chance, tracks = np.random.default_rng(1), random_track(1)
    rows, values = chance.normal(size=(30, SIZE)), chance.normal(size=30)

    def posterior(deviation):
        scaled = rows * np.where(np.arange(SIZE) == 7, deviation, 1)
        covariance = np.linalg.inv(np.eye(SIZE) + scaled.T @ scaled)
        return covariance @ scaled.T @ values, covariance

    belief = tracks[0]["beliefs"][0]
    belief["mean"][:SIZE], belief["covariance"][:SIZE, :SIZE] = posterior(1)
    with_prior(tracks, np.zeros(STATES), ratio)
    assert means(tracks)[0] == pytest.approx(posterior(ratio)[0])
    assert covariances(tracks)[0] == pytest.approx(posterior(ratio)[1], abs=1e-12)


def test_the_prediction_is_that_of_a_constant_velocity():
    tracks, settings, dt = random_track(2), np.zeros(1, state.SETTING), 0.7
    settings["height"], moves, noise = state.KNOWN, np.eye(SIZE), np.zeros((SIZE, SIZE))
    for axes in (np.ix_([0, 3], [0, 3]), np.ix_([1, 4], [1, 4])):
        moves[axes], noise[axes] = [[1, dt], [0, 1]], [[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]
    agilities = 0.3 * tuning.AGILITY_RATIO ** np.array([-1.0, 0, 1])
    mean, p = means(tracks) @ moves.T, moves @ covariances(tracks) @ moves.T
    PARTS["advance"].load()
    compiled(lambda tracks, settings: advance(tracks[0], settings[0], dt))(tracks, settings)
    assert means(tracks) == pytest.approx(mean)
    assert covariances(tracks) == pytest.approx(p + agilities[:, None, None] * noise)


def test_mixing_the_models_keeps_their_joint_mean_and_covariance():
    def joint():
        shares, mean = tracks["beliefs"]["chance"][0], means(tracks)
        return shares @ mean, np.tensordot(shares, covariances(tracks) + mean[:, :, None] * mean[:, None], 1)

    tracks = random_track(3)
    before, apart = joint(), np.ptp(means(tracks), axis=0).sum()
    compiled(lambda tracks, gain: mix(tracks[0], 1.0, gain))(tracks, np.zeros(STATES))
    assert joint()[0] == pytest.approx(before[0])
    assert joint()[1] == pytest.approx(before[1])
    assert np.ptp(means(tracks), axis=0).sum() < apart


@compiled
def explained_together(errors, spreads, found):
    error = spread = one_for_each_model()
    for model in range(state.MODELS):
        error = with_lane(error, model, errors[model])
        spread = with_lane(spread, model, spreads[model])
    for key, lanes in enumerate(explain(error, spread, 0.3, 0.2)):
        for model in range(state.MODELS):
            found[model, key] = lane(lanes, model)


def test_lanes_give_what_floats_give_to_the_last_bit():
    chance = np.random.default_rng(0)
    found = np.empty((state.MODELS, len(Explanation._fields)))
    for _ in range(200):
        errors = chance.standard_cauchy(state.MODELS)
        spreads = chance.lognormal(-2, 2, state.MODELS)
        explained_together(errors, spreads, found)
        alone = [explained(*each, 0.3, 0.2) for each in zip(errors, spreads, strict=True)]
        assert found.tolist() == list(map(list, alone))
