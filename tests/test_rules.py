"""Properties that hold for every method."""

import warnings

import numpy as np
import pytest
from helpers import CALIBRATORS, DEPENDENCE, assert_same, name, rolling, small
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc import RollingRefitter
from skpostproc._utils import parallel
from skpostproc.study._recipes import METHODS

MODELS = [
    *(pytest.param(sk.make_postprocessor(m, window=12, random_state=0), id=m) for m in METHODS),
    *(pytest.param(rolling([c, DEPENDENCE[0]], 12), id=name(c)) for c in CALIBRATORS[1:]),
    *(
        pytest.param(rolling([CALIBRATORS[0], d], 12), id=name(d))
        for d in DEPENDENCE
        if "Sampler" not in name(d)
    ),
]
every_model = pytest.mark.parametrize("model", MODELS)
few = settings(max_examples=4)
seeds, leads = st.integers(0, 999), st.sampled_from([24, 30, 72])


def patchy(seed, lead=24, as_frame=True):
    """Data with missing days, members and observations."""
    X, y = small(42, seed, lead_time=lead, as_frame=as_frame)
    rng = np.random.default_rng(seed)
    X, y = (data + np.where(rng.random(data.shape) < 0.02, np.nan, 0) for data in (X, y))
    rows = np.delete(np.arange(42), rng.choice(42, 2, replace=False))
    return X.take(rows, axis=0), y.take(rows, axis=0)


@pytest.mark.slow(keep=1)
@every_model
@few
@given(seed=seeds, lead=leads, case=st.integers(32, 39))
def test_no_look_ahead(model, seed, lead, case):
    X, y = patchy(seed, lead)
    expected = clone(model).fit_predict(X, y)
    y.loc[y.index + np.timedelta64(lead, "h") > y.index[case]] *= 1.5
    X.iloc[case + 1 :] += 3
    assert_same(clone(model).fit_predict(X, y)[: case + 1], expected[: case + 1])


@pytest.mark.slow(keep=1)
@every_model
@few
@given(seed=seeds, lead=leads, case=st.integers(32, 39), as_frame=st.booleans())
def test_backtest_equals_operations(model, seed, lead, case, as_frame):
    X, y = patchy(seed, lead, as_frame)
    backtest = clone(model).fit_predict(X, y)
    today = clone(model).fit(X[:case], y[:case]).predict(X[case : case + 1])
    assert_same(today, backtest[case : case + 1])


@pytest.mark.slow(keep=1)
@every_model
def test_results_depend_on_no_workers_blocks_or_global_state(model, monkeypatch):
    X, y = patchy(0)
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    expected = clone(model).fit_predict(X, y)
    monkeypatch.setattr(parallel, "BLOCK_SIZE", 64)
    jobs = {key: 2 for key in model.get_params() if key.endswith("n_jobs")}
    assert_same(clone(model).set_params(**jobs).fit_predict(X, y), expected)
    unseeded = {key: None for key in model.get_params() if key.endswith("random_state")}
    clone(model).set_params(**unseeded).fit_predict(X, y)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "step",
    [
        d
        for d in DEPENDENCE
        if not name(d).startswith(("ECC", "MinDivergence", "SimSchaakeReorderer(random_state=0)"))
    ],
    ids=name,
)
@few
@given(seed=seeds)
def test_randomness_belongs_to_the_case(step, seed):
    X, y = small(seed=seed)
    X.iloc[40:] = X.iloc[40].to_numpy()
    step = clone(step).fit(X[:40], y[:40])
    members = step.predict(X[40:])
    assert len(members.drop_duplicates()) > 7
    assert_same(step.predict(X.iloc[[47, 42]]), members.iloc[[7, 2]], atol=0)
    assert not step.set_params(random_state=1).fit(X[:40], y[:40]).predict(X[40:]).equals(members)


@pytest.mark.slow(keep=1)
@every_model
@few
@given(seed=seeds, unit=st.sampled_from([(1, 273.15), (100, 0), (100, 101325), (1e-5, 0)]))
def test_units_do_not_matter(model, seed, unit):
    (X, y), (factor, offset) = patchy(seed), unit
    converted = clone(model).fit_predict(X * factor + offset, y * factor + offset)
    assert_same((converted - offset) / factor, clone(model).fit_predict(X, y), atol=1e-5)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("calibrator", CALIBRATORS, ids=name)
