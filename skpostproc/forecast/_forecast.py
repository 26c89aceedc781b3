"""``MarginalForecast``, and the evaluation of its distributions block by block."""

from collections.abc import Callable
from dataclasses import dataclass
from types import EllipsisType

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike

from .._layout import (
    Ensemble,
    Forecast,
    Labels,
    Layout,
    as_floats,
    has_members,
    observations,
    select,
    take_cases,
    take_margins,
    unpack,
)
from .._support import note_impossible
from .._utils import (
    Array,
    ByMargin,
    Data,
    Positions,
    Seed,
    Stored,
    blocks,
    is_lazy,
    resolve_seed,
    summary,
)
from ..distributions import Chunked, Distribution, Empirical, Quantiles
from ._alignment import (
    as_distribution,
    check_level_labels,
    lined_up,
    per_margin,
    thresholds_of,
    unlabelled_members,
)
from ._order import Order
from ._update_record import Update


@dataclass(frozen=True, eq=False, repr=False)
class MarginalForecast(Forecast, Stored, tag="marginal forecast"):
    """The predictive distribution of every case and margin, with the raw members.

    A calibrator's ``transform`` returns one, and the methods ``from_*`` build one from margins
    made elsewhere. It is immutable. Indexing selects cases, and ``numpy.asarray`` gives its m
    quantile members, at the levels i / (m + 1). Results carry the labels of the raw ensemble.

    Attributes
    ----------
    distribution : Distribution of shape (n_cases, n_margins)
    ensemble : Ensemble
        The raw members and any predictors, as plain arrays.

    Examples
    --------
    >>> from scipy import stats
    >>> from skpostproc import MarginalForecast
    >>> forecast = MarginalForecast.from_scipy(stats.norm([10, 20], 2), raw=[[8, 9], [21, 25]])
    >>> forecast.ppf([0.1, 0.9]).round(1)
    array([[ 7.4, 12.6],
           [17.4, 22.6]])
    """

    distribution: Distribution
    ensemble: Ensemble
    #: The order between variables. The quantiles already keep it, and the dependence step enforces
    #: it on the scenarios.
    _order: Order | None = None
    #: Set if the forecast was updated with the latest observations. The dependence step needs the
    #: forecast as it was before.
    _update: Update | None = None

    @classmethod
    def from_distribution(cls, distribution: Distribution, raw: Data) -> "MarginalForecast":
        """Take the margins from an array of distributions.

        Parameters
        ----------
        distribution : Distribution of shape (n_cases, *margins)
            Your own, or a family's: ``FAMILIES["censored_normal"](mu=mu, sigma=sigma)``. A frozen
            SciPy distribution will do too. Parameters that are data frames or DataArrays
            are matched by label, and plain arrays by position.
        raw : array-like of shape (n_cases, *margins, n_members)
            The raw ensemble, which gives the labels and ECC's template.

        Returns
        -------
        MarginalForecast
        """
        ensemble = unpack(raw)
        return cls(as_distribution(distribution, ensemble.layout), ensemble)

    @classmethod
    def from_quantiles(
        cls,
        values: Data,
        levels: ArrayLike,
        raw: Data = None,
        *,
        lower: ByMargin[float | None] = None,
        upper: ByMargin[float | None] = None,
    ) -> "MarginalForecast":
        """Take the margins from some of their quantiles.

        They are joined by straight lines on normal probability paper, and the outermost lines go
        on as tails. So the quantiles of a normal distribution give that distribution back. Equal
        quantiles make a point mass, and those that cross are sorted, with a warning.

        Parameters
        ----------
        values : array-like of shape (n_cases, *margins, n_levels)
            A missing quantile is filled in from the others, if there are two.
        levels : array-like of shape (n_levels,)
            At least two, between 0 and 1.
        raw : array-like of shape (n_cases, *margins, n_members), optional
            The raw ensemble; by default the quantiles themselves.
        lower, upper : float, dict or list, optional
            The variable's bounds. What the tails would put beyond one becomes a point mass on it.

        Returns
        -------
        MarginalForecast

        Examples
        --------
        >>> from skpostproc import MarginalForecast
        >>> forecast = MarginalForecast.from_quantiles([[-1.2816, 0, 1.2816]], [0.1, 0.5, 0.9])
        >>> forecast.ppf(0.99).round(2)
        array([2.33])
        """
        with summary():
            given = unpack(values)
            check_level_labels(given.layout.members, levels)
            ensemble = unlabelled_members(given) if raw is None else unpack(raw)
            margins, shape = ensemble.layout.margins, ensemble.members.shape[:2]
            low, high = (
                np.broadcast_to(margins.numbers(name, bound, default), shape)
                for name, bound, default in (("lower", lower, -np.inf), ("upper", upper, np.inf))
            )
            quantiles = given.members if raw is None else lined_up(given, ensemble.layout, "values")
            return cls(Quantiles.from_values(quantiles, levels, low, high), ensemble)

    @classmethod
    def from_scipy(cls, distribution: object, raw: Data) -> "MarginalForecast":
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
        ensemble = unpack(raw)
        return cls(as_distribution(distribution, ensemble.layout), ensemble)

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
            return cls(Empirical(given.members), given)
        cases = unpack(raw)
        return cls(Empirical(lined_up(given, cases.layout, "samples")), cases)

    @property
    def raw(self) -> Data:
        """The raw members, of shape (n_cases, *margins, n_members)."""
        return self._layout.wrap(self.ensemble.members)

    @property
    def shape(self) -> tuple[int, ...]:
        """(n_cases, *margins, n_members)."""
        return (len(self), *self._layout.margins.shape, self.ensemble.members.shape[-1])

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

    def __getitem__(
        self, rows: int | Positions | tuple[int | Positions | EllipsisType, ...]
    ) -> "MarginalForecast":
        # scikit-learn indexes with [rows, ...], so further axes are allowed if they select all.
        cases, *others = rows if isinstance(rows, tuple) else (rows,)
        if not all(r is ... or (isinstance(r, slice) and r == slice(None)) for r in others):
            raise IndexError("A MarginalForecast is indexed by case only: select margins with sel.")
        at = cases if isinstance(cases, slice) else np.atleast_1d(np.arange(len(self))[cases])
        order = None if self._order is None else self._order[at]
        update = None if self._update is None else self._update[at]
        return MarginalForecast(self.distribution[at], take_cases(self.ensemble, at), order, update)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        levels = np.arange(1, self.shape[-1] + 1) / (self.shape[-1] + 1)
        members = evaluate(self, lambda part: part.ppf(levels), last=levels.shape)
        return np.asarray(as_floats(members, "The forecast").reshape(self.shape), dtype=dtype)

    def sel(self, **labels: Labels) -> "MarginalForecast":
        """Select cases and margins by label.

        No level is dropped, so a later step still knows the lead time. Margins selected from a
        chunked forecast are loaded. Observations to score it with need the same cases.

        Parameters
        ----------
        **labels
            For ``time`` (the issue time) or any level of the margins: a label, a list, or a slice
            with both of its ends. Without labels, ``case`` and ``margin`` count positions.

        Returns
        -------
        MarginalForecast

        Examples
        --------
        >>> from skpostproc import MarginalForecast
        >>> from skpostproc.datasets import make_ensemble
        >>> X, _ = make_ensemble(lead_time=[24, 48], random_state=0)
        >>> MarginalForecast.from_samples(X).sel(time="2021-03", station=["S1", "S2"], lead_time=24)
        MarginalForecast(shape=(31, 2, 20))
        """
        rows, columns, layout = select(self._layout, labels)
        cases = self[rows]
        if layout.margins is self._layout.margins:
            return cases
        # The record of an update is not kept, since it refers to other margins by position.
        distribution, ensemble = cases.distribution, cases.ensemble
        if isinstance(distribution, Chunked):
            members = as_floats(ensemble.members[:, columns], "The selection")
            predictors = {
                name: np.asarray(v[:, columns]) for name, v in ensemble.predictors.items()
            }
            stations = {name: values[columns] for name, values in ensemble.stations.items()}
            chosen = Ensemble(members, layout, predictors, stations)
            return MarginalForecast(distribution.take(columns).compute(), chosen, cases._order)
        chosen = take_margins(ensemble, columns, layout)
        return MarginalForecast(distribution[:, columns], chosen, cases._order)

    def isna(self) -> Array:
        """Where there is no forecast: a plain mask of shape (n_cases, n_margins)."""
        return self.distribution.missing()

    def mean(self) -> Data:
        """The predictive means, of shape (n_cases, *margins)."""
        return self._layout.wrap(evaluate(self, lambda part: part.moments()[0]))

    def std(self) -> Data:
        """The predictive standard deviations, of shape (n_cases, *margins)."""
        return self._layout.wrap(evaluate(self, lambda part: part.moments()[1]))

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
            result = evaluate(self, lambda part: part.ppf(levels), last=levels.shape)
            return self._layout.wrap(result, pd.Index(levels, name="quantile"))
        return self._pointwise("ppf", q, "q")

    def probability(self, above: Data = None, below: Data = None) -> Data:
        """The probability of a value above a threshold, below one, or between two.

        Both are strict: with a point mass for dry days, ``above=0`` is the chance of rain.

        Parameters
        ----------
        above, below : float, dict, list of length k, or array-like of shape (n_cases, *margins)
            A list adds a last axis, and two lists are taken in pairs. A dict gives margins their
            own threshold by label, and the others NaN.

        Returns
        -------
        array-like of shape (n_cases, *margins) or (n_cases, *margins, k)

        Examples
        --------
        >>> from scipy import stats
        >>> from skpostproc import MarginalForecast
        >>> forecast = MarginalForecast.from_scipy(stats.norm([1, 3], 1), raw=[[0, 2], [2, 4]])
        >>> forecast.probability(below=[0, 1]).round(2)
        array([[0.16, 0.5 ],
               [0.  , 0.02]])
        """
        if above is None and below is None:
            raise ValueError("Give a threshold: above, below or both.")
        lists = [t for t in (above, below) if np.ndim(t) == 1 and not hasattr(t, "attrs")]
        if len({len(thresholds) for thresholds in lists}) > 1:
            raise ValueError("The lists above and below are taken in pairs: give both one length.")
        low, high = np.broadcast_arrays(
            thresholds_of(-np.inf if above is None else above, self._layout, "above"),
            thresholds_of(np.inf if below is None else below, self._layout, "below"),
        )
        if above is not None and below is not None and (low > high).any():
            raise ValueError("above exceeds below. For a value outside two thresholds, add both.")

        def between(part: Distribution, low: Array, high: Array) -> Array:
            top = 1.0 if below is None else part.cdf_left(high)
            return np.maximum(top - (0.0 if above is None else part.cdf(low)), 0)

        result = evaluate(self, between, low, high, last=low.shape[2:])
        if not lists:
            return self._layout.wrap(result[..., 0], units=False)
        return self._layout.wrap(result, pd.Index(lists[0], name="threshold"), units=False)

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
        values = pit_values(self, observations(y, self._layout), resolve_seed(random_state))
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
        observed = observations(y, self._layout, lazy=is_lazy(self.ensemble.members))
        note_impossible(observed, self._layout)
        return self._layout.wrap(evaluate(self, lambda part, y: part.crps(y), observed))

    @property
    def _layout(self) -> Layout:
        return self.ensemble.layout

    def _pointwise(self, method: str, data: Data, name: str) -> Data:
        """Call ``method``, ``"cdf"`` or ``"ppf"``, at the ``data`` of each case and margin.

        ``data`` may have a last axis of several values. ``name`` is its name in error messages.
        """
        layout = self._layout
        if several := has_members(data, layout):
            given = unpack(data, borrow=True)
            at = lined_up(given, layout, name).astype(float)
        else:
            at = per_margin(data, layout, name, infinite=True)[..., None]
        result = evaluate(self, lambda part, at: getattr(part, method)(at), at, last=at.shape[2:])
        last = given.layout.members if several else None
        return layout.wrap(result if several else result[..., 0], last, units=method == "ppf")


