"""What an experienced user of scikit-learn or PyTorch does without thinking."""

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import skpostproc as sk

X, Y = sk.datasets.make_ensemble(60, 2, 5, random_state=0)


def test_weights_reach_the_last_step_of_a_wrapped_pipeline():
    weights = np.linspace(0.1, 3, len(X))
    nested, plain = (
        sk.RegressorCalibrator(own).fit(X, Y, sample_weight=weights).predict(X)
        for own in (make_pipeline("passthrough", make_pipeline(Ridge())), Ridge())
    )
    np.testing.assert_allclose(nested, plain)
    assert not np.allclose(plain, sk.RegressorCalibrator(Ridge()).fit(X, Y).predict(X))


def test_a_short_last_test_set_can_be_dropped():
    def sizes(**options):
        return [len(test) for _, test in sk.RollingWindowSplit(30, **options).split(X)]

    assert sizes(test_size=14) == [14, 14, 2]
    assert sizes(test_size=14, drop_last=True) == [14, 14]
    assert sizes(test_size=15, drop_last=True) == [15, 15]
    with pytest.raises(ValueError, match="lower test_size"):
        sizes(test_size=31, drop_last=True)


def test_a_hook_may_return_a_marginal_forecast():
    levels = [0.1, 0.5, 0.9]

    class Quantiles(sk.base.Calibrator):
        def learn(self, ensemble, y, sample_weight):
            self.spread_ = 2.0

        def forecast(self, ensemble):
            values = ensemble.mean[..., None] + self.spread_ * stats.norm.ppf(levels)
            return sk.MarginalForecast.from_quantiles(values, levels)

    median = Quantiles().fit(X, Y).transform(X).ppf(0.5)
    np.testing.assert_allclose(np.squeeze(median), X.to_numpy().reshape(60, 2, 5).mean(2))


@pytest.mark.parametrize("mode", ["no_grad", "inference_mode"])
def test_a_network_is_fitted_while_gradients_are_off(mode):
    torch = pytest.importorskip("torch")
    model = sk.NetworkRegressor(n_networks=1, max_iter=2, random_state=0)
    with getattr(torch, mode)():
        inside = model.fit(X, Y).predict(X)
    np.testing.assert_array_equal(inside, model.fit(X, Y).predict(X))
