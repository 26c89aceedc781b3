"""Tell members from covariates on the last axis of X, and compute the predictors from both."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._layout import Ensemble, names_source, source_of, unmarked
from .._utils import Array, Positions, listing, note
from ..distributions import ensemble_moments

#: With ``groups="auto"``, more distinct names than this in the members' labels are taken for the
#: names of members, not of weather models.
_MOST_SOURCES = 12

#: A group for each member: by position, by label, from a function of the label, or ``"auto"``.
Groups: TypeAlias = (
    Sequence[Hashable] | Mapping[Hashable, Hashable] | Callable[..., Hashable] | None
)
#: Names of predictors, or labels or positions on the last axis.
Covariates: TypeAlias = Iterable[Hashable] | Hashable


class Predictors(NamedTuple):
    """The predictors of a distribution's parameters. All three have the same trailing axes."""

    #: (p, ...) The predictors of μ: the mean of the ensemble or of each group, then covariates.
    location: Array
    #: (...) The ensemble's standard deviation; NaN with one member.
    spread: Array
    #: (q, ...) Further predictors of σ² or log σ.
    scale: Array


@dataclass(frozen=True, eq=False)
class PredictorRoles:
    """Which inputs are covariates, and which group each member is in, as found in training.

    Covariates may be predictors that X carries, or entries of its last axis among the members.
    :meth:`separate` moves the latter to the predictors, and most other methods expect its result.
    """

    covariates: tuple[Hashable, ...] = ()
    scale_covariates: tuple[Hashable, ...] = ()
    #: The group of each member, as a dict or a function of its label.
    groups: Mapping[Hashable, Hashable] | Callable[..., Hashable] | None = None
    #: The groups in order of first appearance; empty if the members are not grouped.
    group_names: tuple[Hashable, ...] = ()
    #: The labels of the last axis in training, including any covariates on it.
    labels: tuple[Hashable, ...] = ()
    #: Whether that axis had labels. If not, ``labels`` are positions.
    by_label: bool = False
    #: Whether the groups are the source models that the labels name, if there are several.
    by_source: bool = False

    @classmethod
    def learn(
        cls,
        ensemble: Ensemble,
        groups: Groups = None,
        covariates: Covariates = None,
        scale_covariates: Covariates = None,
    ) -> "PredictorRoles":
        """Resolve an estimator's arguments of the same names against its training data."""
        labels = entry_labels(ensemble)
        location = _resolve("covariates", covariates, ensemble)
        scale = _resolve("scale_covariates", scale_covariates, ensemble)
        members = [label for label in labels if label not in location + scale]
        if not members:
            raise ValueError("The covariates leave no member on the last axis of X: keep one.")
        by_label = ensemble.layout.members is not None
        if is_auto(groups):
            sources = _sources(members)
            names = sources if len(sources) > 1 and _are_models(members) else ()
            return cls(location, scale, None, names, tuple(labels), by_label, by_source=True)
        if groups is not None and not callable(groups) and not isinstance(groups, Mapping):
            shape = np.asarray(groups, dtype=object).shape
            owners = labels if shape == (len(labels),) else members
            if shape != (len(owners),):
                raise ValueError(
                    f"groups has shape {shape}, but needs one label for each of "
                    f"the {len(members)} members."
                )
            groups = dict(zip(owners, groups, strict=True))
        by_member = dict(groups) if isinstance(groups, Mapping) else groups
        roles = cls(location, scale, by_member, (), tuple(labels), by_label)
        return replace(roles, group_names=tuple(dict.fromkeys(roles.groups_of(members))))

    def with_sources_of(self, ensemble: Ensemble) -> "PredictorRoles":
        """Add a group for each new source model in ``ensemble``, if the groups are sources.

        The ensemble must be one that :meth:`separate` returned.
        """
        if not (self.by_source and self._by_label(ensemble)):
            return self
        given = _sources(entry_labels(ensemble))
        names = tuple(dict.fromkeys((*(self.group_names or _sources(self.members)), *given)))
        # A model that was trained on one source stays ungrouped while the new data have only one
        # source, even if that has another name.
        pooled = not self.group_names and (
            len(given) < 2 or not _are_models(entry_labels(ensemble))
        )
        return self if pooled or names == self.group_names else replace(self, group_names=names)

    @property
    def n_means(self) -> int:
        """The number of ensemble means among the predictors of μ: one for each group."""
        return max(len(self.group_names), 1)

    @property
    def n_location(self) -> int:
        """The number of predictors of μ."""
        return self.n_means + len(self.covariates)

    @property
    def members(self) -> list[Hashable]:
        """The labels of the members in training."""
        extras = self.covariates + self.scale_covariates
        return [label for label in self.labels if label not in extras]

    def groups_of(self, members: list[Hashable]) -> list[Hashable]:
        """The group of each of ``members``; an empty list if no groups were asked for."""
        if self.by_source:
            return list(map(source_of, members))
        if self.groups is None:
            return []
        if callable(self.groups):
            return [self.groups(member) for member in members]
        if unknown := [member for member in members if member not in self.groups]:
            raise ValueError(
                f"groups gives no group for the members {listing(map(repr, unknown))}."
            )
        return [self.groups[member] for member in members]

    def with_gaps(self, ensemble: Ensemble) -> Ensemble:
        """Add each covariate that the ensemble lacks as a predictor of NaN, with a warning."""
        known = (*self.labels, *ensemble.predictors, *ensemble.stations)
        if not (lacking := [label for label in self.covariates if label not in known]):
            return ensemble
        note("predictors-absent", len(lacking), map(str, lacking))
        gaps = dict.fromkeys(lacking, np.nan * ensemble.members[..., 0])
        return replace(ensemble, predictors={**ensemble.predictors, **gaps})

    def separate(self, ensemble: Ensemble) -> Ensemble:
        """The ensemble with any covariates moved from its last axis to its predictors."""
        extras = self.covariates + self.scale_covariates
        labels = entry_labels(ensemble)
        if not self._by_label(ensemble):
            positional = self.group_names or len(self.members) < len(self.labels)
            if len(labels) != len(self.labels) and positional:
                raise ValueError(
                    f"X has {len(labels)} entries on its last axis, but {len(self.labels)} "
                    "are needed to find groups and covariates by position. "
                    "Pad missing members with NaN."
                )
            labels = list(self.labels) if len(labels) == len(self.labels) else labels
        known = (*labels, *ensemble.predictors, *ensemble.stations)
        if lacking := [label for label in extras if label not in known]:
            raise ValueError(
                f"X lacks the covariates {listing(map(repr, lacking))}. Give them as in training."
            )
        moved = {label: at for at, label in enumerate(labels) if label in extras}
        if not moved:
            return ensemble
        members = np.delete(np.arange(len(labels)), [*moved.values()])
        names = ensemble.layout.members
        predictors = {label: ensemble.members[..., at] for label, at in moved.items()}
        return Ensemble(
            ensemble.members[..., members],
            replace(ensemble.layout, members=None if names is None else names[members]),
            {**ensemble.predictors, **predictors},
            ensemble.stations,
        )

    def predictors(
        self, ensemble: Ensemble, margins: Positions, offset: float, power: float
    ) -> Predictors:
        """The predictors (..., n, len(margins)) of an ensemble that :meth:`separate` returned.

        The members are raised to ``power``, and ``offset`` is subtracted from their means.
        """
        members = ensemble.members[:, margins]
        mean, spread = ensemble_moments(members, power)
        means = [] if self.group_names else [mean]
        for group in self.group_members(ensemble):
            own = ensemble_moments(members[..., group], power)[0] if group.size else mean
            # The mean of all members stands in for that of a missing group.
            means.append(np.where(np.isnan(own), mean, own))
        covariates = self.columns(ensemble, self.covariates, margins)
        location = np.stack([*(part - offset for part in means), *covariates])
        return Predictors(location, spread, self.columns(ensemble, self.scale_covariates, margins))

    def group_members(self, ensemble: Ensemble) -> list[Array]:
        """The positions of each group's members."""
        found = self.groups_of(entry_labels(ensemble) if self._by_label(ensemble) else self.members)
        return [np.flatnonzero([label == name for label in found]) for name in self.group_names]

    def columns(self, ensemble: Ensemble, names: tuple[Hashable, ...], margins: Positions) -> Array:
        """The values of the covariates ``names``, of shape (len(names), n, len(margins))."""
        known = dict([*ensemble.stations.items(), *ensemble.predictors.items()])
        shape = len(ensemble), len(np.arange(ensemble.members.shape[1])[margins])
        values = [np.broadcast_to(known[name][..., margins], shape) for name in names]
        return np.reshape(np.array(values, dtype=float), (len(names), *shape))

    def location_names(self) -> list[str]:
        """The name of each predictor of μ."""
        means = [f"mean of {name}" for name in self.group_names] or ["mean"]
        return [*means, *map(str, self.covariates)]

    def _by_label(self, ensemble: Ensemble) -> bool:
        """Whether members are matched by label, which needs labels in training and here."""
        return self.by_label and ensemble.layout.members is not None