def test_single_precision_does_not_matter(calibrator, monkeypatch):
    X, y = ((data + 273.15).astype(np.float32) for data in small(as_frame=False))
    expected = clone(calibrator).fit(X.astype(float), y.astype(float)).transform(X)
    monkeypatch.setattr("skpostproc._layout.convert._MOST_COPIED", 0)
    assert_same(clone(calibrator).fit(X, y).transform(X), expected)


@pytest.mark.slow
@pytest.mark.parametrize("calibrator", CALIBRATORS, ids=name)
@few
@given(seed=seeds, station=st.sampled_from(["S1", "S2", "S3"]))
def test_missing_is_normal(calibrator, seed, station):
    X, y = small(seed=seed)
    others = (X.drop(columns=station, level=0), y.drop(columns=station, level=0))
    expected = clone(calibrator).fit(*others).predict(others[0])
    y.loc[y.index[2:], station] = np.nan
    with pytest.warns(sk.PostprocessingWarning, match=f"fewer than.*{station}/24h") as caught:
        model = clone(calibrator).fit(X, y)
    assert len(caught) == 1
    for step in DEPENDENCE:
        members = clone(step).fit_predict(model.transform(X), y)
        from_network = isinstance(calibrator, sk.AdaptiveEMOSRegressor)
        assert members[station][20:].notna().eq(from_network).all(axis=None)
        assert members.drop(columns=station, level=0)[20:].notna().all(axis=None)
    y[station] = np.nan  # or the adaptive model would share what those two observations teach
    assert_same(model.fit(X, y).predict(X).drop(columns=station, level=0), expected)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("calibrator", CALIBRATORS, ids=name)
def test_a_missing_member_leaves_its_ensemble(calibrator):
    X, y = small(as_frame=False)
    expected = clone(calibrator).fit(X[..., 1:], y).predict(X[..., 1:], return_std=True)
    masked = np.ma.array(X, mask=np.broadcast_to(np.arange(6) == 0, X.shape))
    assert_same(clone(calibrator).fit(masked, y).predict(masked, return_std=True), expected)


@few
@given(seed=seeds, wrap=st.booleans())
def test_fallbacks_give_one_warning_and_a_record(seed, wrap):
    X, y = small(12, seed, n_stations=12)
    step = make_pipeline(sk.CopulaReorderer()) if wrap else sk.CopulaReorderer()
    model = RollingRefitter(step, 5, n_jobs=1 if wrap else 2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit_predict(X, y)
    assert len(caught) == 1 and "7 correlation matrices were repaired" in str(caught[0].message)
    assert model.fallbacks_["correlation matrices repaired to be positive definite"] == 7


@pytest.mark.slow(keep=1)
@every_model
def test_inputs_are_never_modified(model):
    X, y = patchy(0, as_frame=False)
    X.flags.writeable = y.flags.writeable = False
    assert np.isfinite(clone(model).fit(X, y).score(X, y))


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("step", CALIBRATORS + DEPENDENCE, ids=name)
@few
@given(seed=seeds, as_frame=st.booleans(), window=st.sampled_from([15, "20D", None]))
def test_batches_and_loops_agree(step, seed, as_frame, window):
    X, y = (data[:26] for data in patchy(seed, 30, as_frame))
    batched, looped = (
        RollingRefitter(estimator, window, step=2).fit_transform(X, y)
        for estimator in (step, make_pipeline(step))
    )
    assert_same(batched, looped)


@pytest.mark.slow
@pytest.mark.parametrize("calibrator", CALIBRATORS, ids=name)
def test_an_outage_gives_nan_on_every_path(calibrator):
    X, y = small()
    y[15:35] = np.nan
    for estimator in calibrator, make_pipeline(calibrator):
        with pytest.warns(sk.PostprocessingWarning, match="NaN"):
            result = RollingRefitter(estimator, 12).fit_predict(X, y)
        assert result[26:37].isna().all(axis=None) and result[45:].notna().all(axis=None)
        RollingRefitter(estimator, 12).fit(X[:33], y[:33])
    with pytest.raises(ValueError, match="at least 3 cases"):
        RollingRefitter(calibrator, 12).fit(X, y * np.nan)


def test_weights_are_matched_by_time():
    X, y = small()
    weights = y.iloc[:, 0].rank()
    for use in (
        lambda w: sk.metrics.energy_score(y, X, sample_weight=w),
        lambda w: sk.EMOSRegressor().fit(X, y, w).score(X, y, w),
    ):
        assert use(weights[::-1]) == use(weights.to_numpy())
