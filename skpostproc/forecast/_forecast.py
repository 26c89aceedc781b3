"""The value that travels from the calibration step to the dependence step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._layout import Ensemble, Layout, Margins, as_floats, has_members, observations, pick, unpack
from .._utils import Array, Data, Seed, blocks, is_lazy, later, resolve_seed
from ..distributions import FAMILIES, Chunked, Distribution, Empirical, Parametric, Patchwork, Scipy

__all__ = ["MarginalForecast"]


@dataclass(frozen=True, eq=False, repr=False)
class MarginalForecast:
    """The predictive distribution of every case and margin, with the raw members.

    A calibrator's ``transform`` returns one; :meth:`from_scipy` and :meth:`from_samples`
    build one from margins made elsewhere. It is immutable. Indexing selects cases, and
    ``numpy.asarray`` gives its m quantile members, at the levels i / (m + 1). Results carry
    the labels of the raw ensemble.

    Examples
    --------
    >>> from scipy import stats
    >>> from skpostproc import MarginalForecast
    >>> forecast = MarginalForecast.from_scipy(stats.norm([10, 20], 2), raw=[[8, 9], [21, 25]])
    >>> forecast.ppf([0.1, 0.9]).round(1)
    array([[ 7.4, 12.6],
           [17.4, 22.6]])
    """

    _distribution: Distribution
    _cases: Ensemble

    @classmethod
    def from_scipy(cls, distribution: Any, raw: Data) -> "MarginalForecast":
        """Take the margins from a frozen SciPy distribution.

        Parameters
        ----------
        distribution : frozen continuous ``scipy.stats`` distribution
            For example ``scipy.stats.norm(mu, sigma)``. Each parameter is a number or has
            the shape (n_cases, *margins); NaN marks a missing forecast.
        raw : array-like of shape (n_cases, *margins, n_members)
            The raw ensemble, which gives the labels and ECC's template.

        Returns
        -------
        MarginalForecast
        """
        family = getattr(distribution, "dist", None)
        if not isinstance(family, stats.rv_continuous):
            raise ValueError(
                f"Got {type(distribution).__name__}, but a frozen continuous distribution such "
                "as scipy.stats.norm(mu, sigma) is needed. For any other, use from_samples."
            )
        cases = unpack(raw)
        names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, distribution.args, strict=False))
        parameters = {
            name: _per_margin(value, cases.layout, f"The parameter {name!r}")
            for name, value in (given | distribution.kwds).items()
        }
        margins = Scipy(family, parameters)
        with np.errstate(invalid="ignore"):
            invalid = np.isnan(family.support(**parameters)[0]) & ~margins.missing()
        if invalid.any():
            raise ValueError(
                f"{invalid.sum()} of the {family.name} distributions have invalid parameters, "
                "such as a scale that is not positive. Use NaN for a missing forecast."
            )
        if family.name == "norm":  # closed forms instead of quadrature
            mu_sigma = (parameters["loc"], parameters["scale"])
            return cls(Parametric(FAMILIES["normal"], mu_sigma), cases)
        return cls(margins, cases)

    @classmethod
    def from_samples(cls, samples: Data, raw: Data = None) -> "MarginalForecast":
        """Take the empirical distributions of calibrated samples as the margins.

        Parameters
        ----------
        samples : array-like of shape (n_cases, *margins, n_samples)
            Members or equally spaced quantiles. Missing ones are left out.
        raw : array-like of shape (n_cases, *margins, n_members), optional
            The raw ensemble; by default the samples themselves.

        Returns
        -------
        MarginalForecast
        """
        given = unpack(samples)
        if raw is None:
            return cls(Empirical(given.values), given)
        cases = unpack(raw)
        return cls(Empirical(_lined_up(given, cases.layout, "samples")), cases)

    @property
    def raw(self) -> Data:
        """The raw members, of shape (n_cases, *margins, n_members)."""
        return self._layout.wrap(self._cases.values)

    @property
    def shape(self) -> tuple[int, ...]:
        """(n_cases, *margins, n_members)."""
        return (len(self), *self._layout.margins.shape, self._cases.values.shape[-1])

    @property
    def ndim(self) -> int:
        """The length of ``shape``."""
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype:
        """The type of all results: float64."""
        return np.dtype(float)

    def __len__(self) -> int:
        return len(self._layout)

    def __repr__(self) -> str:
        return f"MarginalForecast(shape={self.shape})"

    def __getitem__(self, rows: Any) -> "MarginalForecast":
        if isinstance(rows, tuple):  # scikit-learn indexes with [rows, ...]
            rows, *rest = rows
            if not all(r is ... or (isinstance(r, slice) and r == slice(None)) for r in rest):
                raise IndexError("A MarginalForecast is indexed by case only.")
        if not isinstance(rows, slice):
            rows = np.atleast_1d(np.arange(len(self))[rows])
        return MarginalForecast(self._distribution[rows], self._cases.take(rows))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        levels = np.arange(1, self.shape[-1] + 1) / (self.shape[-1] + 1)
        members = self._evaluate(lambda part: part.ppf(levels), last=levels.shape)
        return np.asarray(members.reshape(self.shape), dtype=dtype)

    def mean(self) -> Data:
        """The predictive means, of shape (n_cases, *margins)."""
        return self._layout.wrap(self._evaluate(lambda part: part.moments()[0]))

    def std(self) -> Data:
        """The predictive standard deviations, of shape (n_cases, *margins)."""
        return self._layout.wrap(self._evaluate(lambda part: part.moments()[1]))

    def cdf(self, x: Data) -> Data:
        """The probability of a value no greater than ``x``.

        Parameters
        ----------
        x : float or array-like of shape (n_cases, *margins) or (n_cases, *margins, k)

        Returns
        -------
        array-like of shape (n_cases, *margins) or (n_cases, *margins, k)
        """
        return self._pointwise("cdf", x, "x")

    def ppf(self, q: Data) -> Data:
        """Quantiles.

        Parameters
        ----------
        q : float or array-like of shape (k,), (n_cases, *margins) or (n_cases, *margins, k)
            Levels from 0 to 1. A vector always adds a last axis.

        Returns
        -------
        array-like of shape (n_cases, *margins) or (n_cases, *margins, k)
        """
        levels = as_floats(q, "q").astype(float)
        if ((levels < 0) | (levels > 1)).any():
            raise ValueError("Quantile levels must lie from 0 to 1; divide percentages by 100.")
        if levels.ndim == 1 and not hasattr(q, "attrs"):
            result = self._evaluate(lambda part: part.ppf(levels), last=levels.shape)
            return self._layout.wrap(result, pd.Index(levels, name="quantile"))
        return self._pointwise("ppf", q, "q")

    def pit(self, y: Data, *, random_state: Seed = 0) -> Data:
        """The probability integral transform: uniform if the forecast is calibrated.

        It is drawn uniformly within a point mass, such as that of a dry day. For a sample
        it is the observation's rank, spread uniformly over its share of (0, 1).

        Parameters
        ----------
        y : array-like of shape (n_cases, *margins)
        random_state : int, Generator, RandomState or None, default=0

        Returns
        -------
        array-like of shape (n_cases, *margins)
        """
        values = self._pit(observations(y, self._layout), resolve_seed(random_state))
        return self._layout.wrap(values, units=False)

    def crps(self, y: Data) -> Data:
        """The continuous ranked probability score of each distribution.

        Parameters
        ----------
        y : array-like of shape (n_cases, *margins)

        Returns
        -------
        array-like of shape (n_cases, *margins)
        """
        return self._layout.wrap(
            self._crps(observations(y, self._layout, lazy=is_lazy(self._cases.values)))
        )

    @property
    def _layout(self) -> Layout:
        return self._cases.layout

    def _evaluate(
        self, function: Callable[..., Array], *arrays: Array, last: tuple[int, ...] = ()
    ) -> Array:
        """``function`` of the distributions and of ``arrays`` (n, d, ...), block by block."""
        if isinstance(self._distribution, Chunked):
            return self._distribution.map(function, arrays, *last)
        result = np.empty((len(self), len(self._layout.margins), *last))
        for rows in blocks(len(self), result.shape[1], scale=0.25):
            result[rows] = function(self._distribution[rows], *(array[rows] for array in arrays))
        return result

    def _pointwise(self, method: str, data: Data, name: str) -> Data:
        """``cdf`` or ``ppf`` at one value, or at several, for each case and margin."""
        layout = self._layout
        if several := has_members(data, layout):
            given = unpack(data, borrow=True)
            at = _lined_up(given, layout, name).astype(float)
        else:
            at = _per_margin(data, layout, name, infinite=True)[..., None]
        result = self._evaluate(lambda part, at: getattr(part, method)(at), at, last=at.shape[2:])
        last = given.layout.members if several else None
        return layout.wrap(result if several else result[..., 0], last, units=method == "ppf")

    def _crps(self, y: Array) -> Array:
        return self._evaluate(lambda part, y: part.crps(y), y)

    def _pit(self, y: Array, seed: int) -> Array:
        def randomised(part: Distribution, y: Array, uniform: Array) -> Array:
            low, high = part.pit_range(y)
            return low + (high - low) * uniform

        return self._evaluate(randomised, y, self._layout.draws(seed).uniform("pit", 1)[..., 0])


def _per_margin(value: Data, layout: Layout, name: str, infinite: bool = False) -> Array:
    """A number, or one value for each case and margin, as an (n, d) array."""
    if np.ndim(value) == 0:
        return np.full((len(layout), len(layout.margins)), float(as_floats(value, name)))
    try:
        return observations(value, layout, infinite=infinite)
    except ValueError as error:
        raise ValueError(f"{name} must be a number or be laid out like y. {error}") from None


def _lined_up(given: Ensemble, layout: Layout, name: str) -> Array:
    """The (n, d, k) values of ``given`` in the order of ``layout``."""
    theirs = given.layout
    columns = theirs.margins.locate(layout.margins, "the raw ensemble", name)
    other_times = layout.dated and theirs.dated and not np.array_equal(layout.times, theirs.times)
    if len(layout) != len(theirs) or other_times or (columns < 0).any():
        raise ValueError(
            f"{name} ({len(theirs)} cases, {len(theirs.margins)} margins) must have the times "
            f"and margins of the raw ensemble ({len(layout)} cases, {len(layout.margins)} margins)."
        )
    return pick(given.values, columns)


def as_forecast(X: Data, start: int = 0, *, lazy: bool = False) -> MarginalForecast:
    """``X`` itself, or a plain ensemble as its own empirical margins; in memory unless ``lazy``."""
    if not isinstance(X, MarginalForecast):
        cases = unpack(X, start, lazy=lazy)
        if not is_lazy(cases.values):
            return MarginalForecast(Empirical(cases.values), cases)
        columns, strips = cases.strips()
        tasks = tuple(later(Empirical, strip.values) for strip in strips)
        return MarginalForecast(Chunked(tasks, columns, len(cases.layout)), cases)
    if lazy or not isinstance(X._distribution, Chunked):
        return X
    cases = Ensemble(as_floats(X._cases.values, "X"), X._layout)
    return MarginalForecast(X._distribution.compute(), cases)


def select_margins(
    forecast: MarginalForecast, columns: Array, margins: Margins
) -> MarginalForecast:
    """The margins at ``columns``, under the identity ``margins``; -1 gives a missing one."""
    distribution, known = forecast._distribution, np.flatnonzero(columns >= 0)
    if not np.array_equal(columns, np.arange(len(forecast._layout.margins))):
        distribution = distribution[:, columns[known]]
    if len(known) < len(columns):
        placed = [(np.arange(len(forecast)), known, distribution)]
        distribution = Patchwork.join((len(forecast), len(columns)), placed)
    cases = Ensemble(pick(forecast._cases.values, columns), forecast._layout.with_margins(margins))
    return MarginalForecast(distribution, cases)


def stack_forecasts(
    pieces: list[MarginalForecast], rows: list[Array], layout: Layout
) -> MarginalForecast:
    """Put each piece at its rows among all the cases of ``layout``; the rest is missing."""
    first = pieces[0]._cases
    raw = np.full((len(layout), *first.values.shape[1:]), np.nan)
    columns, placed = np.arange(raw.shape[1]), []
    for at, piece in zip(rows, pieces, strict=True):
        raw[at] = piece._cases.values
        placed.append((at, columns, piece._distribution))
    raw.flags.writeable = False
    cases = Ensemble(raw, replace(layout, members=first.layout.members))
    return MarginalForecast(Patchwork.join((len(layout), len(columns)), placed), cases)
