"""EMOS as people write it today: one SciPy fit after another. The reference for speed and loss."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, ndtr


def normal_crps(p, y, mean, variance):
    """The mean CRPS and its gradient, for μ = a + b mean and σ² = c² + d² variance."""
    sigma = np.sqrt(p[2] ** 2 + p[3] ** 2 * variance + 1e-300)
    z = (y - p[0] - p[1] * mean) / sigma
    by_mu = 1 - 2 * ndtr(z)
    by_sigma = np.sqrt(2 / np.pi) * np.exp(-0.5 * z * z) - 1 / np.sqrt(np.pi)
    ratio = by_sigma / sigma
    gradient = [by_mu.sum(), by_mu @ mean, p[2] * ratio.sum(), p[3] * (ratio @ variance)]
    return sigma @ (by_sigma - z * by_mu) / len(y), np.array(gradient) / len(y)


def fit_normal(y, mean, variance, start=(0.0, 1.0, 1.0, 1.0), **options):
    """One L-BFGS-B fit. Centring the data helps it."""
    centre = mean.mean()
    data = (y - centre, mean - centre, variance)
    return minimize(normal_crps, start, data, "L-BFGS-B", jac=True, options=options)


def best_of_many(y, mean, variance):
    """The lowest loss from starts on both edges of the scale's parameters and between them."""
    bias, error = np.mean(y - mean), np.std(y - mean)
    ratio = error / np.sqrt(variance.mean())
    starts = [(bias, 1, c * error, d * ratio) for c, d in ((0.7, 0.7), (1, 0.03), (0.03, 1))]
    starts.append((0, 1, 1, 1))
    return min(fit_normal(y, mean, variance, s, ftol=1e-14, gtol=1e-9).fun for s in starts)


def censored_logistic_crps(p, y, mean, variance):
    """The same for the logistic distribution censored at 0."""
    sigma = np.sqrt(p[2] ** 2 + p[3] ** 2 * variance + 1e-300)
    mu = p[0] + p[1] * mean
    z, bound = (y - mu) / sigma, -mu / sigma
    mass, slope = expit(bound), np.tanh(z / 2)
    g = z + 2 * np.logaddexp(0, -z) - 1 - np.logaddexp(0, bound) + mass
    by_mu, ratio = mass**2 - slope, (g - z * slope + bound * mass**2) / sigma
    gradient = [by_mu.sum(), by_mu @ mean, p[2] * ratio.sum(), p[3] * (ratio @ variance)]
    return sigma @ g / len(y), np.array(gradient) / len(y)


def fit_censored_logistic(y, mean, variance):
    return minimize(censored_logistic_crps, (0, 1, 1, 1), (y, mean, variance), "L-BFGS-B", jac=True)
