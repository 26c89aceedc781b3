"""Ridge regressions that learn one case at a time, in constant time and memory.

Cases with predictors x, weights w and targets z are summed into the normal equations XᵀWX and XᵀWz,
in which older cases decay. With a diagonal matrix P of penalties, the coefficients β solve::

    (XᵀWX + P) β = XᵀWz + P × prior

A system of k equations is held as one array (k, k + 1), whose last column is the right-hand side.
Each half-life has its own system.

All margins together teach the *shared* coefficients. Under local pooling, each margin also has its
*own* coefficients for the predictors that are marked ``own``. Their prior is the shared
coefficients, which is known as partial pooling.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._utils import Array, blocks
from ._predictors import Predictor

#: A predictor's relative penalty is multiplied by these numbers of cases. The first pulls a shared
#: coefficient towards its prior, and the second pulls an own coefficient towards the shared one.
SHARED_PENALTY, OWN_PENALTY = 30, 250
#: The relative penalty of a shared coefficient is at least this. With less, the first few cases
#: would decide the coefficient.
_LEAST_SHARED = 0.15
#: For a half-life h above _SHORT_MEMORY, the penalty of a ``lasting`` predictor is multiplied by
#: (_SHORT_MEMORY / h)², but by no less than _LEAST_LASTING.
_SHORT_MEMORY, _LEAST_LASTING = 60, 0.01
#: The diagonal of XᵀWX is raised by this share before a system is solved. That keeps it positive
#: definite under any weights, although a margin's own equations are kept in single precision.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class SharedEquations:
    """The normal equations of the shared coefficients, summed over the margins."""

    #: (n_half_lives, k, k + 1) XᵀWX, with XᵀWz as the last column.
    moments: Array
    #: The number of the newest run in the sums. Older runs have decayed relative to that one.
    latest: float = 0.0


@dataclass(frozen=True)
class Terms:
    """The names of a regression's predictors in order, and of those with ``own`` coefficients."""

    names: tuple[str, ...]
    own: tuple[str, ...]


