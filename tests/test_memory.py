"""Memory follows the size of the input and of a block, not of all pairs or all windows."""

import tracemalloc

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc.copulas import ClaytonCopula

RNG = np.random.default_rng(0)


def peak(function, *arguments):
    tracemalloc.start()
    function(*arguments)
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return size


@pytest.mark.slow
def test_a_grid_needs_little_more_than_its_output():
    X, y = RNG.normal(size=(40, 100, 100, 20)), RNG.normal(size=(40, 100, 100))
    model = make_pipeline(sk.EMOSRegressor(), sk.ECCReorderer())
    assert peak(lambda: model.fit(X, y).predict(X)) < 2 * X.nbytes


@pytest.mark.slow
@pytest.mark.parametrize("step", [sk.SimSchaakeReorderer(), sk.SchaakeReorderer()])
def test_an_archive_is_searched_in_blocks(step):
    X, y = RNG.normal(size=(8000, 2, 4)), RNG.normal(size=(8000, 2))
    assert peak(step.fit_predict, X, y) < 30e6  # all distances would take 512 MB


def test_kendall_tau_pairs_rows_in_blocks():
    # This copula is fitted by inverting the mean τ of all pairs of margins.
    assert peak(ClaytonCopula().fit, RNG.random((1500, 30))) < 20e6  # all signs would take 135 MB


@pytest.mark.slow
def test_windows_are_gathered_in_blocks():
    X, y = RNG.normal(size=(1500, 4, 3)), RNG.normal(size=(1500, 4))
    model = sk.RollingRefitter(sk.EMOSRegressor(), 700)
    assert peak(model.fit_transform, X, y) < 40e6  # one copy of all windows would take 54 MB
