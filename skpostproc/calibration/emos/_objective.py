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

#: The smallest σ, in error scales. A further parameter that may reach its bound, such as a shift,
#: also stays this far from it.
SIGMA_FLOOR = 1e-4
#: The weight of a quadratic penalty on the coefficients' distance from their start. It is too weak
#: to move a well-posed fit, but stops a fit whose loss has no minimum.
ANCHOR = 1e-8
#: The weight, in observations, of the quadratic penalty on coefficients beyond their leeway. It is
#: enough to hold a likelihood that has no maximum.
_LEEWAY_PENALTY = 10
#: The largest σ, in error scales, of a family whose mean must be positive. Far beyond it, such a
#: family is so skewed that rounding errors could make its loss look low.
_LARGEST_SIGMA = 100


class CoefficientRows(NamedTuple):
    """The solver's coefficients (k, b), split by the parameter that they determine.

    The three parts are views, so writing to them changes the original array.
    """

    #: The intercept and slopes of μ.
    location: Array
    #: The intercept of σ² or log σ, the slope of the spread, and further slopes.
    scale: Array
    #: The further parameters, each on its link's scale.
    further: Array

    @classmethod
    def of(cls, point: Array, problems: Problems) -> "CoefficientRows":
        sizes = (1 + len(design.columns) for design in (problems.location, problems.scale))
        return cls(*np.split(point, list(accumulate(sizes))))


def further_value(parameter: Parameter, linear: Array) -> tuple[Array, Array, Array]:
    """A parameter beyond μ and σ, and its first two derivatives in its ``linear`` predictor.

    If the parameter may reach its lower bound, it is kept just above it.
    """
    return parameter.inverse_link(linear + SIGMA_FLOOR * parameter.interval.low_inclusive)


def chain(terms: Derivatives, i: int, first: Array, second: Array) -> None:
    """Apply the chain rule in place, so that ``terms`` are derivatives in an inner variable.

    ``first`` and ``second`` are the derivatives of parameter ``i`` in that variable.
    """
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
    """The CRPS of ``n_members`` quantiles of the distribution, as a loss.

    It is a mean of quantile scores, in which each absolute value |x| is replaced by the square root
    of x² + ``smoothing``². The derivatives of the quantiles are finite differences. The Hessian
    leaves out their second derivatives, except for a truncated family, where those make up most of
    it near the bound.
    """
    order = np.arange(1, n_members + 1)[:, None, None]
    levels, tilt = order / (n_members + 1), (2 * order - 1) / n_members - 1

    def loss(family: Family, y: Array, *parameters: Array) -> Derivatives:
        steps = family.steps(*parameters)

        def moved(sign: int, *which: int) -> Array:
            """The quantiles with the parameters ``which`` moved up or down by one step."""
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
            second_differences = [up + down - 2 * members for up, down in sides]
            for i, j in pairs:
                difference = second_differences[i]
                if i != j:
                    difference = (
                        moved(1, i, j)
                        + moved(-1, i, j)
                        - 2 * members
                        - difference
                        - second_differences[j]
                    ) / 2
                hessian[i, j] -= (first * difference).mean(0) / (steps[i] * steps[j])
        gradient = [-(first * slope).mean(0) for slope in slopes]
        return Derivatives((size + tilt * error).mean(0), gradient, hessian)

    return loss


def is_truncated(family: Family) -> bool:
    """Whether the family is truncated: its lower bound is possible, but has no point mass."""
    return family.interval.low_inclusive and not family.interval.low_mass


@dataclass(frozen=True, eq=False)
class Objective:
    """The function that :func:`minimize` minimises: each problem's mean loss, plus penalties."""

    loss: Loss
    family: Family
    #: The family's lower bound: 0 or -inf.
    lower: float
    log_link: bool
    #: The weight of the ridge penalty on the slopes.
    alpha: float
    problems: Problems
    #: (k, b) The coefficients from which the solver starts.
    start: Array
    #: (b,) The weight of a quadratic penalty on the distance from ``start``.
    anchor: Array
    #: (k, 1) If given, a steep penalty begins at this distance from ``start``.
    leeway: Array | None = None
    sigma_floor: float = SIGMA_FLOOR
    #: The number of values that the loss computes for each observation, which sizes the blocks.
    cost: int = 1

    @cached_property
    def rows(self) -> CoefficientRows:
        """The row of each coefficient in the solver's array (k, b)."""
        return CoefficientRows.of(np.arange(len(self.start)), self.problems)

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
        penalties = [(self.anchor[which], drift)]
        if self.leeway is not None:
            excess = drift - drift.clip(-self.leeway, self.leeway)
            penalties.append((_LEEWAY_PENALTY * (excess != 0) / self.problems.count[which], excess))
        for weight, distance in penalties:
            value += (weight * distance**2).sum(0)
            gradient += 2 * weight * distance
            hessian[range(k), range(k)] += 2 * weight
        for i in (*self.rows.location[1:], *self.rows.scale[1:]) if self.alpha else ():
            # A slope of σ² is a square already, so it is penalised linearly.
            power = 1 if self.bounded[i] else 2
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
            terms.value[np.broadcast_to(sigma > _LARGEST_SIGMA, terms.value.shape)] = np.inf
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
        """Sum the losses and their derivatives over each problem's observations.

        ``select`` takes the problems of ``coef`` from an array of all problems. The sums are
        written into ``value``, ``gradient`` and the upper triangle of ``hessian``.
        """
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
            """Sum ``term`` (t, b) times each predictor of a parameter, into that row of ``out``.

            The first ``skip`` coefficients, counting the intercept, are left out.
            """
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
    """σ from the linear predictor, which is log σ or σ², and its first two derivatives in it."""
    if log_link:
        slope = np.exp(linear)
        return slope + floor, slope, slope
    variance = linear + floor**2
    sigma = np.sqrt(variance)
    slope = 0.5 / sigma
    return sigma, slope, -0.5 * slope / variance


def _selector(which: Array) -> Callable[[Array], Array]:
    """A function that takes the problems ``which`` from the last axis of an array.

    Consecutive problems are taken by a slice, which makes no copy.
    """
    if which[-1] - which[0] + 1 == len(which):
        return lambda values: values[..., which[0] : which[-1] + 1]
    return lambda values: values.take(which, axis=-1, mode="clip")
