"""The training loss of EMOS, with its derivatives in the coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..._utils import Array, blocks
from ...distributions import Derivatives, Family

#: Maps observations and parameters to a loss with its derivatives.
Loss = Callable[..., Derivatives]

#: The smallest σ or shift, in units of the residual spread.
SIGMA_FLOOR = 1e-4
#: The width of the bend that keeps a mean positive, in the same units.
MEAN_BEND = 1e-2
_WIDEST = 100
#: A pull towards the start. It moves no well-posed fit, and stops one that has no minimum.
ANCHOR = 1e-8


def positive(mean: Array, bend: Array | float) -> Array:
    """A smooth max(mean, 0) that is never 0."""
    larger = np.hypot(mean, bend) + np.abs(mean)
    return 0.5 * np.where(mean > 0, larger, bend**2 / larger)


def chain(terms: Derivatives, i: int, first: Array, second: Array) -> None:
    """Change parameter ``i`` to an inner variable, given its two derivatives in that."""
    for pair, entry in terms.hessian.items():
        if pair == (i, i):
            terms.hessian[pair] = entry * first * first + terms.gradient[i] * second
        elif i in pair:
            terms.hessian[pair] = entry * first
    terms.gradient[i] = terms.gradient[i] * first


def _columns(values: Any, chosen: Array | slice) -> Any:
    if values is None or isinstance(chosen, slice):
        return None if values is None else values[..., chosen]
    return values.take(chosen, axis=-1, mode="clip")


def ensemble_crps(family: Family, n_members: int, smoothing: float) -> Loss:
    """The CRPS of the quantile members, with each absolute value rounded off by ``smoothing``.

    It is a sum of quantile scores. The Hessian leaves out the quantiles' own curvature.
    """
    order = np.arange(1, n_members + 1)[:, None, None]
    levels, tilt = order / (n_members + 1), (2 * order - 1) / n_members - 1

    def loss(y: Array, *parameters: Array) -> Derivatives:
        slopes = []
        for i, step in enumerate(family.steps(*parameters)):
            up, down = (
                family.ppf(levels, *parameters[:i], parameters[i] + h, *parameters[i + 1 :])
                for h in (step, -step)
            )
            slopes.append((up - down) / (2 * step))
        error = y - family.ppf(levels, *parameters)
        size = np.hypot(error, smoothing)
        first, second = error / size + tilt, smoothing**2 / size**3
        pairs = combinations_with_replacement(range(len(slopes)), 2)
        return Derivatives(
            (size + tilt * error).mean(0),
            [-(first * slope).mean(0) for slope in slopes],
            {(i, j): (second * slopes[i] * slopes[j]).mean(0) for i, j in pairs},
        )

    return loss


@dataclass(frozen=True, eq=False)
class Objective:
    """The mean losses of b problems with t observations each.

    ``data`` has shape (1 + n_location + n_scale, t, b): observations, then the predictors of
    μ and of σ. ``weights`` (t, b) sum to one, and are None if all are equal. The parameters
    are an intercept and slopes for μ, the same for σ, and perhaps a shift. The first
    ``free`` may be negative. ``anchor`` (b,) pulls them towards ``start``.
    """

    loss: Loss
    family: Family
    log_link: bool
    alpha: float
    n_location: int
    data: Array
    weights: Array | None
    start: Array
    anchor: Array
    cost: int = 1

    @property
    def free(self) -> int:
        return len(self.start) - self.family.shifted if self.log_link else self.n_location + 1

    def __call__(self, point: Array, which: Array) -> tuple[Array, Array, Array]:
        k, b = point.shape
        value, gradient, hessian = np.empty(b), np.empty((k, b)), np.zeros((k, k, b))
        for part in blocks(b, self.data.shape[1] * self.cost, scale=0.5):
            chosen: Any = which[part]
            if chosen[-1] - chosen[0] + 1 == len(chosen):  # a slice copies nothing
                chosen = slice(chosen[0], chosen[-1] + 1)
            data, weights = (_columns(values, chosen) for values in (self.data, self.weights))
            self._sum(
                point[:, part], data, weights, value[part], gradient[:, part], hessian[..., part]
            )
        if self.weights is None:
            for total in (value, gradient, hessian):
                total /= self.data.shape[1]

        drift, anchor = point - self.start[:, which], self.anchor[which]
        value += anchor * (drift**2).sum(0)
        gradient += 2 * anchor * drift
        hessian[range(k), range(k)] += 2 * anchor
        for i in range(1, k - self.family.shifted) if self.alpha else ():
            if i != self.n_location + 1:  # every slope; that of a variance is a square already
                power = 2 if i < self.free else 1
                value += self.alpha * point[i] ** power
                gradient[i] += self.alpha * power * point[i] ** (power - 1)
                hessian[i, i] += self.alpha * power * (power - 1)
        return value, gradient, hessian

    def _terms(self, y: Array, linear: list[Array]) -> Derivatives:
        """The loss of each observation, with derivatives in the linear predictors."""
        mu, scale, *shift = linear
        if self.family.positive_mean:
            root, mu = np.hypot(mu, MEAN_BEND), positive(mu, MEAN_BEND)
        if self.log_link:
            first = second = np.exp(scale)
            sigma = first + SIGMA_FLOOR
        else:
            variance = scale + SIGMA_FLOOR**2
            sigma = np.sqrt(variance)
            first = 0.5 / sigma
            second = -0.5 * first / variance
        terms = self.loss(y, mu, sigma, *(s + SIGMA_FLOOR for s in shift))
        chain(terms, 1, first, second)
        if self.family.positive_mean:
            # Far beyond this, rounding could make a skewed family's loss look low.
            terms.value[np.broadcast_to(sigma > _WIDEST, terms.value.shape)] = np.inf
            chain(terms, 0, mu / root, 0.5 * MEAN_BEND**2 / root**3)
        return terms

    def _sum(
        self,
        coef: Array,
        data: Array,
        weights: Array | None,
        value: Array,
        gradient: Array,
        hessian: Array,
    ) -> None:
        """Sum the terms over the observations, into the last three arguments."""
        split = self.n_location + 1
        designs = [data[1:split], data[split:], data[:0]][: 2 + self.family.shifted]
        offsets = [0, split, len(data) + 1]
        linear = []
        for at, design in zip(offsets, designs, strict=False):
            total = coef[at]
            for i, predictor in enumerate(design, at + 1):
                total = total + coef[i] * predictor
            linear.append(total)
        terms = self._terms(data[0], linear)

        def weighted(term: Array) -> Array:
            return term if weights is None else term * weights

        def project(term: Array, block: int, out: Array, skip: int = 0) -> None:
            at = offsets[block]
            if not skip:
                term.sum(0, out=out[at])
            for i, predictor in enumerate(designs[block], 1):
                if i >= skip:
                    np.einsum("tb,tb->b", term, predictor, out=out[at + i])

        weighted(terms.value).sum(0, out=value)
        for block, term in enumerate(terms.gradient):
            project(weighted(term), block, gradient)
        for (left, right), term in terms.hessian.items():
            term = weighted(term)
            project(term, right, hessian[offsets[left]])
            for i, predictor in enumerate(designs[left], 1):
                project(term * predictor, right, hessian[offsets[left] + i], i * (left == right))
