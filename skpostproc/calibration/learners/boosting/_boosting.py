"""Componentwise gradient boosting of μ and log σ, for many problems and folds at once."""

from typing import NamedTuple

import numpy as np

from ...._utils import Array
from ..base import MOST_LOG_SCALE, FamilyHead, Rows, expected_curvature, folds

#: Stop once no problem's held-out score has fallen by this share in so many steps.
_PROGRESS, _PATIENCE = 1e-4, 40
#: A feature with less variance is constant in its problem.
_CONSTANT = 1e-9


class Boosted(NamedTuple):
    """The coefficients (g, k + 1, 2) of g problems, with the intercepts last, and their steps."""

    coef: Array
    n_iter: Array

    def predict(self, features: Array) -> Array:
        """The outputs (g, r, 2) for ``features`` (g, r, k)."""
        return features @ self.coef[:, :-1] + self.coef[:, -1:]


def boost(
    rows: Rows, head: FamilyHead, *, learning_rate: float, max_iter: int, n_folds: int
) -> Boosted:
    """Fit the ``rows`` (g, r) of g problems, as far as cross-validation shows a gain.

    Each step moves the one coefficient that promises most, by a share of its Newton step, and the
    intercepts by all of theirs. With ``n_folds=0`` every problem takes ``max_iter`` steps.
    """
    weight = np.where(rows.usable, rows.weight * rows.unit, 0)[:, None]
    held_out = folds(rows.time, n_folds or 1)[:, None] == np.arange(-1, n_folds)[:, None]
    fitted = weight * ~held_out  # (g, 1 + n_folds, r): the fit on all rows comes first
    fitted /= np.maximum(fitted.sum(-1, keepdims=True), 1e-300)
    x, held_out = rows.features, weight * held_out
    mean = fitted @ x
    variance = fitted @ x**2 - mean**2
    variance[variance < _CONSTANT] = np.inf
    # The head reads no features, and any array of the rows' shape will do in their place.
    rows = rows._replace(features=rows.y).take(np.s_[:, None])
    problems, fits = np.indices(fitted.shape[:2], sparse=True)
    columns = x.swapaxes(1, 2).copy()
    start = np.nan_to_num(rows.scale / rows.unit)

    outputs = np.zeros((*fitted.shape, 2))
    coef = np.zeros((*mean.shape[:2], x.shape[2] + 1, 2))
    best, n_iter = coef[:, 0].copy(), np.zeros(len(x), dtype=int)
    least, progress = np.full(len(x), np.inf), 0
    for step in range(max_iter + 1):
        crps, gradient = head.score(outputs, rows)
        loss = (held_out * np.nan_to_num(crps)).sum((1, 2))
        better = loss < least if n_folds else np.ones(len(x), dtype=bool)
        progress = step if not n_folds or (loss < least * (1 - _PROGRESS)).any() else progress
        best[better], n_iter[better], least[better] = coef[better, 0], step, loss[better]
        if step - progress >= _PATIENCE:
            break

        stretch = np.exp(outputs[..., 1].clip(-MOST_LOG_SCALE, MOST_LOG_SCALE))
        sigma = (fitted * start * stretch).sum(-1) * head.family.std_ratio
        sigma[sigma == 0] = 1
        curvature = expected_curvature(sigma)  # (g, f, 2)
        gradient *= fitted[..., None]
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
