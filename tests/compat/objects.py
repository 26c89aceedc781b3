"""The objects that each release pickles, from simulated data and through public names only.

``everything`` yields a name, a key of ``results.USES``, a key of the data and the object.
"""

import numpy as np
import pandas as pd
from extensions import Comonotone, Laplace
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, QuantileRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skpostproc as sk

N_TRAIN = 26
LEVELS = [0.1, 0.3, 0.5, 0.7, 0.9]
GROUPS = ["control", "rest", "rest", "rest"]
COVARIATES = {"groups": GROUPS, "covariates": [4]}
CALIBRATORS = {
    "emos": sk.EMOSRegressor(),
    "adaptive": sk.AdaptiveEMOSRegressor(),
    "member-by-member": sk.MemberByMemberRegressor(),
    "regressor": sk.RegressorCalibrator(LinearRegression(), cv=2),
}
DEPENDENCE = {
    "sampler": sk.MarginalSampler("stratified", random_state=0),
    "ecc": sk.ECCReorderer(random_state=0),
    "schaake": sk.SchaakeReorderer(season_days=5, random_state=0),
    "simschaake": sk.SimSchaakeReorderer(random_state=0),
    "copula-reorderer": sk.CopulaReorderer(random_state=0),
    "copula-sampler": sk.CopulaSampler(random_state=0),
}


def simulate():
    """For each kind of data: X and y for training, then X and y of the three cases after it."""
    X, y = sk.datasets.make_ensemble(N_TRAIN + 3, 2, 5, lead_time=[24, 72], random_state=0)
    X, y = X.round(2), y.round(2)
    X.iloc[3, 1] = y.iloc[7, 2] = np.nan
    level = y.quantile(0.25).mean().round(2)

    def to_xarray(frame):
        return frame.stack(frame.columns.names).to_xarray().assign_attrs(units="degC")

    def two_variables(frame):
        parts = {"t2m": frame, "rain": (frame - level).clip(0)}
        return pd.concat(parts, axis=1, names=["variable"])

    stations = pd.DataFrame({"latitude": [52, 53], "longitude": [5, 6]}, ["S1", "S2"])
    pairs = {
        "dated": (X, y),
        "undated": (X.reset_index(drop=True), y.reset_index(drop=True)),
        "array": (X.to_numpy().reshape(len(X), 4, 5), y.to_numpy()),
        "xarray": (to_xarray(X), to_xarray(y)),
        "one margin": (X.to_numpy()[:, :5].round(1)[:, [0, 2, 3]], y.to_numpy()[:, 0]),
        "positive": (X.abs() + 1, y.abs() + 1),
        "rain": ((X - level).clip(0), (y - level).clip(0)),
        "predictors": (sk.with_predictors(X, {"wind": y.shift().bfill()}, stations=stations), y),
        "capacity": (sk.with_predictors(X.abs(), {"capacity": y * 0 + 30}), y.abs()),
        "sources": (X.rename(columns=lambda m: f"{'ab'[m % 2]}/{m}", level="member"), y),
        "variables": (two_variables(X), two_variables(y)),
    }
    return {
        kind: (X[:N_TRAIN], y[:N_TRAIN], X[N_TRAIN:], y[N_TRAIN:]) for kind, (X, y) in pairs.items()
    }


def after_emos(step):
    return make_pipeline(sk.EMOSRegressor(), step)


def recipe(label, **options):
    return sk.make_postprocessor(label, window=8, random_state=0, **options)


