"""Dependence steps on data with gaps, and on variables in different units."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skpostproc as sk
from skpostproc.testing import check_reorderer


def test_gaps_do_not_weaken_dual_ecc():
    rng = np.random.default_rng(0)
    X = rng.normal(0, 0.01, (2000, 3, 8))
    y = rng.multivariate_normal(np.zeros(3), np.where(np.eye(3), 1, 0.8), 2000)
    margins = sk.MarginalForecast.from_samples(100 * X, raw=X)
    y[rng.random(y.shape) < 0.3] = np.nan
    root = sk.ECCReorderer(dual=True).fit(margins, y)._root[0]
    assert_allclose((root @ root)[np.triu_indices(3, 1)], 0.8, atol=0.03)


def two_variables(factor):
    X, y = sk.datasets.make_ensemble(60, 2, 6, as_frame=False, random_state=0)
    X[5, 0] = np.nan
    return X * np.array([1, factor])[:, None], y * [1, factor]


@pytest.mark.parametrize("factor", [1e-6, 100])
def test_standardized_similarity_ignores_units(factor):
    model = sk.RollingRefitter(sk.SimSchaakeReorderer(standardize=True, random_state=0), 20)
    plain, scaled = (model.fit_predict(*two_variables(f)) for f in (1, factor))
    assert_array_equal(scaled[:, 0], plain[:, 0])
    assert_allclose(scaled[:, 1] / factor, plain[:, 1])


@pytest.mark.slow
def test_standardized_similarity_keeps_the_rules():
    check_reorderer(sk.SimSchaakeReorderer(standardize=True))


@pytest.mark.parametrize("labelled", [False, True])
def test_unequal_scales_name_the_option(labelled):
    def fit(factor, **options):
        X, y = two_variables(factor)
        if labelled:
            columns = pd.MultiIndex.from_product(
                [["t", "p"], range(6)], names=["variable", "member"]
            )
            X = pd.DataFrame(X.reshape(60, -1), columns=columns)
        sk.SimSchaakeReorderer(**options).fit(X, y)

    with pytest.warns(sk.PostprocessingWarning, match="standardize=True"):
        fit(100)
    with warnings.catch_warnings(action="error"):
        fit(3)
        fit(100, standardize=True)
