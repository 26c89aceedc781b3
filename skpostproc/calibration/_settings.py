"""Turn the user's arguments for each margin into a ``Variable``, and resolve ``"auto"``."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from .._layout import Ensemble, Margins
from .._support import Kind, Support, supports
from .._utils import Array, ByMargin, check_choice, listing, note
from ..distributions import (
    FAMILIES,
    Family,
    VonMises,
    check_bounds,
    check_declaration,
    model_bounds,
    restricted,
)
from ._variables import Variable


@dataclass(frozen=True)
class Settings:
    """The user's arguments for one margin.

    With ``distribution="auto"``, the bounds and the power are inferred from the data, except for
    those that the user has changed from their default.
    """

    distribution: str | Family = "normal"
    lower: float | None = 0.0
    upper: float | None = None
    power: float = 1.0
    scale_link: str = "variance"

    @property
    def automatic(self) -> bool:
        return isinstance(self.distribution, str) and self.distribution == "auto"

    def variable(self, support: Support, kind: Kind | None = None) -> Variable:
        """The ``Variable`` that these arguments give; only ``"auto"`` uses the ``support``."""
        family, lower, upper, power = self.distribution, self.lower, self.upper, self.power
        if self.automatic:
            support = self._overrule(support)
            family = support.distribution
            lower = support.lower
            upper = support.upper
            power = support.power
        if not isinstance(family, Family):
            check_choice("distribution", family, [*FAMILIES, "auto"])
            family = FAMILIES[family]
        check_declaration(type(family).__name__, family.parameters, family.interval)
        check_choice("scale_link", self.scale_link, ("variance", "log"))
        if isinstance(family, VonMises):
            if power != 1 or lower is None:
                raise ValueError(
                    "A direction needs power=1, and a number for lower, at which its circle begins."
                )
            upper = lower + family.period if upper is None else upper
        elif not family.interval.low_inclusive:
            lower, upper = 0.0, None
        lower, upper, power = check_bounds(-np.inf if lower is None else lower, upper, power)
        # This call raises if the family cannot take these bounds.
        restricted(family, *model_bounds(lower, upper, power))
        log_link = self.scale_link == "log"
        return Variable(family, lower, power, log_link, upper, self.automatic, kind)

    def _overrule(self, support: Support) -> Support:
        """Replace the inferred bounds and power by those that the user has set."""
        lower = support.lower if self.lower == 0 else self.lower
        upper = support.upper if self.upper is None else self.upper
        power = support.power if self.power == 1 else self.power
        if self.power != 1 and lower is None:
            lower = 0.0
        if self.power == 1 and (lower is None or lower < 0):
            power = 1.0
        point_mass = support.point_mass or lower != support.lower
        return Support(lower, upper, power, point_mass, support.circular and power == 1)


def settings(
    margins: Margins,
    *,
    distribution: ByMargin[str | Family],
    lower: ByMargin[float | None],
    upper: ByMargin[float | None],
    power: ByMargin[float],
    scale_link: ByMargin[str],
) -> list[tuple[Settings, Array]]:
    """Check the arguments, and group the margins by them: pairs of settings and positions."""
    given = {
        "distribution": distribution,
        "lower": lower,
        "upper": upper,
        "power": power,
        "scale_link": scale_link,
    }
    # If every argument is a single value, the first margin can stand for all.
    distinct_margins = margins if any(map(is_list_like, given.values())) else margins[:1]
    columns = [
        distinct_margins.assign(name, value, getattr(Settings, name))
        for name, value in given.items()
    ]
    found: dict[Settings, list[int]] = {}
    for at, values in enumerate(zip(*columns, strict=True)):
        found.setdefault(Settings(**dict(zip(given, values, strict=True))), []).append(at)

    # A single number for upper applies to those margins whose family takes bounds, as one for lower
    # does. It is an error if it applies to none, or if a dict or list gives a bound to a margin
    # that cannot take it.
    ignored = [
        at
        for own, positions in found.items()
        if own.variable(Support()).upper is None and own.upper not in (None, np.inf)
        for at in positions
    ]
    if ignored and (is_list_like(upper) or len(ignored) == len(distinct_margins)):
        raise ValueError(
            "upper needs a censored or truncated distribution, such as 'censored_normal', but "
            f"that of {listing(margins.names(ignored), 3)} takes no bounds."
        )
    if distinct_margins is not margins:
        return [(own, np.arange(len(margins))) for own in found]
    return [(own, np.array(positions)) for own, positions in found.items()]


def variables(
    by_settings: list[tuple[Settings, Array]], ensemble: Ensemble, y: Array
) -> list[tuple[Variable, Array]]:
    """Group the margins by how they are modelled: pairs of a variable and sorted positions.

    ``by_settings`` is the result of :func:`settings`. ``"auto"`` is resolved from the training
    data.
    """
    found: dict[Variable, list[Array]] = {}
    automatic = any(own.automatic for own, _ in by_settings)
    inferred = supports(ensemble, y) if automatic else []
    for own, at in by_settings:
        if not own.automatic:
            found.setdefault(own.variable(Support()), []).append(at)
            continue
        codes, distinct_supports = pd.factorize(pd.Series([inferred[margin] for margin in at]))
        for code, support in enumerate(distinct_supports):
            found.setdefault(own.variable(support), []).append(at[codes == code])
    result = [(variable, np.sort(np.concatenate(parts))) for variable, parts in found.items()]
    note_choices(result, ensemble.layout.margins)
    return result


def note_choices(chosen: Iterable[tuple[Variable, Array]], margins: Margins) -> None:
    """Report the margins for which ``"auto"`` chose bounds or a direction.

    Variables that differ only in their upper bound share one line of the warning.
    """
    alike: dict[Variable, list[tuple[Variable, Array]]] = {}
    for variable, at in chosen:
        if variable.chosen and (variable.bounded or variable.upper is not None):
            alike.setdefault(variable.without_cap(), []).append((variable, at))
    for uncapped, found in alike.items():
        choice = found[0][0].describe() if len(found) == 1 else f"{uncapped.describe()} with caps"
        positions = np.sort(np.concatenate([at for _, at in found]))
        note("distribution-chosen", 1, margins.names(positions), choice=choice)


def table(chosen: Iterable[tuple[Variable, Array]], margins: Margins) -> pd.DataFrame:
    """The attribute ``distributions_``: each margin's distribution, bounds and power."""
    rows = [
        pd.DataFrame(
            {
                "distribution": variable.name,
                "lower": variable.lower if variable.bounded or variable.period else -np.inf,
                "upper": np.inf if variable.upper is None else variable.upper,
                "power": variable.power,
            },
            at,
        )
        for variable, at in chosen
    ]
    return pd.concat(rows).sort_index().set_axis(margins.index())
