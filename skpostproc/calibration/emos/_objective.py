"""The training loss of EMOS, with its derivatives in the coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ..._utils import Array, blocks
from ...distributions import Derivatives, Family, Parameter, restricted
from ._standardise import Problems

#: Maps a family, observations and parameters to a loss with its derivatives.
Loss = Callable[..., Derivatives]

#: The least σ, and the least distance of a shift from its bound, in units of the residual spread.
SIGMA_FLOOR = 1e-4
#: A pull towards the start. It moves no well-posed fit, and stops one that has no minimum.
ANCHOR = 1e-8
#: The pull beyond a leeway, in observations: enough to hold a likelihood that has no maximum.
_WALL = 10
#: The largest σ of a family with a positive mean. Far beyond it, such a family is so skewed that
#: rounding could make its loss look low.
_WIDEST = 100


class Coefficients(NamedTuple):
    """The rows of the solver's point (k, b), by the parameter that they give; views, not copies."""

    #: The intercept and slopes of μ.
    location: Array
    #: The intercept of σ² or log σ, the slope of the spread, and further slopes.
    scale: Array
    #: The further parameters, each on its link's scale.
    further: Array

    @classmethod
    def of(cls, point: Array, problems: Problems) -> "Coefficients":
        sizes = (1 + len(design.columns) for design in (problems.location, problems.scale))
        return cls(*np.split(point, list(accumulate(sizes))))


def further_value(parameter: Parameter, linear: Array) -> tuple[Array, Array, Array]:
    """A further parameter with its two derivatives, kept just off a bound that it may reach."""
    return parameter.inverse_link(linear + SIGMA_FLOOR * parameter.interval.low_inclusive)


def chain(terms: Derivatives, i: int, first: Array, second: Array) -> None:
    """Change parameter ``i`` to an inner variable, given its two derivatives in that."""
    for pair, entry in terms.hessian.items():
        if pair == (i, i):
            terms.hessian[pair] = entry * first * first + terms.gradient[i] * second
        elif i in pair:
            terms.hessian[pair] = entry * first
    terms.gradient[i] = terms.gradient[i] * first


def family_loss(name: str) -> Loss:
    """The family's own loss ``"crps"`` or ``"log"``."""
    return lambda family, y, *parameters: family.derivatives(name, y, *parameters)


def ensemble_crps(n_members: int, smoothing: float) -> Loss:
    """The CRPS of the quantile members, with each absolute value rounded off by ``smoothing``.

    It is a sum of quantile scores. The Hessian leaves out the quantiles' own curvature, except for
    a truncated family: near the bound, that is most of it.
    """
    order = np.arange(1, n_members + 1)[:, None, None]
    levels, tilt = order / (n_members + 1), (2 * order - 1) / n_members - 1

    def loss(family: Family, y: Array, *parameters: Array) -> Derivatives:
        steps = family.steps(*parameters)

        def moved(sign: int, *which: int) -> Array:
            values = (p + sign * steps[i] if i in which else p for i, p in enumerate(parameters))
            return family.ppf(levels, *values)

        members, indices = family.ppf(levels, *parameters), range(len(steps))
        sides = [(moved(1, i), moved(-1, i)) for i in indices]
        slopes = [(up - down) / (2 * step) for (up, down), step in zip(sides, steps, strict=True)]
        error = y - members
        size = np.hypot(error, smoothing)
        first, second = error / size + tilt, smoothing**2 / size**3
        pairs = list(combinations_with_replacement(indices, 2))
        hessian = {(i, j): (second * slopes[i] * slopes[j]).mean(0) for i, j in pairs}
        if is_truncated(family):
            bends = [up + down - 2 * members for up, down in sides]
            for i, j in pairs:
                bend = bends[i]
                if i != j:
                    bend = (moved(1, i, j) + moved(-1, i, j) - 2 * members - bend - bends[j]) / 2
                hessian[i, j] -= (first * bend).mean(0) / (steps[i] * steps[j])
        gradient = [-(first * slope).mean(0) for slope in slopes]
        return Derivatives((size + tilt * error).mean(0), gradient, hessian)

    return loss


def is_truncated(family: Family) -> bool:
    """Whether values can lie on the lower bound, although it has no point mass."""
    return family.interval.low_inclusive and not family.interval.low_mass


