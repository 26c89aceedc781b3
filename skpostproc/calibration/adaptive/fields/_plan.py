"""What is settled once for a field: its variables, its blocks and the sample of its places."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...._layout import Ensemble, Margins
from ...._nature import Kind, Nature, diagnose, named_variables
from ...._utils import Array, mix
from ..._roles import Roles
from ..._settings import Settings
from ..._variables import Variable
from ._block import Block
from ._strays import Screen
from ._summary import Summary

#: The sample has about so many margins, but its places stay within these limits.
_SAMPLED_MARGINS, _SAMPLED_PLACES = 8192, (128, 1024)
#: The full share in the units that tell it.
_FULL_SHARES = {"%": 100.0, "percent": 100.0, "okta": 8.0, "oktas": 8.0, "octa": 8.0, "octas": 8.0}
_FULL_SHARES |= dict.fromkeys(("1", "0-1", "(0-1)", "fraction"), 1.0)


@dataclass(frozen=True, eq=False)
class Plan:
    """Each of the ``margins`` has one of the ``variables``, a place, and one of the ``delays``."""

    margins: Margins
    roles: Roles
    variables: tuple[Variable, ...]
    names: tuple[str, ...]
    screens: tuple[Screen, ...]
    variable_of: Array
    places: Array
    leads: Array
    delays: Array
    #: The lead time of each delay, in seconds, and whether the times are dates.
    seconds: Array
    dated: bool
    #: For each variable, the margins of its sample.
    sampled: tuple[Array, ...]

    @classmethod
    def make(
        cls, ensemble: Ensemble, told: list[tuple[Settings, Array]], roles: Roles, least_delay: int
    ) -> "Plan":
        margins = ensemble.layout.margins
        places = np.arange(len(margins)) if margins.labels is None else margins.places()
        leads, seconds = pd.factorize(margins.lead, sort=True)
        variables: list[Variable] = []
        names, screens, units = [], [], np.broadcast_to(ensemble.layout.units, len(margins))
        sampled, variable_of = [], np.empty(len(margins), np.int16)
        for settings, chosen in told:
            for name, kind, named in named_variables(ensemble.layout):
                if (at := named[np.isin(named, chosen)]).size:
                    variable_of[at] = len(variables)
                    sampled.append(_sample(at, places[at], margins.keys[at]))
                    names.append(name)
                    first = _first_run(ensemble, sampled[-1])
                    screens.append(Screen.of(kind, first))
                    nature = Nature()
                    if settings.automatic:
                        nature = _nature(kind, screens[-1].cleaned(first)[0], str(units[at[0]]))
                    variables.append(settings.variable(nature))
        return cls(
            margins,
            roles,
            tuple(variables),
            tuple(names),
            tuple(screens),
            variable_of,
            places.astype(np.int32),
            leads.astype(np.int16),
            np.maximum(seconds, least_delay),
            seconds,
            ensemble.layout.dated,
            tuple(sampled),
        )

    @property
    def summary(self) -> Summary:
        return Summary(len(self.roles.covariates), len(self.roles.group_names))

    def block(self, columns: Array) -> Block:
        """That of some margins of one variable."""
        variable = self.variables[self.variable_of[columns[0]]]
        places = self.places[columns]
        places = pd.factorize(places)[0].astype(np.int32) if len(self.delays) > 1 else places[:0]
        return Block(variable, self.summary, places, self.leads[columns], self.delays)

    def columns(self, width: int) -> Iterator[Array]:
        """Blocks of about so many margins, each of one variable and with whole places."""
        for _, at in self.by_variable():
            at = at[self.places[at].argsort(kind="stable")]
            places = self.places[at]
            yield from np.split(at, np.unique(np.searchsorted(places, places[::width]))[1:])

    def by_variable(self) -> Iterator[tuple[Variable, Array]]:
        for number, variable in enumerate(self.variables):
            yield variable, np.flatnonzero(self.variable_of == number)


def _sample(at: Array, places: Array, keys: Array) -> Array:
    """All margins of some places, which a hash of their labels picks."""
    codes, distinct = pd.factorize(places)
    lots = np.zeros(len(distinct), np.uint64)
    np.add.at(lots, codes, keys)
    size = int(np.clip(_SAMPLED_MARGINS * len(distinct) // len(at), *_SAMPLED_PLACES))
    chosen = at[(lots := mix(lots))[codes] <= np.sort(lots)[:size][-1]]
    return chosen[np.argsort(keys[np.isin(at, chosen)])]


def _first_run(ensemble: Ensemble, sampled: Array) -> Array:
    """The members (d, m) of the first run that has any. A later one would look ahead."""
    for case in range(len(ensemble)):
        members = np.asarray(ensemble.members[case : case + 1, np.sort(sampled)], dtype=float)[0]
        if not np.isnan(members).all():
            break
    return members


def _nature(kind: Kind | None, first: Array, units: str) -> Nature:
    """From the name, the units and the first run's members."""
    natures = set(diagnose(kind, first[None], np.full((1, len(first)), np.nan)))
    if len(natures) > 1:  # what holds for some places only is chance
        natures = {replace(nature, upper=None) for nature in natures}
    nature = natures.pop() if len(natures) == 1 else Nature()
    if kind is not Kind.SHARE or nature.upper is None:
        return nature
    # A run shows only how large the full share is at least, and a clear sky shows nothing.
    if full := _FULL_SHARES.get(units.replace(" ", "").casefold()):
        return replace(nature, upper=max(full, nature.upper))
    return nature if (first > 0).any() else replace(nature, upper=None)
