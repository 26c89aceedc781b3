"""Componentwise gradient boosting of μ and log σ, for many problems and folds at once."""

from typing import NamedTuple

import numpy as np

from ...._utils import Array
from ..base import MOST_LOG_SCALE, FamilyHead, Rows, expected_curvature, folds

#: Boosting stops once no problem's held-out score has fallen by the share ``_PROGRESS`` in the last
#: ``_PATIENCE`` steps.
_PROGRESS, _PATIENCE = 1e-4, 40
#: A feature whose variance in a problem is below this counts as constant there.
_CONSTANT = 1e-9


class Boosted(NamedTuple):
    """The fits of g problems with k features."""

    #: (g, k + 1, 2) The coefficients of the outputs for μ and log σ, with the intercepts last.
    coef: Array
    #: (g,) The number of steps that each problem kept.
    n_iter: Array

    def predict(self, features: Array) -> Array:
        """The outputs (g, r, 2) for ``features`` (g, r, k)."""
        return features @ self.coef[:, :-1] + self.coef[:, -1:]


def boost(
    rows: Rows, head: FamilyHead, *, learning_rate: float, max_iter: int, n_folds: int
) -> Boosted:
    """Fit the ``rows`` (g, r) of g problems, for as many steps as cross-validation favours.

    Each step moves the one coefficient whose Newton step predicts the largest gain, by the share
    ``learning_rate`` of that step. The intercepts take their full Newton step. With ``n_folds=0``,
    every problem takes ``max_iter`` steps.
    """
    weight = np.where(rows.usable, rows.weight * rows.error_scale, 0)[:, None]
    held_out = folds(rows.time, n_folds or 1)[:, None] == np.arange(-1, n_folds)[:, None]
    # (g, f, r) The training weights of f = 1 + n_folds fits, which are boosted side by side. The
    # first is the fit on all rows, and each other leaves out one fold.
    train_weights = weight * ~held_out
    train_weights /= np.maximum(train_weights.sum(-1, keepdims=True), 1e-300)
    x, held_out = rows.features, weight * held_out
    mean = train_weights @ x
    variance = train_weights @ x**2 - mean**2
    variance[variance < _CONSTANT] = np.inf
    # The head does not read the features, so any array of the rows' shape can replace them.
    rows = rows._replace(features=rows.y).take(np.s_[:, None])
    problems, fits = np.indices(train_weights.shape[:2], sparse=True)
    columns = x.swapaxes(1, 2).copy()
    start = np.nan_to_num(rows.scale / rows.error_scale)

    outputs = np.zeros((*train_weights.shape, 2))
    coef = np.zeros((*mean.shape[:2], x.shape[2] + 1, 2))
    best, n_iter = coef[:, 0].copy(), np.zeros(len(x), dtype=int)
    best_loss, last_progress = np.full(len(x), np.inf), 0
    for step in range(max_iter + 1):
        crps, gradient = head.score(outputs, rows)
        loss = (held_out * np.nan_to_num(crps)).sum((1, 2))
        better = loss < best_loss if n_folds else np.ones(len(x), dtype=bool)
        last_progress = (
            step if not n_folds or (loss < best_loss * (1 - _PROGRESS)).any() else last_progress
        )
        best[better], n_iter[better], best_loss[better] = coef[better, 0], step, loss[better]
        if step - last_progress >= _PATIENCE:
            break

        stretch = np.exp(outputs[..., 1].clip(-MOST_LOG_SCALE, MOST_LOG_SCALE))
        sigma = (train_weights * start * stretch).sum(-1) * head.family.std_ratio
        sigma[sigma == 0] = 1
        curvature = expected_curvature(sigma)  # (g, f, 2)
        gradient *= train_weights[..., None]
        total = gradient.sum(2)
        slope = columns[:, None] @ gradient - mean[..., None] * total[:, :, None]
        newton = -slope / (variance[..., None] * curvature[:, :, None])
        shift = (-total / curvature).clip(-1, 1)
        if x.shape[2]:
            chosen = (-slope * newton).reshape(*total.shape[:2], -1).argmax(-1)
            feature, output = np.divmod(chosen, 2)
            change = learning_rate * newton[problems, fits, feature, output]
            coef[problems, fits, feature, output] += change
            outputs[problems, fits, :, output] += change[..., None] * columns[problems, feature]
            shift[problems, fits, output] -= change * mean[problems, fits, feature]
        coef[:, :, -1] += shift
        outputs += shift[:, :, None]
    return Boosted(best, n_iter)