class Ridge:
    """One regression: its predictors, half-lives and penalties.

    It holds no data. Its methods take the equations as arguments, and return new ones.
    """

    def __init__(
        self, predictors: Sequence[Predictor], half_lives: Sequence[float], local: bool
    ) -> None:
        self.predictors = predictors
        self.is_own = np.array([local and p.own for p in predictors])
        names = tuple(p.name for p in predictors)
        self.terms = Terms(names, tuple(np.array(names)[self.is_own].tolist()))
        half_life = np.array(half_lives, dtype=float)[:, None]
        self.decay = 0.5 ** (1 / half_life)
        lasting = np.clip((_SHORT_MEMORY / half_life) ** 2, _LEAST_LASTING, 1)
        penalty = np.where([p.lasting for p in predictors], lasting, 1)
        penalty = penalty * [p.penalty for p in predictors]
        shared = SHARED_PENALTY * np.maximum(penalty, _LEAST_SHARED)
        # P with P × prior as its last column, of shape (n_half_lives, k, k + 1).
        self._prior = shared[..., None] * np.c_[np.eye(len(names)), [p.prior for p in predictors]]
        k = len(self.terms.own)
        # The same for the own coefficients, whose last column must still be multiplied by their
        # prior.
        self._own_prior = OWN_PENALTY * penalty[:, self.is_own, None] * np.c_[np.eye(k), np.ones(k)]
        self._jitter, self._own_jitter = (1 + _ROUNDING * np.eye(n, n + 1) for n in (len(names), k))
        self._rows, self._columns, self._entries = _packing(k)

    def blank_shared(self) -> SharedEquations:
        return SharedEquations(np.zeros(self._prior.shape))

    def blank_own(self, d: int) -> Array:
        """Empty own equations (n_half_lives, n_entries, d), in the layout of :func:`_packing`."""
        return np.zeros((len(self.decay), len(self._rows), d), np.float32)

    def shared_coefficients(self, equations: SharedEquations, case_weight: float) -> Array:
        """The shared coefficients (n_half_lives, k), if each case has the ``case_weight``."""
        system = equations.moments * (case_weight * self._jitter) + self._prior
        return np.linalg.solve(system[..., :-1], system[..., -1:])[..., 0]

    def own_coefficients(self, own: Array, shared: Array) -> Array:
        """Each margin's coefficients (n_half_lives, n_own, d), from its ``own`` equations.

        Their prior is the ``shared`` coefficients (n_half_lives, k).
        """
        k, d = len(self.terms.own), own.shape[-1]
        result, prior = np.empty((len(own), k, d)), self._own_prior.copy()
        prior[..., -1] *= shared[:, self.is_own]
        for at in blocks(d, k * k, scale=4) if k else ():
            system = own[..., at].mT.take(self._entries, -1) * self._own_jitter + prior[:, None]
            result[..., at] = np.linalg.solve(system[..., :-1], system[..., -1:])[..., 0].mT
        return result

    def predict(self, own: Array, shared: Array, x: Array) -> tuple[Array, Array]:
        """The predictions (n_half_lives, d) for the predictors ``x`` (k, d), and their *rest*.

        The rest is the part of the predictions that comes from the predictors without own
        coefficients. :meth:`update_own` needs it later.
        """
        rest = (shared * ~self.is_own) @ x
        if not self.terms.own:
            return rest, rest
        return rest + (self.own_coefficients(own, shared) * x[self.is_own]).sum(1), rest

    def update_shared(
        self, equations: SharedEquations, x: Array, weight: Array, target: Array, number: Array
    ) -> SharedEquations:
        """The shared equations with one more case of each margin.

        ``x`` (k, d) are the predictors, ``weight`` (d,) is w, and ``target`` (d,) is wz. The last
        two are 0 for a margin without a case. A case decays by the ``number`` (d,) of its run, so
        it does not matter that margins with long lead times are verified later.
        """
        number = number * (weight > 0)
        latest = max(equations.latest, float(number.max()))
        recency = self.decay ** (latest - number)
        added = (recency[:, None] * x) @ np.concatenate([weight * x, target[None]]).T
        decay = self.decay[..., None] ** (latest - equations.latest)
        return SharedEquations(decay * equations.moments + added, latest)

    def update_own(self, own: Array, x: Array, weight: Array, target: Array, rest: Array) -> Array:
        """Each margin's ``own`` equations with one more case, given as in :meth:`update_shared`.

        The own coefficients fit the target minus the ``rest`` (n_half_lives, d) that
        :meth:`predict` returned. The equations of a margin without a case do not decay.
        """
        x, k = x[self.is_own], len(self.terms.own)
        result = own * np.where(weight > 0, self.decay, 1)[:, None]
        result[:, :-k] += (weight * x)[self._rows[:-k]] * x[self._columns[:-k]]
        result[:, -k:] += (target - weight * rest)[:, None] * x
        return result.astype(np.float32)

    def adopt_shared(self, equations: SharedEquations, old: Terms) -> SharedEquations:
        """Shared equations for the ``old`` predictors, rearranged for the current ones.

        A new predictor gets zeros, so its coefficient starts from its prior.
        """
        moments = _aligned_system(equations.moments, old.names, self.terms.names)
        return replace(equations, moments=moments)

    def adopt_own(self, own: Array, old: Terms) -> Array:
        """Own equations for the ``old`` predictors, rearranged for the current ones."""
        return self.packed(own.mT[..., _packing(len(old.own))[2]], old.own)

    def packed(self, system: Array, names: Sequence[str]) -> Array:
        """Own equations from full systems (n_half_lives, d, k, k + 1) of the named predictors."""
        system = _aligned_system(system, names, self.terms.own)
        return np.ascontiguousarray(system[..., self._rows, self._columns].mT, np.float32)


def aligned(values: Array, old: Sequence[str], new: Sequence[str], axis: int = 0) -> Array:
    """``values`` with the names ``old`` along an axis, reordered to the names ``new``.

    A name that is not among the old ones gets zeros.
    """
    position = [old.index(name) if name in old else len(old) for name in new]
    widths = [(0, at == axis % values.ndim) for at in range(values.ndim)]
    return np.pad(values, np.array(widths, int)).take(np.array(position, int), axis)


def _aligned_system(system: Array, old: Sequence[str], new: Sequence[str]) -> Array:
    """The same as :func:`aligned` for both axes of systems (..., k, k + 1)."""
    # The empty name stands for the right-hand side.
    return aligned(aligned(system, old, new, -2), [*old, ""], [*new, ""], -1)


def _packing(k: int) -> tuple[Array, Array, Array]:
    """The layout in which a margin's system (k, k + 1) is stored without its symmetric half.

    The upper triangle of XᵀWX comes first, and then XᵀWz. It returns the row and the column of each
    stored entry, and an array (k, k + 1) of the stored entry that holds each cell.
    """
    rows, columns = np.triu_indices(k)
    entries = np.empty((k, k + 1), int)
    entries[rows, columns] = entries[columns, rows] = np.arange(len(rows))
    entries[:, k] = len(rows) + np.arange(k)
    return np.r_[rows, :k], np.r_[columns, np.full(k, k)], entries
