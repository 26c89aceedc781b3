"""Student, GEV, SAMOS and mindiv on real data: python benchmarks/learners_parametric.py."""

import time
import warnings

import numpy as np
import pandas as pd
from margins import ECMWF_GROUPS, LOGISTIC, frankfurt_crps
from real_data import load, path, stations

import skpostproc as sk
from skpostproc import EMOSRegressor, SAMOSRegressor

GEV = {"distribution": "censored_gev", "groups": ECMWF_GROUPS}
PUBLISHED_GEV = {30: 0.6511, 54: 0.7502, 78: 0.8113, 102: 0.8526, 126: 0.9594}


def one_station(name):
    """Hannover or Dillingen, with the other variables' ensemble means as predictors."""
    table = pd.read_csv(path(f"ecmwf_{name}_t2m_predictors.csv.gz"), parse_dates=["valid_time"])
    table = table.set_index(pd.DatetimeIndex(table["valid_time"], name="time"))
    own = "t2m" if name == "hannover" else "temp"
    X = sk.as_ensemble(table[f"{own}_mean"], table[f"{own}_sd"])
    others = table.filter(regex="_mean$").drop(columns=f"{own}_mean")
    return sk.with_predictors(X, others), table["obs"]


def crps(model, X, y, train, test):
    return -model.fit(X[train], y[train]).score(X[test], y[test])


def rain():
    """CRPS at Frankfurt from 2015, by lead time."""
    models = {
        "censored GEV": EMOSRegressor(**GEV),
        "censored GEV, log link": EMOSRegressor(**GEV, scale_link="log"),
        "censored logistic, power 0.5": EMOSRegressor(**LOGISTIC),
        "the same as SAMOS": SAMOSRegressor(**LOGISTIC),
    }
    scores = {name: frankfurt_crps(model) for name, model in models.items()}
    return pd.DataFrame({"published censored GEV": PUBLISHED_GEV, **scores}).T


def temperature():
    """CRPS in 2020 at two stations, and in the second half of the KNMI runs."""
    models = {
        "EMOS": EMOSRegressor(),
        "EMOS, Student": EMOSRegressor("student"),
        "EMOS, GEV": EMOSRegressor("gev"),
        "EMOS, all predictors": EMOSRegressor(covariates="all"),
        "SAMOS": SAMOSRegressor(),
        "SAMOS, all predictors": SAMOSRegressor(covariates="all"),
    }
    years, half = (slice("2019"), slice("2020", None)), (slice(200), slice(202, None))
    tasks = {name: (*one_station(name), *years) for name in ("hannover", "dillingen")}
    X, y = one_station("hannover")
    tasks["hannover, from 60 days"] = X, y, slice("2019-11-02", "2019"), years[1]
    table = {
        task: {name: crps(model, *data) for name, model in models.items()}
        for task, data in tasks.items()
    }
    plain = {name: model for name, model in models.items() if model.covariates is None}
    table["knmi"] = {name: crps(model, *load("knmi"), *half) for name, model in plain.items()}
    return pd.DataFrame(table)


def unobserved_stations(name, interleaved):
    """CRPS at every fifth station, in the later half of the runs or every other block of five."""
    X, y = load(name)
    X, hidden = sk.with_predictors(X, stations=stations(name)), y.columns[::5]
    blind = y.copy()
    blind[hidden] = np.nan
    runs = np.arange(len(y))
    train = runs // 5 % 2 == 0 if interleaved else runs < len(y) / 2
    test = ~train
    models = {
        "EMOS, pooled": (EMOSRegressor(pooling="global"), blind),
        "SAMOS, interpolated": (SAMOSRegressor(), blind),
        "SAMOS, had they been observed": (SAMOSRegressor(), y),
    }
    scores = {
        label: model.fit(X[train], seen[train]).transform(X[test]).crps(y[test])[hidden]
        for label, (model, seen) in models.items()
    }
    return pd.DataFrame({k: np.ravel(v) for k, v in scores.items()}).dropna().mean()


def templates(X, y, **options):
    """Scores of the Schaake shuffles on the same rolling margins, with their seconds."""
    labels, seconds = ["ecc", "ssh", "simssh", "mindiv"], {}
    for label in labels:
        start = time.process_time()
        sk.make_postprocessor(label, random_state=0, **options).fit_predict(X, y)
        seconds[label] = time.process_time() - start
    result = sk.compare_methods(X, y, labels, random_state=0, verbose=0, **options)
    return result.table.assign(seconds=pd.Series(seconds))


def main():
    wet = {"window": 365, "distribution": "censored_logistic", "power": 0.5}
    tables = {
        "Frankfurt rain": rain,
        "Temperature": temperature,
        "Unobserved stations": lambda: pd.DataFrame(
            {
                (name, split): unobserved_stations(name, split == "interleaved")
                for name in ("uwme_2000", "uwme_2004")
                for split in ("later", "interleaved")
            }
        ),
        "Templates, KNMI": lambda: templates(*load("knmi")),
        "Templates, Frankfurt": lambda: templates(*load("frankfurt"), **wet),
    }
    for title, table in tables.items():
        print(f"\n{title}\n{table().round(4).to_string()}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sk.PostprocessingWarning)
    main()
