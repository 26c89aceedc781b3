from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.distributions.copula import api as peer

import skpostproc as sk
from skpostproc.copulas import (
    COPULAS,
    ClaytonCopula,
    FactorCopula,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
    StudentCopula,
)
from skpostproc.copulas._kendall import kendall_tau

ARCHIMEDEAN = [ClaytonCopula, GumbelCopula, FrankCopula]


def pair_taus(u):
    return [stats.kendalltau(a, b).statistic for a, b in combinations(u.T, 2)]


@pytest.mark.slow
@given(seed=st.integers(0, 99), t=st.sampled_from([5, 30, 400, 700]), gaps=st.booleans())
def test_kendall_tau_matches_scipy_with_ties_and_gaps(seed, t, gaps):
    # A fitted copula shows τ only after its matrix is repaired, so the function is called directly.
    rng = np.random.default_rng(seed)
    u = (rng.random((2, t, 3)) + rng.random((2, t, 1))).round(1)
    u[:, ::5, 1] = np.nan if gaps else 0
    for sample, tau in zip(u, kendall_tau(u), strict=True):
        for i, j in (0, 1), (2, 0), (1, 2):
            both = sample[~np.isnan(sample[:, i] + sample[:, j])]
            expected = stats.kendalltau(both[:, i], both[:, j]).statistic
            assert_allclose(tau[i, j], expected, atol=1e-12)


def test_theta_at_tau_one_half():
    thetas = [family.invert_tau(np.array([0.5]))[0] for family in ARCHIMEDEAN]
    assert_allclose(thetas, [2, 2, 5.7363], atol=1e-4)


@pytest.mark.parametrize("theta", [1e-3, 0.04, 0.05, 0.5, 3, 12, 50, 3000])
def test_frank_inversion_against_quadrature(theta):
    debye = integrate.quad(lambda t: t / np.expm1(t), 0, min(theta, 100), epsabs=1e-15)[0] / theta
    tau = 1 - 4 * (1 - debye) / theta
    assert_allclose(FrankCopula.invert_tau(np.array([tau, -tau])), [theta, -theta], rtol=1e-7)


@pytest.mark.parametrize("family", ARCHIMEDEAN)
@pytest.mark.parametrize("tau", [0, 1e-9, 1e-5, 0.3, 0.9226, 0.999])
def test_samplers_from_independence_to_near_perfect_dependence(family, tau):
    u = family(family.invert_tau(np.array([tau]))[0]).sample(20_000, 3, random_state=0)
    assert ((u > 0) & (u < 1)).all()
    assert min(stats.kstest(column, "uniform").pvalue for column in u.T) > 1e-3
    assert stats.kendalltau(u[:, 0], u[:, 2]).statistic == pytest.approx(
        tau, abs=0.1 * (1 - tau) / 2
    )


def test_frank_at_theta_fifty():
    u = FrankCopula(50).sample(4000, 3, random_state=1)
    assert_allclose(pair_taus(u), 0.9226, atol=0.004)


@pytest.mark.parametrize("family", ARCHIMEDEAN)
def test_samples_follow_the_joint_distribution(family):
    u = family(2.5).sample(40_000, 3, random_state=0)
    reference = getattr(peer, family.__name__)(2.5, k_dim=3)
    for point in [0.1, 0.1, 0.2], [0.3, 0.6, 0.8], [0.9, 0.9, 0.9]:
        assert (u <= point).all(1).mean() == pytest.approx(reference.cdf(point), abs=0.008)


@pytest.mark.parametrize("name", COPULAS)
def test_every_family_recovers_the_dependence(name):
    u = FrankCopula(5.7363).sample(600, 3, random_state=0)
    again = COPULAS[name].fit(u).sample(2000, 3, random_state=1)
    assert_allclose(pair_taus(again), 0.5, atol=0.07)
    assert stats.kstest(again[:, 1], "uniform").pvalue > 1e-3


@pytest.mark.parametrize("family", ARCHIMEDEAN)
def test_negative_dependence_means_independence(family):
    u = np.transpose([[1, 2, 3, 4], [4, 3, 1, 2]]) / 5  # τ = -2/3
    with pytest.warns(sk.PostprocessingWarning, match="independence"):
        assert family().fit(u).theta == family.independence


