"""Infers the support of a variable from its name and its data. The data can overrule the name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._layout import Ensemble
from .._utils import Array
from ..distributions import ensemble_moments
from . import evidence
from .caps import find_caps
from .factors import find_factor
from .names import Kind, named_variables

#: After these powers, the size of the errors hardly depends on the amount: square roots for rain,
#: and fourth roots, which are close to logarithms, for river flow.
RAIN_POWER, FLOW_POWER = 0.5, 0.25
#: The errors of wind speed are larger in a storm than in a calm, and are skewed upwards. Those of
#: its square root are neither.
SPEED_POWER = 0.5
#: An observation above this multiple of the largest member is ignored, as it is probably a fault.
_FAR_BEYOND = 2.5
#: A river with more than this share of zeros runs dry. It gets square roots, because fourth roots
#: would exaggerate each step away from 0.
_RUNS_DRY = 0.02
#: A name that implies a lower bound is overruled if more than this share of the members are clearly
#: negative, and at least two observations are negative too.
_MOST_NEGATIVE = 0.02
#: A variable without zeros needs this skewness to count as a flow. The wind of a stormy month has
#: less.
_FLOODS = 2.0
#: If the errors grow faster than the first power of the level given here, the variable is bounded
#: at 0. If they grow faster than the second, it is a flow.
_GROWING, _PROPORTIONAL = 0.4, 1.0
#: Half a turn as a share of the period, with room for rounding.
_HALF_TURN = 0.501
#: Values without a known name are taken for radians only if they reach this share of π or 2π.
_NEAR_END = 0.99


@dataclass(frozen=True)
class Support:
    """The range of a margin's values, and the ``power`` that transforms them for modelling.

    ``point_mass`` says that values are often exactly on the lower bound. A ``circular`` variable
    makes one turn from ``lower`` to ``upper``.
    """

    lower: float | None = None
    upper: float | None = None
    power: float = 1.0
    point_mass: bool = False
    circular: bool = False

    @property
    def period(self) -> float:
        """The length of one turn, or 0."""
        return (self.upper or 0) - (self.lower or 0) if self.circular else 0.0

    @property
    def distribution(self) -> str:
        """The name of its family. Most errors have tails as heavy as the logistic."""
        if self.circular:
            return "von_mises"
        if self.lower is None and self.upper is None:
            return "logistic"
        # A lower bound that is seldom reached makes the tails thinner, and the normal then fits.
        heavy = self.point_mass or self.upper is not None or self.power != 1
        return "censored_logistic" if heavy else "censored_normal"


def supports(ensemble: Ensemble, y: Array | None = None) -> list[Support]:
    """The support of each margin of an ensemble."""
    found = [Support()] * len(ensemble.layout.margins)
    y = np.full(ensemble.members.shape[:2], np.nan) if y is None else y
    for _, kind, at in named_variables(ensemble.layout):
        if kind is not Kind.UNBOUNDED:
            members = np.asarray(ensemble.members[:, at], dtype=float)
            members = members * find_factor(kind, members, y[:, at])
            for margin, support in zip(at, diagnose(kind, members, y[:, at]), strict=True):
                found[margin] = support
    return found


def diagnose(
    kind: Kind | None,
    members: Array,
    y: Array,
    before: Sequence[Support] | None = None,
    signed: Array | bool = False,
) -> list[Support]:
    """The support of each margin of one variable, from members (n, d, m) and observations (n, d).

    The supports that were found ``before`` stand unless these cases contradict them, because a wet
    month has no zeros and a calm one does not reach the cap. If the ``kind`` is unknown, the
    margins that are known to be ``signed`` (d,) get no lower bound.
    """
    d = y.shape[1]
    before = [Support()] * d if before is None else before
    if kind is Kind.UNBOUNDED:
        return [Support()] * d
    size = evidence.largest_size(ends := evidence.ends(members))
    # The members of a plant's output may be wind speeds, which say nothing about its size.
    if kind is not Kind.POWER:
        y = np.where(np.abs(y) > _FAR_BEYOND * size, np.nan, y)
    if circle := _circular_support(kind, members, ends, y, before[0]):
        return [circle] * d

    if kind in (None, Kind.DIRECTION):
        negative = evidence.goes_negative(ends, y) | signed
    else:
        clearly = members < -evidence.PACKING * evidence.largest(ends)
        overruled = clearly.sum() > _MOST_NEGATIVE * (~np.isnan(members)).sum()
        negative = np.full(d, overruled and (y < 0).sum() > 1)
    # Margins without labels may belong to several variables. So those that have not been negative
    # are judged apart from the others.
    rest = np.flatnonzero(~negative)
    earlier = next((before[at] for at in rest.tolist() if before[at].lower == 0), Support())
    alone = len(rest) == d
    judged = (members, y) if alone else (members[:, rest], y[:, rest])
    floor = _lower_support(kind, *judged, earlier, alone)
    earlier_caps = [None if support.circular else support.upper for support in before]
    # Caps are sought only if most margins are never negative. Among many temperatures, a few would
    # have tied maxima by chance.
    amounts = 2 * len(rest) >= d
    caps = find_caps(kind, members, ends[1], y, earlier_caps) if amounts else [None] * d
    keys = list(zip(negative.tolist(), caps, strict=True))
    found = {(own, cap): replace(Support() if own else floor, upper=cap) for own, cap in set(keys)}
    # Unchanged supports reuse the earlier objects, because long lists of identical objects are
    # quick to compare.
    olds = dict(zip(keys, before, strict=True))
    found |= {key: old for key, old in olds.items() if found[key] == old}
    return [found[key] for key in keys]


def _circular_support(
    kind: Kind | None, members: Array, ends: Array, y: Array, before: Support
) -> Support | None:
    """The support of a direction; None if the variable is no direction.

    The name of a direction is believed, and the data decide only its period and where its turn
    starts. Without a known name, the forecasts must be seen to wrap around.
    """
    if kind not in (None, Kind.DIRECTION):
        return None
    size, signed = evidence.largest_size(ends), evidence.smallest(ends) < 0
    if before.circular and kind is None:
        assert before.lower is not None and before.upper is not None
        return before if not ((ends < before.lower) | (ends > before.upper)).any() else None
    period = likely_period(kind, size, signed)
    if kind is None:
        start = -period / 2 if signed else 0.0
        found = evidence.wraps_around(members, y, start, period, evidence.largest(ends))
        return Support(start, start + period, circular=True) if found else None
    # Degrees stay degrees, even if the latest values all happen to be small.
    period = 360.0 if before.upper in (180, 360) else period
    was_signed = before.circular and before.lower != 0
    start = -period / 2 if (signed or was_signed) and size <= _HALF_TURN * period else 0.0
    return Support(start, start + period, circular=True)


def likely_period(kind: Kind | None, size: float, signed: bool) -> float:
    """The period of directions whose absolute values reach ``size``: 2π or 360.

    ``signed`` says that some are negative, so that the turn is centred on 0.
    """
    if kind is None:
        # Many other variables lie between 0 and 2π, so radians must also come close to their end.
        return 2 * np.pi if _NEAR_END < size / (np.pi if signed else 2 * np.pi) <= 1 else 360.0
    return 360.0 if size > evidence.MOST_RADIANS else 2 * np.pi


def _lower_support(
    kind: Kind | None, members: Array, y: Array, before: Support, alone: bool
) -> Support:
    """The lower bound, point mass and power of the margins that have not been negative.

    A known kind settles them. Otherwise the evidence is tried in turn for an amount with zeros, for
    a flow, and for a plain bound at 0. ``alone`` says that no other margin has been negative
    either.
    """
    if kind is Kind.PRECIPITATION:
        return Support(0.0, power=RAIN_POWER, point_mass=True)
    if kind is Kind.FLOW:
        dry = before.power == RAIN_POWER or (members == 0).sum() > _RUNS_DRY * members.size
        return Support(0.0, power=RAIN_POWER if dry else FLOW_POWER, point_mass=True)
    if kind is Kind.SPEED:
        return Support(0.0, power=SPEED_POWER)
    if kind in (Kind.SHARE, Kind.AMOUNT, Kind.POWER):
        return Support(0.0, point_mass=True)
    if not y.size:
        return Support()
    # If other margins are negative, these may be positive by chance, so stronger evidence is
    # needed.
    if not alone and before.lower is None and not evidence.is_unlike_signed(members, y):
        return Support()
    zeros = (before.point_mass and before.power != FLOW_POWER) or evidence.has_zeros(members, y)
    if zeros:
        skewed = before.power != 1 or evidence.is_skewed(members, y)
        return Support(0.0, power=RAIN_POWER if skewed else 1.0, point_mass=True)
    mean, spread = ensemble_moments(members)
    growth = evidence.growth(mean, spread, y)
    if before.power != 1 or growth > _PROPORTIONAL or evidence.is_skewed(members, y, _FLOODS):
        return Support(0.0, power=FLOW_POWER, point_mass=True)
    bounded = before.lower == 0 or growth > _GROWING
    if bounded or (alone and evidence.avoids_negatives(members, y, mean, spread)):
        return Support(0.0)
    return Support()
