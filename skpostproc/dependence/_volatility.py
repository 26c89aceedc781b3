"""Calm and wild spells along the lead times of a template.

A Gaussian copula makes every scenario about as rough as the average day, whereas most days are
smoother and a few are much wilder. So the steps between neighbouring lead times get a stochastic
volatility (Taylor 1986), whose logarithm has three parts: one that follows the forecast's own
steps, one that lasts for a whole scenario at one place, and one that passes within a few steps.

A *path* is the margins of one place and variable, in the order of their lead times.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._utils import Array, Draws
from ..copulas import Sites
from ..forecast import MarginalForecast

#: The predictor in which a past forecast may carry its :func:`forecast_steps`.
FORECAST_STEPS = "forecast steps"
#: The share of its value that the passing part keeps from one step to the next.
_PERSISTENCE = 0.7
#: This is added to the median's relative step before its logarithm is taken, as a step may be 0.
_STEP_FLOOR = 0.01
#: Estimates are shrunk towards a constant volatility, which weighs as much as this many steps.
_GAUSSIAN_STEPS = 100
#: An observed correlation from this many cases weighs as much as the template's own.
_FEW_CASES = 30
_MOST_CORRELATED = 0.9999


@dataclass(frozen=True, eq=False)
class Paths:
    """How the margins of some ``sites`` follow each other in time."""

    sites: Sites

    @cached_property
    def number(self) -> Array:
        """The number (d,) of each margin's path."""
        sites = self.sites
        return np.unique(sites.variable * len(sites.place) + sites.place, return_inverse=True)[1]

    @cached_property
    def by_lead(self) -> list[Array]:
        """The margins at each lead time, in rising order."""
        order = self.sites.lead.argsort(kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.sites.lead[order])) + 1)

    @cached_property
    def membership(self) -> csr_array:
        """Ones (n_paths, d) where a margin belongs to a path."""
        d = len(self.number)
        return csr_array((np.ones(d), (self.number, np.arange(d))))

    def previous(self, present: Array) -> Array:
        """For each of the ``present`` (n, d) margins, the one before it in its path; or -1."""
        last = np.full((len(present), self.number.max() + 1), -1, np.int32)
        result = np.empty(present.shape, np.int32)
        for at in self.by_lead:
            result[:, at] = before = last[:, self.number[at]]
            last[:, self.number[at]] = np.where(present[:, at], at, before)
        return np.where(present, result, -1)

    def mean(self, values: Array) -> Array:
        """Each margin's mean (n, d) of the ``values`` along its path, without the NaN."""
        known = ~np.isnan(values)
        total, count = (self.membership @ v.T for v in (np.where(known, values, 0), known))
        return (total / np.maximum(count, 1)).T[:, self.number]


def forecast_steps(forecast: MarginalForecast, paths: Paths) -> Array:
    """The logarithm (n, d) of each median's step from the lead time before, over the spread."""
    if FORECAST_STEPS in forecast.ensemble.predictors:
        return forecast.ensemble.predictors[FORECAST_STEPS]
    low, median, high = np.moveaxis(forecast.distribution.ppf(np.array([0.05, 0.5, 0.95])), -1, 0)
    previous = paths.previous(~np.isnan(median))
    width = high - low + _before(high - low, previous)
    step = np.abs(median - _before(median, previous)) / np.where(width > 0, width, np.nan)
    return np.log(step + _STEP_FLOOR).astype(np.float16)  # A daily service keeps a year of them.


class Sample(NamedTuple):
    """For past cases (t, d): each margin's predecessor in its path, and :func:`forecast_steps`."""

    previous: Array
    steps: Array

    @classmethod
    def of(cls, forecast: MarginalForecast, paths: Paths) -> "Sample":
        return cls(paths.previous(~forecast.isna()), forecast_steps(forecast, paths))