@pytest.mark.parametrize("name", COPULAS)
@pytest.mark.parametrize("fault", ["wide", "constant", "copy", "unobserved"])
def test_degenerate_samples_give_valid_copulas(name, fault):
    u = np.random.default_rng(0).random((5, 10))
    u[:, 1] = {"wide": u[:, 1], "constant": 0.5, "copy": u[:, 0], "unobserved": np.nan}[fault]
    copula = COPULAS[name].fit(u)
    assert np.isfinite(copula.sample(20, 10, random_state=0)).all()
    if hasattr(copula, "correlation"):
        assert np.linalg.eigvalsh(copula.correlation)[0] > 0
        assert_allclose(copula.correlation.diagonal(), 1)


def test_given_parameters_are_checked_and_kept():
    assert ClaytonCopula(3.0).fit(np.random.default_rng(0).random((9, 2))).theta == 3
    with pytest.raises(ValueError, match="at least 1"):
        GumbelCopula(0.5)
    with pytest.raises(ValueError, match="semi-definite"):
        GaussianCopula([[1, 2], [2, 1]]).sample(3, 2)


@pytest.mark.parametrize(
    ("copula", "reference"),
    [
        *((family(2.5), getattr(peer, family.__name__)(2.5)) for family in ARCHIMEDEAN),
        (GaussianCopula(np.array([[1, 0.6], [0.6, 1]])), peer.GaussianCopula(0.6)),
        (StudentCopula(np.array([[1, 0.6], [0.6, 1]]), 4), peer.StudentTCopula(0.6, df=4)),
    ],
)
def test_pair_densities(copula, reference):
    u = np.random.default_rng(0).random((30, 2))
    ours = copula.pair_log_density(u[None], np.array([0]), np.array([1]))
    assert_allclose(ours.ravel(), np.log(reference.pdf(u)), atol=1e-8)


CHAIN = 0.7 ** abs(np.arange(4)[:, None] - np.arange(4))


@pytest.mark.parametrize("truth", [*(family(3) for family in ARCHIMEDEAN), StudentCopula(CHAIN, 3)])
def test_auto_finds_the_family(truth):
    chosen = COPULAS["auto"].fit(truth.sample(500, 4, random_state=0))
    assert type(chosen) is type(truth) and getattr(chosen, "df", 3) == 3


def test_auto_chooses_again_in_each_window():
    y = np.vstack([family(4).sample(150, 4, random_state=0) for family in ARCHIMEDEAN[:2]])
    forecast = sk.MarginalForecast.from_scipy(stats.uniform(), np.zeros((300, 4, 5)))
    model = sk.RollingRefitter(sk.CopulaReorderer("auto"), 120, step=30)
    model.fit_predict(forecast, y)
    assert list(model.history_["family"][[150, 299]]) == ["clayton", "gumbel"]
    assert model.estimator_.family_ == "gumbel"


def test_student_has_tail_dependence():
    u = StudentCopula(CHAIN[:2, :2], 3).sample(100_000, 2, random_state=0)
    corner = stats.multivariate_t(shape=CHAIN[:2, :2], df=3).cdf(
        [stats.t(3).ppf(0.02)] * 2, random_state=0
    )
    assert (u < 0.02).all(1).mean() == pytest.approx(corner, rel=0.1)


@pytest.mark.parametrize("name", ["shrunk", "factor"])
def test_more_margins_than_days(name):
    rng = np.random.default_rng(0)
    truth = FactorCopula(loadings=rng.uniform([0.4, -0.3], [0.7, 0.3], (60, 2)))
    u = truth.sample(20, 60, random_state=0)
    ours, plain = (
        abs(COPULAS[n].fit(u).correlation - truth.correlation).mean() for n in (name, "gaussian")
    )
    assert ours < plain


@pytest.mark.slow
def test_a_huge_copula_points_to_the_factor_model():
    u = np.random.default_rng(0).random((8, 300_000))
    for name in set(COPULAS) - {"factor", "scalable"}:
        with pytest.raises(ValueError, match="family='factor'"):
            COPULAS[name].fit(u)
    assert COPULAS["factor"].fit(u).sample(3, 300_000).shape == (3, 300_000)
