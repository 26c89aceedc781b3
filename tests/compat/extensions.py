"""A user's own families and copulas, written against 0.1.0. Stored pickles name this module."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

import skpostproc as sk


class Laplace(sk.distributions.Family):
    def cdf(self, x, mu, sigma):
        return stats.laplace.cdf(x, mu, sigma)

    def ppf(self, q, mu, sigma):
        return stats.laplace.ppf(q, mu, sigma)

    def crps(self, y, mu, sigma):
        z = np.abs(y - mu) / sigma
        return sigma * (z + np.exp(-z) - 0.75)

    def log_loss(self, y, mu, sigma):
        return -stats.laplace.logpdf(y, mu, sigma)


class ShiftedLogistic(sk.distributions.Family):
    """A logistic distribution around ``mu - shift``, censored at 0."""

    support = "censored"
    positive_mean = True
    shifted = True

    def cdf(self, x, mu, sigma, shift):
        return stats.logistic.cdf(x, mu - shift, sigma) * (x >= 0)

    def ppf(self, q, mu, sigma, shift):
        return np.maximum(stats.logistic.ppf(q, mu - shift, sigma), 0)

    def crps(self, y, mu, sigma, shift):
        z, bound = (y - mu + shift) / sigma, (shift - mu) / sigma
        below = np.logaddexp(0, bound) - stats.logistic.cdf(bound)
        return sigma * (z + 2 * np.logaddexp(0, -z) - 1 - below)

    def log_loss(self, y, mu, sigma, shift):
        dry = stats.logistic.logcdf(0, mu - shift, sigma)
        return -np.where(y > 0, stats.logistic.logpdf(y, mu - shift, sigma), dry)


@dataclass(frozen=True)
class Comonotone(sk.copulas.Copula):
    name = "comonotone"

    def estimate(self, u):
        return self

    def take(self, index):
        return self

    def draw(self, draws, size):
        return np.repeat(draws.shared("level", size)[:, None], len(draws.keys), axis=1)
