"""A variable's nature, from its name and its data. The data have the last word."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._layout import Ensemble
from .._utils import Array
from ..distributions import ensemble_moments
from . import evidence
from .names import Kind, named_variables

#: The powers on which errors hardly depend on the amount: roots of rain, nearly logs of flows.
RAIN_POWER, FLOW_POWER = 0.5, 0.25
#: Shares come as fractions, oktas or per cent, and may overshoot by this factor.
_FULL_SHARES, _OVERSHOOT = (1.0, 8.0, 100.0), 1.15
#: A name is overruled by this share of clearly negative members.
_MOST_NEGATIVE = 0.02
#: Calms count as a point mass from this share of the observations.
_CALMS = 0.03
#: Forecasts and observations differ in scale if their ratio exceeds this, and its noise, whose
#: logarithm is the second number over the root of the number of cases.
_LEAST_FACTOR, _FACTOR_NOISE = 2.0, 4.0
#: Below this ratio they must also go together, since a poor forecast can be that far off.
_PLAIN_FACTOR, _LEAST_CORRELATION = 100.0, 0.7


@dataclass(frozen=True)
class Nature:
    """How a margin is best modelled. A ``circular`` one turns once from ``lower`` to ``upper``."""

    lower: float | None = None
    upper: float | None = None
    power: float = 1.0
    point_mass: bool = False
    circular: bool = False

    @property
    def distribution(self) -> str:
        """The name of its family. Logistic tails are as heavy as those of most errors."""
        if self.circular:
            return "von_mises"
        if self.lower is None and self.upper is None:
            return "logistic"
        censored = self.point_mass or self.upper is not None or self.power != 1
        return "censored_logistic" if censored else "truncated_normal"


def natures(ensemble: Ensemble, y: Array | None = None) -> list[Nature]:
    """The nature of each margin of an ensemble."""
    found = [Nature()] * len(ensemble.layout.margins)
    y = np.full(ensemble.members.shape[:2], np.nan) if y is None else y
    for _, kind, at in named_variables(ensemble.layout):
        if kind is not Kind.UNBOUNDED:
            members = np.asarray(ensemble.members[:, at], dtype=float)
            members = members * find_factor(members, y[:, at])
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
    if circle := _circle(kind, members, y, before[0]):
        return [circle] * d

    negative = evidence.goes_negative(members, y)
    if kind not in (None, Kind.DIRECTION):
        clearly = members < -evidence.largest(members) / 100
        overruled = clearly.sum() > _MOST_NEGATIVE * (~np.isnan(members)).sum()
        negative = np.full(d, overruled and (y < 0).sum() > 1)
    # Unlabelled margins may be of several variables, so the others are judged on their own.
    rest = np.flatnonzero(~negative)
    earlier = next((before[at] for at in rest if before[at].lower == 0), Nature())
    floor = _floor(kind, members[:, rest], y[:, rest], earlier, alone=not negative.any())
    caps = _caps(kind, members, y, before)
    found = [Nature() if own else floor for own in negative]
    capped = {key: replace(key[0], upper=key[1]) for key in set(zip(found, caps, strict=True))}
    return [capped[key] for key in zip(found, caps, strict=True)]


def _circle(kind: Kind | None, members: Array, y: Array, before: Nature) -> Nature | None:
    if kind not in (None, Kind.DIRECTION):
        return None
    size, signed = evidence.largest(np.abs(members)), bool((members < 0).any())
    if before.circular and kind is None:
        assert before.lower is not None and before.upper is not None
        return before if not ((members < before.lower) | (members > before.upper)).any() else None
    if kind is None:  # only degrees: too many other variables lie between 0 and 2π
        start = -180.0 if signed else 0.0
        found = evidence.wraps_around(members, y, start, 360)
        return Nature(start, start + 360, circular=True) if found else None
    in_degrees = size > 2.01 * np.pi or before.upper in (180, 360)
    period = 360.0 if in_degrees else 2 * np.pi
    was_signed = before.circular and before.lower != 0
    start = -period / 2 if (signed or was_signed) and size <= 0.501 * period else 0.0
    return Nature(start, start + period, circular=True)


def _floor(kind: Kind | None, members: Array, y: Array, before: Nature, alone: bool) -> Nature:
    """The lower bound, point mass and power of margins that have not gone negative."""
    if kind is Kind.PRECIPITATION:
        return Nature(0.0, power=RAIN_POWER, point_mass=True)
    if kind is Kind.FLOW:
        return Nature(0.0, power=FLOW_POWER, point_mass=True)
    if kind is Kind.SPEED:
        calms = (y == 0).sum() > max(_CALMS * (~np.isnan(y)).sum(), 2)
        return Nature(0.0, point_mass=before.point_mass or bool(calms))
    if kind is Kind.SHARE:
        return Nature(0.0, point_mass=True)
    if before.power != 1 or not y.size:
        return Nature(0.0, power=before.power, point_mass=True) if y.size else Nature()
    zeros = evidence.has_zeros(members, y)
    if zeros and evidence.is_skewed(members, y) and kind is None:
        return Nature(0.0, power=RAIN_POWER, point_mass=True)
    if not zeros and kind is None and evidence.is_proportional(members, y):
        return Nature(0.0, power=FLOW_POWER, point_mass=True)
    if zeros or before.point_mass or kind is Kind.AMOUNT:
        return Nature(0.0, point_mass=True)
    bounded = before.lower == 0 or (alone and evidence.avoids_negatives(members, y))
    return Nature(0.0) if bounded else Nature()


def _caps(
    kind: Kind | None, members: Array, y: Array, before: Sequence[Nature]
) -> list[float | None]:
    """Each margin's upper bound: the full share, or a value on which the data pile up."""
    d = y.shape[1]
    if kind in (Kind.PRECIPITATION, Kind.FLOW, Kind.SPEED):
        return [None] * d
    if kind is Kind.SHARE:
        top = evidence.largest(members)
        fitting = [full for full in _FULL_SHARES if top <= _OVERSHOOT * full]
        earlier = before[0].upper or 0
        observed = [
            full for full in fitting if (y > _OVERSHOOT * full).sum() < 2 and full >= earlier
        ]
        return [observed[0] if observed else None] * d

    def cap(members: Array, y: Array, earlier: float | None) -> float | None:
        # The largest observation may be a fault, which must not hide the ties below it.
        others = np.where(y < evidence.largest(y), y, np.nan)
        piles = (evidence.piles_up(values) for values in (y, others, members))
        options = (earlier, *piles)
        return next((top for top in options if top and top > 0 and (y > top).sum() < 2), None)

    earlier_caps = [None if nature.circular else nature.upper for nature in before]
    shared = earlier_caps[0] if len(set(earlier_caps)) == 1 else None
    if d > 1 and _reached_by_several(common := cap(members, y, shared), members, y, shared):
        return [common] * d
    # Looking at one margin after another is only worth it where its largest values are tied.
    tied = _top_is_tied(np.dstack([members, y])) | _top_is_tied(y[..., None])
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
    flat = np.nan_to_num(values.swapaxes(0, 1).reshape(values.shape[1], -1), nan=-np.inf)
    if flat.shape[1] < 3:
        return np.zeros(len(flat), dtype=bool)
    top = np.partition(flat, [-3, -2], axis=1)
    return (top[:, -3] == top[:, -2]) & np.isfinite(top[:, -2])


