"""A variable's nature, from its name and its data. The data have the last word."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._layout import Ensemble
from .._utils import Array, blocks
from . import evidence
from .factors import find_factor
from .names import FULL_SHARES, OVERSHOOT, Kind, named_variables

#: The powers on which errors hardly depend on the amount: roots of rain, nearly logs of flows.
RAIN_POWER, FLOW_POWER = 0.5, 0.25
#: An observation of so many times the largest member is more likely a fault than a sign.
FAR_BEYOND = 2.5
#: A river with this share of zeros runs dry, and fourth roots would overrate each step from 0.
_RUNS_DRY = 0.02
#: A name is overruled by this share of clearly negative members.
_MOST_NEGATIVE = 0.02
#: Without zeros, it takes this skewness to tell floods from a stormy month's wind.
_FLOODS = 2.0
#: Errors that grow with this power of the level are an amount's, and with this one a flow's.
_GROWING, _PROPORTIONAL = 0.4, 1.0


@dataclass(frozen=True)
class Nature:
    """How a margin is best modelled. A ``circular`` one turns once from ``lower`` to ``upper``."""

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
        """The name of its family. Logistic tails are as heavy as those of most errors."""
        if self.circular:
            return "von_mises"
        if self.lower is None and self.upper is None:
            return "logistic"
        # Near a bound that is seldom reached, as of wind, the bound itself thins the tails.
        heavy = self.point_mass or self.upper is not None or self.power != 1
        return "censored_logistic" if heavy else "censored_normal"


def natures(ensemble: Ensemble, y: Array | None = None) -> list[Nature]:
    """The nature of each margin of an ensemble."""
    found = [Nature()] * len(ensemble.layout.margins)
    y = np.full(ensemble.members.shape[:2], np.nan) if y is None else y
    for _, kind, at in named_variables(ensemble.layout):
        if kind is not Kind.UNBOUNDED:
            members = np.asarray(ensemble.members[:, at], dtype=float)
            members = members * find_factor(kind, members, y[:, at])
            for margin, nature in zip(at, diagnose(kind, members, y[:, at]), strict=True):
                found[margin] = nature
    return found


def diagnose(
    kind: Kind | None, members: Array, y: Array, before: Sequence[Nature] | None = None
) -> list[Nature]:
    """The nature of each margin of one variable, from members (n, d, m) and observations (n, d).

    What was found ``before`` stands unless these cases contradict it: a wet month has no zeros.
    """
    d = y.shape[1]
    before = [Nature()] * d if before is None else before
    if kind is Kind.UNBOUNDED:
        return [Nature()] * d
    size = evidence.largest_size(members)
    y = np.where(np.abs(y) > FAR_BEYOND * size, np.nan, y)
    if circle := _circle(kind, members, y, size, before[0]):
        return [circle] * d

    if kind in (None, Kind.DIRECTION):
        negative = evidence.goes_negative(members, y)
    else:
        clearly = members < -evidence.largest(members) / 100
        overruled = clearly.sum() > _MOST_NEGATIVE * (~np.isnan(members)).sum()
        negative = np.full(d, overruled and (y < 0).sum() > 1)
    # Unlabelled margins may be of several variables, so the others are judged on their own.
    rest = np.flatnonzero(~negative)
    earlier = next((before[at] for at in rest.tolist() if before[at].lower == 0), Nature())
    alone = len(rest) == d
    judged = (members, y) if alone else (members[:, rest], y[:, rest])
    floor = _floor(kind, *judged, earlier, alone)
    caps = _caps(kind, members, y, before) if len(rest) else [None] * d
    keys = list(zip(negative.tolist(), caps, strict=True))
    found = {(own, cap): replace(Nature() if own else floor, upper=cap) for own, cap in set(keys)}
    # The very objects from before, since long lists of those are quickly found to be equal.
    olds = dict(zip(keys, before, strict=True))
    found |= {key: old for key, old in olds.items() if found[key] == old}
    return [found[key] for key in keys]


def _circle(
    kind: Kind | None, members: Array, y: Array, size: float, before: Nature
) -> Nature | None:
    if kind not in (None, Kind.DIRECTION):
        return None
    signed = evidence.smallest(members) < 0
    if before.circular and kind is None:
        assert before.lower is not None and before.upper is not None
        return before if not ((members < before.lower) | (members > before.upper)).any() else None
    period = likely_period(kind, size, signed)
    if kind is None:
        start = -period / 2 if signed else 0.0
        found = evidence.wraps_around(members, y, start, period)
        return Nature(start, start + period, circular=True) if found else None
    period = 360.0 if before.upper in (180, 360) else period
    was_signed = before.circular and before.lower != 0
    start = -period / 2 if (signed or was_signed) and size <= 0.501 * period else 0.0
    return Nature(start, start + period, circular=True)


def likely_period(kind: Kind | None, size: float, signed: bool) -> float:
    """The period of values up to this absolute ``size``, if they are directions."""
    if kind is None:
        # Many other variables lie between 0 and 2π, so radians must also come close to their end.
        return 2 * np.pi if 0.99 < size / (np.pi if signed else 2 * np.pi) <= 1 else 360.0
    return 360.0 if size > 2.01 * np.pi else 2 * np.pi


def _floor(kind: Kind | None, members: Array, y: Array, before: Nature, alone: bool) -> Nature:
    """The lower bound, point mass and power of margins that have not gone negative."""
    if kind is Kind.PRECIPITATION:
        return Nature(0.0, power=RAIN_POWER, point_mass=True)
    if kind is Kind.FLOW:
        dry = before.power == RAIN_POWER or (members == 0).sum() > _RUNS_DRY * members.size
        return Nature(0.0, power=RAIN_POWER if dry else FLOW_POWER, point_mass=True)
    if kind is Kind.SPEED:
        return Nature(0.0)
    if kind in (Kind.SHARE, Kind.AMOUNT):
        return Nature(0.0, point_mass=True)
    if not y.size:
        return Nature()
    zeros = (before.point_mass and before.power != FLOW_POWER) or evidence.has_zeros(members, y)
    if zeros:
        skewed = before.power != 1 or evidence.is_skewed(members, y)
        return Nature(0.0, power=RAIN_POWER if skewed else 1.0, point_mass=True)
    growth = evidence.growth(members, y)
    if before.power != 1 or growth > _PROPORTIONAL or evidence.is_skewed(members, y, _FLOODS):
        return Nature(0.0, power=FLOW_POWER, point_mass=True)
    bounded = before.lower == 0 or growth > _GROWING
    return Nature(0.0) if bounded or (alone and evidence.avoids_negatives(members, y)) else Nature()


def _caps(
    kind: Kind | None, members: Array, y: Array, before: Sequence[Nature]
) -> list[float | None]:
    """Each margin's upper bound: the full share, or a value on which the data pile up."""
    d = y.shape[1]
    if kind in (Kind.PRECIPITATION, Kind.FLOW, Kind.SPEED):
        return [None] * d
    if kind is Kind.SHARE:
        top = evidence.largest(members)
        fitting = [full for full in FULL_SHARES if top <= OVERSHOOT * full]
        earlier = before[0].upper or 0
        observed = [
            full for full in fitting if (y > OVERSHOOT * full).sum() < 2 and full >= earlier
        ]
        return [observed[0] if observed else None] * d

    def cap(members: Array, y: Array, earlier: float | None) -> float | None:
        # The largest observation may be a fault, which must not hide the ties below it.
        others = np.where(y < evidence.largest(y), y, np.nan)
        piles = (evidence.piles_up(values) for values in (y, others, members))
        # Rounding ties the largest of any values. A capped amount also falls far below its cap.
        least = min(evidence.smallest(y), evidence.smallest(members))
        options = (
            earlier,
            *(top for top in piles if top and (top in FULL_SHARES or least < top / 2)),
        )
        return next((top for top in options if top and top > 0 and (y > top).sum() < 2), None)

    earlier_caps = [None if nature.circular else nature.upper for nature in before]
    shared = earlier_caps[0] if len(set(earlier_caps)) == 1 else None
    if d > 1 and _reached_by_several(common := cap(members, y, shared), members, y, shared):
        return [common] * d
    # Looking at one margin after another is only worth it where its largest values are tied.
    tied = _top_is_tied(y[..., None])
    for own in blocks(d, members.size / d):
        tied[own] |= _top_is_tied(np.dstack([members[:, own], y[:, own]]))
    return [
        cap(members[:, at], y[:, at], earlier) if tied[at] or earlier else None
        for at, earlier in enumerate(earlier_caps)
    ]


def _reached_by_several(cap: float | None, members: Array, y: Array, earlier: float | None) -> bool:
    """Whether a cap is the variable's, and not that of the largest of several wind farms."""
    if cap is None:
        return False
    reached = (members == cap).any((0, 2)) | (y == cap).any(0)
    return bool(cap == earlier or reached.mean() > 0.5)


def _top_is_tied(values: Array) -> Array:
    """Whether each margin's second and third largest values are equal."""
    flat = np.fmax(values.swapaxes(0, 1), -np.inf, order="C").reshape(values.shape[1], -1)
    if flat.shape[1] < 3:
        return np.zeros(len(flat), dtype=bool)
    flat[np.arange(len(flat)), flat.argmax(1)] = -np.inf
    second = flat.max(1, keepdims=True)
    return ((flat == second).sum(1) > 1) & np.isfinite(second[:, 0])
