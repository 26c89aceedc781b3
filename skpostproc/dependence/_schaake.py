"""Schaake shuffles: the observations of past dates as the template."""

from abc import abstractmethod

import numpy as np

from .._layout import DAY, Layout
from .._utils import Array, Seed, TooFewObservations, blocks, check_count, note
from ..base import Reorderer, Request
from ..distributions import ensemble_moments
from ..forecast import MarginalForecast
from ._scales import equal_weights, note_unequal_scales

_YEAR = 365.2425
#: The distance between dates that share no margin.
_FAR = 1e300


class ArchiveReorderer(Reorderer):
    """The base of Schaake shuffles: a subclass ranks past dates, and the N best are taken."""

    _archive: Layout
    _observed: Array
    _usable: Array

    @abstractmethod
    def _candidates(self, request: Request, rows: slice, allowed: Array) -> tuple[Array, ...]:
        """Three arrays that list (case, date, priority); a lower priority is better.

        Dates are positions within ``rows``. The list must hold at least each case's N best dates
        among those that ``allowed`` (n, len(rows)) marks.
        """

    def learn(self, forecast: MarginalForecast, y: Array) -> None:
        self.learn_windows(forecast, y)
        if not self._usable.any():
            raise TooFewObservations(
                f"{type(self).__name__} needs past cases with a forecast and observations, but "
                f"none of the {len(self._usable)} sample(s) has them."
            )

    def learn_windows(self, forecast: MarginalForecast, y: Array) -> None:
        layout = forecast.ensemble.layout
        self._archive = layout.with_margins(layout.margins[:0])
        self._observed = y
        self._usable = np.asarray((~np.isnan(y)).sum(1)) > 0

    def case_size(self, n_margins: int, size: int, window: int) -> float:
        return max(n_margins * size, len(self._usable) / 8)

    def _dates(self, request: Request) -> Array:
        """The archive rows (n, size) of each case, the best first; -1 if there is none."""
        n, size, windows = len(request.forecast), request.size, request.windows
        rows = slice(0, len(self._usable)) if windows is None else windows.span()[0]
        allowed = np.tile(self._usable[rows], (n, 1))
        if windows is not None:
            known = (
                ~np.isnan(self._observed[rows]) if windows.per_lead else self._usable[rows, None]
            )
            allowed &= windows.contains_any(np.arange(rows.start, rows.stop), np.asarray(known))
        elif request.in_sample or (self._archive.dated and request.forecast.ensemble.layout.dated):
            allowed &= request.draws.times[:, None] != self._archive.times
        case, date, priority = self._candidates(request, rows, allowed)
        date = date[np.lexsort((priority, case))]  # Of equal priorities, the earlier date wins.
        count = np.bincount(case, minlength=n)
        note(
            "dates-reused",
            ((count < size) & (count > 0)).sum(),
        )
        note("no-archive-dates", (count == 0).sum())
        slots = (count.cumsum() - count)[:, None] + np.arange(size) % np.maximum(count, 1)[:, None]
        return np.where(
            count[:, None] > 0, np.append(date, 0)[np.minimum(slots, len(date))] + rows.start, -1
        )

    def make_template(self, request: Request) -> Array:
        dates = self._dates(request)
        template = np.asarray(self._observed)[dates]
        template[dates < 0] = np.nan
        if request.windows is not None and request.windows.per_lead:
            template[~request.windows.contains(dates.T).swapaxes(0, 1)] = np.nan
        return np.ascontiguousarray(template.transpose(0, 2, 1))