def margin_models():
    for family in sk.distributions.FAMILIES:
        kind = "rain" if "censored" in family else "positive"
        yield f"emos {family}", kind, sk.EMOSRegressor(family)
        yield f"adaptive {family}", kind, sk.AdaptiveEMOSRegressor(family, **COVARIATES)
    bounded = {"distribution": "truncated_normal", "lower": 0.5, "power": 0.5}
    by_label = {"distribution": {"rain": "censored_logistic"}, "power": {"rain": 0.5}}
    for name in ("emos", "adaptive", "regressor"):
        for option, kind, parameters in [
            ("lower and power", "positive", bounded),
            ("by label", "variables", by_label),
            ("covariates", "xarray", COVARIATES),
        ]:
            yield f"{name} {option}", kind, clone(CALIBRATORS[name]).set_params(**parameters)
    for name, parameters in {
        "log link": {"scale_link": "log", "loss": "log"},
        "scale covariates": {"covariates": [3], "scale_covariates": [4]},
        "groups in a dict": {"groups": dict(enumerate([*GROUPS, "rest"]))},
        "by position": {"distribution": ["normal", "lognormal"] * 2},
        "global": {"pooling": "global", "alpha": 0.1, "loss": "crps_ensemble"},
        "family object": {"distribution": sk.distributions.FAMILIES["truncated_logistic"]},
        "own family": {"distribution": Laplace()},
    }.items():
        yield f"emos {name}", "positive", sk.EMOSRegressor(**parameters)
    yield "emos one margin", "one margin", sk.EMOSRegressor()
    yield "adaptive lead time", "array", sk.AdaptiveEMOSRegressor(lead_time=48)
    yield "regressor global", "dated", clone(CALIBRATORS["regressor"]).set_params(pooling="global")
    yield "member-by-member lower", "variables", sk.MemberByMemberRegressor(lower={"rain": 0})


def dependence_models():
    for family in sk.copulas.COPULAS:
        yield f"copula {family}", sk.CopulaReorderer(family)
    yield "copula object", sk.CopulaSampler(sk.copulas.FrankCopula(2.0), 7)
    yield "copula candidates", sk.CopulaSampler(sk.copulas.AutoCopula(cv=2))
    yield "copula own", sk.CopulaSampler(Comonotone())
    yield "copula optimized", sk.CopulaReorderer(template="optimized")
    yield "ecc dual", sk.ECCReorderer(dual=True)
    yield "ecc larger", sk.ECCReorderer("midpoint", 11)
    yield "ecc transformation", sk.ECCReorderer("transformation")
    yield "simschaake random", sk.SimSchaakeReorderer("random")
    yield "sampler unshuffled", sk.MarginalSampler("random", shuffle=False)


def rolling_models():
    emos, roll = sk.EMOSRegressor(), sk.RollingRefitter
    looped = after_emos(DEPENDENCE["copula-sampler"])
    for kind in ("array", "dated", "undated", "xarray"):
        yield f"batched {kind}", kind, roll(emos, 10)
        yield f"looped {kind}", kind, roll(looped, 15, step=4)
    yield "step", "dated", roll(emos, 10, step=3)
    yield "span", "dated", roll(emos, "12D", min_train_size=6)
    yield "timedelta", "dated", roll(emos, pd.Timedelta(days=12))
    yield "gap", "array", roll(emos, 10, gap=2)
    yield "adaptive", "dated", roll(sk.AdaptiveEMOSRegressor(), None)
    yield "member-by-member", "dated", roll(sk.MemberByMemberRegressor(), 10)
    yield "foreign", "one margin", roll(LinearRegression(), 15, step=4)
    yield "auto copula", "dated", roll(sk.CopulaSampler("auto", random_state=0), 20)
    steps = roll(CALIBRATORS["regressor"], 12, step=9), roll(DEPENDENCE["copula-reorderer"], 6)
    yield "after looped margins", "dated", make_pipeline(*steps)
    for kind in ("array", "xarray"):
        yield f"auto {kind}", kind, recipe("auto")
    yield "auto by label", "variables", recipe("auto", distribution={"rain": "censored_normal"})


