"""The checks of a copula. Each function's name is that of its check."""

from collections.abc import Collection

import numpy as np
from scipy import stats

from .._utils import Array, check_choice
from ..copulas import COPULAS, Copula, GaussianCopula
from ..dependence import CopulaReorderer
from ._estimators import check_reorderer
from ._harness import ensure, ensure_same, run

_N_SAMPLES, _N_MARGINS = 2000, 3
#: The tolerance of Kendall's τ, which is over four standard errors with ``_N_SAMPLES`` samples.
_TAU_TOLERANCE = 0.07
#: The size of the sample for the test of uniformity, and the largest Kolmogorov-Smirnov statistic
#: that passes. Uniform draws exceed it in one of 100,000 tries, whereas normal scores whose spread
#: is a tenth too small give 0.025.
_N_UNIFORM, _MAX_KS_STATISTIC = 20_000, 0.018


def check_copula(copula: Copula | str, *, skip: Collection[str] = ()) -> None:
    """Test that a copula is one, and that it keeps the library's rules.

    ======================== ================================================================
    check                    what must hold
    ======================== ================================================================
    ``uniform_margins``      its samples are uniform within (0, 1), and follow from the seed
    ``recovers_itself``      a fit to its own samples gives its dependence back
    ``batches_stand_alone``  each fit in a batch is what it would be alone
    ``awkward_samples``      gaps, a constant margin and few cases give a valid copula
    ``in_a_reorderer``       :func:`check_reorderer` passes for a ``CopulaReorderer`` of it
    ======================== ================================================================

    Parameters
    ----------
    copula : Copula or str
        An instance whose parameters are left to be estimated, or a name.
    skip : list of str, optional
        Checks to leave out.

    Raises
    ------
    AssertionError
        With a line for each check that failed.

    Examples
    --------
    >>> from skpostproc.testing import check_copula
    >>> check_copula("clayton")
    """
    if isinstance(copula, str):
        check_choice("copula", copula, COPULAS)
        copula = COPULAS[copula]
    if not isinstance(copula, Copula):
        raise TypeError(f"An instance of skpostproc.copulas.Copula is needed; got {copula!r}.")
    checks = uniform_margins, recovers_itself, batches_stand_alone, awkward_samples, in_a_reorderer
    run(checks, copula, skip)


def _sample(correlation: float, n_samples: int = 200) -> Array:
    matrix = np.where(np.eye(_N_MARGINS), 1, correlation)
    return GaussianCopula(matrix).sample(n_samples, _N_MARGINS, random_state=0)


def _tau(u: Array) -> float:
    """Kendall's τ, averaged over all pairs of margins."""
    pairs = zip(*np.triu_indices(u.shape[1], 1), strict=True)
    return float(np.mean([stats.kendalltau(u[:, i], u[:, j]).statistic for i, j in pairs]))


def uniform_margins(copula: Copula) -> None:
    fitted = copula.fit(_sample(0.6))
    u = fitted.sample(_N_UNIFORM, _N_MARGINS, random_state=1)
    ensure(u.shape == (_N_UNIFORM, _N_MARGINS), "draw must give (n_cases, n_margins, size).")
    ensure(((u > 0) & (u < 1)).all(), "Its samples must lie strictly between 0 and 1.")
    worst = max(stats.kstest(margin, "uniform").statistic for margin in u.T)
    ensure(worst < _MAX_KS_STATISTIC, "The margins of its samples are not uniform.")
    again = fitted.sample(_N_UNIFORM, _N_MARGINS, random_state=1)
    ensure_same(again, u, "One seed gave two samples: take all random numbers from draws.")


def recovers_itself(copula: Copula) -> None:
    u = copula.fit(_sample(0.6)).sample(_N_SAMPLES, _N_MARGINS, random_state=1)
    before, after = _tau(u), _tau(copula.fit(u).sample(_N_SAMPLES, _N_MARGINS, random_state=2))
    ensure(
        abs(after - before) < _TAU_TOLERANCE,
        f"A fit to its own samples, whose Kendall's τ is {before:.2f}, has τ = {after:.2f}.",
    )


def batches_stand_alone(copula: Copula) -> None:
    samples = np.stack([_sample(0.8, 60), _sample(0.3, 60)])
    batch = copula.estimate(samples)
    for at, u in enumerate(samples):
        ensure_same(
            batch.take(at).sample(20, _N_MARGINS, random_state=0),
            copula.fit(u).sample(20, _N_MARGINS, random_state=0),
            "A fit depends on the other windows in its batch, which may lie in its future.",
        )


def awkward_samples(copula: Copula) -> None:
    u = _sample(0.6, 40)
    gaps = np.where(np.random.default_rng(0).random(u.shape) < 0.2, np.nan, u)
    awkward = {
        "gaps": gaps,
        "a margin that is never observed": u * [1, 1, np.nan],
        "a constant margin": np.column_stack([u[:, :2], np.full(len(u), 0.5)]),
        "two cases": u[:2],
        "negative dependence": np.column_stack([u[:, :2], 1 - u[:, 2]]),
    }
    for what, sample in awkward.items():
        sample.flags.writeable = False
        drawn = copula.fit(sample).sample(20, _N_MARGINS, random_state=0)
        ensure(((drawn > 0) & (drawn < 1)).all(), f"A sample with {what} gave no valid copula.")


def in_a_reorderer(copula: Copula) -> None:
    local = "<locals>" in type(copula).__qualname__  # such a class cannot be pickled
    check_reorderer(CopulaReorderer(copula), skip=["conventions"] if local else [])
