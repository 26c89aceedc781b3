"""Every estimator, family and copula of the package is found here, and put through its checks."""

import pytest
from helpers import CALIBRATORS, DEPENDENCE, LEARNERS, all_estimators, name

import skpostproc as sk
from skpostproc.base import Calibrator, Reorderer
from skpostproc.testing import check_calibrator, check_copula, check_reorderer


def test_the_search_finds_all_that_is_public():
    public = [getattr(sk, name) for name in sk.__all__]
    steps = {
        cls for cls in public if isinstance(cls, type) and issubclass(cls, Calibrator | Reorderer)
    }
    assert len(steps) >= 10
    assert {type(step) for step in all_estimators(Calibrator) + all_estimators(Reorderer)} == steps


@pytest.mark.parametrize("flag", ["batching", "streaming"])
def test_our_subclasses_declare_again_what_their_parents_do(flag):
    """Or they would give the same numbers, but refit from the start for every case."""
    ours = {type(step) for step in all_estimators(Calibrator) + all_estimators(Reorderer)}
    heirs = [cls for cls in ours if any(getattr(base, flag, False) for base in cls.__bases__)]
    assert heirs and [cls for cls in heirs if not getattr(cls, flag)] == []


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "calibrator",
    [
        *CALIBRATORS,
        *LEARNERS,
        sk.EMOSRegressor(
            "censored_normal", upper=40, pooling="global", covariates=["wind", "altitude"]
        ),
        sk.AdaptiveEMOSRegressor("truncated_logistic", covariates="wind"),
    ],
    ids=name,
)
def test_calibrator(calibrator):
    check_calibrator(calibrator)


@pytest.mark.slow
@pytest.mark.parametrize("reorderer", [d for d in DEPENDENCE if "family" not in name(d)], ids=name)
def test_reorderer(reorderer):
    check_reorderer(reorderer)


@pytest.mark.slow
@pytest.mark.parametrize("copula", sk.copulas.COPULAS)
def test_copula(copula):
    check_copula(copula)
