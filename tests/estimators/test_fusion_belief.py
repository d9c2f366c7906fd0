"""The moment matching, against sampling and against the Kalman update."""

import numpy as np
import pytest

from spillback.estimators.fusion.belief import Belief
from spillback.estimators.fusion.gaussian import above
from spillback.estimators.fusion.regimes import NO_TAIL, settle


def test_a_blurred_and_doubted_bound_matches_sampling():
    random = np.random.default_rng(1)
    x = random.normal(-1, 2, 400_000)
    kept = (x > random.normal(0.5, 1, x.size)) | (random.random(x.size) < 0.1)
    expected = kept.mean(), x[kept].mean(), x[kept].var()
    assert above(-1, 4, 0.5, blur=1, doubt=0.1) == pytest.approx(expected, abs=0.03)


def test_free_or_held_matches_sampling_the_lesser_of_two_gaussians():
    """flow = min(demand, supply), with nothing else known of the flow."""
    random = np.random.default_rng(1)
    demand, supply = random.normal(5, 2, 400_000), random.normal(5.3, 1, 400_000)
    flow, vague = np.minimum(demand, supply), 1e4
    prior = 5 - 5, 5.3 - 5, 4 + vague, vague, 1 + vague
    after, held, _ = settle(prior, 1.0, 0.0, NO_TAIL)
    waiting, room = demand - flow, supply - flow
    expected = waiting.mean(), room.mean(), waiting.var(), np.cov(waiting, room)[0, 1], room.var()
    assert after == pytest.approx(expected, abs=0.03)
    assert held == pytest.approx((supply < demand).mean(), abs=0.01)


MEAN = np.array([1.0, 2.0, 3.0])
COVARIANCE = np.array([[2, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1.5]])


def known_belief():
    belief = Belief(3)
    np.asarray(belief.mean)[:], np.asarray(belief.covariance)[:] = MEAN, COVARIANCE
    return belief


def test_predicting_follows_its_equations():
    belief, transition = known_belief(), np.arange(9.0).reshape(3, 3)
    np.asarray(belief.transition)[:] = transition
    belief.shift[1], belief.noise[2] = 0.7, 0.3
    belief.predict()
    assert belief.mean.tolist() == pytest.approx(transition @ MEAN + [0, 0.7, 0])
    expected = transition @ COVARIANCE @ transition.T + np.diag([0, 0, 0.3])
    assert np.asarray(belief.covariance) == pytest.approx(expected)


def test_observing_zero_and_revising_a_pair_to_zero_are_the_kalman_update():
    first, second = (((0, 1.0), (1, -2.0)), 0.7, 0.3), (((2, 1.0),), 0.0, 0.1)
    observed, revised = known_belief(), known_belief()
    observed.observe_zero(first)
    before = a, b, aa, ab, bb = revised.look_at_pair(first, second)
    revised.revise_pair(before, (0.0, b - ab / aa * a, 0.0, 0.0, bb - ab * ab / aa))

    h = np.array([1.0, -2.0, 0.0])
    gain = COVARIANCE @ h / (h @ COVARIANCE @ h + 0.3)
    mean, covariance = MEAN - gain * (h @ MEAN + 0.7), COVARIANCE - np.outer(gain, h @ COVARIANCE)
    for belief in (observed, revised):
        assert belief.mean.tolist() == pytest.approx(mean)
        assert np.asarray(belief.covariance) == pytest.approx(covariance)
