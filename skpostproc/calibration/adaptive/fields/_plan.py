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
from ._summary import Summary

#: The sample has about so many margins, but its places stay within these limits.
_SAMPLED_MARGINS, _SAMPLED_PLACES = 8192, (128, 1024)
#: The names of these kinds say all, so the data need not be read for them.
_KNOWN = (Kind.UNBOUNDED, Kind.PRECIPITATION, Kind.SPEED)


@dataclass(frozen=True, eq=False)
class Plan:
    """Each of the ``margins`` has one of the ``variables``, a place, and one of the ``delays``."""

    margins: Margins
    roles: Roles
    variables: tuple[Variable, ...]
    variable_of: Array
    places: Array
    leads: Array
    delays: Array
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
        sampled, variable_of = [], np.empty(len(margins), np.int16)
        for settings, chosen in told:
            for _, kind, named in named_variables(ensemble.layout):
                if (at := named[np.isin(named, chosen)]).size:
                    variable_of[at] = len(variables)
                    sampled.append(_sample(at, places[at], margins.keys[at]))
                    nature = (
                        _nature(kind, ensemble, sampled[-1]) if settings.automatic else Nature()
                    )
                    variables.append(settings.variable(nature))
        return cls(
            margins,
            roles,
            tuple(variables),
            variable_of,
            places.astype(np.int32),
            leads.astype(np.int16),
            np.maximum(seconds, least_delay),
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


def _nature(kind: Kind | None, ensemble: Ensemble, sampled: Array) -> Nature:
    """From the name and the first run's members, so that no forecast looks ahead."""
    members = np.empty((0, len(sampled), 1))
    for case in range(len(ensemble)) if kind not in _KNOWN else ():
        members = np.asarray(ensemble.members[case : case + 1, np.sort(sampled)], dtype=float)
        if not np.isnan(members).all():
            break
    natures = set(diagnose(kind, members, np.full(members.shape[:2], np.nan)))
    if len(natures) > 1:  # what holds for some places only is chance
        natures = {replace(nature, upper=None) for nature in natures}
    return natures.pop() if len(natures) == 1 else Nature()
