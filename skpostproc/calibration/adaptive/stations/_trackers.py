"""The trackers of all variables, and their forecasts as labelled margins."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...._layout import DAY, Ensemble, Margins, pick, time_index
from ...._nature import Nature, named_variables, variable_labels
from ...._utils import Array, note
from ....distributions import Distribution, Patchwork
from ..._roles import Roles
from ..._settings import Settings, note_choices
from ..._variables import Variable
from .._features import MIN_OBSERVATIONS
from .._runs import Run, runs
from ._network import Network
from ._part import Forecast
from ._recursion import Blueprint, Recursion
from ._screen import Finding
from ._tracker import Tracker


@dataclass
class Trackers:
    """A tracker for each variable and set of arguments, with its positions among the ``margins``.

    With ``per_lead`` an observation waits for its own lead time, and else for the longest; but at
    least for ``least_delay`` seconds.
    """

    margins: Margins
    entries: list[tuple[Tracker, Array]]
    per_lead: bool
    least_delay: int

    @classmethod
    def start(
        cls,
        ensemble: Ensemble,
        told: list[tuple[Settings, Array]],
        blueprint: Blueprint,
        per_lead: bool,
        least_delay: int,
    ) -> "Trackers":
        margins = ensemble.layout.margins
        least = least_delay if per_lead else max(least_delay, int(margins.lead.max()))
        self = cls(margins, [], per_lead, least)
        for settings, chosen in told:
            for name, kind, named in named_variables(ensemble.layout):
                if (at := np.intersect1d(chosen, named)).size:
                    stations = {key: values[at] for key, values in ensemble.stations.items()}
                    network = _network(margins[at], stations)
                    tracker = Tracker(name, kind, settings, self.delays[at], network, blueprint)
                    self.entries.append((tracker, at))
        return self

    @property
    def delays(self) -> Array:
        return np.maximum(self.margins.lead, self.least_delay)

    def fork(self) -> "Trackers":
        return replace(self, entries=[(tracker.fork(), at) for tracker, at in self.entries])

    def welcome(self, ensemble: Ensemble) -> Array:
        """Take on the new stations of known variables, and give each margin's position, or -1."""
        given = ensemble.layout.margins
        found = self.margins.locate(given, "X", "the training data", bool(ensemble.stations))
        ours, theirs = self.margins.labels, given.labels
        hosts = self._hosts(ensemble, found < 0)
        if hosts and ours is not None and theirs is not None and {*ours.names} == {*theirs.names}:
            new, host = np.array(list(hosts)), np.array(list(hosts.values()))
            found[new] = len(ours) + np.arange(len(new))
            theirs = theirs if ours.names == theirs.names else theirs.reorder_levels(ours.names)
            self.margins = Margins.labelled((len(ours) + len(new),), ours.append(theirs[new]))
            self.entries = [
                (tracker, np.r_[at, found[new[host == number]]])
                for number, (tracker, at) in enumerate(self.entries)
            ]
        self._update_networks(ensemble, found)
        return found

    def _hosts(self, ensemble: Ensemble, unknown: Array) -> dict[int, int]:
        """For each ``unknown`` margin its variable's tracker with the most at its lead time."""
        hosts, lead = dict[int, int](), ensemble.layout.margins.lead
        for name, _, at in named_variables(ensemble.layout) if unknown.any() else ():
            by_variable = len(at) < len(unknown) or variable_labels(self.margins) is not None
            leads = {
                number: self.margins.lead[own]
                for number, (tracker, own) in enumerate(self.entries)
                if tracker.name == name or not by_variable
            }
            new, best = at[unknown[at]] if leads else at[:0], {}
            for seconds in np.unique(lead[new]):
                counts = {number: (own == seconds).sum() for number, own in leads.items()}
                best[seconds] = max(counts, key=counts.__getitem__)
            hosts |= {margin: best[lead[margin]] for margin in new}
        return hosts

    def _update_networks(self, ensemble: Ensemble, found: Array) -> None:
        """Give the trackers their new margins, and the positions that they did not know."""
        if not ensemble.stations and all(len(t.delay) == len(at) for t, at in self.entries):
            return
        source = np.full(len(self.margins), -1)
        source[found[found >= 0]] = np.flatnonzero(found >= 0)
        for tracker, at in self.entries:
            old, n_new = tracker.network, len(at) - len(tracker.delay)
            stations = {k: np.r_[v, np.full(n_new, np.nan)] for k, v in old.stations.items()}
            if old.located.any():  # a model that was trained without positions does without
                for name in stations.keys() & ensemble.stations.keys():
                    given = pick(ensemble.stations[name], source[at], axis=0)
                    stations[name] = np.where(np.isnan(stations[name]), given, stations[name])
            if n_new or any(
                not np.array_equal(v, old.stations[k], equal_nan=True) for k, v in stations.items()
            ):
                tracker.extend(self.delays[at], _network(self.margins[at], stations))

    def runs(
        self, roles: Roles, ensemble: Ensemble, y: Array | None = None, weights: Array | None = None
    ) -> list[list[Run]]:
        """Each case's run for each tracker. Bad observations are refused before any is learnt."""
        n, d, _ = ensemble.members.shape
        source = self.margins.sources(ensemble.layout.margins)
        observed = np.full((n, d), np.nan) if y is None else y
        weights = np.ones(n) if weights is None else weights
        found = []
        for tracker, at in self.entries:
            if not tracker.settings.automatic:
                variable = tracker.settings.variable(Nature())
                present = source[at][source[at] >= 0]
                variable.check(observed[:, present], ensemble.layout.margins[present])
                variable.note_negatives(ensemble, present)
            found.append(runs(roles, ensemble, observed, weights, source[at]))
        return [list(case) for case in zip(*found, strict=True)]

    def observe(self, cases: Sequence[Sequence[Run]], first: int = 0) -> list[Forecast]:
        """The forecasts made on the way, for the rows from ``first`` on."""
        return [
            forecast._replace(margins=at[forecast.margins], rows=first + forecast.rows)
            for number, (tracker, at) in enumerate(self.entries)
            for forecast in tracker.observe([case[number] for case in cases])
        ]

    def issue(self, case: Sequence[Run], row: int) -> list[Forecast]:
        return [
            forecast._replace(margins=at[forecast.margins])
            for (tracker, at), run in zip(self.entries, case, strict=True)
            for forecast in tracker.issue(run, row)
        ]

    def explain(self, case: Sequence[Run]) -> pd.DataFrame:
        """The terms of μ, in a row for each margin's position."""
        tables = []
        for (tracker, at), run in zip(self.entries, case, strict=True):
            explained = tracker.explain(run)  # which may revise the parts
            for part, terms in zip(tracker.parts, explained, strict=True):
                terms["raw mean"] = terms["raw mean"] + part.variable.offset
                tables.append(pd.DataFrame(terms, at[part.margins]))
        return pd.concat(tables)

    def variables(self) -> Iterator[tuple[Variable, Array]]:
        for tracker, at in self.entries:
            for part in tracker.parts:
                yield from _by_cap(part.variable, at[part.margins], part.caps)

    def recursions(self) -> Iterator[tuple[Recursion, Array]]:
        for tracker, at in self.entries:
            yield from ((part.recursion, at[part.margins]) for part in tracker.parts)

    def report(self, dated: bool) -> None:
        """Note what the screens have found since the last report."""
        names: dict[Finding, dict[str, None]] = {finding: {} for finding in Finding}
        for tracker, at in self.entries:
            if not tracker.suspects:
                continue
            # Naming any margins takes as long as naming all, so it is done once.
            labels = self.margins.names(at[[suspect.margin for suspect in tracker.suspects]])
            for (margin, time, value, finding), label in zip(tracker.suspects, labels, strict=True):
                valid = np.array([time + self.margins.lead[at[margin]]], dtype=int)
                when = (
                    f"{time_index(valid)[0]:%Y-%m-%d %H:%M}"
                    if dated
                    else f"case {int(time) // DAY}"
                )
                names[finding][f"{value:g} at {label}, {when}"] = None
            tracker.suspects.clear()
        note("suspect-observations", len(found := names[Finding.OBSERVATION]), found)
        note("suspect-members", len(found := names[Finding.MEMBER]), found)
        note("shift-learnt", len(found := names[Finding.SHIFT]), found)
        note("run-unlike-past", len(found := names[Finding.RUN]), found)
        note("step-followed", len(found := names[Finding.STEP]), found)
        note("members-jumped", len(found := names[Finding.JUMP]), found)
        note("start-forgotten", len(found := names[Finding.FALSE_START]), found)

    def report_fit(self) -> None:
        """Note what was chosen."""
        note_choices(self.variables(), self.margins)
        for tracker, at in self.entries:
            if tracker.factor != 1:
                factor = f"{tracker.factor:.3g}"
                note("forecasts-rescaled", True, self.margins.names(at), factor=factor)

    def served(self, counts: Array) -> Array:
        """Which margins the network can forecast, given everyone's ``counts`` (n, d) of cases."""
        served = np.zeros(counts.shape, dtype=bool)
        for tracker, at in self.entries:
            for lead in np.unique(tracker.network.leads):
                peers = at[tracker.network.leads == lead]
                served[:, peers] = (counts[:, peers] >= MIN_OBSERVATIONS).any(1, keepdims=True)
        return served


