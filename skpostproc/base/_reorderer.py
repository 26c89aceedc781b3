"""What all dependence steps share: sample each margin, then shuffle it after a template."""

import copy
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._layout import (
    Ensemble,
    check_same_units,
    check_width,
    describe,
    numbered,
    observations,
    pick,
    strips,
    with_sampling,
)
from .._support import note_outside_range
from .._utils import (
    MAX_MEMBERS,
    Array,
    Data,
    Draws,
    Runner,
    Seed,
    Windows,
    blocks,
    check_choice,
    check_count,
    check_memory,
    fitting,
    lazy,
    listing,
    note,
    resolve_seed,
    summary,
)
from ..distributions import Chunked, Distribution
from ..forecast import (
    MarginalForecast,
    as_forecast,
    before_update,
    conditioned_template,
    constrained_scenarios,
    over_margins,
    unrolled,
    update_of,
)
from ..metrics import mean_energy
from ._shuffle import SAMPLINGS, levels, shuffle
from ._step import SetOutputMixin, Step, as_output, locate, member_names, overrides


@dataclass(frozen=True, eq=False)
class Request:
    """A block of cases that need an ensemble.

    Attributes
    ----------
    forecast : MarginalForecast of shape (n_cases, n_margins, n_raw_members)
        Its methods return plain arrays, and ``forecast.ensemble`` has the raw members.
    draws : Draws
        The random numbers of these cases and margins.
    size : int
        The number of members to make.
    windows : Windows or None
        With ``batching``, in a rolling refit: the training rows that each case may use.
    in_sample : bool
        Whether the cases are the training cases themselves.
    record : dict
        What is put here, a value for each case, appears in a batched refit's ``history_``.
    """

    forecast: MarginalForecast
    draws: Draws
    size: int
    windows: Windows | None = None
    in_sample: bool = False
    record: dict[str, ArrayLike] = field(default_factory=dict)


