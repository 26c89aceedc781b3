"""Sets of margins that share a family, a bound and a power."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._layout import Margins
from .._utils import Array, check_choice, check_number, listing, note
from ..distributions import FAMILIES, Distribution, Family, Parametric, Patchwork, to_model_scale
from ._predictors import Columns


@dataclass(frozen=True)
class Variable:
    """How one kind of margin is modelled."""

    family: Family
    lower: float
    power: float
    log_link: bool

    @property
    def offset(self) -> float:
        """The bound after the power, which the model moves to 0."""
        return self.lower**self.power

    def target(self, y: Array, margins: Margins) -> Array:
        """The observations (n, d) on the model's scale, refusing any outside the support."""
        support = self.family.support
        if support != "real" or self.power != 1:
            outside = y <= 0 if support == "positive" else y < self.lower
            if outside.any():
                least = np.nanmin(y)
                remedy = (
                    "Use 'censored_logistic' for a variable with many zeros, or 'truncated_normal'"
                    if least == 0 and support == "positive"
                    else "Use 'normal' with power=1 for an unbounded variable, or set lower"
                )
                raise ValueError(
                    f"{outside.sum()} observation(s), the smallest {least:g}, lie outside the "
                    f"distribution's support, which begins at {self.lower:g} "
                    f"({listing(margins.names(outside.any(0)), 3)}). {remedy}."
                )
        return to_model_scale(y, self.lower, self.power)

    def predictors(self, columns: Columns, at: Array) -> Array:
        """The predictors (k, n, len(at)) of some margins, on the model's scale."""
        # Neighbouring margins are sliced, which copies no members.
        which = slice(at[0], at[-1] + 1) if at[-1] - at[0] + 1 == len(at) else at
        if self.power != 1:
            negative = (columns.raw.values[:, which] < 0).sum()
            note("negative-members", negative)
        if not self.log_link and (columns.scale_covariates[:, which] < 0).any():
            raise ValueError(
                "A scale covariate is negative, which could make a variance negative. "
                "Use scale_link='log', or a covariate that is never negative."
            )
        return columns.predictors(which, self.offset, self.power)

    def distribution(self, parameters: tuple[Array, ...]) -> Parametric:
        return Parametric(self.family, parameters, self.lower, self.power)


def variables(
    margins: Margins, distribution: Any, lower: Any, power: Any, scale_link: Any = "log"
) -> list[tuple[Variable, Array]]:
    """Each distinct variable with the positions of its margins."""
    settings = {
        "distribution": (distribution, "normal"),
        "lower": (lower, 0.0),
        "power": (power, 1.0),
        "scale_link": (scale_link, "variance"),
    }
    if not any(isinstance(s, dict | list | tuple | np.ndarray) for s, _ in settings.values()):
        return [(_variable(distribution, lower, power, scale_link), np.arange(len(margins)))]
    columns = [margins.assign(name, *setting) for name, setting in settings.items()]
    found: dict[Variable, list[int]] = {}
    for at, values in enumerate(zip(*columns, strict=True)):
        found.setdefault(_variable(*values), []).append(at)
    return [(variable, np.array(positions)) for variable, positions in found.items()]


def _variable(distribution: Any, lower: Any, power: Any, scale_link: Any) -> Variable:
    if not isinstance(distribution, Family):
        check_choice("distribution", distribution, FAMILIES)
        distribution = FAMILIES[distribution]
    check_choice("scale_link", scale_link, ("variance", "log"))
    power = check_number("power", power, 0, strict=True)
    lower = check_number("lower", lower, -np.inf if power == 1 else 0)
    bounded = distribution.support in ("truncated", "censored")
    return Variable(distribution, lower if bounded else 0.0, power, scale_link == "log")


def join(shape: tuple[int, ...], parts: Sequence[tuple[Array, Distribution]]) -> Distribution:
    """One (n, d) distribution from those of each variable's margins."""
    if len(parts) == 1 and len(parts[0][0]) == shape[1]:
        return parts[0][1]
    return Patchwork.join(shape, [(np.arange(shape[0]), *part) for part in parts])