def find_factor(members: Array, y: Array, before: float = 1.0) -> float:
    """What the members must be multiplied by to have the scale of the observations."""
    mean = ensemble_moments(members)[0]
    known = ~np.isnan(mean + y)
    if known.sum() < 3:
        return before
    count = np.maximum(known.sum(0), 1)
    x, z = (np.where(known, v - np.where(known, v, 0).sum(0) / count, 0)[known] for v in (mean, y))
    # The largest departure on each side is left out, so that no fault and no storm decides.
    sizes = [np.abs(values).sum() - np.abs(values).max() for values in (x, z)]
    moved = [
        (np.diff(np.sort(np.where(known, v, np.nan), axis=0), axis=0) > 0).any(1).sum()
        for v in (mean, y)
    ]
    if min(moved) < 2 or min(sizes) <= 0:
        return before
    ratio = sizes[1] / sizes[0]
    apart = abs(np.log(ratio / before))
    if apart < np.log(_LEAST_FACTOR) + _FACTOR_NOISE / np.sqrt(min(moved) + 1):
        return before
    if apart < np.log(_PLAIN_FACTOR) and np.corrcoef(x, z)[0, 1] < _LEAST_CORRELATION:
        return before
    decade = 10.0 ** np.round(np.log10(ratio))
    return float(decade if abs(np.log(ratio / decade)) < np.log(_LEAST_FACTOR) else ratio)