def evaluate(
    forecast: MarginalForecast,
    function: Callable[..., Array],
    *arrays: Array,
    last: tuple[int, ...] = (),
) -> Array:
    """The array (n, d, *last) of ``function(distributions, *arrays)``, computed in blocks.

    The ``arrays`` have the shape (n, d, ...). Blocks of cases keep the temporary arrays small. For
    a chunked forecast the blocks are strips of margins, and the result is lazy.
    """
    if isinstance(forecast.distribution, Chunked):
        return forecast.distribution.map(function, arrays, *last)
    result = np.empty((*forecast.ensemble.members.shape[:2], *last))
    for rows in blocks(len(result), result.shape[1], scale=0.25):
        result[rows] = function(forecast.distribution[rows], *(array[rows] for array in arrays))
    return result


def pit_values(
    forecast: MarginalForecast,
    y: Array,
    seed: int,
    move: Callable[[Array, Array, Array], Array] | None = None,
) -> Array:
    """The probability integral transforms (n, d) of ``y``, drawn uniformly within point masses.

    If ``move(low, high, drawn)`` is given, its result is returned in place of the drawn values.
    ``low`` and ``high`` are the ends of the range of each transform.
    """

    def randomised(part: Distribution, y: Array, uniform: Array) -> Array:
        low, high = part.pit_range(y)
        drawn = low + (high - low) * uniform
        return drawn if move is None else move(low, high, drawn)

    uniform = forecast.ensemble.layout.draws(seed).uniform("pit", 1)[..., 0]
    return evaluate(forecast, randomised, y, uniform)
