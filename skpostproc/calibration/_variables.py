"""The description of a variable, which every calibrator works from."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._layout import Ensemble, Margins
from .._support import FLOW_POWER, Kind
from .._utils import Array, listing, note
from ..distributions import (
    FAMILIES,
    Circular,
    Distribution,
    Family,
    Parametric,
    VonMises,
    around,
    circular_mean,
    like_wrapped_normal,
    model_bounds,
    model_offset,
    restricted,
    to_model_scale,
)
from ._roles import PredictorRoles, Predictors


@dataclass(frozen=True)
class Variable:
    """How one kind of margin is modelled: its family, bounds and transform.

    Models work on the *model's scale*: values are raised to ``power``, and then shifted so that the
    lower bound is 0. ``lower`` and ``upper`` themselves are in the data's units.

    For a direction, ``lower`` to ``upper`` is one full circle. Its departure from the members' mean
    direction is modelled as normal, and then wrapped around the circle.
    """

    family: Family
    lower: float
    power: float
    #: Whether the regression is of log σ. If not, it is of σ².
    log_link: bool
    upper: float | None = None
    #: Whether ``"auto"`` inferred the family, as opposed to the user naming it.
    chosen: bool = False
    #: The kind of quantity that the variable's name indicates, if any.
    kind: Kind | None = field(default=None, compare=False)

    @property
    def name(self) -> str:
        """The name of the family: its key in ``FAMILIES``, or else that of its class."""
        known = (name for name, family in FAMILIES.items() if family == self.family)
        return next(known, type(self.family).__name__)

    @cached_property
    def period(self) -> float:
        """The length of a full circle for a direction, and 0 for any other variable."""
        circular = isinstance(self.family, VonMises)
        return self.upper - self.lower if circular and self.upper is not None else 0.0

    @cached_property
    def bounded(self) -> bool:
        """Whether the variable is bounded below, at ``lower``."""
        return (self.family.interval.low == 0 or self.power != 1) and self.lower > -np.inf

    @property
    def skewed(self) -> bool:
        """Whether it has a heavy upper tail, as rain and rivers do.

        Wind speed is also modelled with a power below 1, but its tail is thin.
        """
        return self.power < 1 and self.kind is not Kind.SPEED

    @property
    def proportional(self) -> bool:
        """Whether its errors grow in proportion to its value, as those of a river do."""
        return self.power <= FLOW_POWER

    @property
    def intermittent(self) -> bool:
        """Whether it is skewed and often exactly 0, as rain is."""
        return self.skewed and not self.proportional

    @property
    def episodic(self) -> bool:
        """Whether it may stay at one value for weeks, and then suddenly leave its recent range."""
        if self.kind is None:
            return self.bounded and not self.period
        return self.kind not in (Kind.UNBOUNDED, Kind.SPEED, Kind.DIRECTION)

    @property
    def sizes_differ(self) -> bool:
        """Whether the values at its stations differ in magnitude, as for rivers and wind farms."""
        like_power = self.kind is None and self.episodic and not self.skewed
        return self.proportional or like_power or self.kind in (Kind.FLOW, Kind.AMOUNT, Kind.POWER)

    @property
    def has_curve(self) -> bool:
        """Whether it is power, whose members may be wind or sunshine and need a power curve."""
        return self.kind is Kind.POWER and self.bounded

    @property
    def learns_shape(self) -> bool:
        """Whether the adaptive model recalibrates the family's shape.

        A family that the user named is left as it is, and so is that of a direction.
        """
        return self.chosen and not self.period

    @property
    def cap(self) -> float:
        """The upper bound in the data's units; infinite if there is none, or for a direction."""
        return np.inf if self.upper is None or self.period else self.upper

    @property
    def offset(self) -> float:
        """The lower bound after the power. It is subtracted to get to the model's scale."""
        return 0.0 if self.period else model_offset(self.lower, self.power)

    @property
    def model_bounds(self) -> tuple[float, float | None]:
        """The lower bound (0 or -inf) and the upper bound (or None) on the model's scale."""
        return (0.0, None) if self.period else model_bounds(self.lower, self.upper, self.power)

    @property
    def fitted_family(self) -> Family:
        """The family whose parameters are fitted: the normal for a direction."""
        return FAMILIES["normal"] if self.period else self.family

    @property
    def model_family(self) -> Family:
        """The fitted family, restricted to the bounds on the model's scale."""
        return restricted(self.fitted_family, *self.model_bounds)

    def without_cap(self) -> "Variable":
        return self if self.period else replace(self, upper=None)

    def same_scale(self, other: "Variable") -> bool:
        """Whether both variables have the same transform to the model's scale."""
        return (self.offset, self.power, self.period) == (other.offset, other.power, other.period)

    def describe(self) -> str:
        words = [self.name]
        if self.bounded or self.period:
            words.append(f"from {self.lower:g}")
        if self.upper is not None:
            words.append(f"up to {self.upper:g}")
        if self.power != 1:
            words.append(f"with power {self.power:g}")
        return " ".join(words)

    def centre(self, ensemble: Ensemble, at: Array) -> Array | float:
        """The origin of μ: the members' mean direction (n, len(at)), or 0 for other variables."""
        return circular_mean(ensemble.members[:, at], self.period) if self.period else 0.0

    def target(self, y: Array, ensemble: Ensemble, at: Array) -> Array:
        """The observations ``y`` (n, len(at)) of the margins ``at``, on the model's scale."""
        if self.period:
            return around(y - self.centre(ensemble, at), 0, self.period)
        # Inferred bounds may be wrong, so an observation beyond them is clipped, not refused.
        if self.chosen:
            y = y.clip(self.lower if self.bounded else -np.inf, self.cap)
        self.check(y, ensemble.layout.margins[at])
        return to_model_scale(y, self.lower, self.power)

    def in_data_units(self, values: Array) -> Array:
        """Transform values from the model's scale back to the data's units."""
        values = values + self.offset
        return values if self.power == 1 else np.maximum(values, 0) ** (1 / self.power)

    def check(self, y: Array, margins: Margins) -> None:
        """Refuse observations (n, d) outside the support."""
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
        if (outside := y > self.cap).any():
            raise ValueError(
                f"{outside.sum()} observation(s), the largest {np.nanmax(y):g}, lie above "
                f"upper={self.upper:g} ({listing(margins.names(outside.any(0)), 3)}). Clip them "
                "to it, or raise upper."
            )

    def note_negatives(self, ensemble: Ensemble, at: Array | slice) -> None:
        """Report negative members in the margins ``at``, if the user asked for a power."""
        if self.power != 1 and not self.chosen:
            note("negative-members", (ensemble.members[:, at] < 0).sum())

    def predictors(self, roles: PredictorRoles, ensemble: Ensemble, at: Array) -> Predictors:
        """The predictors (..., n, len(at)) of the sorted margins ``at``, on the model's scale."""
        # Neighbouring margins are sliced, which copies no members.
        which = slice(at[0], at[-1] + 1) if at[-1] - at[0] + 1 == len(at) else at
        self.note_negatives(ensemble, which)
        if self.period:
            centre = circular_mean(ensemble.members, self.period)[..., None]
            ensemble = replace(ensemble, members=around(ensemble.members - centre, 0, self.period))
        predictors = roles.predictors(ensemble, which, self.offset, self.power)
        if self.period and not roles.group_names:
            # μ is counted from the mean direction, so that mean cannot be a predictor too.
            predictors.location[0] *= 0
        if not self.log_link and (predictors.scale < 0).any():
            raise ValueError(
                "A scale covariate is negative, which could make a variance negative. "
                "Use scale_link='log', or a covariate that is never negative."
            )
        return predictors

    def distribution(self, parameters: tuple[Array, ...]) -> Distribution:
        """The forecast in the data's units, from the fitted family's ``parameters``."""
        if self.period:
            mu, sigma = parameters
            line = Parametric(VonMises(self.period), (mu, like_wrapped_normal(sigma, self.period)))
            return Circular(line, self.lower, self.period)
        return Parametric(self.family, parameters, self.lower, self.power, self.upper)
