"""The learners that correct the adaptive forecast, and the past that they are trained on."""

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
#: Longer steps than for a single fit, since there are many refits.
_BOOSTING: dict[str, Any] = {"learning_rate": 0.3, "max_iter": 300, "n_folds": 3}
TRAINING = PerceptronSettings(verbose=1)
#: The past is kept up to so many cases, and half as many if they are large. So the model's size
#: and a refit's time are bounded.
_MOST_CASES = 2500
#: Boosting and the trees gain little from more rows than these.
_ENOUGH_ROWS = 10_000


def has_pytorch() -> bool:
    return importlib.util.find_spec("torch") is not None


@dataclass(frozen=True, eq=False)
class Past:
    """Verified rows, in blocks. Their ``place`` is still the number of the margin."""

    blocks: tuple[Rows, ...] = ()

    def with_rows(self, rows: Rows, keys: Array, n_kept: int) -> "Past":
        """With about ``n_kept`` rows of (d,), drawn by their time and their margins' ``keys``."""
        lots = mix(mix(rows.time.astype(np.int64).view(np.uint64)) + keys)
        chosen = rows.usable & (lots % np.uint64(len(keys)) < n_kept)
        return Past((*self.blocks, rows.take(chosen))) if chosen.any() else self

    def renumbered(self, position: Array) -> "Past":
        """With each margin's new ``position``, and without those for which that is -1."""
        moved = (rows._replace(place=position[rows.place]) for rows in self.blocks)
        return Past(tuple(rows.take(kept) for rows in moved if (kept := rows.place >= 0).any()))

    def latest(self, keys: Array, n_kept: int) -> Rows:
        """As many as are kept, in the order of their times and their margins' ``keys``."""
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
    #: The station of each margin, as the networks know it; -1 for one that they do not.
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
        """For margins that had the positions ``old``, which is -1 for a new one."""
        return replace(self, places=np.r_[self.places, -1][old])

    def predict(self, features: Array) -> Array:
        """Each learner's outputs (d, n_learners, 2) for all margins."""
        x = self.scaler(features)
        outputs = np.zeros((len(features), len(LEARNERS), 2))
        outputs[:, 0] = self.boosted.predict(x[None])[0]
        outputs[:, 1] = self.trees.predict(x)
        if self.networks is not None:
            outputs[:, 2] = self.networks.predict(x, self.places).mean(0)
        return outputs
