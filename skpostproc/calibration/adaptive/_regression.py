"""Ridge regressions that take one case at a time, in constant time and memory.

All margins of a variable teach the *shared* coefficients. With local pooling, each margin also has
its *own* coefficients for the main predictors, which are pulled towards the shared ones. There is
one regression for each half-life. Only the normal equations are kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._utils import Array, blocks
from ._predictors import Predictor

#: Penalties in cases: on the shared coefficients, and on a margin's departure from them.
SHARED_PENALTY, OWN_PENALTY = 30, 250
#: No shared coefficient has a lower relative penalty, as the first few cases would set it free.
_LEAST_SHARED = 0.15
#: Beyond this half-life, the penalty on a lasting fault falls with the square, down to 1%.
_SHORT_MEMORY, _LEAST_LASTING = 60, 0.01
#: The equations of a margin are kept in single precision. This share is added to their diagonal,
#: so that they stay positive definite under any weight.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class SharedEquations:
    """XᵀWX beside XᵀWz, of shape (n_half_lives, k, k + 1), summed over the margins.

    The weights have decayed up to the run numbered ``latest``.
    """

    moments: Array
    latest: float = 0.0


@dataclass(frozen=True)
class Terms:
    """The names of the predictors that some equations were made for."""

    names: tuple[str, ...]
    own: tuple[str, ...]


class Ridge:
    """The regressions on some predictors. It holds no state, only what follows from them."""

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
        self._prior = shared[..., None] * np.c_[np.eye(len(names)), [p.prior for p in predictors]]
        k = len(self.terms.own)
        self._own_prior = OWN_PENALTY * penalty[:, self.is_own, None] * np.c_[np.eye(k), np.ones(k)]
        self._jitter, self._own_jitter = (1 + _ROUNDING * np.eye(n, n + 1) for n in (len(names), k))
        self._rows, self._columns, self._entries = _packing(k)

    def blank_shared(self) -> SharedEquations:
        return SharedEquations(np.zeros(self._prior.shape))

    def blank_own(self, d: int) -> Array:
        """The upper triangles (n_half_lives, size, d) of each margin's equations."""
        return np.zeros((len(self.decay), len(self._rows), d), np.float32)

    def shared_coefficients(self, equations: SharedEquations, worth: float) -> Array:
        """Those (n_half_lives, k) that result if each margin's case is ``worth`` so many."""
        system = equations.moments * (worth * self._jitter) + self._prior
        return np.linalg.solve(system[..., :-1], system[..., -1:])[..., 0]

    def own_coefficients(self, own: Array, shared: Array) -> Array:
        """Those (n_half_lives, n_own, d) of each margin."""
        k, d = len(self.terms.own), own.shape[-1]
        result, prior = np.empty((len(own), k, d)), self._own_prior.copy()
        prior[..., -1] *= shared[:, self.is_own]
        for at in blocks(d, k * k, scale=4) if k else ():
            system = own[..., at].mT.take(self._entries, -1) * self._own_jitter + prior[:, None]
            result[..., at] = np.linalg.solve(system[..., :-1], system[..., -1:])[..., 0].mT
        return result

    def predict(self, own: Array, shared: Array, x: Array) -> tuple[Array, Array]:
        """The predictions (n_half_lives, d) for ``x`` (k, d), and what the rest of ``x`` adds.

        The rest are the predictors that have no own coefficients.
        """
        rest = (shared * ~self.is_own) @ x
        if not self.terms.own:
            return rest, rest
        return rest + (self.own_coefficients(own, shared) * x[self.is_own]).sum(1), rest

    def update_shared(
        self, equations: SharedEquations, x: Array, weight: Array, target: Array, number: Array
    ) -> SharedEquations:
        """Add cases with a weight and a weighted ``target`` (d,), which are 0 for no case.

        A case decays with its run's ``number``, so the order in which margins come is free.
        """
        number = number * (weight > 0)
        latest = max(equations.latest, float(number.max()))
        fresh = self.decay ** (latest - number)
        added = (fresh[:, None] * x) @ np.concatenate([weight * x, target[None]]).T
        decay = self.decay[..., None] ** (latest - equations.latest)
        return SharedEquations(decay * equations.moments + added, latest)

    def update_own(self, own: Array, x: Array, weight: Array, target: Array, rest: Array) -> Array:
        """The same for each margin's equations, whose target is less the ``rest``."""
        x, k = x[self.is_own], len(self.terms.own)
        result = own * np.where(weight > 0, self.decay, 1)[:, None]
        result[:, :-k] += (weight * x)[self._rows[:-k]] * x[self._columns[:-k]]
        result[:, -k:] += (target - weight * rest)[:, None] * x
        return result.astype(np.float32)

    def adopt_shared(self, equations: SharedEquations, old: Terms) -> SharedEquations:
        """Equations that were made for other predictors. A new one starts from its prior."""
        moments = _aligned_system(equations.moments, old.names, self.terms.names)
        return replace(equations, moments=moments)

    def adopt_own(self, own: Array, old: Terms) -> Array:
        return self.packed(own.mT[..., _packing(len(old.own))[2]], old.own)

    def packed(self, system: Array, names: Sequence[str]) -> Array:
        """The own equations in whole ones (n_half_lives, d, k, k + 1) of the predictors named."""
        system = _aligned_system(system, names, self.terms.own)
        return np.ascontiguousarray(system[..., self._rows, self._columns].mT, np.float32)


def aligned(values: Array, old: Sequence[str], new: Sequence[str], axis: int = 0) -> Array:
    """Values for the names ``new``, from those for the names ``old``; 0 where there are none."""
    position = [old.index(name) if name in old else len(old) for name in new]
    widths = [(0, at == axis % values.ndim) for at in range(values.ndim)]
    return np.pad(values, np.array(widths, int)).take(np.array(position, int), axis)


def _aligned_system(system: Array, old: Sequence[str], new: Sequence[str]) -> Array:
    return aligned(aligned(system, old, new, -2), [*old, ""], [*new, ""], -1)


def _packing(k: int) -> tuple[Array, Array, Array]:
    """The row and column of each entry that is kept of k equations, and where each (k, k + 1) is.

    The upper triangle of XᵀWX comes first, and then XᵀWz.
    """
    rows, columns = np.triu_indices(k)
    entries = np.empty((k, k + 1), int)
    entries[rows, columns] = entries[columns, rows] = np.arange(len(rows))
    entries[:, k] = len(rows) + np.arange(k)
    return np.r_[rows, :k], np.r_[columns, np.full(k, k)], entries