class Reorderer(SetOutputMixin, TransformerMixin, Step, tag="reorderer"):
    """The base of steps from the distributions of the margins to a joint ensemble.

    A subclass gives the hook :meth:`make_template`, and :meth:`learn` if it needs training data.
    The base class samples each margin, gives the members the template's ranks, and restores the
    labels. Test it with :func:`~skpostproc.testing.check_reorderer`.

    Parameters
    ----------
    sampling : {"quantile", "midpoint", "stratified", "random"}, default="quantile"
        The levels of each margin's N members: i / (N + 1), (i − ½) / N, one at random in each
        of N equal strata, or all at random.
    n_members : int, optional
        N; by default the size of the raw ensemble.
    random_state : int, Generator, RandomState or None
        With each case's issue time, it determines that case's draws.

    Attributes
    ----------
    batching : bool, default=False
        Set it in the class's body if the template keeps to ``request.windows``, so that a rolling
        refit can learn once from the whole history. It is never inherited.
    streaming : bool, default=False
        Set it in the class's body if no margin's template needs another margin, so that chunked
        data can stay lazy. It is never inherited.
    by_margin : tuple of str
        With ``streaming``, the attributes of shape (any, n_margins) that each chunk gets its own
        columns of.
    seed_ : int
        What ``random_state`` came to.
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The number of raw members in training.
    """

    # These defaults serve a subclass whose constructor does not take the arguments.
    sampling: str = "quantile"
    n_members: int | None = None
    random_state: Seed = 0
    samplings: ClassVar[tuple[str, ...]] = SAMPLINGS
    by_margin: ClassVar[tuple[str, ...]] = ()

    seed_: int

    def __init__(
        self, sampling: str = "quantile", n_members: int | None = None, *, random_state: Seed = None
    ) -> None:
        self.sampling = sampling
        self.n_members = n_members
        self.random_state = random_state

    @abstractmethod
    def make_template(self, request: Request) -> Array:
        """Give the values whose ranks each margin's members take. A hook.

        Parameters
        ----------
        request : Request
            If the step learns, it has the margins of the training data, in their order.

        Returns
        -------
        ndarray of shape (n_cases, n_margins, request.size)
            Ties are ordered at random, and NaN gets a random rank.
        """

    def learn(self, forecast: MarginalForecast, y: Array) -> None:
        """Keep what templates are made from. An optional hook.

        Parameters
        ----------
        forecast : MarginalForecast of shape (n_cases, n_margins, n_raw_members)
            Its methods take and return plain arrays.
        y : ndarray of shape (n_cases, n_margins)
            NaN marks an observation that is missing, or was not yet known.
        """

    def learn_windows(self, forecast: MarginalForecast, y: Array) -> None:
        """With ``batching``, keep a row for each case of the history; by default :meth:`learn`."""
        self.learn(forecast, y)

    def needs_observations(self) -> bool:
        """Whether the step learns; by default, whether it has a :meth:`learn` of its own."""
        return type(self).learn is not Reorderer.learn

    def check_parameters(self) -> None:
        """Refuse bad arguments before a fit. An optional hook, which should call this one."""
        check_choice("sampling", self.sampling, self.samplings)
        if self.n_members is not None:
            check_count("n_members", self.n_members, 1, MAX_MEMBERS)

    def case_size(self, n_margins: int, size: int, window: int) -> float:
        """Roughly how many values one case needs at a time, which sets the size of a request."""
        return n_margins * size

    def make_levels(self, request: Request) -> Array:
        """The probability levels of the members, of shape (size,) or (n_cases, n_margins, size)."""
        return levels(self.sampling, request.draws, request.size)

    def make_sample(self, request: Request) -> Array:
        """Each margin's members in rising order, of shape (n_cases, n_margins, size)."""
        return request.forecast.distribution.ppf(np.sort(self.make_levels(request)))

    def make_members(self, request: Request) -> Array:
        """The sample in the order of the template, of shape (n_cases, n_margins, size)."""
        sample, template = self.make_sample(request), np.asarray(self.make_template(request))
        if template.shape != sample.shape:
            raise ValueError(
                f"{type(self).__name__}.make_template gave shape {template.shape}, but "
                f"(n_cases, n_margins, request.size) = {sample.shape} is needed."
            )
        return shuffle(sample, template, request.draws)

    def fit(self, X: Data, y: Data = None, **params: object) -> Self:
        """Learn the dependence.

        Parameters
        ----------
        X : MarginalForecast or array-like of shape (n_cases, *margins, n_members)
            A plain ensemble stands for its own empirical margins.
        y : array-like of shape (n_cases, *margins)
            The observations, if the method learns from them.
        **params
            Passed to :meth:`learn`, for a step that takes any.

        Returns
        -------
        self
        """
        with fitting(self):
            self._train(X, y, params)
        return self

    def transform(self, X: Data) -> Data:
        """Make the joint ensemble.

        Parameters
        ----------
        X : MarginalForecast or array-like of shape (n_cases, *margins, n_members)

        Returns
        -------
        array-like of shape (n_cases, *margins, N)
        """
        check_is_fitted(self)
        with summary():
            return self._output(X, self._generate(self._new(X))[0])

    def fit_transform(self, X: Data, y: Data = None, **params: object) -> Data:
        """Fit, and make the ensemble of the training cases. See :meth:`fit`."""
        with fitting(self):
            if overrides(self, Reorderer, "transform"):
                return self.fit(X, y, **params).transform(numbered(X, describe(X)))
            if overrides(self, Reorderer, "fit"):
                forecast = as_forecast(X, lazy=self.fit(X, y, **params).can_stream())
            else:
                forecast = self._train(X, y, params)
            return self._output(X, self._generate(forecast, in_sample=True)[0])

    def predict(self, X: Data) -> Data:
        """The same as :meth:`transform`."""
        return self.transform(X)

    def fit_predict(self, X: Data, y: Data = None, **params: object) -> Data:
        """The same as :meth:`fit_transform`."""
        return self.fit_transform(X, y, **params)

    def score(self, X: Data, y: Data, sample_weight: ArrayLike | None = None) -> float:
        """Minus the mean energy score, so that higher is better. See :meth:`fit`."""
        with summary():
            return -mean_energy(y, self.transform(X), sample_weight)

    def get_feature_names_out(self, input_features: object = None) -> Array:
        """Name the columns that the scenarios of the training margins have in a data frame.

        Parameters
        ----------
        input_features : ignored

        Returns
        -------
        ndarray of str, of shape (n_margins * N,)
            The labels of the margin and of the member, such as ``"De Bilt/24/0"``.
        """
        check_is_fitted(self)
        return member_names(self.layout_, self.n_members or self.n_features_in_)

    def _roll(
        self, X: Data, y: Data, X_new: Data, windows: Windows, runner: Runner
    ) -> tuple[Data, dict[str, Array]] | None:
        self._inspect_shape(X)
        given = X_new
        # With a window for each lead time, separate chunks would choose different past dates. So
        # the data are loaded.
        if windows.per_lead and self.needs_observations():
            X, X_new = (as_forecast(X),) * 2 if X_new is X else (as_forecast(X), as_forecast(X_new))
        forecast = self._train(X, y, {}, rolling=True)
        new = forecast if X_new is X else self._new(X_new)
        members, records = self._generate(new, windows, runner)
        return self._chunked_like(given, members), records

    def _inspect_shape(self, X: Data) -> None:
        """A hook that sees the shape of the training data before any value is read."""

    #: Whether to treat a grid of any size as a field, which :func:`scenarios_on_map` asks for.
    _on_map = False

    def _keeps_chunks(self) -> bool:
        """Whether chunked data give chunked scenarios even if they had to be loaded."""
        return False

    def _output(self, X: Data, members: Data) -> Data:
        return as_output(self, with_sampling(self._chunked_like(X, members), self))

    def _chunked_like(self, X: Data, members: Data) -> Data:
        """The scenarios in the chunks of ``X``, for a step that keeps chunks."""
        # Only a DataArray in memory needs chunking: its "chunks" exist, and are None.
        if not self._keeps_chunks() or getattr(members, "chunks", True):
            return members
        if isinstance(X, MarginalForecast):
            X = X.ensemble.layout.wrap(X.ensemble.members)
        chunks = {dim: max(sizes) for dim, sizes in getattr(X, "chunksizes", {}).items()}
        return members.chunk({d: chunks.get(d, -1) for d in members.dims}) if chunks else members

    def _new(self, X: Data) -> MarginalForecast:
        """Unpack and check cases to forecast."""
        forecast = as_forecast(X, self.layout_.end, lazy=self.can_stream())
        check_width(forecast.ensemble, self.n_features_in_, type(self).__name__)
        check_same_units(forecast.ensemble.layout, self.layout_)
        return forecast

    def _train(
        self, X: Data, y: Data, params: dict[str, object], rolling: bool = False
    ) -> MarginalForecast:
        """Fit, and return the training forecast. ``rolling`` learns for all windows at once."""
        forecast = self._begin(X)
        if self.needs_observations():
            observed = observations(y, self.layout_, lazy=self.can_stream())
            learn: Callable[..., None] = self.learn_windows if rolling else self.learn
            learn(*_unwrapped(before_update(forecast), observed), **params)
        elif params:
            raise TypeError(
                f"This {type(self).__name__} learns nothing from observations, so its fit takes "
                f"no {listing(params)}."
            )
        self.n_features_in_ = forecast.shape[-1]
        return forecast

    def _begin(self, X: Data) -> MarginalForecast:
        """Check the arguments, keep the layout of the training data, and settle the seed."""
        self.check_parameters()
        self._inspect_shape(X)
        forecast = as_forecast(X, lazy=self.can_stream())
        self.layout_, self.seed_ = forecast.ensemble.layout, resolve_seed(self.random_state)
        return forecast

    def _generate(
        self,
        forecast: MarginalForecast,
        windows: Windows | None = None,
        runner: Runner | None = None,
        in_sample: bool = False,
    ) -> tuple[Data, dict[str, Array]]:
        """The labelled scenarios, and what the requests recorded for each case.

        The cases are worked through in blocks. Scenarios are made from the forecast as it was
        before any update with the latest observations, with directions unwrapped to the line. Then
        the directions are wrapped again, the order between variables is restored, and the update is
        applied.
        """
        layout, size = forecast.ensemble.layout, self.n_members or forecast.shape[-1]
        note("one-scenario", size == 1 and self.n_members is None)
        if isinstance(forecast.distribution, Chunked):
            return self._generate_lazily(forecast, size, windows, in_sample), {}
        n, columns = len(layout), np.arange(len(layout.margins))
        check_memory(
            n * len(columns) * size,
            f"An ensemble of {n} cases, {len(columns)} margins and {size} members",
            "Lower n_members, or forecast fewer cases at a time.",
        )
        given, (forecast, turns) = forecast, unrolled(before_update(forecast))
        if self.needs_observations():
            columns = locate(self.layout_.margins, forecast.ensemble)
            forecast = over_margins(forecast, self.layout_.margins)
        forecast = _flat(forecast)
        draws = forecast.ensemble.layout.draws(self.seed_)
        wanted = np.arange(n) if windows is None else np.flatnonzero(windows.sizes > 0)
        cost = self.case_size(len(draws.keys), size, 0 if windows is None else windows.sizes.max())
        parts = [wanted[part] for part in blocks(len(wanted), cost, 2)]
        requests = (
            (Request(forecast[rows], draws[rows], size, windows and windows[rows], in_sample),)
            for rows in parts
        )
        members = np.full((n, len(columns), size), np.nan)
        records: dict[str, Array] = {}
        results = (runner or Runner()).map(self._members_and_record, requests, len(parts))
        for rows, (block, record) in zip(parts, results, strict=True):
            members[rows] = pick(block, columns)
            for name, values in record.items():
                records.setdefault(name, np.full(n, None))[rows] = values
        members = constrained_scenarios(members if turns is None else turns.roll_up(members), given)
        members = updated_scenarios(self, members, given, self.seed_)
        note_outside_range(members, given.ensemble, given.distribution)
        return layout.wrap(members), records

    def _members_and_record(self, request: Request) -> tuple[Array, dict[str, ArrayLike]]:
        return self.make_members(request), request.record

    def _generate_lazily(
        self, forecast: MarginalForecast, size: int, windows: Windows | None, in_sample: bool
    ) -> Data:
        """As :meth:`_generate`, with a Dask task for each strip of margins."""
        layout, chunked = forecast.ensemble.layout, forecast.distribution
        assert isinstance(chunked, Chunked)
        columns, parts = strips(forecast.ensemble)
        bare = copy.copy(self)  # Each task is sent only its own strip's labels and data.
        bare.layout_ = self.layout_.with_margins(self.layout_.margins[[0]])
        source, own = np.arange(len(layout.margins)), []
        if self.needs_observations():
            source = locate(self.layout_.margins, forecast.ensemble)
        for name in self.by_margin:
            values = getattr(bare, name)
            delattr(bare, name)
            if not np.array_equal(source, np.arange(values.shape[1])):
                values = values[:, source.clip(0)] + np.where(source < 0, np.nan, 0)
            own.append(lazy.cut(values, columns))
        tasks = [
            lazy.later(
                _generate_strip,
                bare,
                windows,
                in_sample,
                *arguments,
            )
            for arguments in zip(chunked.tasks, parts, *own, strict=True)
        ]
        return layout.wrap(
            constrained_scenarios(lazy.join(tasks, columns, len(layout), size), forecast)
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self.needs_observations()
        return tags


def as_learnt(
    step: Reorderer, forecast: MarginalForecast, y: Array
) -> tuple[MarginalForecast, Array]:
    """A forecast and its observations as ``step.learn`` would see them.

    The step's seed is settled on the way, so give it a clone.
    """
    return _unwrapped(step._begin(forecast), y)


def updated_scenarios(
    step: Reorderer, members: Array, forecast: MarginalForecast, seed: Seed
) -> Array:
    """Condition the scenarios ``members`` (n, d, N) on the latest observations.

    This applies only if ``forecast`` has been updated with them. The margins are sampled again from
    the updated distributions, and take the ranks of the conditioned scenarios. ``members`` may be
    changed in place.
    """
    if (update := update_of(forecast)) is None:
        return members
    linear, turns = unrolled(_flat(forecast))
    draws, (n, d, size) = linear.ensemble.layout.draws(resolve_seed(seed)), members.shape
    members = members if turns is None else turns.unroll(members)
    for rows in blocks(n, d * size, 2):
        sample = step.make_sample(Request(linear[rows], draws[rows], size))
        after = shuffle(sample, conditioned_template(members[rows], update[rows]), draws[rows])
        members[rows] = np.where(np.isnan(members[rows]), np.nan, after)
    return constrained_scenarios(members if turns is None else turns.roll_up(members), forecast)


def _unwrapped(forecast: MarginalForecast, y: Array) -> tuple[MarginalForecast, Array]:
    """The forecast with flat margins, and ``y`` (n, d), with directions unwrapped to the line."""
    linear, turns = unrolled(_flat(forecast))
    return linear, y if turns is None else turns.unroll(y[..., None])[..., 0]


def _flat(forecast: MarginalForecast) -> MarginalForecast:
    ensemble = replace(forecast.ensemble, layout=forecast.ensemble.layout.flat())
    return MarginalForecast(forecast.distribution, ensemble)


def _generate_strip(
    step: Reorderer,
    windows: Windows | None,
    in_sample: bool,
    distribution: Distribution,
    ensemble: Ensemble,
    *own: Array,
) -> Array:
    step = copy.copy(step)
    step.layout_ = step.layout_.with_margins(ensemble.layout.margins)
    for name, values in zip(step.by_margin, own, strict=True):
        setattr(step, name, values)
    with summary():
        return step._generate(MarginalForecast(distribution, ensemble), windows, None, in_sample)[0]


def scenarios_on_map(step: Reorderer, forecast: MarginalForecast) -> Data:
    """The scenarios of a grid that was forecast from stations.

    The grid has no observations, so the step treats it as a field and follows the raw members.
    """
    (own := clone(step))._on_map = True
    return own.fit_predict(forecast)


def is_on_map(step: Reorderer) -> bool:
    return step._on_map


def streams_fields(estimator: object) -> bool:
    """Whether the estimator is a dependence step that serves a field lazily, without history."""
    return isinstance(estimator, Reorderer) and estimator._keeps_chunks()
