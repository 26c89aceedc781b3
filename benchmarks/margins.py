"""Margins for rain, wind and multi-model ensembles, out of sample: python benchmarks/margins.py."""

import warnings

import numpy as np
import pandas as pd
from real_data import load
from sklearn.ensemble import HistGradientBoostingRegressor

import skpostproc as sk
from skpostproc import EMOSRegressor
from skpostproc.metrics import crps_ensemble

ECMWF_GROUPS = ["HRES", "CTR"] + ["perturbed"] * 50
LOGISTIC = {"distribution": "censored_logistic", "power": 0.5, "groups": ECMWF_GROUPS}
GAMMA = {"distribution": "censored_shifted_gamma", "scale_link": "log", "groups": ECMWF_GROUPS}


def innsbruck_roots():
    """Square roots, without the days that have no spread, indexed by valid time."""
    X, y = (np.sqrt(part).shift(192, freq="h") for part in load("innsbruck"))
    varies = X.nunique(axis=1) > 1
    return X[varies], y[varies]


def innsbruck_crps(distribution):
    X, y = innsbruck_roots()
    model = EMOSRegressor(distribution, loss="log", scale_link="log")
    return -model.fit(X[:"2004-11-30"], y[:"2004-11-30"]).score(X["2005":], y["2005":])


def frankfurt_crps(model):
    """The mean CRPS at each lead time over the days from 2015, after a fit on those before."""
    scores = {}
    for lead in 30, 54, 78, 102, 126:
        X, y = (part.dropna().shift(lead, freq="h") for part in load("frankfurt", lead_time=[lead]))
        if model is None:
            scores[lead] = crps_ensemble(y["2015":], X["2015":])
        else:
            scores[lead] = -model.fit(X[:"2014"], y[:"2014"]).score(X["2015":], y["2015":])
    return pd.Series(scores)


def rolling_crps(X, y, models, window):
    """The mean CRPS of the raw ensemble and of each rolling model, on the same cases."""
    scores = {"raw": crps_ensemble(y, X, average=False)} | {
        name: sk.RollingRefitter(model, window).fit_transform(X, y).crps(y)
        for name, model in models.items()
    }
    table = pd.concat({k: v.mean(axis=1, skipna=False) for k, v in scores.items()}, axis=1).dropna()
    return table.mean().rename(f"window {window}, {len(table)} cases")


def berlin_wind(window=15):
    names = "normal", "truncated_normal", "truncated_logistic", "lognormal"
    models = {name: EMOSRegressor(name) for name in names}
    models["truncated_normal, pooled"] = EMOSRegressor("truncated_normal", pooling="global")
    models["member by member"] = sk.MemberByMemberRegressor(lower=0)
    return rolling_crps(*load("berlin", variable=["wind_speed"]), models, window)


def toulouse(window):
    def centre(member):
        return member.partition("_")[0]

    models = {"mean": EMOSRegressor(), "groups": EMOSRegressor(groups=centre)}
    models["member by member"] = sk.MemberByMemberRegressor()
    return rolling_crps(*load("toulouse"), models, window)


def main():
    X, y = innsbruck_roots()
    model = EMOSRegressor("censored_logistic", loss="log", scale_link="log").fit(X, y)
    print("Innsbruck coefficients", *model.location_coef_.round(4), *model.scale_coef_.round(4))
    print(
        {name: round(innsbruck_crps(name), 4) for name in ("censored_logistic", "censored_normal")}
    )
    boosting = HistGradientBoostingRegressor(max_depth=2, max_iter=50, random_state=0)
    models = {
        "raw": None,
        "censored logistic, power 0.5": EMOSRegressor(**LOGISTIC),
        "the same without groups": EMOSRegressor(**LOGISTIC | {"groups": None}),
        "censored shifted gamma, log link": EMOSRegressor(**GAMMA),
        "the same, power 0.75": EMOSRegressor(**GAMMA, power=0.75),
        "boosting, censored logistic": sk.RegressorCalibrator(boosting, **LOGISTIC),
    }
    windows = {
        w: sk.RollingRefitter(EMOSRegressor("censored_logistic", power=0.5), w, min_train_size=365)
        for w in (30, 90, 365)
    }
    X, y = load("frankfurt", lead_time=[30])
    print(
        "Frankfurt at 30 h, rolling, by window:",
        {"raw": round(crps_ensemble(y[400:], X[400:]), 4)}
        | {
            w: round(m.fit_transform(X, y).crps(y)[400:].mean(axis=None), 4)
            for w, m in windows.items()
        },
    )
    tables = {
        "Frankfurt rain": pd.DataFrame({k: frankfurt_crps(v) for k, v in models.items()}).T,
        "Berlin wind": pd.concat([berlin_wind(15), berlin_wind(30)], axis=1),
        "Toulouse temperature": pd.concat([toulouse(30), toulouse(180)], axis=1),
    }
    for title, table in tables.items():
        print(f"\n{title}: CRPS\n{table.round(4).to_string()}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sk.PostprocessingWarning)
    main()
