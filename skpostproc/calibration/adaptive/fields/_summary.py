"""The few numbers that stand for a margin's members and observation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...._layout import Ensemble
from ...._utils import Array, blocks
from ....distributions import to_model_scale
from ..._roles import Roles
from ..._variables import Variable
from .._features import Statistics
from .._runs import Run, statistics
from ._strays import Screen

#: The first rows of a summary. With the covariates, they are all that learning needs.
MEAN, SPREAD, OBSERVED = range(3)
#: The last rows: the share of dry members, and the number of strays that were left out.
_DRY, STRAYS = -2, -1
_SHAPE = ("first_member", "last_member", "median")


@dataclass(frozen=True)
class Summary:
    """The rows (size, d) of one run: those above, the covariates, and the ensemble's shape."""

    n_covariates: int
    n_groups: int

    @property
    def n_learnt(self) -> int:
        return OBSERVED + 1 + self.n_covariates

    @property
    def size(self) -> int:
        return self.n_learnt + len(_SHAPE) + self.n_groups + len((_DRY, STRAYS))

    def covariates(self, rows: Array) -> Array:
        return rows[OBSERVED + 1 : self.n_learnt]

    def dry_share(self, rows: Array) -> Array:
        return rows[_DRY]

    def statistics(self, time: int, rows: Array) -> Statistics:
        shape = rows[self.n_learnt : _DRY]
        return Statistics(
            time=time,
            mean=rows[MEAN],
            spread=rows[SPREAD],
            members=np.empty((rows.shape[1], 0)),
            group_means=shape[len(_SHAPE) :],
            covariates=self.covariates(rows),
            **dict(zip(_SHAPE, shape, strict=False)),
        )

    def of(
        self,
        roles: Roles,
        variables: Sequence[Variable],
        screens: Sequence[Screen],
        variable_of: Array,
        ensemble: Ensemble,
        y: Array | None,
    ) -> Array:
        """The summaries (n, size, d) on each variable's scale; NaN where ``variable_of`` is -1."""
        n, d, m = ensemble.members.shape
        result = np.full((n, self.size, d), np.nan)
        groups = roles.group_members(ensemble)
        covariates = roles.columns(ensemble, roles.covariates, slice(None))
        result[:, OBSERVED + 1 : self.n_learnt] = covariates.swapaxes(0, 1)
        for number, variable in enumerate(variables):
            own = np.flatnonzero(variable_of == number)
            for at in (as_slice(own[part]) for part in blocks(len(own), m, scale=2)):
                for case, rows in enumerate(result):
                    members = np.asarray(ensemble.members[case, at], dtype=float)
                    members, rows[STRAYS, at] = screens[number].cleaned(members)
                    nothing = np.empty(0)
                    raw = statistics(Run(0, members, groups, nothing, nothing, 1.0), variable, 1.0)
                    dry = (raw.members <= 0).mean(1) if variable.power < 1 else 0 * raw.mean
                    rows[MEAN, at], rows[SPREAD, at] = raw.mean, raw.spread
                    shape = [getattr(raw, name) for name in _SHAPE]
                    rows[self.n_learnt : STRAYS, at] = [*shape, *raw.group_means, dry]
            if y is not None and own.size:
                if not variable.chosen:
                    variable.check(y[:, own], ensemble.layout.margins[own])
                result[:, OBSERVED, as_slice(own)] = target(variable, y[:, as_slice(own)])
        return result


def target(variable: Variable, y: Array) -> Array:
    """Observations on the model's scale. A direction may be in any turn, and a cap exceeded."""
    if variable.period:
        return y
    inside = np.maximum(y, variable.lower) if variable.bounded else y
    return to_model_scale(inside, variable.lower, variable.power)


def as_slice(positions: Array) -> Array | slice:
    """A slice if they are consecutive, which copies nothing."""
    consecutive = positions.size and positions[0] >= 0 and (np.diff(positions) == 1).all()
    return slice(int(positions[0]), int(positions[-1]) + 1) if consecutive else positions
