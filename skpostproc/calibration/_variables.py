"""Sets of margins that share a family, bounds and a power."""

from dataclasses import dataclass

import numpy as np
from pandas.api.types import is_list_like

from .._layout import Ensemble, Margins
from .._utils import Array, ByMargin, check_choice, listing, note
from ..distributions import (
    FAMILIES,
    Family,
    Parametric,
    check_bounds,
    check_declaration,
    model_bounds,
    model_offset,
    restricted,
    to_model_scale,
)
from ._roles import Predictors, Roles


@dataclass(frozen=True)
class Variable:
    """How one kind of margin is modelled. The bounds are in the data's units."""

    family: Family
    lower: float
    power: float
    log_link: bool
    upper: float | None = None

    @property
    def offset(self) -> float:
        """The lower bound after the power, which the model moves to 0."""
        return model_offset(self.lower, self.power)

    @property
    def model_bounds(self) -> tuple[float, float | None]:
        return model_bounds(self.lower, self.upper, self.power)

    @property
    def model_family(self) -> Family:
        """The family within the bounds, on the model's scale."""
        return restricted(self.family, *self.model_bounds)

    def target(self, y: Array, margins: Margins) -> Array:
        """The observations (n, d) on the model's scale, refusing any outside the support."""
        interval = self.model_family.interval
        if interval.low == 0 or self.power != 1:
            positive = interval.low == 0 and not interval.low_inclusive
            if (outside := y <= self.lower if positive else y < self.lower).any():
                least = np.nanmin(y)
                remedy = (
                    "Use 'censored_logistic' for a variable with many zeros, or 'truncated_normal'"
                    if least == 0 and positive
                    else "Use 'normal' with power=1 for an unbounded variable, or set lower"
                )
                raise ValueError(
                    f"{outside.sum()} observation(s), the smallest {least:g}, lie outside the "
                    f"distribution's support, which begins at {self.lower:g} "
                    f"({listing(margins.names(outside.any(0)), 3)}). {remedy}."
                )
        if self.upper is not None and (outside := y > self.upper).any():
            raise ValueError(
                f"{outside.sum()} observation(s), the largest {np.nanmax(y):g}, lie above "
                f"upper={self.upper:g} ({listing(margins.names(outside.any(0)), 3)}). Clip them "
                "to it, or raise upper."
            )
        return to_model_scale(y, self.lower, self.power)

    def predictors(self, roles: Roles, ensemble: Ensemble, at: Array) -> Predictors:
        """The predictors (n, len(at)) of some sorted margins, on the model's scale."""
        # Neighbouring margins are sliced, which copies no members.
        which = slice(at[0], at[-1] + 1) if at[-1] - at[0] + 1 == len(at) else at
        if self.power != 1:
            note("negative-members", (ensemble.members[:, which] < 0).sum())
        predictors = roles.predictors(ensemble, which, self.offset, self.power)
        if not self.log_link and (predictors.scale < 0).any():
            raise ValueError(
                "A scale covariate is negative, which could make a variance negative. "
                "Use scale_link='log', or a covariate that is never negative."
            )
        return predictors

    def distribution(self, parameters: tuple[Array, ...]) -> Parametric:
        return Parametric(self.family, parameters, self.lower, self.power, self.upper)


def variables(
    margins: Margins,
    *,
    distribution: ByMargin[str | Family],
    lower: ByMargin[float | None],
    upper: ByMargin[float | None],
    power: ByMargin[float],
    scale_link: ByMargin[str],
) -> list[tuple[Variable, Array]]:
    """Each distinct variable with the positions of its margins."""
    settings = {
        "distribution": (distribution, "normal"),
        "lower": (lower, 0.0),
        "upper": (upper, None),
        "power": (power, 1.0),
        "scale_link": (scale_link, "variance"),
    }
    by_margin = {name: is_list_like(s) for name, (s, _) in settings.items()}
    some = margins if any(by_margin.values()) else margins[:1]
    columns = [some.assign(name, *setting) for name, setting in settings.items()]
    found: dict[Variable, list[int]] = {}
    for at, values in enumerate(zip(*columns, strict=True)):
        found.setdefault(_variable(**dict(zip(settings, values, strict=True))), []).append(at)

    # One number serves the bounded margins among others, as lower does. No bound may go unheard.
    asked = np.array([bound not in (None, np.inf) for bound in some.assign("upper", upper)])
    unheard = [
        at for v, positions in found.items() if v.upper is None for at in positions if asked[at]
    ]
    if unheard and (by_margin["upper"] or len(unheard) == len(some)):
        raise ValueError(
            "upper needs a censored or truncated distribution, such as 'censored_normal', but "
            f"that of {listing(margins.names(unheard), 3)} takes no bounds."
        )
    if some is not margins:
        return [(variable, np.arange(len(margins))) for variable in found]
    return [(variable, np.array(positions)) for variable, positions in found.items()]


def _variable(
    distribution: str | Family,
    lower: float | None,
    upper: float | None,
    power: float,
    scale_link: str,
) -> Variable:
    if not isinstance(distribution, Family):
        check_choice("distribution", distribution, FAMILIES)
        distribution = FAMILIES[distribution]
    check_declaration(type(distribution).__name__, distribution.parameters, distribution.interval)
    check_choice("scale_link", scale_link, ("variance", "log"))
    if not distribution.interval.low_inclusive:
        lower, upper = 0.0, None
    lower, upper, power = check_bounds(-np.inf if lower is None else lower, upper, power)
    restricted(distribution, *model_bounds(lower, upper, power))  # it refuses what it cannot take
    return Variable(distribution, lower, power, scale_link == "log", upper)