class SchaakeReorderer(ArchiveReorderer, tag="schaake"):
    """The Schaake shuffle: order each margin like past observations.

    Each case draws N dates of the training data from its own season, and never its own date.
    With too few, the season is widened, and then dates are reused, with a warning.

    Parameters
    ----------
    sampling : {"quantile", "midpoint", "stratified", "random"}, default="quantile"
        The levels of each margin's N members: i / (N + 1), (i − ½) / N, one at random in each
        of N equal strata, or all at random.
    n_members : int, optional
        N; by default the size of the raw ensemble.
    season_days : int, default=14
        The season reaches this many days either side of the case's day of the year.
    random_state : int, Generator, RandomState or None
        With each case's issue time, it determines that case's draws.

    Attributes
    ----------
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The number of raw members in training.

    See Also
    --------
    SimSchaakeReorderer : Chooses the dates with the most similar forecasts.
    MinDivergenceReorderer : Chooses the dates whose observations fit the forecast.

    References
    ----------
    Clark, M., Gangopadhyay, S., Hay, L., Rajagopalan, B. and Wilby, R. (2004). The Schaake shuffle:
    a method for reconstructing space-time variability in forecasted precipitation and temperature
    fields. *Journal of Hydrometeorology*, 5, 243-262.
    https://doi.org/10.1175/1525-7541(2004)005%3C0243:TSSAMF%3E2.0.CO;2
    """

    batching = streaming = True
    by_margin = ("_observed",)  # The dates depend only on the times, so all chunks agree.

    _days: Array

    def __init__(
        self,
        sampling: str = "quantile",
        n_members: int | None = None,
        season_days: int = 14,
        *,
        random_state: Seed = None,
    ) -> None:
        self.sampling = sampling
        self.n_members = n_members
        self.season_days = season_days
        self.random_state = random_state

    def learn_windows(self, forecast: MarginalForecast, y: Array) -> None:
        super().learn_windows(forecast, y)
        self._days = _day_of_year(forecast.ensemble.layout.times)

    def check_parameters(self) -> None:
        super().check_parameters()
        check_count("season_days", self.season_days, 0)

    def _candidates(self, request: Request, rows: slice, allowed: Array) -> tuple[Array, ...]:
        request.forecast.ensemble.layout.check_follows(self._archive)
        times, size = self._archive.times[rows], request.size
        apart = np.abs(_day_of_year(request.draws.times)[:, None] - self._days[rows])
        np.minimum(apart, np.float32(_YEAR) - apart, out=apart).round(out=apart)
        chosen = allowed & (apart <= self.season_days)
        if (few := np.count_nonzero(chosen, axis=1) < size).any():
            note("season-widened", few.sum())
            apart = np.where(allowed[few], apart[few], np.inf)
            chosen[few] = allowed[few] & (apart <= _nth_smallest(apart, size))
        case, date = _pairs(chosen)
        priority = request.draws.pairwise("dates", case, times[date])
        # Priorities are uniform, so this keeps about 2 N + 50 dates of each case. That almost
        # surely includes the N lowest, and saves sorting the rest.
        likely = priority * np.bincount(case)[case] < 2 * size + 50
        return case[likely], date[likely], priority[likely]


