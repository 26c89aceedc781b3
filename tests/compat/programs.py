"""Programs whose numbers every release stores. Each takes the data in ``gaps.csv``."""

from extensions import Comonotone, Laplace, ShiftedLogistic
from results import plain
from sklearn.pipeline import make_pipeline

import skpostproc as sk


def paper_scores(X, y):
    result = sk.compare_methods(X, y, window=15, random_state=0, verbose=0)
    return {"n_cases": result.n_cases, "scores": result.table.to_dict("index")}


def _forecasts(family, X, y):
    models = {
        "crps": sk.EMOSRegressor(family, pooling="global"),
        "log": sk.EMOSRegressor(family, loss="log", pooling="global"),
        "adaptive": sk.AdaptiveEMOSRegressor(family),
    }
    return {
        name: plain(model.fit(X[:-2], y[:-2]).transform(X[-2:])) for name, model in models.items()
    }


def own_family(X, y):
    return _forecasts(Laplace(), X, y)


def own_censored_family(X, y):
    level = y.mean(axis=None)
    return _forecasts(ShiftedLogistic(), (X - level).clip(0), (y - level).clip(0))


def own_copula(X, y):
    steps = {
        "reorderer": sk.CopulaReorderer(Comonotone(), random_state=0),
        "sampler": sk.CopulaSampler(Comonotone(), random_state=0),
        "rolling": sk.RollingRefitter(sk.CopulaSampler(Comonotone(), random_state=0), 15),
    }
    return {"sample": plain(Comonotone().sample(3, 2, random_state=0))} | {
        name: plain(make_pipeline(sk.EMOSRegressor(), step).fit_predict(X, y)[-2:])
        for name, step in steps.items()
    }


PROGRAMS = {f.__name__: f for f in (paper_scores, own_family, own_censored_family, own_copula)}
