import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from skpostproc.distributions import FAMILIES, like_wrapped_normal

VON_MISES = FAMILIES["von_mises"]
SIGMAS = [0.5, 12, 45, 90, 600]


def angle(a, b):
    return np.abs((a - b + 180) % 360 - 180)


def scipy_twin(sigma):
    return stats.vonmises(np.radians(sigma) ** -2)


@pytest.mark.parametrize("sigma", SIGMAS)
def test_it_is_scipys_distribution(sigma):
    q = np.array([1e-6, 0.02, 0.3, 0.5, 0.77, 0.999])
    x, twin = VON_MISES.ppf(q, np.array(350.0), np.array(sigma)), scipy_twin(sigma)
    exact = [0.5 + integrate.quad(twin.pdf, 0, end, epsabs=1e-13)[0] for end in np.radians(x - 350)]
    assert_allclose(exact, q, atol=1e-9)
    assert_allclose(VON_MISES.cdf(x, 350, sigma), q, atol=1e-11)
    assert_allclose(
        np.exp(-VON_MISES.log_loss(x, 350, sigma)), np.radians(twin.pdf(np.radians(x - 350)))
    )


@pytest.mark.parametrize("sigma", SIGMAS[1:])
def test_the_circular_crps_is_its_definition(sigma):
    grid = np.arange(0.125, 360, 0.25)
    weights = scipy_twin(sigma).pdf(np.radians(grid - 350))
    weights /= weights.sum()
    y = np.array([350, 5, 100, 170, 260])
    expected = (
        angle(y[:, None], grid) @ weights - weights @ angle(grid[:, None], grid) @ weights / 2
    )
    assert_allclose(VON_MISES(mu=np.full(5, 350), sigma=sigma).crps(y), expected, atol=1e-3)


@pytest.mark.parametrize(("lower", "upper"), [(0, None), (-180, None), (0, 2 * np.pi)])
def test_frozen_directions_keep_to_one_turn(lower, upper):
    turn = 360 if upper is None else upper
    frozen = VON_MISES(
        mu=lower + turn * np.array([0.99, 2.3, -0.5]), sigma=turn / 12, lower=lower, upper=upper
    )
    q = np.linspace(0.01, 0.99, 15)
    x = frozen.ppf(q)
    assert (np.diff(x) > 0).all() and x.min() >= lower and x.max() < lower + turn
    assert_allclose(frozen.cdf(x), np.tile(q, (3, 1)), atol=1e-9)
    assert_allclose(frozen.moments()[0], lower + turn * np.array([0.99, 0.3, 0.5]))
    assert_allclose(frozen.cdf(np.array([lower, lower + turn])), [[0, 1]] * 3, atol=1e-12)


@pytest.mark.parametrize("sigma", [2, 20, 60, 100])
def test_a_wrapped_normal_keeps_its_mean_resultant_length(sigma):
    length = scipy_twin(like_wrapped_normal(np.array(sigma), 360)).expect(np.cos)
    assert length == pytest.approx(np.exp(-(np.radians(sigma) ** 2) / 2), abs=0.025)
