"""The adaptive model of all variables. It stands between labelled ensembles and plain arrays.

New data go through three steps. ``extended_to`` matches their margins to the model's, and takes on
new stations and sources. ``batch_of`` holds the reviews that are due, and summarises the members.
``run`` lets each variable's model forecast and learn the batch.

Throughout, ``positions`` gives for each margin of the data its position in the model, or -1 if the
model does not have it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._layout import Ensemble, Margins, pick, strips, take_cases
from ..._support import Kind, named_variables, variable_labels
from ..._utils import Array, Stored, lazy, mix, note
from .._roles import PredictorRoles
from .._settings import Settings
from .._variables import Variable
from ..quality import Finding
from ._network import COORDINATES, Network, places_of
from ._options import Options
from ._pieces import Pieces, as_slice
from ._recursion import Recursion
from ._review import Review, Timeline
from ._summary import MEMBERS, OBSERVED, OUTLIER, ROWS, Grouping, member_rows, summarise
from ._variable_model import MarginGroup, Patch, VariableModel, as_field_block

#: A variable's sample has about this number of margins, and at least this number of places. The
#: review watches the sample, and in a field the sample also learns the shared coefficients.
_SAMPLED_MARGINS, _SAMPLED_PLACES = 1000, 16
#: The approximate number of margins in a block of a field.
_BLOCK = 2**14


class Batch(NamedTuple):
    """Consecutive runs in the form that :meth:`AdaptiveModel.run` takes.

    ``times`` and ``weights`` are (n,). The ``summary`` (n, rows, d) includes the observations, and
    there is one of the ``timelines`` for each of the model's variables.
    """

    times: Array
    weights: Array
    summary: Pieces
    timelines: list[Timeline]


class SummaryRule(NamedTuple):
    """How the members of some runs and margins are summarised. See :func:`summarise`."""

    rows: slice
    margins: Array
    variable: Variable
    factor: float
    reach: Array | None


@dataclass(frozen=True)
class AdaptiveModel(Stored, tag="adaptive model"):
    """A model for each variable of the ``margins``.

    It never changes, and its methods return another model. So a call that fails leaves the
    estimator as it was.
    """

    margins: Margins
    #: Those of the ``COORDINATES`` that are known, each (d,).
    stations: dict[str, Array]
    is_field: bool
    #: An observation is learnt after its own lead time, but not before this number of seconds.
    least_delay: int
    options: Options
    roles: PredictorRoles
    variables: tuple[VariableModel, ...] = ()

    def with_blank_variables(
        self, ensemble: Ensemble, arguments: list[tuple[Settings, Array]], rescales: bool
    ) -> "AdaptiveModel":
        """A copy with a blank model for each combination of a variable and the user's arguments.

        ``arguments`` pairs each distinct set of arguments with the positions of its margins.
        """
        variables = []
        for settings, chosen in arguments:
            for name, kind, named in named_variables(ensemble.layout):
                if (at := named[np.isin(named, chosen)]).size:
                    # At stations, electric power gets a power curve, which converts any units.
                    own = rescales and (kind is not Kind.POWER or self.is_field)
                    variables.append(self.blank_variable_model(name, kind, settings, at, own))
        return replace(self, variables=tuple(variables))

    def blank_recursion(self, variable: Variable, caps: Array | None, at: Array) -> Recursion:
        """A recursion that has learnt nothing, for the margins ``at`` some positions."""
        return Recursion.start(variable, caps, self.options, self.network(at))

    def network(self, at: Array) -> Network:
        stations = {name: values[at] for name, values in self.stations.items()}
        return Network.of(self.margins[at], self.least_delay, stations, self.is_field)

    @property
    def precision(self) -> type:
        """The type of the summaries. A field's are large, and seldom need double precision."""
        return np.float32 if self.is_field else float

    @property
    def delays(self) -> Array:
        """The seconds (d,) from a run's issue time until each observation may be learnt."""
        return np.maximum(self.margins.lead, self.least_delay)

    @property
    def learnt_until(self) -> float:
        """The time at which the latest observation that has been learnt became known."""
        histories = ((r.state.history, r.network.delay) for _, r in self.groups())
        return max(
            (h.last_time + delay)[h.count > 0].astype(float).max(initial=-np.inf)
            for h, delay in histories
        )

    def groups(self) -> Iterator[MarginGroup]:
        return (group for own in self.variables for group in own.groups)

    def described(self) -> Iterator[tuple[Variable, Array]]:
        """Each distinct ``Variable``, including its cap, with the positions of its margins."""
        for own in self.variables:
            for variable, at, caps in own.variables_at(own.review.findings, own.margins):
                yield from by_cap(variable, at, caps)

    def counts(self) -> Array:
        """How many observations each margin has learnt."""
        counts = np.zeros(len(self.margins))
        for at, recursion in self.groups():
            counts[at] = recursion.state.history.count
        return counts

    def extended_to(self, ensemble: Ensemble) -> tuple["AdaptiveModel", Array]:
        """The model with an ensemble's new sources and stations, and its ``positions``."""
        return self.with_sources_of(ensemble).with_stations_of(ensemble)

    def with_stations_of(self, ensemble: Ensemble) -> tuple["AdaptiveModel", Array]:
        """The model with an ensemble's new stations, and the ensemble's ``positions``.

        A station is taken on only for variables that the model has, and never in a field.
        Coordinates that were unknown so far are filled in.
        """
        given, ours = ensemble.layout.margins, self.margins.labels
        positions = self.margins.locate(given, "X", "the training data", bool(ensemble.stations))
        if self.is_field:
            return self, positions
        host, old, margins = self._hosts(ensemble, positions < 0), len(self.margins), self.margins
        theirs, new = given.labels, np.flatnonzero(host >= 0)
        if (
            new.size
            and ours is not None
            and theirs is not None
            and {*ours.names} == {*theirs.names}
        ):
            positions[new], margins = old + np.arange(len(new)), margins.joined(given[new])
        # No margin is known or could be taken on, and this call raises the error that says so.
        if (positions < 0).all():
            self.margins.locate(given, "X", "the training data")
        source = inverse_positions(positions, len(margins))
        stations, filled_in = {}, False
        # A model that was trained without coordinates does not start to use them.
        for name, known in self.stations.items():
            known = np.r_[known, np.full(len(margins) - old, np.nan)]
            stated = (
                pick(ensemble.stations[name], source, 0) if name in ensemble.stations else known
            )
            stations[name] = np.where(np.isnan(known), stated, known)
            filled_in |= bool((np.isnan(known) & ~np.isnan(stated)).any())
        if len(margins) == old and not filled_in:
            return self, positions
        self = replace(self, margins=margins, stations=stations)
        variables = []
        for number, own in enumerate(self.variables):
            added = np.sort(positions[(host == number) & (positions >= old)])
            # A review that watches all margins also watches the new ones. A sample stays as it is.
            watched = added if len(own.review.watched) == len(own.margins) else added[:0]
            review = own.review.watching(watched, self.delays[watched])
            variables.append(
                replace(own, review=review).revised(review.findings, self.blank_recursion, added)
            )
        return replace(self, variables=tuple(variables)), positions

    def with_sources_of(self, ensemble: Ensemble) -> "AdaptiveModel":
        """The model with room for an ensemble's new source models."""
        if (roles := self.roles.with_sources_of(ensemble)) is self.roles:
            return self
        options = replace(self.options, n_groups=len(roles.group_names), blends=True)
        variables = tuple(own.with_options(options) for own in self.variables)
        return replace(self, roles=roles, options=options, variables=variables)

    def with_variables_of(self, ensemble: Ensemble) -> "AdaptiveModel":
        """The model with a blank model for each of an ensemble's new variables.

        A new variable takes the arguments of an existing one, by preference of one with "auto".
        """
        known, d = {own.name for own in self.variables}, ensemble.members.shape[1]
        for name, kind, at in named_variables(ensemble.layout):
            if name in known or variable_labels(self.margins) is None or self.is_field:
                continue
            margins = self.margins.joined(ensemble.layout.margins[at])
            stations = {
                key: np.r_[values, ensemble.stations.get(key, np.full(d, np.nan))[at]]
                for key, values in self.stations.items()
            }
            settings = max(
                (own.review.settings for own in self.variables), key=lambda s: s.automatic
            )
            new = np.arange(len(self.margins), len(margins))
            self = replace(self, margins=margins, stations=stations)
            rescales = kind is not Kind.POWER and self._rescales()
            added = self.blank_variable_model(name, kind, settings, new, rescales)
            self = replace(self, variables=(*self.variables, added))
        return self

    def declaring(self, margins: Margins, group: Array, since: Array) -> "AdaptiveModel":
        """A copy that expects a new bias in those of the ``margins`` whose ``group`` is above 0.

        ``group`` and ``since`` have an entry for each of them. See :class:`DeclaredChanges`.
        """
        source = self.margins.sources(margins)
        group, since = (np.r_[values, 0][source] for values in (group, since))
        variables = (
            replace(
                own,
                groups=tuple(
                    MarginGroup(at, r.declaring(group[at], since[at])) for at, r in own.groups
                ),
            )
            for own in self.variables
        )
        return replace(self, variables=tuple(variables))

    def with_observations(self, times: Array, y: Array) -> "AdaptiveModel":
        """A copy whose pending runs have the observations ``y`` (n, d) for the sorted ``times``."""
        # They are rounded as they would have been in a summary, so that a morning equals the
        # backtest.
        y = y.astype(self.precision).astype(float)
        return replace(
            self, variables=tuple(own.with_observations(times, y) for own in self.variables)
        )

    def batch_of(self, ensemble: Ensemble, positions: Array, y: Any, weights: Array) -> Batch:
        """Review and summarise the runs of an ensemble, lazily if the ensemble is lazy.

        ``y`` (n, d) may be None. Runs whose ``weights`` (n,) are 0 will be forecast but not learnt.
        """
        times, is_lazy = ensemble.layout.times, lazy.is_lazy(ensemble.members)
        source = inverse_positions(positions, len(self.margins))
        timelines, rules = [], []
        for own in self.variables:
            # The review looks only at runs that are learnt, so a lazy forecast stays lazy.
            watched = np.where(weights.any(), source[own.review.watched], -1)
            members, observed = _watched(ensemble, y, watched)
            timelines.append(timeline := own.review.follow(times, members, observed, weights > 0))
            for stretch, diagnosis in own.stretches(timeline, times, weights):
                reach = None if self.options.quality is None else timeline.reach[stretch.rows]
                for variable, at, caps in (
                    own.variables_at(diagnosis, own.margins) if stretch.times.size else ()
                ):
                    # A cap that the user stated is restored, so that observations are checked
                    # against it.
                    if not variable.chosen:
                        ((variable, _),) = by_cap(variable, at, caps)
                    rules.append(SummaryRule(stretch.rows, at, variable, stretch.factor, reach))

        # Each strip of a lazy ensemble is summarised by a task of its own.
        columns: list[slice] = [slice(None)]
        parts: list[Any] = [ensemble]
        if is_lazy:
            columns, parts = strips(ensemble)
        ys = [y] * len(parts) if y is None or not is_lazy else lazy.cut(y, columns)
        size = len(ROWS) + self.options.n_groups + self.options.n_covariates + 2
        summary = Pieces([], [positions[at] for at in columns], (len(times), size), is_lazy)
        # Whether each rule covers each margin. The spare last column serves the position -1.
        inside = np.zeros((len(rules), len(self.margins) + 1), bool)
        for covered, rule in zip(inside, rules, strict=True):
            covered[rule.margins] = True
        tasks = []
        for at, part, observed in zip(summary.columns, parts, ys, strict=True):
            local = [
                rule._replace(margins=np.flatnonzero(covered[at]))
                for rule, covered in zip(rules, inside, strict=True)
            ]
            arguments = part, observed, self.roles, self.options.blends, local, self.precision
            tasks.append(summary.call(_summarised, *arguments))
        return Batch(times, weights, summary._replace(parts=tasks), timelines)

    def batch_of_summaries(self, times: Array, positions: Array, kept: Array, y: Array) -> Batch:
        """A batch from the ``kept`` summaries (n, d, rows) of a daily service, and ``y`` (n, d)."""
        summary = np.full((len(times), kept.shape[-1] + 2, len(positions)), np.nan, kept.dtype)
        summary[:, :OUTLIER], summary[:, OBSERVED] = kept.mT, y
        pieces, weights = (
            Pieces([summary], [positions], summary.shape[:2], False),
            np.ones(len(times)),
        )
        timelines = []
        for own in self.variables:
            rows = pieces.regrouped([own.review.watched])[0].astype(float)
            timelines.append(
                own.review.follow(times, rows[:, MEMBERS].mT, rows[:, OBSERVED], weights > 0)
            )
        return Batch(times, weights, pieces, timelines)

    def run(
        self, batch: Batch, learn: bool = True
    ) -> tuple["AdaptiveModel", list[Patch], list[Finding]]:
        """The model after a batch of runs, their forecasts, and the quality control's findings.

        With ``learn=False``, the returned model may be incomplete and must be discarded.
        """
        variables, patches, found = [], [], []
        for own, timeline in zip(self.variables, batch.timelines, strict=True):
            own, own_patches, own_findings = own.run(
                timeline, batch.times, batch.weights, batch.summary, self.blank_recursion, learn
            )
            variables.append(own)
            patches += own_patches
            found += own_findings
        return replace(self, variables=tuple(variables)), patches, found

    def blank_variable_model(
        self, name: str, kind: Kind | None, settings: Settings, at: Array, rescales: bool
    ) -> VariableModel:
        """A variable's model that has learnt nothing, for the margins ``at`` some positions.

        ``rescales`` says whether a factor on the members may be applied.
        """
        margins = self.margins[at]
        places = places_of(margins)
        sample = at[_sample(places, margins.keys)]
        # Each wind farm or sensor may have a cap of its own, which a sample would not reveal.
        watched = at if kind in (Kind.AMOUNT, Kind.POWER) and not self.is_field else sample
        review = Review.start(kind, settings, watched, self.delays[watched])
        model = VariableModel(name, review, (), None, rescales)
        ((variable, _, caps),) = model.variables_at(review.findings, at)

        def group(own: Array) -> MarginGroup:
            own_caps = np.full(len(own), caps[0]) if np.isfinite(caps[0]) else None
            return MarginGroup(own, self.blank_recursion(variable, own_caps, own))

        if not self.is_field:
            return replace(model, groups=(group(at),))
        # A block has all lead times of its places, since they inform each other.
        order = places.argsort(kind="stable")
        ends = np.unique(np.searchsorted(places[order], places[order][::_BLOCK]))[1:]
        blocks = (as_field_block(group(np.sort(own))) for own in np.split(at[order], ends))
        return replace(model, groups=tuple(blocks), sample=group(sample))

    def _rescales(self) -> bool:
        """Whether the training allowed a factor on the members, for a network of stations.

        Whether units were stated is not stored, so it is read off the variables' own ``rescales``.
        Electric power is left out, as it never has a factor.
        """
        control = self.options.quality
        others = (own.rescales for own in self.variables if own.review.kind is not Kind.POWER)
        return control is not None and bool(control.rescale) and all(others)

    def _hosts(self, ensemble: Ensemble, unknown: Array) -> Array:
        """For each margin (d,) of an ensemble, the number of the variable's model that takes it on.

        An ``unknown`` margin goes to the model of its variable that has the most margins at its
        lead time. The result is -1 for a known margin, and for a variable that the model lacks.
        """
        hosts, lead = np.full(len(unknown), -1), ensemble.layout.margins.lead
        for name, _, at in named_variables(ensemble.layout) if unknown.any() else ():
            by_name = len(at) < len(unknown) or variable_labels(self.margins) is not None
            leads = {
                number: self.margins.lead[own.margins]
                for number, own in enumerate(self.variables)
                if own.name == name or not by_name
            }
            new = at[unknown[at]] if leads else at[:0]
            for seconds in np.unique(lead[new]):
                counts = {number: (own == seconds).sum() for number, own in leads.items()}
                hosts[new[lead[new] == seconds]] = max(counts, key=counts.__getitem__)
        return hosts