@dataclass(frozen=True, eq=False)
class Objective:
    """The mean losses of standardised ``problems``, as a function of their coefficients (k, b).

    ``anchor`` (b,) pulls the coefficients towards ``start``. ``leeway`` (k, 1) adds a prior that is
    flat within that distance of it, and steep beyond. ``cost`` is the
    number of values that the loss computes for each observation.
    """

    loss: Loss
    family: Family
    lower: float
    log_link: bool
    alpha: float
    problems: Problems
    start: Array
    anchor: Array
    leeway: Array | None = None
    sigma_floor: float = SIGMA_FLOOR
    cost: int = 1

    @cached_property
    def rows(self) -> Coefficients:
        """The row number of each coefficient."""
        return Coefficients.of(np.arange(len(self.start)), self.problems)

    @cached_property
    def bounded(self) -> Array:
        """Which coefficients (k,) must not be negative."""
        bounded = np.zeros(len(self.start), dtype=bool)
        bounded[self.rows.scale] = not self.log_link
        bounded[self.rows.further] = [p.interval.low_inclusive for p in self.family.parameters[2:]]
        return bounded

    def __call__(self, point: Array, which: Array) -> tuple[Array, Array, Array]:
        (k, b), t = point.shape, len(self.problems.y)
        value = np.empty(b)
        gradient = np.empty((k, b))
        hessian = np.zeros((k, k, b))
        for part in blocks(b, t * self.cost, scale=0.5):
            totals = value[part], gradient[:, part], hessian[..., part]
            self._sum(point[:, part], _selector(which[part]), *totals)
        if self.problems.weights is None:
            for total in (value, gradient, hessian):
                total /= t

        drift = point - self.start[:, which]
        pulls = [(self.anchor[which], drift)]
        if self.leeway is not None:
            excess = drift - drift.clip(-self.leeway, self.leeway)
            pulls.append((_WALL * (excess != 0) / self.problems.count[which], excess))
        for pull, distance in pulls:
            value += (pull * distance**2).sum(0)
            gradient += 2 * pull * distance
            hessian[range(k), range(k)] += 2 * pull
        for i in (*self.rows.location[1:], *self.rows.scale[1:]) if self.alpha else ():
            power = 1 if self.bounded[i] else 2  # the slope of a variance is a square already
            value += self.alpha * point[i] ** power
            gradient[i] += self.alpha * power * point[i] ** (power - 1)
            hessian[i, i] += self.alpha * power * (power - 1)
        return value, gradient, hessian

    def _terms(self, family: Family, y: Array, linear: list[Array]) -> Derivatives:
        """The loss of each observation, with derivatives in the linear predictors."""
        (location, _, *declared), (mu, scale, *rest) = self.family.parameters, linear
        if linked := location.link != "identity":
            mu, *mu_slopes = location.inverse_link(mu)
        sigma, *sigma_slopes = _sigma(scale, self.log_link, self.sigma_floor)
        further = list(map(further_value, declared, rest))
        terms = self.loss(family, y, mu, sigma, *(value for value, _, _ in further))
        chain(terms, 1, *sigma_slopes)
        if linked:
            terms.value[np.broadcast_to(sigma > _WIDEST, terms.value.shape)] = np.inf
            chain(terms, 0, *mu_slopes)
        for i, (_, first, second) in enumerate(further, 2):
            if self.family.parameters[i].link != "identity":
                chain(terms, i, first, second)
        return terms

    def _sum(
        self,
        coef: Array,
        select: Callable[[Array], Array],
        value: Array,
        gradient: Array,
        hessian: Array,
    ) -> None:
        """Sum the terms of the selected problems over their observations, into the last three."""
        problems, rows = self.problems, self.rows
        weights, upper = (a if a is None else select(a) for a in (problems.weights, problems.upper))
        # Each parameter has an intercept, followed by the slopes of its design.
        intercepts = [rows.location[0], rows.scale[0], *rows.further]
        designs = [list(map(select, d.columns)) for d in (problems.location, problems.scale)]
        designs += [[] for _ in rows.further]
        linear = []
        for at, design in zip(intercepts, designs, strict=True):
            total = coef[at]
            for i, predictor in enumerate(design, at + 1):
                total = total + coef[i] * predictor
            linear.append(total)
        terms = self._terms(restricted(self.family, self.lower, upper), select(problems.y), linear)

        def weighted(term: Array) -> Array:
            return term if weights is None else term * weights

        def project(term: Array, parameter: int, out: Array, skip: int = 0) -> None:
            at = intercepts[parameter]
            if not skip:
                term.sum(0, out=out[at])
            for i, predictor in enumerate(designs[parameter], 1):
                if i >= skip:
                    np.einsum("tb,tb->b", term, predictor, out=out[at + i])

        weighted(terms.value).sum(0, out=value)
        for parameter, term in enumerate(terms.gradient):
            project(weighted(term), parameter, gradient)
        for (left, right), term in terms.hessian.items():
            term = weighted(term)
            project(term, right, hessian[intercepts[left]])
            for i, predictor in enumerate(designs[left], 1):
                project(term * predictor, right, hessian[intercepts[left] + i], i * (left == right))


def _sigma(linear: Array, log_link: bool, floor: float) -> tuple[Array, Array, Array]:
    """σ from log σ or σ², with its two derivatives in that."""
    if log_link:
        slope = np.exp(linear)
        return slope + floor, slope, slope
    variance = linear + floor**2
    sigma = np.sqrt(variance)
    slope = 0.5 / sigma
    return sigma, slope, -0.5 * slope / variance


def _selector(which: Array) -> Callable[[Array], Array]:
    """Takes the problems ``which`` from the last axis; neighbours by a slice, without a copy."""
    if which[-1] - which[0] + 1 == len(which):
        return lambda values: values[..., which[0] : which[-1] + 1]
    return lambda values: values.take(which, axis=-1, mode="clip")
