"""The result of a comparison."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy
from scipy.stats import false_discovery_control

from ..._utils import (
    Array,
    Seed,
    Stored,
    atomic,
    check_choice,
    collect,
    note,
    resolve_seed,
    summary,
)
from ...metrics import (
    bootstrap_diebold_mariano,
    choose_baseline,
    diebold_mariano,
    gain,
    skill_interval,
)
from ...reports import render, render_latex
from ._backtests import BacktestInputs
from ._replays import by_method, replay, verify_replay
from ._report_tables import report, sections

SCORES = ("crps", "es", "vs")
#: The label of the scores of all variables together.
ALL_VARIABLES = "all"
_TEST_COLUMNS = ["statistic", "pvalue"]


def _weights(counts: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    """Weights for the cases' means that make their average the mean over all values.

    ``counts`` is the number of values behind each case's mean.
    """
    return counts / counts.where(counts > 0).mean()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Stored, tag="comparison"):
    """The scores of several methods on the same cases, from :func:`compare_methods`.

    Attributes
    ----------
    scores : DataFrame of shape (n_cases, 3 * n_methods)
        The score of each case. ``scores["es"]`` has a column for each method. A case's CRPS is
        the mean over its scored margins. Its variogram score is NaN if they hold no pair.
    horizon : int
        The longest lead time in runs, rounded up: the default for the tests.
    settings : dict
        The arguments of the comparison.
    warnings : tuple of str
        The fallbacks that happened.
    descriptions : dict
        What each method is, in words.
    variable, units : str
        The name and units of what was forecast, where all margins have the same; else empty.
    source : str
        Where the data are from: ``X.attrs["source"]``, which simulated data have.
    """

    scores: pd.DataFrame
    horizon: int
    settings: dict[str, object]
    warnings: tuple[str, ...]
    #: Of shape (n_cases, n_methods, d). A value that is not scored is NaN for every method.
    _crps: Array
    _margins: pd.Index
    descriptions: Mapping[str, str] = field(default_factory=dict)
    variable: str = ""
    units: str = ""
    source: str = ""
    #: The latitude and longitude (d,) of the margins, if they are known.
    _positions: Mapping[str, Array] | None = None
    #: The comparison of each variable, if there are several.
    _parts: Mapping[str, "Comparison"] | None = None
    _backtests: BacktestInputs | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the scores, and neither the data nor the estimators."""
        return vars(self) | {"_backtests": None}

    @property
    def by_variable(self) -> dict[str, "Comparison"]:
        """The comparison of each variable alone, by its name."""
        return dict(self._parts or {self.variable: self})

    @property
    def n_cases(self) -> int:
        """The number of cases scored."""
        return len(self.scores)

    @property
    def scored(self) -> pd.DataFrame:
        """Whether each value was scored: a row for each case, and a column for each margin."""
        return pd.DataFrame(~np.isnan(self._crps[:, 0]), self.scores.index, self._margins)

    @property
    def n_values(self) -> int:
        """The number of values scored, over all cases and margins."""
        return int(self.scored.to_numpy().sum())

    @property
    def table(self) -> pd.DataFrame:
        """The mean scores: a row for each method, and the columns ``crps``, ``es`` and ``vs``.

        The CRPS is the mean over all scored values, and the others over the cases. For variables
        in different units, read those of :attr:`by_variable` instead.
        """
        return pd.DataFrame({score: self._weighted_scores(score).mean() for score in SCORES})

    @property
    def crps_by_margin(self) -> pd.DataFrame:
        """The mean CRPS: a row for each margin, and a column for each method."""
        return pd.DataFrame(np.nanmean(self._crps, 0).T, self._margins, self._methods)

    @property
    def crps_by_station(self) -> pd.DataFrame:
        """The mean CRPS of each station and variable over the lead times, by method."""
        means = {m: self._weighted_station_crps(m).mean() for m in self._methods}
        return pd.DataFrame(means).rename_axis(columns="method")

    def station_crps(self, method: str) -> pd.DataFrame:
        """A method's CRPS over the lead times: a row for each case, a column for each station."""
        return self._by_station(method).mean().T

    def _by_station(self, method: str) -> DataFrameGroupBy:
        check_choice("method", method, list(self._methods))
        crps = pd.DataFrame(
            self._crps[:, self._methods.get_loc(method)].T, self._margins, self.scores.index
        )
        return self._stations_of(crps)

    def _stations_of(self, by_margin: pd.DataFrame) -> DataFrameGroupBy:
        """Group the rows of a table of margins by all their labels except the lead time."""
        levels = [at for at, name in enumerate(self._margins.names) if name != "lead_time"]
        varying = [at for at in levels if len(self._margins.unique(at)) > 1] or levels[:1]
        return by_margin.groupby(level=varying or 0, sort=False)

    def _weighted_station_crps(self, method: str) -> pd.DataFrame:
        """As ``station_crps``, with each case weighted by the number of its values."""
        stations = self._by_station(method)
        return stations.mean().T * _weights(stations.count().T)

    def _weighted_scores(self, score: str) -> pd.DataFrame:
        """The cases' scores, weighted so that the tests judge the same mean as the table shows."""
        if score != "crps":
            return self.scores[score]
        return self.scores[score].mul(_weights(self.scored.sum(axis=1)).to_numpy(), axis=0)

    def _test(self, a: pd.Series, b: pd.Series, horizon: int, variance: str) -> tuple[float, float]:
        """The Diebold-Mariano statistic and p-value, or NaN if gaps leave too few cases."""
        known = a.notna().to_numpy()
        if known.sum() <= horizon < self.n_cases:
            note("too-few-to-test")
            return np.nan, np.nan
        return diebold_mariano(a[known], b[known], horizon=horizon, variance=variance)

    @property
    def _methods(self) -> pd.Index:
        return self.scores["es"].columns

    def gains(self, baseline: str | None = None) -> pd.DataFrame:
        """By how many per cent each method lowers each score, with an interval and a test.

        Parameters
        ----------
        baseline : str, optional
            By default ``"raw"``, or else the first method.

        Returns
        -------
        DataFrame of shape (n_scores * n_methods, 5)
            Indexed by ``score`` and ``method``: the ``mean`` score, the ``gain`` (positive is
            better), the ends ``low`` and ``high`` of its 95% interval, and the ``pvalue`` of the
            Diebold-Mariano test with ``variance="auto"``. A single margin has only a CRPS.
            Several variables have a first level ``variable``; its entry ``"all"`` has their joint
            energy and variogram scores, if they have the same units or a ``scale``.

        Examples
        --------
        >>> from skpostproc import compare_methods
        >>> from skpostproc.datasets import make_ensemble
        >>> result = compare_methods(*make_ensemble(random_state=0), ["raw", "ecc"], random_state=0)
        >>> gain = result.gains().loc["crps", "ecc"]
        >>> bool(0 < gain["low"] < gain["gain"] < gain["high"])
        True
        """
        baseline = choose_baseline(self._methods, baseline)
        with summary():
            if not self._parts:
                return self._gains(baseline, SCORES if len(self._margins) > 1 else ("crps",))
            tables = {name: part.gains(baseline) for name, part in self._parts.items()}
            if self._has_one_unit:
                tables[ALL_VARIABLES] = self._gains(baseline, ("es", "vs"))
            return pd.concat(tables, names=["variable"])

    @property
    def _has_one_unit(self) -> bool:
        """Whether the variables can be scored together: they share their units, or are scaled."""
        return bool(self.units) or self.settings.get("scale") is not None

    def _gains(self, baseline: str, scores: tuple[str, ...]) -> pd.DataFrame:
        rows = {}
        for score in scores:
            weighted = self._weighted_scores(score).dropna()
            if weighted.empty:
                continue
            for method, own in weighted.items():
                reference = weighted[baseline]
                row = {"mean": own.mean(), "gain": gain(own.mean(), reference.mean())}
                if method != baseline and len(weighted) > self.horizon and reference.any():
                    interval = skill_interval(own, reference, self.horizon)
                    row["low"], row["high"] = 100 * np.array(interval)
                    row["pvalue"] = self._test(own, reference, self.horizon, "auto")[1]
                rows[score, method] = row
        index = pd.MultiIndex.from_tuples(rows, names=["score", "method"])
        return pd.DataFrame(list(rows.values()), index, ["mean", "gain", "low", "high", "pvalue"])

    def diebold_mariano(
        self, baseline: str, *, horizon: int | None = None, variance: str = "bartlett"
    ) -> pd.DataFrame:
        """Test each other method against a baseline.

        Parameters
        ----------
        baseline : str
        horizon : int, optional
            By default ``self.horizon``.
        variance : {"bartlett", "acf", "auto"}, default="bartlett"
            See :func:`skpostproc.metrics.diebold_mariano`. Prefer ``"auto"``.

        Returns
        -------
        DataFrame of shape (n_methods - 1, 6)
            The ``statistic`` and ``pvalue`` of each score: ``result["es", "pvalue"]``. A
            negative statistic means that the method beats the baseline.
        """
        others, horizon, tests = self._others(baseline), horizon or self.horizon, {}
        with summary():
            for score in SCORES:
                weighted = self._weighted_scores(score)
                rows = [
                    self._test(weighted[m], weighted[baseline], horizon, variance) for m in others
                ]
                tests[score] = pd.DataFrame(rows, others, _TEST_COLUMNS)
        return pd.concat(tests, axis=1)

    def station_tests(
        self, method: str, baseline: str, *, alpha: float = 0.05, variance: str = "bartlett"
    ) -> pd.DataFrame:
        """Test the scores at each station, and control the false discovery rate among them.

        The score is the continuous ranked probability score (CRPS).

        Parameters
        ----------
        method, baseline : str
        alpha : float, default=0.05
            The false discovery rate (Benjamini and Hochberg 1995).
        variance : {"bartlett", "acf", "auto"}, default="bartlett"
            As for :meth:`diebold_mariano`.

        Returns
        -------
        DataFrame of shape (n_stations, 4)
            ``statistic`` (negative if the method is better), ``pvalue``, ``adjusted_pvalue`` and
            ``significant``. A station with no more cases than the horizon has NaN, is not
            significant, and does not count among the tests.

        References
        ----------
        Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a practical and
        powerful approach to multiple testing. *Journal of the Royal Statistical Society B*, 57,
        289-300. https://doi.org/10.1111/j.2517-6161.1995.tb02031.x
        """
        ours, theirs = self._weighted_station_crps(method), self._weighted_station_crps(baseline)
        with summary():
            tests = [self._test(ours[s], theirs[s], self.horizon, variance) for s in ours]
        table = pd.DataFrame(tests, ours.columns, _TEST_COLUMNS)
        adjusted, tested = np.full(len(table), np.nan), table["pvalue"].notna().to_numpy()
        adjusted[tested] = false_discovery_control(table["pvalue"][tested])
        return table.assign(adjusted_pvalue=adjusted, significant=adjusted <= alpha)

    def station_gains(self, method: str, baseline: str | None = None) -> pd.DataFrame:
        """By how many per cent a method lowers the CRPS at each station, with a test.

        Parameters
        ----------
        method : str
        baseline : str, optional
            As for :meth:`gains`.

        Returns
        -------
        DataFrame
            A row for each station: the mean ``crps``, the ``gain`` (positive is better), and the
            ``pvalue``, ``adjusted_pvalue`` and ``significant`` of :meth:`station_tests` with
            ``variance="auto"``. Then come its position, if that is known, and ``n_cases``, the
            number of cases in which it was scored.
        """
        baseline = choose_baseline(self._methods, baseline)
        weighted, reference = (
            self._weighted_station_crps(method),
            self._weighted_station_crps(baseline),
        )
        table = pd.DataFrame(
            {"crps": weighted.mean(), "gain": gain(weighted.mean(), reference.mean())}
        )
        table = table.assign(pvalue=np.nan, adjusted_pvalue=np.nan, significant=False)
        if method != baseline and self.n_cases > self.horizon:
            with collect():  # A station with too few cases shows by its empty p-value.
                tests = self.station_tests(method, baseline, variance="auto")
            table = table.assign(**tests.drop(columns="statistic"))
        positions = pd.DataFrame(self._positions or {}, self._margins)
        return table.assign(**self._stations_of(positions).first(), n_cases=weighted.count())

    def bootstrap(
        self,
        baseline: str,
        *,
        score: str = "es",
        n_resamples: int = 100,
        block_length: int | None = None,
        random_state: Seed = None,
    ) -> pd.DataFrame:
        """Diebold-Mariano statistics of each other method, on the same resamples of the cases.

        Parameters
        ----------
        baseline : str
        score : {"crps", "es", "vs"}, default="es"
        n_resamples, block_length, random_state
            See :func:`skpostproc.metrics.bootstrap_diebold_mariano`. The block length is by
            default ``self.horizon``.

        Returns
        -------
        DataFrame of shape (n_resamples, n_methods - 1)
            Negative where the method beats the baseline.
        """
        check_choice("score", score, SCORES)
        scores, others = self._weighted_scores(score).dropna(), self._others(baseline)
        options: dict[str, Any] = {
            "n_resamples": n_resamples,
            "block_length": block_length or self.horizon,
        }
        options["random_state"] = resolve_seed(random_state)
        with summary():
            return pd.DataFrame(
                {
                    m: bootstrap_diebold_mariano(scores[m], scores[baseline], **options)
                    for m in others
                }
            )

    def verify(
        self, methods: Sequence[str] | None = None, **options: Any
    ) -> dict[str, pd.DataFrame]:
        """Verify the tails, events and aggregates of some methods, on the values that were scored.

        Their dependence steps are run again, so this does not work on a pickled comparison.

        Parameters
        ----------
        methods : list of str, optional
            By default all.
        **options
            ``levels``, ``thresholds`` and ``aggregates``, as for :func:`verify`.

        Returns
        -------
        dict of DataFrame
            The tables of :func:`verify`, with the ``method`` in their first column.

        Examples
        --------
        >>> from skpostproc import compare_methods
        >>> from skpostproc.datasets import make_ensemble
        >>> result = compare_methods(*make_ensemble(random_state=0), ["raw", "ecc"], random_state=0)
        >>> result.verify(aggregates="sum over station")["aggregates"]["method"].tolist()
        ['raw', 'ecc']
        """
        found = {}
        with summary():
            for method in [methods] if isinstance(methods, str) else methods or self._methods:
                check_choice("method", method, list(self._methods))
                if (own := replay(self, method, {})) is None:
                    raise ValueError("A comparison from a pickle holds no forecasts to verify.")
                found[method] = verify_replay(own, **options)
        return by_method(found)

    def to_html(self, path: str | PathLike[str], *, baseline: str | None = None) -> None:
        """Write a report: one page that needs no network, with gains, tests and figures.

        The figures need the extra ``plot``. Those of calibration need the forecasts, so every
        method's dependence step is run again; a comparison from a pickle goes without them.

        Parameters
        ----------
        path : str or path-like
        baseline : str, optional
            What everything is tested against: by default ``"raw"``, or else the first method.
        """
        with summary():
            page = render(report(self, choose_baseline(self._methods, baseline)))
        with atomic(path) as temporary:
            temporary.write_text(page, encoding="utf-8", errors="backslashreplace")

    def to_latex(self, *, baseline: str | None = None) -> str:
        """The table of :meth:`gains` for a paper, with the best scores in bold.

        Parameters
        ----------
        baseline : str, optional
            As for :meth:`gains`.

        Returns
        -------
        str
            A ``tabular`` for each variable, which needs the package booktabs.
        """
        return render_latex(sections(self, choose_baseline(self._methods, baseline)))

    def _others(self, baseline: str) -> pd.Index:
        check_choice("baseline", baseline, list(self._methods))
        return self._methods.drop(baseline)

    def __repr__(self) -> str:
        head = f"Mean scores of {self.n_cases} cases and {len(self._margins)} margins"
        if self.n_values < (size := self.n_cases * len(self._margins)):
            head += f", on {self.n_values:,} of their {size:,} values"
        table = self.table
        if self._parts:
            tables = {name: part.table for name, part in self._parts.items()}
            if self._has_one_unit:
                tables[ALL_VARIABLES] = table[["es", "vs"]]
            table = pd.concat(tables, names=["variable"])
        text = table.to_string(float_format="{:.4f}".format, na_rep="")
        return f"{head} (lower is better)\n{text}"