def station_coordinates(ensemble: Ensemble) -> dict[str, Array]:
    """Those of the ``COORDINATES`` that an ensemble carries, each (d,)."""
    stations = {name: ensemble.stations[name] for name in COORDINATES if name in ensemble.stations}
    if "latitude" in stations:
        places = places_of(ensemble.layout.margins)
        note("impossible-positions", len(set(places[np.abs(stations["latitude"]) > 90])))
    return stations


def inverse_positions(positions: Array, d: int) -> Array:
    """For each of the model's d margins, its position in the data; -1 if the data lack it."""
    source = np.full(d, -1)
    source[positions[positions >= 0]] = np.flatnonzero(positions >= 0)
    return source


def by_cap(variable: Variable, margins: Array, caps: Array) -> Iterator[tuple[Variable, Array]]:
    """For each distinct one of the margins' ``caps``, the variable with it and its margins."""
    for cap in np.unique(caps):
        capped = variable if np.isinf(cap) else replace(variable, upper=float(cap))
        yield capped, margins[caps == cap]


def _sample(places: Array, keys: Array) -> Array:
    """Whether each margin belongs to the sample, which takes whole places.

    The places are picked by a hash of their margins' ``keys``, so their order does not matter.
    """
    lots = np.zeros(places.max() + 1, np.uint64)
    np.add.at(lots, places, keys)
    size = max(_SAMPLED_MARGINS * len(lots) // len(places), _SAMPLED_PLACES)
    return (lots := mix(lots))[places] <= np.sort(lots)[:size][-1]


def _watched(ensemble: Ensemble, y: Any, columns: Array) -> tuple[Array, Array]:
    """The rows ``MEMBERS`` (n, k, 5) and observations (n, k) of the margins that a review watches.

    ``columns`` (k,) are their positions in the ensemble. A position of -1 gives NaN.
    """
    shape, given = (len(ensemble), len(columns)), columns >= 0
    members, observed = np.full((*shape, MEMBERS.stop), np.nan), np.full(shape, np.nan)
    if given.any():
        at = as_slice(columns[given])
        members[:, given] = member_rows(np.asarray(ensemble.members[:, at]))
        observed[:, given] = np.nan if y is None else np.asarray(y[:, at])
    return members, observed


def _summarised(
    ensemble: Ensemble,
    y: Array | None,
    roles: PredictorRoles,
    blends: bool,
    rules: Sequence[SummaryRule],
    precision: type,
) -> Array:
    """The summary (n, rows, d) of an ensemble in memory. It is NaN where no rule applies."""
    (n, d, _), groups = ensemble.members.shape, roles.group_members(ensemble)
    covariates = roles.columns(ensemble, roles.covariates, slice(None)).swapaxes(0, 1)
    split, grouping = len(ROWS) + covariates.shape[1], Grouping(groups, blends)
    result = np.full((n, split + len(groups) + 2, d), np.nan, precision)
    result[:, len(ROWS) : split] = covariates
    result[:, OBSERVED] = np.nan if y is None else y
    for rows, margins, variable, factor, reach in rules:
        if margins.size:
            at = as_slice(margins)
            if not variable.chosen:
                variable.note_negatives(take_cases(ensemble, rows), at)
                if y is not None:
                    variable.check(np.asarray(y[rows, at]), ensemble.layout.margins[margins])
            own = summarise(ensemble.members[rows, at], grouping, variable, factor, reach)
            before, after = np.split(own, [len(ROWS)], axis=1)
            result[rows, : len(ROWS), at], result[rows, split:OBSERVED, at] = before, after
    return result