class Volatility(NamedTuple):
    """A model of the logarithm of a step's size, with values for each of d margins.

    The slopes and variances are fitted for each variable, and repeated over its margins.
    """

    #: The usual value (d,) of :func:`forecast_steps`, or NaN.
    usual: Array
    #: The slopes (2, d) on the departure from that, and on its mean along the path.
    slopes: Array
    #: The correlation (d,) with the lead time before, and its weight against the template's.
    correlation: Array
    trust: Array
    #: The variances (d,) of what the forecast explains, and of the lasting and passing parts.
    explained: Array
    lasting: Array
    passing: Array

    @classmethod
    def fit(cls, scores: Array, sample: Sample, paths: Paths) -> "Volatility":
        """Estimate the model from the normal ``scores`` (t, d) of the observations.

        The variances are Taylor's moment estimators. If a step's size is that of a normal variable
        times a lognormal volatility, and is scaled to the mean 1, then the mean product of two
        sizes is the exponential of the covariance of their log volatilities. Pairs on one path give
        the lasting part, and squares give the lasting and passing parts together.
        """
        before = _before(scores, sample.previous)
        size = np.abs(scores - before)
        typical, n_steps = _mean(size), (~np.isnan(size)).sum(0)
        one, other = (v - _mean(v) for v in (scores + 0 * before, before + 0 * scores))
        lengths = np.sqrt(_mean(one**2) * _mean(other**2))
        correlation = np.nan_to_num(_mean(one * other) / np.where(lengths > 1e-9, lengths, np.nan))
        trust = np.where(lengths > 1e-9, n_steps**2 / (n_steps**2 + _FEW_CASES**2), 0)
        size /= np.where(typical > 0, typical, np.nan)
        steps = np.where(np.isnan(size), np.nan, sample.steps.astype(float))
        usual = _mean(steps)
        design, known = _design(steps - usual, paths), ~np.isnan(size)
        slopes, variances = np.zeros((2, len(usual))), np.zeros((3, len(usual)))
        for variable in np.unique(paths.sites.variable[known.any(0)]):
            own = paths.sites.variable == variable
            taken = known & own
            x, n = design[:, taken], taken.sum()
            slope = np.linalg.solve(x @ x.T + _GAUSSIAN_STEPS * np.eye(2), x @ size[taken])
            explained, rest = slope @ x, np.zeros(size.shape)
            rest[taken] = size[taken] / np.exp(explained)
            rest /= rest.sum() / n
            sums, counts = paths.membership @ rest.T, paths.membership @ taken.T.astype(float)
            squares, n_pairs = (rest**2).sum(), (counts * (counts - 1)).sum()
            whole = np.log(max(squares / n * 2 / np.pi, 1))
            lasting = np.log(max(((sums**2).sum() - squares) / max(n_pairs, 1), 1))
            random = np.array([lasting, max(whole - lasting, 0)]) * n / (n + _GAUSSIAN_STEPS)
            slopes[:, own], variances[:, own] = slope[:, None], np.c_[[explained.var(), *random]]
        return cls(usual, slopes, correlation, trust, *variances)

    def expected(self, steps: Array, paths: Paths) -> Array:
        """The part (n, d) that follows from the forecasts' ``steps``."""
        return (self.slopes[:, None] * _design(steps - self.usual, paths)).sum(0)


def with_volatility(
    template: Array, forecast: MarginalForecast, fits: list[Volatility], paths: Paths, draws: Draws
) -> Array:
    """A Gaussian ``template`` (n, d, N) with calm and wild spells, from a fit for each case.

    Each step keeps its innovation, and so its dependence on other places and variables. Only its
    correlation with the lead time before changes, so the margins stay standard normal.
    """
    present, steps, size = ~forecast.isna(), forecast_steps(forecast, paths), template.shape[-1]
    expected = np.vstack([fit.expected(steps[[at]], paths) for at, fit in enumerate(fits)])
    fitted, trust, explained, lasting, passing = np.stack([fit[2:] for fit in fits], 1)[..., None]
    result = np.empty(template.shape)
    # The state has, for each path, the template's last values, the result's last values, and the
    # lasting and the passing part of the log volatility.
    state = np.zeros((4, len(template), paths.number.max() + 1, size))
    n_passed = np.zeros((*state.shape[1:3], 1), int)
    for at in paths.by_lead:
        path, noise = paths.number[at], replace(draws, keys=draws.keys[at]).normal("spells", size)
        (last, last_result, of_path, of_step), n_before = state[:, :, path], n_passed[:, path]
        # A path's first margin has no step, so its noise serves as the lasting part.
        of_path, kept = np.where(n_before > 0, of_path, noise), _PERSISTENCE * (n_before > 1)
        of_step = kept * of_step + np.sqrt(1 - kept**2) * noise
        random = np.sqrt(lasting[:, at]) * of_path + np.sqrt(passing[:, at]) * of_step
        variance = explained[:, at] + lasting[:, at] + passing[:, at]

        values = template[:, at] - template[:, at].mean(-1, keepdims=True)
        values /= np.maximum(values.std(-1, keepdims=True), 1e-30)
        rho = (values * last).mean(-1, keepdims=True).clip(-_MOST_CORRELATED, _MOST_CORRELATED)
        # An optimized template of few members is smoother in time than the weather. So its
        # correlation is moved towards the observed one, the further the more cases there are.
        usual = (rho + trust[:, at] * (fitted[:, at] - rho)).clip(
            -_MOST_CORRELATED, _MOST_CORRELATED
        )
        own = _varied(usual, expected[:, at, None] + random, variance) * (n_before > 0)
        innovation = (values - rho * last) / np.sqrt(1 - rho**2)
        result[:, at] = own * last_result + np.sqrt(1 - own**2) * innovation

        now = values, result[:, at], of_path, of_step
        state[:, :, path] = np.where(present[:, at, None], now, state[:, :, path])
        n_passed[:, path] += present[:, at, None]
    return result


def _varied(rho: Array, log_size: Array, variance: Array) -> Array:
    """The correlation that makes a step ``exp(log_size)`` times as large, with ``rho`` as its mean.

    Fisher's transform keeps it between -1 and 1. Both properties hold to the second order in
    ``log_size``, which has this ``variance``.
    """
    gain = 2 / (1 + np.maximum(rho, 0))
    return np.tanh(np.arctanh(rho) - gain * log_size + gain**2 * variance * rho)


def _before(values: Array, previous: Array) -> Array:
    return np.where(previous < 0, np.nan, np.take_along_axis(values, previous, 1))


def _mean(values: Array) -> Array:
    count = (~np.isnan(values)).sum(0)
    return np.nansum(values, 0) / np.where(count > 0, count, np.nan)


def _design(departure: Array, paths: Paths) -> Array:
    """The predictors (2, n, d) of the log volatility: the departure, and its mean on the path."""
    return np.array([np.where(np.isnan(departure), 0, departure), paths.mean(departure)])
