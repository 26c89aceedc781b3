"""Model selection on a network with gaps."""

import numpy as np
import pytest
from helpers import small
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc import metrics

X, Y = small()
STEPS = sk.EMOSRegressor(), sk.ECCReorderer(random_state=0)
MODELS = [make_pipeline(*STEPS), sk.RollingRefitter(make_pipeline(*STEPS), 10)]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("every", "missing"), [(1, "available"), (5, "complete")])
def test_scorers_use_complete_cases_unless_most_have_gaps(model, every, missing):
    y = Y[30:].copy()
    y.iloc[::every, 0] = np.nan
    members = model.fit(X[:30], Y[:30]).predict(X[30:])
    energy = metrics.energy_score(y, members, missing=missing)
    variogram = metrics.variogram_score(y, members, missing=missing)
    assert model.score(X[30:], y) == metrics.energy_scorer(model, X[30:], y) == -energy
    assert metrics.variogram_scorer(model, X[30:], y) == -variogram


@pytest.mark.parametrize("model", [STEPS[0], MODELS[0]])
def test_a_model_that_leaves_observations_out_is_named(model):
    unobserved = Y[:30].copy()
    unobserved.iloc[:, 0] = np.nan
    model.fit(X[:30], unobserved)
    with pytest.warns(sk.PostprocessingWarning, match=f"{len(Y) - 30} observations have no fore"):
        model.score(X[30:], Y[30:])