def assemble(forecasts: Sequence[Forecast], n: int, found: Array) -> Distribution:
    """The distributions of n cases, for the margins at the positions ``found``."""
    alike: dict[tuple[Variable, bytes, bytes], list[Forecast]] = {}
    for part in sorted((f for f in forecasts if f.rows.size), key=lambda part: part.rows[0]):
        key = part.variable, part.margins.tobytes(), part.caps.tobytes()
        alike.setdefault(key, []).append(part)
    placed = []
    for group in alike.values():
        rows, first = np.concatenate([part.rows for part in group]), group[0]
        parameters = np.concatenate([part.parameters for part in group]).swapaxes(0, 1)
        position = np.empty(first.margins.max() + 1, dtype=int)
        position[first.margins] = np.arange(len(first.margins))
        for variable, at in _by_cap(first.variable, first.margins, first.caps):
            if (columns := np.flatnonzero(np.isin(found, at))).size:
                own = parameters[..., position[found[columns]]]
                placed.append((rows, columns, variable, own))
    if len(placed) == 1 and len(placed[0][1]) == len(found):  # a plain array is faster to evaluate
        rows, _, variable, own = placed[0]
        parameters = np.full((len(own), n, len(found)), np.nan)
        parameters[:, rows] = own
        return variable.distribution(tuple(parameters))
    pieces = [(rows, columns, v.distribution(tuple(own))) for rows, columns, v, own in placed]
    return Patchwork.join((n, len(found)), pieces)


def _by_cap(variable: Variable, margins: Array, caps: Array) -> Iterator[tuple[Variable, Array]]:
    for cap in np.unique(caps):
        capped = variable if np.isinf(cap) else replace(variable, upper=float(cap))
        yield capped, margins[caps == cap]


def _network(margins: Margins, stations: Mapping[str, Array]) -> Network:
    if margins.labels is None or margins.level("lead_time") is None:
        return Network(np.zeros(len(margins), int), np.arange(len(margins)), stations)
    return Network(pd.factorize(margins.lead, sort=True)[0], margins.places(), stations)