def learners():
    yield "stacked", sk.StackedRegressor(min_train_size=10, random_state=0)
    yield "network", sk.NetworkRegressor(hidden_layer_sizes=[4], random_state=0)
    yield "bernstein", sk.NetworkRegressor("bernstein", hidden_layer_sizes=[4], random_state=0)
    yield "forest", sk.QuantileForestRegressor(n_estimators=5, random_state=0)
    parts = [sk.BoostedEMOSRegressor(), sk.IDRRegressor(), sk.BMARegressor(), sk.SAMOSRegressor()]
    yield from ((type(part).__name__, part) for part in parts)
    yield "blend", sk.BlendRegressor(parts)
    yield "mindiv", after_emos(sk.MinDivergenceReorderer(random_state=0))
    yield "forecaster", sk.Forecaster(random_state=0)


def operational_models():
    """Those with recalibrated tails, constraints, updates, bounds that vary and transformers."""
    emos = sk.EMOSRegressor()
    yield "recalibrated", "dated", sk.RecalibratedRegressor(emos, cv=2)
    yield "constraints", "variables", recipe("ecc", constraints=["rain <= t2m"])
    yield "latency", "dated", recipe("ecc", latency="24h")
    yield "forecaster of ecc", "dated", sk.Forecaster(recipe("ecc", latency="24h"))
    yield "capacity", "capacity", sk.EMOSRegressor("censored_normal", upper="capacity")
    yield "auto with sources", "sources", recipe("auto")
    quantiles = sk.RegressorCalibrator(QuantileRegressor(alpha=0), levels=LEVELS[::2], cv=2)
    yield "quantile regressor", "dated", quantiles
    scaler = sk.PredictorTransformer(StandardScaler())
    yield "scaler", "predictors", make_pipeline(scaler, sk.EMOSRegressor(covariates="all"))


def estimators(data):
    def fitted(name, kind, model):
        return name, "fitted", kind, clone(model).fit(*data[kind][:2])

    basic = CALIBRATORS | {name: after_emos(step) for name, step in DEPENDENCE.items()}
    for name, model in basic.items():
        for kind in ("array", "dated", "undated", "xarray"):
            yield fitted(f"{name} {kind}", kind, model)
    for name, step in DEPENDENCE.items():
        yield fitted(f"{name} on raw members", "dated", step)
    for name, kind, model in (*margin_models(), *operational_models()):
        yield fitted(name, kind, model)
    for name, model in learners():
        yield fitted(name, "dated", model)
        yield fitted(f"{name} with predictors", "predictors", model)
    yield fitted("auto with predictors", "predictors", recipe("auto"))
    for name, step in dependence_models():
        yield fitted(name, "dated", after_emos(step.set_params(random_state=0)))
    for label in (*sk.study.PAPER_METHODS, "auto"):
        yield fitted(f"recipe {label}", "dated", recipe(label))
    for name, kind, model in rolling_models():
        yield fitted(f"rolling {name}", kind, model)
        (model := clone(model)).fit_predict(*data[kind][:2])
        yield f"backtested {name}", "fitted", kind, model

    cv = sk.RollingWindowSplit(15, test_size=5)
    search = GridSearchCV(
        sk.EMOSRegressor(), {"alpha": [0, 1]}, scoring=sk.metrics.crps_scorer, cv=cv
    )
    yield fitted("search", "dated", search)
    for name, model in (basic | {"ssh": recipe("ssh"), "auto": recipe("auto")}).items():
        yield f"unfitted {name}", "unfitted", "dated", clone(model)


def forecasts(data):
    def calibrated(model, kind):
        X, y, X_new, _ = data[kind]
        return kind, clone(model).fit(X, y).transform(X_new)

    raw, lazy = data["array"][2], data["xarray"][2].chunk(station=1)
    made = {
        **{kind: calibrated(sk.EMOSRegressor(), kind) for kind in ("array", "undated", "xarray")},
        "covariates": calibrated(sk.EMOSRegressor(**COVARIATES), "dated"),
        "power": calibrated(sk.EMOSRegressor("truncated_normal", lower=0.5, power=0.5), "positive"),
        "by label": calibrated(sk.EMOSRegressor({"rain": "censored_shifted_gamma"}), "variables"),
        "members": calibrated(sk.MemberByMemberRegressor(), "dated"),
        "samples": ("array", sk.MarginalForecast.from_samples(raw + 1, raw)),
        "quantiles": ("array", sk.MarginalForecast.from_quantiles(np.sort(raw), LEVELS, raw)),
        "scipy": ("array", sk.MarginalForecast.from_scipy(stats.t(5, raw.mean(-1), 2), raw)),
        "dask": ("xarray", sk.EMOSRegressor().fit(*data["xarray"][:2]).transform(lazy)),
    }
    for name, (kind, forecast) in made.items():
        yield f"forecast {name}", "forecast", kind, forecast


