"""One variable's model runs, one at a time."""

from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from ..._layout import Ensemble
from ..._utils import Array
from ...distributions import around, circular_mean, to_model_scale
from .._roles import Roles
from .._variables import Variable
from ._features import Statistics
from ._small import or_zero, some


class Run(NamedTuple):
    """One model run in the data's units: members (d, m), covariates (k, d), observations (d,).

    ``groups`` are the positions of each group's members.
    """

    time: int
    members: Array
    groups: Sequence[Array]
    covariates: Array
    y: Array
    weight: float

    def take(self, margins: Array) -> "Run":
        return self._replace(
            members=self.members.take(margins, -2),
            covariates=self.covariates.take(margins, -1),
            y=self.y.take(margins, -1),
        )

    def kept(self) -> "Run":
        """With arrays of its own, so that it does not keep all the other runs or the user's."""
        return self._replace(
            members=self.members.copy(), covariates=self.covariates.copy(), y=self.y.copy()
        )

    def member_layout(self) -> tuple[object, ...]:
        """It is equal for runs with like members."""
        return self.members.shape, [group.tolist() for group in self.groups]

    def with_members(self, m: int) -> "Run":
        """With NaN for further members, up to m."""
        n_new = m - self.members.shape[1]
        return self._replace(members=_with_gaps(self.members, n_new, 1)) if n_new else self

    def padded(self, n_new: int) -> "Run":
        """With further margins, which it knows nothing of."""
        return self._replace(
            members=_with_gaps(self.members, n_new, 0),
            covariates=_with_gaps(self.covariates, n_new, 1),
            y=_with_gaps(self.y, n_new, 0),
        )


def _with_gaps(values: Array, n_new: int, axis: int) -> Array:
    widths = [(0, n_new * (at == axis)) for at in range(values.ndim)]
    return np.pad(values, widths, constant_values=np.nan)


def runs(roles: Roles, ensemble: Ensemble, y: Array, weights: Array, margins: Array) -> list[Run]:
    """The runs of some margins, where -1 stands for one that the ensemble lacks."""
    absent = np.where(margins < 0, np.nan, 0)
    covariates = roles.columns(ensemble, roles.covariates, margins) + absent
    y, groups = y[:, margins] + absent, roles.group_members(ensemble)
    members: Iterable[Array] = ensemble.members
    if not _are_all(margins, ensemble.members):
        members = (own.take(margins, 0) + absent[:, None] for own in members)
    times, covariates = ensemble.layout.times, covariates.swapaxes(0, 1)
    return list(map(Run, times, members, repeat(groups), covariates, y, weights))


def _are_all(margins: Array, members: Array) -> bool:
    """Whether the members can be used as they are."""
    plain = members.dtype == float and members.flags.c_contiguous
    return plain and np.array_equal(margins, np.arange(members.shape[1]))


def stacked(runs: Sequence[Run]) -> Run:
    """Runs with like members as one, with an axis of cases before that of the margins."""
    time, members, groups, covariates, y, weight = zip(*runs, strict=True)
    return Run(
        time=np.array(time)[:, None],  # type: ignore[arg-type]
        members=np.array(members),
        groups=groups[0],
        covariates=np.array(covariates).swapaxes(0, 1),
        y=np.array(y),
        weight=np.array(weight)[:, None],  # type: ignore[arg-type]
    )


def statistics(run: Run, variable: Variable, factor: float) -> Statistics:
    """The run's ensemble on the model's scale. Directions are laid out around their mean."""
    members = run.members if factor == 1 else run.members * factor
    if period := variable.period:
        members = around(members, circular_mean(members, period)[..., None], period)
    else:
        members = to_model_scale(members, variable.lower, variable.power)
    ordered, m = np.sort(members), members.shape[-1]
    count: Array | float
    if not some(np.isnan(ordered[..., -1])):
        mean = members.sum(-1) / m
        count = m if m > 1 else np.nan
        first, last = members[..., 0], members[..., -1]
        median = (ordered[..., (m - 1) // 2] + ordered[..., m // 2]) / 2
        deviations = np.subtract(members, mean[..., None], out=ordered)
    else:
        present = ~np.isnan(members)
        mean, count = _mean(members), present.sum(-1)
        first = _pick(members, present.argmax(-1))
        last = _pick(members, -1 - present[..., ::-1].argmax(-1))
        median = (_pick(ordered, (count - 1) // 2) + _pick(ordered, count // 2)) / 2
        deviations = or_zero(members - mean[..., None])
        count = np.where(count > 1, count, np.nan)
    group_means = np.empty((len(run.groups), *mean.shape))
    for at, group in enumerate(run.groups):
        group_means[at] = _mean(members.take(group, -1))
    return Statistics(
        time=run.time,
        mean=mean,
        spread=np.sqrt(np.vecdot(deviations, deviations) / (count - 1)),
        first_member=first,
        last_member=last,
        median=median,
        members=members,
        group_means=group_means,
        covariates=run.covariates,
    )


def _pick(members: Array, position: Array) -> Array:
    return np.take_along_axis(members, position[..., None], -1)[..., 0]


def _mean(members: Array) -> Array:
    if not some(missing := np.isnan(members)) and members.size:
        return members.sum(-1) / members.shape[-1]
    count = (~missing).sum(-1)
    return np.nansum(members, -1) / np.where(count > 0, count, np.nan)