class SimSchaakeReorderer(ArchiveReorderer, tag="simschaake"):
    """The Schaake shuffle on the dates with the most similar forecasts.

    Similarity is the root mean squared difference in the raw ensembles' means and standard
    deviations, over the margins that both dates have. A case never takes its own date, nor one
    without a calibrated forecast. With too few dates, they are reused, with a warning.

    Parameters
    ----------
    sampling : {"quantile", "midpoint", "stratified", "random"}, default="quantile"
        The levels of each margin's N members: i / (N + 1), (i − ½) / N, one at random in each
        of N equal strata, or all at random.
    n_members : int, optional
        N; by default the size of the raw ensemble.
    standardize : bool, default=False
        Divide each margin's differences by how much its forecasts vary in the training data, so
        that its units do not matter. Use it for several variables.
    random_state : int, Generator, RandomState or None
        With each case's issue time, it determines that case's draws.

    Attributes
    ----------
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The number of raw members in training.

    See Also
    --------
    SchaakeReorderer : Draws the dates at random from the season.

    References
    ----------
    Schefzik, R. (2016). A similarity-based implementation of the Schaake shuffle. *Monthly Weather
    Review*, 144, 1909-1921. https://doi.org/10.1175/MWR-D-15-0227.1
    """

    batching = True

    _features: Array
    _complete: bool

    #: A subclass that was written before this parameter existed does not set it.
    standardize: bool = False

    def __init__(
        self,
        sampling: str = "quantile",
        n_members: int | None = None,
        *,
        standardize: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.sampling = sampling
        self.n_members = n_members
        self.standardize = standardize
        self.random_state = random_state

    def learn_windows(self, forecast: MarginalForecast, y: Array) -> None:
        super().learn_windows(forecast, y)
        self._features = _features(forecast)
        self._complete = not np.isnan(self._features).any()
        self._usable &= ~forecast.distribution.missing().all(1)
        if not self.standardize:
            note_unequal_scales(self._features, forecast.ensemble.layout.margins)

    def _weights(self, request: Request) -> Array:
        """The weight (n, 2d) of each squared difference, from each case's own training data."""
        shape = len(request.forecast), self._features.shape[1]
        if not self.standardize:
            return np.ones(shape)
        if request.windows is None:
            return np.broadcast_to(equal_weights(self._features), shape)
        windows, which = request.windows.distinct()
        spans = zip(windows.start, windows.stop, strict=True)
        return np.array([equal_weights(self._features[a:b]) for a, b in spans])[which]

    def _candidates(self, request: Request, rows: slice, allowed: Array) -> tuple[Array, ...]:
        new, old = _features(request.forecast), self._features[rows]
        weights = self._weights(request)
        # A matrix product finds the nearest dates up to rounding; their distances are then exact.
        if np.isnan(new.sum()) or not self._complete or self.standardize:
            known = [~np.isnan(values) * 1.0 for values in (new, old)]
            a, b = np.nan_to_num(new), np.nan_to_num(old)
            shared = known[0] @ known[1].T
            rough = (weights * a * a) @ known[1].T + (weights * known[0]) @ (b * b).T
            rough -= 2 * (weights * a) @ b.T
            rough = np.where(shared > 0, rough / np.maximum(shared, 1), _FAR)
        else:
            rough = (-2 * new) @ old.T
            rough += np.einsum("tk,tk->t", old, old)
        # The N-th smallest distance in a part of the archive bounds that in the whole of it.
        some = slice(None, None, 1 + len(old) // 4000)
        limit = _nth_smallest(np.where(allowed[:, some], rough[:, some], np.inf), request.size)
        slack = 1e-11 * (np.nansum(weights * new * new, axis=1, keepdims=True) + np.abs(limit))
        case, date = _pairs(allowed & (rough <= limit + slack))
        distance = np.empty(len(case))
        for part in blocks(len(case), new.shape[1]):
            difference = new[case[part]] - old[date[part]]
            if self.standardize:
                difference *= np.sqrt(weights[case[part]])
            distance[part] = _mean_square(difference)
        return case, date, distance


def _mean_square(difference: Array) -> Array:
    mean = np.einsum("pk,pk->p", difference, difference) / difference.shape[1]
    if (gaps := np.isnan(mean)).any():
        mean[gaps] = np.ma.masked_invalid(difference[gaps] ** 2).mean(1).filled(_FAR)
    return mean


def _day_of_year(times: Array) -> Array:
    return (times / DAY % _YEAR).astype(np.float32)


def _nth_smallest(values: Array, n: int) -> Array:
    """The n-th smallest value (n_rows, 1) of each row; infinite if the rows are shorter."""
    if n > values.shape[1]:
        return np.full((len(values), 1), np.inf)
    return np.partition(values, n - 1, axis=1)[:, n - 1, None]


def _pairs(mask: Array) -> tuple[Array, Array]:
    return np.divmod(np.flatnonzero(mask), mask.shape[1])


def _features(forecast: MarginalForecast) -> Array:
    return np.hstack(ensemble_moments(forecast.ensemble.members))
