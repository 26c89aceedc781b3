"""The learners that correct the adaptive forecast, and the cases that they are trained on."""

import importlib.util
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._utils import Array, mix, note
from ..learners import (
    Boosted,
    ExtraTrees,
    FamilyHead,
    Perceptrons,
    PerceptronSettings,
    Rows,
    Scaler,
    boost,
    train,
)

LEARNERS = ("boosting", "trees", "network")
#: Boosting takes longer steps than in a single fit, because it is refitted many times.
_BOOSTING: dict[str, Any] = {"learning_rate": 0.3, "max_iter": 300, "n_folds": 3}
TRAINING = PerceptronSettings(verbose=1)
#: The training rows span at most this number of runs, and half as many if every run supplies its
#: full share of rows. That bounds the size of the model and the time of a refit.
_MOST_CASES = 2500
#: Boosting and the trees are fitted on a sample of this number of rows, as they gain little from
#: more.
_ENOUGH_ROWS = 10_000


def has_pytorch() -> bool:
    return importlib.util.find_spec("torch") is not None


@dataclass(frozen=True, eq=False)
class VerifiedRows:
    """The rows that the learners are trained on, in ``blocks`` that are joined at each refit.

    A row's ``place`` is the position of its margin. It becomes a station's number only in the
    refit.
    """

    blocks: tuple[Rows, ...] = ()

    def with_rows(self, rows: Rows, keys: Array, n_kept: int) -> "VerifiedRows":
        """A copy with about ``n_kept`` of the ``rows``, which hold one case of each of d margins.

        The rows are drawn by a hash of their time and of their margins' ``keys`` (d,), so the order
        of the margins does not matter.
        """
        lots = mix(mix(rows.time.astype(np.int64).view(np.uint64)) + keys)
        chosen = rows.usable & (lots % np.uint64(len(keys)) < n_kept)
        return VerifiedRows((*self.blocks, rows.take(chosen))) if chosen.any() else self

    def renumbered(self, position: Array) -> "VerifiedRows":
        """A copy with each margin's new ``position``. The rows of a margin with -1 are dropped."""
        moved = (rows._replace(place=position[rows.place]) for rows in self.blocks)
        return VerifiedRows(
            tuple(rows.take(kept) for rows in moved if (kept := rows.place >= 0).any())
        )

    def latest(self, keys: Array, n_kept: int) -> Rows:
        """The latest rows within the limit of ``_MOST_CASES``, sorted by time and by ``keys``."""
        rows = Rows(*map(np.concatenate, zip(*self.blocks, strict=True)))
        order = np.lexsort((keys[rows.place], rows.time))[-n_kept * _MOST_CASES // 2 :]
        first = np.unique(rows.time)[-_MOST_CASES:][0]
        return rows.take(order[rows.time[order] >= first])


@dataclass(frozen=True, eq=False)
class Corrections:
    """One fit of the learners. Without PyTorch there are no ``networks``."""

    scaler: Scaler
    boosted: Boosted
    trees: ExtraTrees
    networks: Perceptrons | None
    #: (d,) The number by which the networks know each margin's station; -1 if it is new to them.
    places: Array

    @classmethod
    def learn(
        cls, rows: Rows, places: Array, head: FamilyHead, rng: np.random.Generator
    ) -> "Corrections":
        scaler = Scaler.learn(rows.features, rows.time)
        rows = rows._replace(features=scaler(rows.features), place=places[rows.place])
        some = rows.take(rng.permutation(len(rows.y))[:_ENOUGH_ROWS])
        boosted = boost(some.take(None), head, **_BOOSTING)
        self = cls(scaler, boosted, ExtraTrees.grow(some, head, rng), None, places)
        if not has_pytorch():
            note("no-pytorch")
            return self
        return replace(self, networks=train(rows, head, TRAINING, rng))

    def renumbered(self, old: Array) -> "Corrections":
        """A copy for margins that had the positions ``old`` (d,), with -1 for a new margin."""
        return replace(self, places=np.r_[self.places, -1][old])

    def predict(self, features: Array) -> Array:
        """Each learner's corrections (d, n_learners, 2) to μ and log σ, from ``features`` (d, k).

        Those of the networks are 0 if there are none.
        """
        x = self.scaler(features)
        outputs = np.zeros((len(features), len(LEARNERS), 2))
        outputs[:, 0] = self.boosted.predict(x[None])[0]
        outputs[:, 1] = self.trees.predict(x)
        if self.networks is not None:
            outputs[:, 2] = self.networks.predict(x, self.places).mean(0)
        return outputs
