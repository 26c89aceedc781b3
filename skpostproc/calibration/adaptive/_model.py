"""The adaptive model of all variables, between labelled ensembles and plain arrays."""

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
from ._network import POSITION, Network, places_of
from ._pieces import Pieces, as_slice
from ._recursion import Options, Recursion
from ._review import Review, Timeline
from ._summary import MEMBERS, OBSERVED, OUTLIER, ROWS, Grouping, member_rows, summarise
from ._variable_model import Group, Patch, VariableModel, as_block

#: A variable's sample has about so many margins, at no fewer places than these.
_SAMPLED_MARGINS, _SAMPLED_PLACES = 1000, 16
#: A block of a field has about so many margins.
_BLOCK = 2**14


class Batch(NamedTuple):
    """Runs as the model reads them. The last row of their ``summary`` has the observations."""

    times: Array
    weights: Array
    summary: Pieces
    timelines: list[Timeline]


class Scale(NamedTuple):
    """How some rows and margins are summarised."""

    rows: slice
    margins: Array
    variable: Variable
    factor: float
    reach: Array | None


@dataclass(frozen=True)
class Model(Stored, tag="adaptive model"):
    """A model for each variable of the ``margins``. It never changes: its methods return another.

    An observation waits for its own lead time, and for at least ``least_delay`` seconds.
    """

    margins: Margins
    stations: dict[str, Array]
    is_field: bool
    least_delay: int
    options: Options
    roles: PredictorRoles
    variables: tuple[VariableModel, ...] = ()

    def started(
        self, ensemble: Ensemble, told: list[tuple[Settings, Array]], rescales: bool
    ) -> "Model":
        """With a model without a past for each variable and set of arguments."""
        variables = []
        for settings, chosen in told:
            for name, kind, named in named_variables(ensemble.layout):
                if (at := named[np.isin(named, chosen)]).size:
                    # The curve from the weather to power serves for any units.
                    own = rescales and (kind is not Kind.POWER or self.is_field)
                    variables.append(self.variable_model(name, kind, settings, at, own))
        return replace(self, variables=tuple(variables))

    def recursion(self, variable: Variable, caps: Array | None, at: Array) -> Recursion:
        """One without a past, for the margins ``at`` some positions."""
        return Recursion.start(variable, caps, self.options, self.network(at))

    def network(self, at: Array) -> Network:
        stations = {name: values[at] for name, values in self.stations.items()}
        return Network.of(self.margins[at], self.least_delay, stations, self.is_field)

    @property
    def precision(self) -> type:
        """A field's summaries are many, and its members seldom have more digits."""
        return np.float32 if self.is_field else float

    @property
    def delays(self) -> Array:
        return np.maximum(self.margins.lead, self.least_delay)

    @property
    def learnt_until(self) -> float:
        """When the last observation that it has learnt became known."""
        histories = ((r.state.history, r.network.delay) for _, r in self.groups())
        return max(
            (h.last_time + delay)[h.count > 0].astype(float).max(initial=-np.inf)
            for h, delay in histories
        )

    def groups(self) -> Iterator[Group]:
        return (group for own in self.variables for group in own.groups)

    def described(self) -> Iterator[tuple[Variable, Array]]:
        """Each distinct variable, with its cap, and its margins."""
        for own in self.variables:
            for variable, at, caps in own.scale(own.review.findings, own.margins):
                yield from by_cap(variable, at, caps)

    def counts(self) -> Array:
        """How many observations each margin has learnt."""
        counts = np.zeros(len(self.margins))
        for at, recursion in self.groups():
            counts[at] = recursion.state.history.count
        return counts

    def welcome(self, ensemble: Ensemble) -> tuple["Model", Array]:
        """With any new source models and stations; and each margin's position in it, or -1."""
        return self.with_sources_of(ensemble).with_stations_of(ensemble)

    def with_stations_of(self, ensemble: Ensemble) -> tuple["Model", Array]:
        """With the new stations of known variables; and each margin's position in it, or -1."""
        given, ours = ensemble.layout.margins, self.margins.labels
        found = self.margins.locate(given, "X", "the training data", bool(ensemble.stations))
        if self.is_field:
            return self, found
        host, old, margins = self._hosts(ensemble, found < 0), len(self.margins), self.margins
        theirs, new = given.labels, np.flatnonzero(host >= 0)
        if (
            new.size
            and ours is not None
            and theirs is not None
            and {*ours.names} == {*theirs.names}
        ):
            found[new], margins = old + np.arange(len(new)), margins.joined(given[new])
        if (found < 0).all():  # This raises the error for labels that match none.
            self.margins.locate(given, "X", "the training data")
        source = inverted(found, len(margins))
        stations, moved = {}, False
        for name, known in self.stations.items():  # One trained without positions does without.
            known = np.r_[known, np.full(len(margins) - old, np.nan)]
            told = pick(ensemble.stations[name], source, 0) if name in ensemble.stations else known
            stations[name] = np.where(np.isnan(known), told, known)
            moved |= bool((np.isnan(known) & ~np.isnan(told)).any())
        if len(margins) == old and not moved:
            return self, found
        self = replace(self, margins=margins, stations=stations)
        variables = []
        for number, own in enumerate(self.variables):
            added = np.sort(found[(host == number) & (found >= old)])
            watched = added if len(own.review.watched) == len(own.margins) else added[:0]
            review = own.review.watching(watched, self.delays[watched])
            variables.append(
                replace(own, review=review).revised(review.findings, self.recursion, added)
            )
        return replace(self, variables=tuple(variables)), found

    def with_sources_of(self, ensemble: Ensemble) -> "Model":
        """With the source models that have joined."""
        if (roles := self.roles.with_sources_of(ensemble)) is self.roles:
            return self
        options = replace(self.options, n_groups=len(roles.group_names), blends=True)
        variables = tuple(own.with_options(options) for own in self.variables)
        return replace(self, roles=roles, options=options, variables=variables)

    def with_variables_of(self, ensemble: Ensemble) -> "Model":
        """With a blank model for each variable that has joined."""
        known = {own.name for own in self.variables}
        for name, kind, at in named_variables(ensemble.layout):
            if name in known or variable_labels(self.margins) is None or self.is_field:
                continue
            margins = self.margins.joined(ensemble.layout.margins[at])
            stations = {
                key: np.r_[
                    values,
                    ensemble.stations.get(key, np.full(ensemble.members.shape[1], np.nan))[at],
                ]
                for key, values in self.stations.items()
            }
            like = max(self.variables, key=lambda own: own.review.settings.automatic)
            new = np.arange(len(self.margins), len(margins))
            self = replace(self, margins=margins, stations=stations)
            added = self.variable_model(
                name, kind, like.review.settings, new, kind is not Kind.POWER
            )
            self = replace(self, variables=(*self.variables, added))
        return self

    def declaring(self, margins: Margins, group: Array, since: Array) -> "Model":
        """With a change for those of the ``margins`` (d,) that are in a ``group``."""
        source = self.margins.sources(margins)
        group, since = (np.r_[values, 0][source] for values in (group, since))
        variables = (
            replace(
                own,
                groups=tuple(Group(at, r.declaring(group[at], since[at])) for at, r in own.groups),
            )
            for own in self.variables
        )
        return replace(self, variables=tuple(variables))

    def observed(self, times: Array, y: Array) -> "Model":
        """With observations (n, d) for the runs at the sorted ``times``, where they still wait."""
        y = y.astype(self.precision).astype(float)
        return replace(self, variables=tuple(own.observed(times, y) for own in self.variables))

    def read(self, ensemble: Ensemble, found: Array, y: Any, weights: Array) -> Batch:
        """Summarise runs whose margins are ``found`` at these positions; ``y`` may be None."""
        times, is_lazy = ensemble.layout.times, lazy.is_lazy(ensemble.members)
        source = inverted(found, len(self.margins))
        timelines, scales = [], []
        for own in self.variables:
            # The review looks only at runs that are learnt, so a lazy forecast stays lazy.
            watched = np.where(weights.any(), source[own.review.watched], -1)
            members, observed = _watched(ensemble, y, watched)
            timelines.append(timeline := own.review.follow(times, members, observed, weights > 0))
            for stretch, findings in own.stretches(timeline, times, weights):
                reach = None if self.options.quality is None else timeline.reach[stretch.rows]
                for variable, at, caps in (
                    own.scale(findings, own.margins) if stretch.times.size else ()
                ):
                    # Observations are checked against a cap that was stated.
                    if not variable.chosen:
                        ((variable, _),) = by_cap(variable, at, caps)
                    scales.append(Scale(stretch.rows, at, variable, stretch.factor, reach))

        columns: list[slice] = [slice(None)]
        parts: list[Any] = [ensemble]
        if is_lazy:
            columns, parts = strips(ensemble)
        ys = [y] * len(parts) if y is None or not is_lazy else lazy.cut(y, columns)
        size = len(ROWS) + self.options.n_groups + self.options.n_covariates + 2
        summary = Pieces([], [found[at] for at in columns], (len(times), size), is_lazy)
        blank: Array = np.full((), np.nan, self.precision)
        inside = np.zeros((len(scales), len(self.margins) + 1), bool)
        for own_inside, scale in zip(inside, scales, strict=True):
            own_inside[scale.margins] = True
        tasks = []
        for at, part, observed in zip(summary.columns, parts, ys, strict=True):
            local = [
                s._replace(margins=np.flatnonzero(own[at]))
                for s, own in zip(scales, inside, strict=True)
            ]
            arguments = part, observed, self.roles, self.options.blends, local, blank
            tasks.append(summary.call(_summarised, *arguments))
        return Batch(times, weights, summary._replace(parts=tasks), timelines)

    def reread(self, times: Array, found: Array, kept: Array, y: Array) -> Batch:
        """The runs whose summaries (n, d, rows) were ``kept``, with their observations (n, d)."""
        summary = np.full((len(times), kept.shape[-1] + 2, len(found)), np.nan, kept.dtype)
        summary[:, :OUTLIER], summary[:, OBSERVED] = kept.mT, y
        pieces, weights = Pieces([summary], [found], summary.shape[:2], False), np.ones(len(times))
        timelines = []
        for own in self.variables:
            rows = pieces.regrouped([own.review.watched])[0].astype(float)
            timelines.append(
                own.review.follow(times, rows[:, MEMBERS].mT, rows[:, OBSERVED], weights > 0)
            )
        return Batch(times, weights, pieces, timelines)

    def run(self, batch: Batch, learn: bool = True) -> tuple["Model", list[Patch], list[Finding]]:
        """The model after a batch of runs, their forecasts, and what the quality control found."""
        variables, patches, found = [], [], []
        for own, timeline in zip(self.variables, batch.timelines, strict=True):
            own, made, more = own.run(
                timeline, batch.times, batch.weights, batch.summary, self.recursion, learn
            )
            variables.append(own)
            patches += made
            found += more
        return replace(self, variables=tuple(variables)), patches, found

    def variable_model(
        self, name: str, kind: Kind | None, settings: Settings, at: Array, rescales: bool
    ) -> VariableModel:
        """One without a past, for the margins ``at`` some positions."""
        margins = self.margins[at]
        places = places_of(margins)
        sample = at[_sample(places, margins.keys)]
        # Each wind farm has a cap of its own, which no sample could tell.
        watched = at if kind in (Kind.AMOUNT, Kind.POWER) and not self.is_field else sample
        review = Review.start(kind, settings, watched, self.delays[watched])
        model = VariableModel(name, review, (), None, rescales)
        ((variable, _, caps),) = model.scale(review.findings, at)

        def group(own: Array) -> Group:
            own_caps = np.full(len(own), caps[0]) if np.isfinite(caps[0]) else None
            return Group(own, self.recursion(variable, own_caps, own))

        if not self.is_field:
            return replace(model, groups=(group(at),))
        # A block has all lead times of its places, since they inform each other.
        order = places.argsort(kind="stable")
        ends = np.unique(np.searchsorted(places[order], places[order][::_BLOCK]))[1:]
        blocks = (as_block(group(np.sort(own))) for own in np.split(at[order], ends))
        return replace(model, groups=tuple(blocks), sample=group(sample))

    def _hosts(self, ensemble: Ensemble, unknown: Array) -> Array:
        """For each ``unknown`` margin, its variable's model with the most at its lead; or -1."""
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


