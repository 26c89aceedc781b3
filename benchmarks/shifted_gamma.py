"""Rolling EMOS with the shifted gamma, over the normal: python benchmarks/shifted_gamma.py."""

import time
import warnings

import numpy as np
import pandas as pd
from real_data import load

import skpostproc as sk

TURNS = 7


def simulated():
    """Normal values cut at their running median. The best gamma is often all but normal."""
    X, y = sk.datasets.make_ensemble(1400, 2, 51, as_frame=False, random_state=0)
    level = pd.DataFrame(y).rolling(31, center=True, min_periods=1).median().to_numpy()
    return (X - level[..., None]).clip(0), (y - level).clip(0)


def seconds(distribution, window, X, y):
    start = time.process_time()
    sk.RollingRefitter(sk.EMOSRegressor(distribution), window).fit_transform(X, y)
    return time.process_time() - start


def main():
    X, y = load("frankfurt", lead_time=[30])
    for name, window, data in [
        ("Frankfurt's rain", 30, (X, y)),
        ("Frankfurt's rain", 365, (X[:1000], y[:1000])),
        ("censored normal values", 30, simulated()),
    ]:
        families = "normal", "censored_shifted_gamma"
        turns = [[seconds(family, window, *data) for family in families] for _ in range(TURNS)]
        normal, gamma = np.transpose(turns)
        usual, ratio = np.median([gamma, gamma / normal], axis=1)
        print(f"{name}, window {window}: {usual:.2f} s, or {ratio:.1f} times the normal")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sk.PostprocessingWarning)
    main()
