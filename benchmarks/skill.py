"""``auto`` against ``cobase-gca``, what each ingredient adds, the networks and the learners."""

import warnings
from contextlib import nullcontext
from unittest import mock

import learners
import learners_distributional
import learners_parametric
import networks
import pandas as pd
from joblib import Parallel, delayed
from real_data import load
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc.calibration.adaptive import _predictors, _regression

RAIN = {"distribution": "censored_logistic", "power": 0.5}
WIND = {"window": 15, "distribution": {"wind_speed": "truncated_normal"}}
TASKS = {
    "KNMI, 24 h": (lambda: load("knmi", lead_time=[24]), {}),
    "KNMI, 6 to 24 h": (lambda: load("knmi", lead_time=[6, 12, 18, 24]), {}),
    "KNMI, 1 to 48 h": (lambda: load("knmi"), {}),
    "Toulouse": (lambda: load("toulouse"), {}),
    "Frankfurt, told nothing": (lambda: load("frankfurt"), {}),
    "Frankfurt, censored logistic on roots": (lambda: load("frankfurt"), RAIN),
    "the same, against a window of 365": (lambda: load("frankfurt"), RAIN | {"window": 365}),
    "Innsbruck, censored logistic on roots": (lambda: load("innsbruck"), RAIN),
    "Berlin": (lambda: load("berlin"), WIND),
    "the paper's mock data": (lambda: load("mock"), {}),
    "simulated network": (
        lambda: sk.datasets.make_ensemble(52, 130, 8, lead_time=48, random_state=0),
        {"window": 18},
    ),
}
#: With so few margins and cases, the variogram score depends on the seed.
NOISY, SEEDS = ("KNMI, 24 h", "the paper's mock data"), 10


def auto(**changes):
    return sk.make_postprocessor("auto", random_state=0).set_params(**changes)


def without(*words):
    """Leave out the predictors of μ whose names hold one of the words."""
    kept = [p for p in _predictors.LOCATION if not any(word in p.name for word in words)]
    return mock.patch.object(_predictors, "LOCATION", tuple(kept))


def sixty_days():
    return sk.RollingRefitter(make_pipeline(*(step.estimator for step in auto())), 60)


#: Each variant is a model, and perhaps a change to the adaptive margins while it runs.
VARIANTS = {
    "auto": lambda: ("auto", None),
    "held to 60 days of history": lambda: (sixty_days(), None),
    "the paper's EMOS as margins": lambda: (
        auto(margins=sk.RollingRefitter(sk.EMOSRegressor())),
        None,
    ),
    "no predictors from other margins": lambda: ("auto", without("nearby", "other leads")),
    "no recent errors": lambda: ("auto", without("error", "observation")),
    "no season": lambda: ("auto", without("annual", "season")),
    "no shared coefficients": lambda: (
        "auto",
        mock.patch.object(_regression, "SHARED_PENALTY", 1e9),
    ),
    "the short memory alone": lambda: (auto(margins__estimator__half_life=60), None),
    "quantiles at i / (N + 1)": lambda: (auto(dependence__estimator__sampling="quantile"), None),
    "a random template": lambda: (auto(dependence__estimator__template="random"), None),
    "the paper's copula estimate": lambda: (
        auto(dependence__window=30, dependence__estimator__family="gaussian"),
        None,
    ),
    "family='auto' on 30 days": lambda: (
        auto(dependence__window=30, dependence__estimator__family="auto"),
        None,
    ),
    "ECC for the dependence": lambda: (
        auto(dependence=sk.ECCReorderer("midpoint", random_state=0)),
        None,
    ),
}


def compare(task, variant="auto", seed=0):
    """The change of each score against ``cobase-gca`` in per cent, with its p-value."""
    (data, options), (model, patch) = TASKS[task], VARIANTS[variant]()
    methods = {"paper": "cobase-gca", "ours": model}
    with (
        patch or nullcontext(),
        warnings.catch_warnings(action="ignore", category=sk.PostprocessingWarning),
    ):
        result = sk.compare_methods(*data(), methods, random_state=seed, verbose=0, **options)
        # Errors persist from day to day, so the test allows for a week of it.
        test = result.diebold_mariano("paper", horizon=max(result.horizon, 7)).loc["ours"]
    change = 100 * (result.table.loc["ours"] / result.table.loc["paper"] - 1)
    figures = {"cases": result.n_cases, "margins": len(result.crps_by_margin)}
    for score in "crps", "es", "vs":
        figures |= {
            f"{score.upper()} %": change[score],
            f"{score.upper()} p": test[score, "pvalue"],
        }
    return figures


def main():
    with Parallel(-1) as parallel:
        skill = pd.DataFrame(parallel(delayed(compare)(task) for task in TASKS), list(TASKS))
        print(skill.to_string(float_format="{:.3g}".format), flush=True)
        for task in NOISY:
            draws = pd.DataFrame(parallel(delayed(compare)(task, seed=s) for s in range(SEEDS)))
            mean, deviation = draws["VS %"].agg(["mean", "std"])
            print(f"{task}, {SEEDS} seeds: VS {mean:.2f} % with a deviation of {deviation:.2f}")
        runs = [(task, variant) for task in list(TASKS)[:2] for variant in VARIANTS]
        results = parallel(delayed(compare)(*run) for run in runs)
    ablation = pd.DataFrame(results, pd.MultiIndex.from_tuples(runs))
    print(ablation[["cases", "ES %", "VS %"]].unstack(0).loc[list(VARIANTS)].round(1).to_string())
    networks.main()
    for module in learners, learners_distributional, learners_parametric:
        module.main()


if __name__ == "__main__":
    main()
