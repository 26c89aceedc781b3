"""What a copula provides."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._layout import as_floats
from .._utils import Array, Draws, Seed, Stored, Windows, check_count, mix, resolve_seed, summary
from ._sites import Sites


class Copula(Stored, ABC, tag="copula"):
    """An immutable copula. Parameters left at None are estimated by :meth:`fit`.

    A subclass is a frozen dataclass with :meth:`estimate` and :meth:`draw`. Both work on a
    batch: parameters may have one leading axis, with an entry for each case.
    """

    name: ClassVar[str] = "custom"

    def fit(self, u: ArrayLike) -> "Copula":
        """Estimate the parameters from a sample.

        Parameters
        ----------
        u : array-like of shape (n_samples, n_margins)
            Probability integral transforms. Pairs with a NaN are left out.

        Returns
        -------
        Copula
            A new copula, with all its parameters.
        """
        sample = as_floats(u, "u").astype(float)
        if sample.ndim != 2 or len(sample) < 2 or ((sample < 0) | (sample > 1)).any():
            raise ValueError(
                f"u has shape {sample.shape}, but (n_samples, n_margins) is needed, with at least "
                "2 samples and values from 0 to 1."
            )
        with summary():
            return self.estimate(sample[None]).take(0)

    def sample(self, n_samples: int, n_margins: int, random_state: Seed = None) -> Array:
        """Draw from the copula.

        Parameters
        ----------
        n_samples, n_margins : int
        random_state : int, Generator, RandomState or None

        Returns
        -------
        ndarray of shape (n_samples, n_margins)
        """
        keys = mix(np.arange(1, check_count("n_margins", n_margins) + 1, dtype=np.uint64))
        draws = Draws(resolve_seed(random_state), np.zeros(1, dtype=int), keys)
        return self.draw(draws, check_count("n_samples", n_samples))[0].T

    @abstractmethod
    def estimate(self, u: Array) -> "Copula":
        """Fit a batch of samples (b, t, d), which may hold NaN."""

    @abstractmethod
    def take(self, index: int | Array) -> "Copula":
        """Select the entries ``index`` of a batch. An integer gives a single copula."""

    @abstractmethod
    def draw(self, draws: Draws, size: int) -> Array:
        """A sample (n, d, size) in (0, 1) for the n cases and d margins of ``draws``."""

    def for_sites(self, sites: Sites) -> "Copula":
        """A copy that uses what ``sites`` says of the margins; by default the copula itself."""
        return self

    def estimate_windows(self, u: Array, windows: Windows) -> "Copula":
        """Fit each of the ``windows`` of a history (n, d); by default with :meth:`estimate`."""
        return self.estimate(np.ascontiguousarray(windows.gather(u).transpose(1, 0, 2)))

    def template(self, draws: Draws, size: int) -> Array:
        """Values (n, d, size) with the same ranks as :meth:`draw`, which may be cheaper to get."""
        return self.draw(draws, size)

    def optimized_template(self, draws: Draws, size: int) -> Array | None:
        """Support points (n, d, size), if the copula can find them without a reference sample."""
        return None

    def record(self) -> dict[str, ArrayLike]:
        """Named numbers or labels that describe each entry of a batch."""
        return {"family": self.name}

    def pair_log_density(self, u: Array, i: Array, j: Array) -> Array:
        """The log density (b, t, p) of the pairs of margins ``i``, ``j`` in ``u`` (b, t, d)."""
        raise ValueError(
            f"{type(self).__name__} has no pairwise density, so it cannot be compared."
        )

    def _required(self, parameter: str) -> Any:
        """The value of a parameter, which is refused if it has been neither given nor fitted."""
        if (value := getattr(self, parameter)) is None:
            raise ValueError(f"This {type(self).__name__} has no {parameter}: use fit first.")
        return value