def is_auto(groups: Groups) -> bool:
    return isinstance(groups, str) and groups == "auto"


def _sources(members: Iterable[Hashable]) -> tuple[Hashable, ...]:
    """The distinct source models that the members' labels name, in order of appearance."""
    return tuple(dict.fromkeys(map(source_of, members)))


def _are_models(members: Sequence[Hashable]) -> bool:
    """Whether the names in the members' labels are plausibly those of weather models."""
    return len(_sources(members)) <= _MOST_SOURCES or all(map(names_source, members))


def entry_labels(ensemble: Ensemble) -> list[Hashable]:
    """The labels of the last axis, or its positions."""
    labels = ensemble.layout.members
    return list(range(ensemble.members.shape[-1]) if labels is None else labels)


def _resolve(name: str, chosen: Covariates, ensemble: Ensemble) -> tuple[Hashable, ...]:
    """The names or labels of the covariates that the argument ``name`` has ``chosen``.

    An entry is the name of a predictor, a label of the last axis or, failing that, a position on
    it.
    """
    labels = entry_labels(ensemble)
    available = [*ensemble.predictors, *ensemble.stations]
    if isinstance(chosen, str) and chosen == "all" and "all" not in labels + available:
        if not ensemble.predictors:
            raise ValueError(f"{name} is 'all', but X carries no predictors: use with_predictors.")
        return tuple(ensemble.predictors)
    resolved = []
    entries = chosen if pd.api.types.is_list_like(chosen) else [] if chosen is None else [chosen]
    assert isinstance(entries, Iterable)
    for entry in entries:
        if entry in labels + available:
            resolved.append(entry)
        elif (plain := unmarked(str(entry))) in available:
            resolved.append(plain)
        elif isinstance(entry, Integral) and -len(labels) <= int(entry) < len(labels):
            resolved.append(labels[int(entry)])
        else:
            raise ValueError(
                f"{name} names {entry!r}, but X carries the predictors "
                f"[{listing(map(repr, available))}], and its last axis has {len(labels)} entries: "
                f"{listing(map(repr, labels))}. Add it with with_predictors."
            )
    return tuple(resolved)


def note_missing_covariates(predictors: Predictors) -> None:
    """Report the forecasts that have members, but are NaN because a covariate is missing."""
    if len(predictors.location) + len(predictors.scale) > 1:
        lost = np.isnan(predictors.location.sum(0) + predictors.scale.sum(0))
        note("missing-covariates", (lost & ~np.isnan(predictors.location[0])).sum())


def carried(covariates: Covariates, ensemble: Ensemble) -> Covariates:
    """Replace ``"all"`` by None if the ensemble carries no predictors.

    ``"all"`` is the default of the learners, so it must not be an error for such data.
    """
    everything = isinstance(covariates, str) and covariates == "all"
    return None if everything and not ensemble.predictors else covariates
