"""The mixture's algebra, against FilterPy and against its own moments."""

import base64

import numpy as np
import pytest
from filterpy import kalman

from bmsd.estimators.adaptive.gaussian_sum import GaussianSum
from bmsd.estimators.adaptive.learnt import pack, unpack
from bmsd.estimators.adaptive.states import CHARGE, CURVE, FAST, KNOTS, SIZE, SLOW


def moments(belief):
    """The mean and covariance of the whole."""
    mean = belief.weights @ belief.means
    apart = belief.means - mean
    return mean, np.tensordot(belief.weights, belief.covariances + apart[:, :, None] * apart[:, None], 1)


@pytest.fixture
def belief():
    root = 0.02 * np.random.default_rng(0).normal(size=(SIZE, SIZE))
    root[CHARGE] *= 0.7
    mean = np.zeros(SIZE)
    root[CURVE] *= 0.1
    mean[[CHARGE, FAST, SLOW]], mean[CURVE] = (-0.5, 1.0, 1.0), KNOTS[:-1] - 1
    return GaussianSum.single(mean, np.sum(root[:, None] * root, axis=2))


def test_a_modest_innovation_gives_the_kalman_update(belief):
    slopes = np.linspace(-1, 1, SIZE)
    mean, covariance = moments(belief)
    wanted = kalman.update(mean, covariance, slopes @ mean + 0.05, 0.01, slopes[None])
    belief.update(slopes, np.array([0.05]), 0.01, evidence=1.0)
    for moment, peer in zip(moments(belief), wanted, strict=True):
        assert moment == pytest.approx(peer)


def test_a_wild_innovation_moves_the_mean_less_than_a_modest_one(belief):
    def moved(innovation):
        copy = GaussianSum.single(*moments(belief))
        copy.update(np.eye(SIZE)[CHARGE], np.array([innovation]), 1e-4, evidence=1.0)
        return copy.means[0, CHARGE] + 0.5

    assert 0 < moved(5.0) < moved(0.1)


def test_splitting_and_merging_keep_the_moments(belief):
    mean, covariance = moments(belief)
    belief.narrow()
    pieces = len(belief.weights)
    assert belief.covariances[:, CHARGE, CHARGE].max() < 0.7 * covariance[CHARGE, CHARGE]
    belief = belief.thinned()
    assert len(belief.weights) <= pieces
    assert len(belief.by_kind().weights) == 1 < pieces
    assert moments(belief)[0] == pytest.approx(mean)
    assert moments(belief)[1] == pytest.approx(covariance)


def test_a_split_belief_takes_a_measurement_as_the_whole_would(belief):
    whole = GaussianSum.single(*moments(belief))
    belief.narrow()
    for each in (whole, belief):
        each.observe(np.eye(SIZE)[CHARGE], -0.4, 0.1, evidence=1.0)
    assert moments(belief)[0] == pytest.approx(moments(whole)[0], abs=0.01)


def test_packing_loses_nothing(belief):
    belief.narrow()
    again = unpack(**pack(belief))
    for name in ("weights", "means", "covariances"):
        assert np.array_equal(getattr(again, name), getattr(belief, name))


def test_the_brief_form_keeps_each_mean_and_the_moments_of_the_whole(belief):
    belief.admit(belief.scattered(), 0.5)
    packed = pack(belief)
    again = unpack(packed["belief"], packed["hypotheses"])
    assert again.means == pytest.approx(belief.means, abs=1e-6)
    assert moments(again)[1] == pytest.approx(moments(belief)[1], abs=1e-6)


@pytest.mark.parametrize(
    ("place", "value"), [(0, 0.5), (2, 7.0), (3, np.nan), (1 + SIZE, -0.1), (2 + SIZE, 5.0)]
)
def test_an_impossible_weight_mean_or_covariance_is_refused(belief, place, value):
    numbers = np.frombuffer(base64.b64decode(pack(belief)["belief"]), "<f8").copy()
    numbers[place] = value
    with pytest.raises(ValueError, match="implausible"):
        unpack(base64.b64encode(numbers.tobytes()).decode())


@pytest.mark.parametrize("text", ["", "not base64!", "AAAA"])
def test_a_cut_or_garbled_belief_is_refused(text):
    with pytest.raises(ValueError, match=r"\w"):
        unpack(text)
