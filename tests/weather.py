"""Simulated variables of every nature, as plain arrays (n, d, m) and (n, d)."""

import numpy as np
import pandas as pd


def latent(n, d, m, seed):
    """A persistent standard normal signal as biased, narrow members and as observations."""
    rng = np.random.default_rng(seed)
    signal = pd.DataFrame(rng.normal(size=(n + 20, d))).ewm(alpha=0.6).mean().to_numpy()[20:] / 0.65
    X = signal[..., None] + rng.normal(0.2, 0.25, (n, d, m))
    return X, signal + rng.normal(0, 0.42, (n, d))


NATURES = {
    "temperature": lambda z: 14 + 3 * z,
    "rain": lambda z: 3 * np.maximum(z, 0) ** 2,
    "flow": lambda z: 50 * np.exp(z),
    "wind": lambda z: np.hypot(4 + 2.5 * z, 0.3),
    "humidity": lambda z: np.clip(88 + 12 * z, 0, 100),
    "power": lambda z: np.clip(32 + 20 * z, 0, 50),
    "direction": lambda z: 30 * z % 360,
}


def simulate(nature, n=200, d=3, m=12, seed=0):
    return tuple(map(NATURES[nature], latent(n, d, m, seed)))


def labelled(X, y, variable, lead_time=24):
    n, d, m = X.shape
    levels = {
        "station": [f"S{at}" for at in range(d)],
        "variable": [variable],
        "lead_time": [lead_time],
    }
    times = pd.date_range("2022-01-01", periods=n, name="time")
    margins = pd.MultiIndex.from_product(levels.values(), names=list(levels))
    columns = pd.MultiIndex.from_product([*levels.values(), range(m)], names=[*levels, "member"])
    return pd.DataFrame(X.reshape(n, -1), times, columns), pd.DataFrame(y, times, margins)
