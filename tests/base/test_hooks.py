import numpy as np
import pandas as pd
import pytest
from examples import BiasCorrection, PastErrors
from helpers import CALIBRATORS, DEPENDENCE, assert_same, name, small, to_xarray
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc import RollingRefitter
from skpostproc.base import Calibrator, Reorderer, note_fallback
from skpostproc.distributions import FAMILIES


def test_hooks_get_every_container_and_its_labels():
    X, y = small(lead_time=[24, 48])
    model = make_pipeline(BiasCorrection(), PastErrors(random_state=0))
    frame = clone(model).fit(X[:40], y[:40]).predict(X[40:])
    assert frame.columns.equals(X.columns) and frame.index.equals(X.index[40:])
    grid, observed = to_xarray(X).T, to_xarray(y)
    labelled = clone(model).fit(grid[..., :40], observed[:40]).predict(grid[..., 40:])
    assert labelled.dims == grid.dims
    assert_same(labelled.T, frame)
    X, y = X.to_numpy().reshape(50, 3, 2, 6), y.to_numpy().reshape(50, 3, 2)
    plain = clone(model).fit(X[:40], y[:40]).predict(X[40:])
    assert plain.shape == (10, 3, 2, 6)
    assert_same(np.sort(plain), np.sort(labelled.T))


def test_hooks_see_the_training_margins():
    X, y = small()
    model = BiasCorrection().fit(X, y)
    with pytest.warns(sk.PostprocessingWarning, match="new/24h") as caught:
        found = model.predict(X[["S3", "S1"]].rename(columns={"S1": "new"}))
    assert caught[0].message.codes == {"new-margins": 1}
    assert found["new"].isna().all(axis=None)
    assert_same(found["S3"], X["S3"].mean(axis=1) + (y["S3"][24] - X["S3"].mean(axis=1)).mean())


def test_an_outage_and_a_users_fallback_give_one_warning():
    class Noting(BiasCorrection):
        def learn(self, ensemble, y, sample_weight):
            note_fallback("gaps", "{n} {window} [has|have] gaps.", np.isnan(y).any())
            super().learn(ensemble, y, sample_weight)

    X, y = small()
    y[20:32] = np.nan
    model = RollingRefitter(Noting(), 10)
    with pytest.warns(
        sk.PostprocessingWarning, match=r"16 \{window\} have gaps. \[gaps\]"
    ) as caught:
        result = model.fit_predict(X, y)
    assert len(caught) == 1 and caught[0].message.codes == {"gaps": 16, "unfitted-windows": 5}
    assert result[29:34].isna().all(axis=None) and model.fallbacks_["gaps"] == 16


@pytest.mark.parametrize(
    ("made", "message"),
    [(np.zeros((50, 3)), "Got ndarray"), (FAMILIES["normal"](mu=np.zeros(50), sigma=1), "shape")],
)
def test_a_wrong_forecast_is_named(made, message):
    class Wrong(BiasCorrection):
        def forecast(self, ensemble):
            return made

    with pytest.raises(ValueError, match=message):
        Wrong().fit_transform(*small())


def test_a_wrong_template_is_named():
    class Wrong(Reorderer):
        def make_template(self, request):
            return request.draws.shared("one", request.size)

    with pytest.raises(ValueError, match="make_template gave shape"):
        Wrong().fit_predict(small()[0])


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("parent", CALIBRATORS + DEPENDENCE[:10], ids=name)
@pytest.mark.parametrize("method", ["learn", "fit"])
def test_a_subclass_learns_in_its_own_way_and_from_its_own_past(parent, method):
    seen = []

    def override(self, X, y, *rest):
        seen.append(np.nanmax(y))
        return getattr(type(parent), method)(self, X, y + 5, *rest)

    child = type("Child", (type(parent),), {method: override})(**parent.get_params(deep=False))
    assert not child.batching and not child.streaming
    X, y = small(24)
    y += 100 * np.arange(24)[:, None]  # so that an observation tells its row
    expected = RollingRefitter(parent, 20).fit_transform(X, y + 5)
    assert_same(RollingRefitter(child, 20).fit_transform(X, y), expected, atol=1e-4)
    if isinstance(parent, Calibrator) or parent.needs_observations():
        assert np.round(seen, -2).tolist() == [1900, 2000, 2100, 2200]
    assert_same(child.fit_transform(X, y), clone(parent).fit_transform(X, y + 5), atol=1e-4)


@pytest.mark.parametrize("rolling", [False, True])
@pytest.mark.parametrize("as_frame", [False, True])
def test_set_output(rolling, as_frame):
    X, y = small(as_frame=as_frame)
    steps = sk.EMOSRegressor(), sk.CopulaReorderer(random_state=0)
    model = make_pipeline(*(RollingRefitter(step, 10) if rolling else step for step in steps))
    expected = clone(model).set_output(transform="default").fit_transform(X, y)
    assert type(expected) is type(X)
    model = clone(model.set_output(transform="pandas"))
    found = model.fit_transform(X, y)
    assert isinstance(found, pd.DataFrame) and found.columns.names[-1] == "member"
    assert isinstance(model.transform(X), pd.DataFrame) and np.isfinite(model.score(X, y))
    assert_same(found, expected)
    with pytest.raises(ValueError, match="Unknown transform"):
        model.set_output(transform="excel")
