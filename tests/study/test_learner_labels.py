from unittest import mock

import numpy as np
import pandas as pd
import pytest
from helpers import LEARNERS, assert_same, name, small, with_signal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc.base import Reorderer
from skpostproc.cli import main
from skpostproc.forecast import concatenate

LEARNER_METHODS = sk.study.LABELS[sk.study.LABELS.index("stacked") :]
LABELS = [
    pytest.param(label, marks=[pytest.mark.torch] * (label in ("network", "bernstein")))
    for label in LEARNER_METHODS
]
PUBLIC = [getattr(sk, name) for name in sk.__all__]
REORDERERS = [cls() for cls in PUBLIC if isinstance(cls, type) and issubclass(cls, Reorderer)]


@pytest.mark.slow
@pytest.mark.parametrize("label", LABELS)
def test_train_and_forecast_give_the_backtest(label, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y, _ = with_signal(41, n_stations=2)
    sk.io.write_table("history.csv", X[:-1], y[:-1])
    sk.io.write_table("today.csv", X[-1:])
    assert main(f"train history.csv --method {label} --window 20 --model model".split()) == 0
    assert main(["forecast", "today.csv", "--model", "model", "--out", "out.csv"]) == 0
    X, y = sk.io.read(["history.csv", "today.csv"])
    expected = sk.make_postprocessor(label, window=20, random_state=0).fit_predict(X, y)
    assert_same(sk.io.read("out.csv")[0], expected[-1:])


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("label", [label for label in LABELS if label.values != ("stacked",)])
def test_the_order_of_the_stations_changes_nothing(label):
    X, y = small(45, n_stations=4, lead_time=[24, 48])
    stations = ["S3", "S1", "S4", "S2"]
    # New labels, as from another file: a selection would keep the codes of the first order.
    reordered = (
        pd.concat({at: data[at] for at in stations}, axis=1, names=["station"]) for data in (X, y)
    )
    margins = sk.make_postprocessor(label, random_state=0)["margins"].estimator
    first, second = (
        clone(margins).fit(runs[:40], observed[:40]).predict(runs[40:])[X.columns]
        for runs, observed in [(X, y), reordered]
    )
    assert_same(first, second)


@pytest.mark.slow
def test_mornings_refit_only_when_it_is_due_and_keep_only_the_window():
    X, y = small(75, n_stations=2, lead_time=[24, 48])
    X.iloc[24] = np.nan
    pipeline = sk.make_postprocessor("boosting", window=8, random_state=0)
    pipeline.set_params(margins__window=20, margins__estimator__max_iter=5)
    expected = clone(pipeline).fit_predict(X, y)
    model, learn = (
        sk.Forecaster(pipeline, patience=1).fit(X[:50], y[:50]),
        sk.BoostedEMOSRegressor.learn,
    )
    with mock.patch.object(
        sk.BoostedEMOSRegressor, "learn", autospec=True, side_effect=learn
    ) as fits:
        for today in (slice(at, at + 1) for at in range(50, 75)):
            assert_same(model.partial_fit(X[today], y[today]).predict(X[today]), expected[today])
    assert fits.call_count == 3 and len(model.observations_) < 45


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("learner", LEARNERS, ids=name)
def test_a_learner_chains_into_every_reorderer(learner):
    X, y = small(45)
    margins = clone(learner).fit(X[:40], y[:40])
    past, new = margins.transform(X[:40]), margins.transform(X[40:])
    for step in REORDERERS:
        scenarios = make_pipeline(clone(step)).fit(past, y[:40]).predict(new)
        assert scenarios.shape == X[40:].shape and scenarios.notna().all(axis=None)
        if not isinstance(step, sk.CopulaSampler):
            assert_same(np.sort(scenarios.to_numpy().reshape(5, 3, 6)), new)


@pytest.mark.slow
def test_a_comparison_needs_no_predictors():
    methods = ["auto", "stacked", "boosting", "mindiv"]
    table = sk.compare_methods(*small(45), methods, window=15, random_state=0).table
    assert table.loc["stacked"].equals(table.loc["auto"]) and table["crps"].max() < 1.5


@pytest.mark.parametrize("learner", LEARNERS, ids=name)
def test_the_forecasts_of_many_mornings_join_into_one_piece(learner):
    X, y = small(36)
    forecast = clone(learner).fit(X[:30], y[:30]).transform(X[30:]).distribution
    joined, levels = concatenate([forecast[at : at + 2] for at in (0, 2, 4)]), np.array([0.2, 0.9])
    assert len(getattr(joined, "pieces", [joined])) == 1
    assert_same(joined.ppf(levels), forecast.ppf(levels), atol=1e-12)


def test_settings_reach_the_parts_that_take_them():
    blend = sk.make_postprocessor("blend", distribution={"S1": "logistic"})[0].estimator
    assert blend.get_params()["boosting__distribution"] == {...: "auto", "S1": "logistic"}
    network = sk.make_postprocessor("bernstein", distribution="normal", random_state=3)[0].estimator
    assert (network.distribution, network.random_state) == ("bernstein", 3)