def others(data):
    X, y, *_ = data["dated"]
    forecast = sk.EMOSRegressor().fit_transform(X, y)
    u, metrics, plotting = forecast.pit(y).to_numpy(), sk.metrics, sk.plotting
    labels = ["raw", "ecc", "ssh", "cobase-gca"]
    comparison = sk.compare_methods(X, y, labels, window=6, random_state=0, verbose=0)
    curve = metrics.reliability_curve(y, forecast, 0.0, n_bins=3)
    scores = comparison.scores["es"]
    for name, copula in sk.copulas.COPULAS.items():
        yield f"fitted {name} copula", "copula", copula.fit(u)
    yield "batch of chosen copulas", "copula", sk.copulas.AutoCopula().estimate(u[None])
    yield "families", "value", sk.distributions.FAMILIES
    yield "copulas", "value", sk.copulas.COPULAS
    yield "derivatives", "value", Laplace().derivatives("crps", *np.array([[1.0], [2.0], [3.0]]))
    yield "comparison", "comparison", comparison
    yield (
        "comparison of variables",
        "comparison",
        sk.compare_methods(*data["variables"][:2], labels, window=6, random_state=0),
    )
    yield "diebold-mariano", "value", metrics.diebold_mariano(scores["ecc"], scores["raw"])
    yield "spread and error", "value", metrics.spread_error(y, forecast, n_bins=3)
    yield "reliability", "value", curve
    yield "splitter", "splitter", sk.RollingWindowSplit("10D", gap=1, test_size=4)
    for name in ("crps_scorer", "energy_scorer", "variogram_scorer"):
        yield name, "scorer", getattr(metrics, name)
    yield "aggregate scorer", "scorer", metrics.aggregate_scorer("sum", "station")
    # Not yet plotted: a figure opens only under the matplotlib that pickled it.
    statistics = comparison.bootstrap("raw", n_resamples=5, random_state=0)
    by_lead = comparison.crps_by_margin.groupby("lead_time").mean()
    located = pd.DataFrame({"longitude": [5, 6], "latitude": 52, "gain": 9, "significant": True})
    for display in (
        plotting.RankHistogramDisplay(metrics.rank_histogram(y, X, random_state=0)),
        plotting.PITHistogramDisplay(metrics.pit_histogram(y, forecast, random_state=0)),
        plotting.ReliabilityDisplay({"emos": curve}, threshold=0.0),
        plotting.DieboldMarianoDisplay(statistics, baseline="raw", score="es"),
        plotting.LeadTimeDisplay(by_lead),
        plotting.GainDisplay(comparison.gains().loc["es"], baseline="raw", score="es"),
        plotting.StationMapDisplay(located, method="ecc", baseline="raw"),
        plotting.ScenarioDisplay({"raw": X.iloc[-1]["S1"].unstack()}, y.iloc[-1]["S1"].to_numpy()),
    ):
        yield type(display).__name__, "display", display
    yield "warning", "exception", sk.PostprocessingWarning("a fallback was used.")
    try:
        sk.EMOSRegressor().fit(X[:2], y[:2])
    except ValueError as error:
        yield "too few observations", "exception", error.with_traceback(None)


def everything(data):
    yield from estimators(data)
    for name, how, thing in others(data):
        yield name, how, "dated", thing
    yield from forecasts(data)
