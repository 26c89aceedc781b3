"""Which entries of the last axis are members, and the statistics that predict from them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._layout import Ensemble, Layout
from .._utils import Array, listing
from ..distributions import ensemble_moments


@dataclass(frozen=True, eq=False)
class Roles:
    """The role of each entry on the last axis, as learnt from the training data."""

    covariates: tuple[Any, ...] = ()
    scale_covariates: tuple[Any, ...] = ()
    groups: Any = None  # a group for each member, by label (a dict or function) or position
    group_names: tuple[Any, ...] = ()
    labels: tuple[Any, ...] = ()
    by_label: bool = False

    @classmethod
    def learn(
        cls,
        cases: Ensemble,
        groups: Any = None,
        covariates: Any = None,
        scale_covariates: Any = None,
    ) -> "Roles":
        labels = _labels(cases)
        location = _resolve("covariates", covariates, labels)
        scale = _resolve("scale_covariates", scale_covariates, labels)
        members = [label for label in labels if label not in location + scale]
        if len(members) < 2:
            raise ValueError(
                f"X has {len(members)} feature(s) as members on its last axis, but a spread "
                "needs at least 2 members."
            )
        names: tuple[Any, ...] = ()
        if groups is not None:
            if not callable(groups) and not isinstance(groups, Mapping):
                owners = labels if np.shape(groups) == (len(labels),) else members
                if np.shape(groups) != (len(owners),):
                    raise ValueError(
                        f"groups has shape {np.shape(groups)}, but needs one label for each of "
                        f"the {len(members)} members."
                    )
                groups = dict(zip(owners, groups, strict=True))
            names = tuple(dict.fromkeys(_group_labels(groups, members)))
            groups = groups if callable(groups) else dict(groups)
        return cls(location, scale, groups, names, tuple(labels), cases.layout.members is not None)

    @property
    def n_location(self) -> int:
        return max(len(self.group_names), 1) + len(self.covariates)

    @property
    def n_members(self) -> int:
        return len(self.labels) - len({*self.covariates, *self.scale_covariates})

    def split(self, cases: Ensemble) -> "Columns":
        """Find the members, their groups and the covariates in ``cases``."""
        extras = self.covariates + self.scale_covariates
        labels = _labels(cases)
        if not (self.by_label and cases.layout.members is not None):
            if len(labels) != len(self.labels) and (extras or self.group_names):
                raise ValueError(
                    f"X has {len(labels)} entries on its last axis, but {len(self.labels)} "
                    "are needed to find groups and covariates by position. "
                    "Pad missing members with NaN."
                )
            labels = list(self.labels) if len(labels) == len(self.labels) else labels
        if lacking := [label for label in extras if label not in labels]:
            raise ValueError(f"X lacks the covariates {listing(map(repr, lacking))}.")
        members = [at for at, label in enumerate(labels) if label not in extras]
        groups = []
        if self.group_names:
            found = _group_labels(self.groups, [labels[at] for at in members])
            groups = [np.flatnonzero([g == name for g in found]) for name in self.group_names]
        raw = cases
        if extras:
            names = cases.layout.members
            layout = replace(cases.layout, members=None if names is None else names[members])
            raw = Ensemble(cases.values[..., members], layout)
        return Columns(
            raw,
            groups,
            cases.values[..., [labels.index(label) for label in self.covariates]],
            cases.values[..., [labels.index(label) for label in self.scale_covariates]],
        )


@dataclass(frozen=True, eq=False)
class Columns:
    """The members, the positions of each group among them, and covariates (n, d, k)."""

    raw: Ensemble
    groups: list[Array]
    covariates: Array
    scale_covariates: Array

    @property
    def layout(self) -> Layout:
        return self.raw.layout

    def predictors(self, margins: Any, offset: float, power: float) -> Array:
        """Group means, covariates, spread and scale covariates, stacked to (k, n, d)."""
        members = self.raw.values[:, margins]
        mean, spread = ensemble_moments(members, power)
        means = [mean]
        if self.groups:
            # The whole ensemble's mean stands in for a group that is missing.
            means = [
                ensemble_moments(members[..., group], power)[0] if group.size else mean
                for group in self.groups
            ]
            means = [np.where(np.isnan(part), mean, part) for part in means]
        location, scale = (
            np.moveaxis(values[:, margins], -1, 0)
            for values in (self.covariates, self.scale_covariates)
        )
        return np.stack([*(part - offset for part in means), *location, spread, *scale])


def _labels(cases: Ensemble) -> list[Any]:
    members = cases.layout.members
    return list(range(cases.values.shape[-1]) if members is None else members)


def _resolve(name: str, chosen: Any, labels: list[Any]) -> tuple[Any, ...]:
    """Labels for entries given by label or, failing that, by position."""
    resolved = []
    for entry in (
        () if chosen is None else chosen if pd.api.types.is_list_like(chosen) else [chosen]
    ):
        if entry in labels:
            resolved.append(entry)
        elif isinstance(entry, Integral) and -len(labels) <= int(entry) < len(labels):
            resolved.append(labels[int(entry)])
        else:
            raise ValueError(
                f"{name} names {entry!r}, but the last axis of X has {len(labels)} entries: "
                f"{listing(map(repr, labels))}."
            )
    return tuple(resolved)


def _group_labels(groups: Any, members: list[Any]) -> list[Any]:
    if callable(groups):
        return [groups(member) for member in members]
    if unknown := [member for member in members if member not in groups]:
        raise ValueError(f"groups gives no group for the members {listing(map(repr, unknown))}.")
    return [groups[member] for member in members]
