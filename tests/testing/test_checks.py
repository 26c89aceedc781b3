"""The checks pass what is right, and name what is wrong."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from examples import BiasCorrection, PastErrors
from scipy import stats

import skpostproc as sk
from skpostproc.copulas import ClaytonCopula
from skpostproc.testing import check_calibrator, check_copula, check_reorderer

#: The checks that run backtests or many fits, and so take most of the time.
COSTLY = {"no_look_ahead", "backtest_equals_operations", "batches_equal_loops", "conventions"}


def costly_besides(expected):
    return [check for check in COSTLY if not expected.startswith(check)]


@pytest.mark.slow
def test_a_users_classes_pass():
    check_calibrator(BiasCorrection())
    check_reorderer(PastErrors())


@pytest.mark.slow
def test_own_arguments_and_predictors_pass():
    class Windy(BiasCorrection):
        def forecast(self, ensemble):
            return stats.norm(ensemble.mean + self.bias_, self.sigma_ * ensemble.predictors["wind"])

    class Own(PastErrors):
        def __init__(self, k=2):
            self.k = k

    check_calibrator(Windy(), predictors=["wind"])
    check_reorderer(Own())


class IgnoresWindows(BiasCorrection):
    batching = True

    def forecast_windows(self, ensemble, y, new, windows, runner):
        self.learn(ensemble, y, None)
        return self.forecast(new)


class IgnoresLeads(sk.EMOSRegressor):
    batching = True

    def forecast_windows(self, ensemble, y, new, windows, runner):
        latest = replace(windows, stops=windows.stop[:, None] + 0 * windows.stops)
        return super().forecast_windows(ensemble, y, new, latest, runner)


class CentresOnNewCases(BiasCorrection):
    def forecast(self, ensemble):
        return stats.norm(
            ensemble.mean + 0.1 * (ensemble.mean.mean(0) - ensemble.mean), ensemble.spread
        )


class FixedSpread(BiasCorrection):
    def forecast(self, ensemble):
        return stats.norm(ensemble.mean + self.bias_, 1)


class NoGaps(BiasCorrection):
    def learn(self, ensemble, y, sample_weight):
        self.bias_, self.sigma_ = (y - ensemble.mean).mean(0), y.std(0)


class Remembers(BiasCorrection):
    def learn(self, ensemble, y, sample_weight):
        earlier = getattr(self, "bias_", 0)
        super().learn(ensemble, y, sample_weight)
        self.bias_ += earlier


class OnlyPickles(BiasCorrection):
    def __getstate__(self):
        return vars(self) | {"bias_": 0}

    def __reduce__(self):
        return OnlyPickles, (), vars(self)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("cls", "check"),
    [
        (IgnoresWindows, "no_look_ahead"),
        (IgnoresLeads, "no_look_ahead: With gap='per_lead'"),
        (CentresOnNewCases, "no_look_ahead.*later case"),
        (FixedSpread, "units"),
        (NoGaps, "missing_values"),
        (Remembers, "conventions"),
        (OnlyPickles, "saved_model"),
    ],
)
def test_a_faulty_calibrator_fails(cls, check):
    with pytest.raises(AssertionError, match=f"- {check}"):
        check_calibrator(cls(), skip=costly_besides(check))


class LearnsOnce(PastErrors):
    batching = True


class GlobalDraws(sk.MarginalSampler):
    def make_template(self, request):
        return np.random.random(request.draws.uniform("shape", request.size).shape)  # noqa: NPY002


class Shrinks(sk.ECCReorderer):
    def make_levels(self, request):
        return 0.25 + super().make_levels(request) / 2


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("cls", "check"),
    [(LearnsOnce, "no_look_ahead"), (GlobalDraws, "cases_stand_alone"), (Shrinks, "keeps_margins")],
)
def test_a_faulty_reorderer_fails(cls, check):
    with pytest.raises(AssertionError, match=f"- {check}"):
        check_reorderer(cls(), skip=costly_besides(check))


class Skewed(ClaytonCopula):
    def draw(self, draws, size):
        return super().draw(draws, size) ** 2


class Narrow(ClaytonCopula):
    def draw(self, draws, size):
        return stats.norm.cdf(0.9 * stats.norm.ppf(super().draw(draws, size)))


class Halved(ClaytonCopula):
    @staticmethod
    def invert_tau(tau):
        return tau / (1 - tau) / 1.5


@dataclass(frozen=True, eq=False)
class Pooled(ClaytonCopula):
    def estimate(self, u):
        theta = super().estimate(u).theta
        return replace(self, theta=theta.mean() + 0 * theta)


@pytest.mark.parametrize(
    ("cls", "check"),
    [
        (Skewed, "uniform_margins"),
        (Narrow, "uniform_margins"),
        (Halved, "recovers_itself"),
        (Pooled, "batches_stand_alone"),
    ],
)
def test_a_faulty_copula_fails(cls, check):
    with pytest.raises(AssertionError, match=f"- {check}"):
        check_copula(cls(), skip="in_a_reorderer")


@pytest.mark.slow
def test_checks_can_be_skipped_and_misuse_is_named():
    check_calibrator(FixedSpread(), skip=["units"])
    with pytest.raises(ValueError, match="Did you mean 'units'"):
        check_calibrator(FixedSpread(), skip=["unit"])
    with pytest.raises(TypeError, match="instance"):
        check_calibrator(FixedSpread)