def positions(ensemble: Ensemble) -> dict[str, Array]:
    """What the model uses of the stations' positions."""
    stations = {name: ensemble.stations[name] for name in POSITION if name in ensemble.stations}
    if "latitude" in stations:
        places = places_of(ensemble.layout.margins)
        note("impossible-positions", len(set(places[np.abs(stations["latitude"]) > 90])))
    return stations


def inverted(found: Array, d: int) -> Array:
    """For each of d positions, the margin that was ``found`` there; or -1."""
    source = np.full(d, -1)
    source[found[found >= 0]] = np.flatnonzero(found >= 0)
    return source


def by_cap(
    variable: Variable, margins: Array, caps: Array | None
) -> Iterator[tuple[Variable, Array]]:
    for cap in [np.inf] if caps is None else np.unique(caps):
        capped = variable if np.isinf(cap) else replace(variable, upper=float(cap))
        yield capped, margins if caps is None else margins[caps == cap]


def _sample(places: Array, keys: Array) -> Array:
    """Whether each margin is at one of the places that a hash of their labels picks."""
    lots = np.zeros(places.max() + 1, np.uint64)
    np.add.at(lots, places, keys)
    size = max(_SAMPLED_MARGINS * len(lots) // len(places), _SAMPLED_PLACES)
    return (lots := mix(lots))[places] <= np.sort(lots)[:size][-1]


def _watched(ensemble: Ensemble, y: Any, columns: Array) -> tuple[Array, Array]:
    """The members (n, k, 5) and observations for a review. A column of -1 is left missing."""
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
    scales: Sequence[Scale],
    blank: Array,
) -> Array:
    """The summary (n, rows, d) of an ensemble in memory, with the observations as its last row."""
    (n, d, _), groups = ensemble.members.shape, roles.group_members(ensemble)
    covariates = roles.columns(ensemble, roles.covariates, slice(None)).swapaxes(0, 1)
    split, grouping = len(ROWS) + covariates.shape[1], Grouping(groups, blends)
    result = np.full((n, split + len(groups) + 2, d), blank)
    result[:, len(ROWS) : split] = covariates
    result[:, OBSERVED] = np.nan if y is None else y
    for rows, margins, variable, factor, reach in scales:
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
