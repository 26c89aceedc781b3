"""EMOS as a regression on plain arrays: standardise, solve, and return to the data's units."""

from dataclasses import dataclass

import numpy as np

from ..._utils import Array, note
from ...distributions import (
    SQUAREPLUS_BEND,
    Family,
    Interval,
    check_declaration,
    positive,
    restricted,
)
from .._roles import Predictors
from ._batches import map_arrays, usable_problems
from ._domain import Ellipsoid, trusted_radius
from ._fit import EMOSFit
from ._objective import SIGMA_FLOOR, CoefficientRows, Objective, family_loss, further_value
from ._solve import anchor_weights, solve, starting_point
from ._standardise import Problems, spread_term, standardise

#: With the log link, σ is an exponential, which can explode when it extrapolates from a short
#: window. So σ is capped at this multiple of the larger of the ensemble's spread and the largest σ
#: in training.
_SCALE_CAP = 3
#: For that cap, the largest σ in training counts as at most exp(this) error scales.
_WIDEST_LOG_RATIO = 3
#: A dry or calm window can give slopes that turn the next storm into a deluge. So μ of a variable
#: that is bounded below is capped at one error scale above this multiple of the larger of the
#: record and the top of the ensemble.
CAP_FACTOR = 1.25
#: The top of the ensemble is taken to lie this many spreads above its mean.
_TOP_SPREADS = 3


@dataclass(frozen=True)
class Regression:
    """The specification of an EMOS regression, which fits problems and forecasts from the fits.

    The bounds ``lower`` (0 or -inf) and ``upper`` are on the model's scale. ``n_location`` is the
    number of predictors of μ, and ``alpha`` the weight of the ridge penalty.
    """

    family: Family
    loss: str
    log_link: bool
    alpha: float
    n_location: int
    n_members: int
    lower: float = 0.0
    upper: float | None = None
    #: How many of the location's predictors are means of members; the rest are covariates.
    n_means: int = 1

    @property
    def min_observations(self) -> int:
        return self.n_location + 2

    @property
    def _interval(self) -> Interval:
        return restricted(self.family, self.lower, self.upper).interval

    @property
    def _raw_slopes(self) -> Array:
        """The slopes (p,) that give the raw forecast: equal for the means, and 0 for covariates."""
        return (np.arange(self.n_location) < self.n_means) / self.n_means

    def fit(self, y: Array, predictors: Predictors, weights: Array | None) -> EMOSFit:
        """Fit b problems to ``y`` (t, b), which may be overwritten, as may the ``predictors``.

        ``weights`` have the shape (t, 1). A problem with too few complete rows gets NaN.
        """
        check_declaration(type(self.family).__name__, self.family.parameters, self.family.interval)
        usable = ~np.isnan(y + predictors.location.sum(0) + predictors.scale.sum(0))

        def keep(values: Array) -> tuple[Array, Array, Array | None]:
            return usable_problems(values, usable, weights, self.min_observations)

        location, (spread,), scale = (
            keep(values)[1]
            for values in (predictors.location, predictors.spread[None], predictors.scale)
        )
        enough, (y,), shares = keep(y[None])
        if not enough.any():
            return self._unfitted(predictors)
        fit = self._fit_usable(y, Predictors(location, spread, scale), shares)
        return fit if enough.all() else map_arrays(lambda values: _scatter(values, enough), fit)

    def parameters(self, fit: EMOSFit, predictors: Predictors) -> tuple[Array, ...]:
        """The family's parameters; the trailing axes of ``fit`` and ``predictors`` broadcast."""
        mu, far_mu = self._mu(fit, predictors)
        sigma, far_sigma = self._sigma(fit, predictors)
        note("extrapolated", np.sum(far_mu | far_sigma))
        if self._interval.low == 0:
            mu, sigma = self._capped(mu, sigma, fit, predictors)
        if self.family.parameters[0].link == "squareplus":
            mu = positive(mu, SQUAREPLUS_BEND * fit.error_scale)
        return mu, sigma, *(np.broadcast_to(value, mu.shape) for value in fit.further)

    def _mu(self, fit: EMOSFit, predictors: Predictors) -> tuple[Array, Array]:
        """μ, and the mask of the forecasts whose predictors lie outside the trusted ellipsoid.

        The raw slopes apply to the part of the predictors that overshoots the ellipsoid.
        """
        intercept, *slopes = fit.location
        mu = intercept + sum(b * x for b, x in zip(slopes, predictors.location, strict=True))
        beyond = Ellipsoid(fit.centre, fit.shape).overshoot(predictors.location)
        if beyond is None:
            return mu, np.zeros((), dtype=bool)
        terms = zip(self._raw_slopes, slopes, beyond, strict=True)
        return mu + sum((raw - b) * x for raw, b, x in terms), np.any(np.abs(beyond) > 0, axis=0)

    def _sigma(self, fit: EMOSFit, predictors: Predictors) -> tuple[Array, Array]:
        """σ, and the mask of the forecasts whose predictors lie outside their trusted range.

        Those predictors are clipped to the range, and σ is then at least that of the raw ensemble.
        """
        linear, *slopes = fit.scale
        terms = spread_term(predictors.spread, fit.mean_spread, self.log_link), *predictors.scale
        far = np.zeros((), dtype=bool)
        for slope, term, low, high in zip(slopes, terms, *fit.scale_range, strict=True):
            if (outside := (term < low) | (term > high)).any():
                term, far = np.where(outside, term.clip(low, high), term), far | outside
            linear = linear + slope * term
        if self.log_link:
            cap = np.log(_SCALE_CAP * np.maximum(fit.widest, np.nan_to_num(predictors.spread)))
            note("scale-capped", (linear > cap).sum())
            sigma = np.exp(np.minimum(linear, cap)) + SIGMA_FLOOR * fit.error_scale
        else:
            sigma = np.sqrt(linear)
        if far.any():
            sigma = np.maximum(
                sigma, far * np.nan_to_num(predictors.spread) / self.family.std_ratio
            )
        return sigma, far

    def _capped(
        self, mu: Array, sigma: Array, fit: EMOSFit, predictors: Predictors
    ) -> tuple[Array, Array]:
        """Cap μ and σ of a variable that is bounded below, so that the forecast stays plausible."""
        interval, std_ratio = self._interval, self.family.std_ratio
        top = predictors.location[0] + _TOP_SPREADS * np.nan_to_num(predictors.spread)
        limit = self._plausible_limit(np.maximum(fit.record, top), fit.error_scale)
        further = dict(zip((p.name for p in self.family.parameters[2:]), fit.further, strict=True))
        highest = limit + further.get("shift", 0.0)
        # A truncated family whose μ is far below its bound is narrow, however large σ is.
        narrow = (mu < -sigma) & (interval.low_inclusive and not interval.low_mass)
        high, wide = mu > highest, (sigma * std_ratio > limit / 2) & ~narrow
        note("forecast-capped", (high | wide).sum())
        return np.where(high, highest, mu), np.where(wide, limit / 2 / std_ratio, sigma)

    def _plausible_limit(self, largest: Array, error_scale: Array) -> Array:
        """The largest plausible value, given the ``largest`` that was observed or forecast.

        It is infinite if the upper bound is lower. That bound then limits the forecast, and a
        family needs a large μ or σ to say "surely on the bound", "on either bound" or "anywhere
        between them".
        """
        limit = CAP_FACTOR * largest + error_scale
        return limit if self.upper is None else np.where(limit < self.upper, limit, np.inf)

    def _fit_usable(self, y: Array, predictors: Predictors, weights: Array | None) -> EMOSFit:
        """Fit the problems that :func:`usable_problems` has kept and freed of gaps."""
        interval = self._interval
        problems = standardise(
            y,
            predictors,
            weights,
            log_link=self.log_link,
            centred=interval.low != 0,
            upper=self.upper,
            raw_slopes=self._raw_slopes,
        )
        start = starting_point(problems, self.family, self.log_link)
        objective = Objective(
            loss=family_loss("log" if self.loss == "log" else "crps"),
            family=self.family,
            lower=self.lower,
            log_link=self.log_link,
            alpha=self.alpha,
            problems=problems,
            start=start,
            anchor=anchor_weights(problems, interval, len(start)),
        )
        # The CRPS of a single quantile, the median, says nothing about σ.
        by_members = self.loss == "crps_ensemble" and self.n_members > 1
        point = solve(objective, self.n_members if by_members else None)
        return self._in_data_units(CoefficientRows.of(point, problems), problems)

    def _in_data_units(self, coef: CoefficientRows, problems: Problems) -> EMOSFit:
        """Undo the standardisation of the coefficients, and add the limits for extrapolation."""
        error_scale, location, scale = problems.error_scale, problems.location, problems.scale
        slopes = coef.location[1:] * error_scale / location.size
        intercept = (
            problems.origin + coef.location[0] * error_scale - (slopes * location.centre).sum(0)
        )
        if self.log_link:
            scale_slopes = coef.scale[1:] / scale.size
            scale_intercept = (
                coef.scale[0] + np.log(error_scale) - (scale_slopes * scale.centre).sum(0)
            )
        else:
            scale_slopes = coef.scale[1:] * error_scale**2 / scale.size
            scale_intercept = (coef.scale[0] + SIGMA_FLOOR**2) * error_scale**2
        further = [
            further_value(parameter, linear)[0] * (error_scale if parameter.has_units else 1)
            for parameter, linear in zip(self.family.parameters[2:], coef.further, strict=True)
        ]
        return EMOSFit(
            location=np.vstack([intercept, slopes]),
            scale=np.vstack([scale_intercept, scale_slopes]),
            further=np.reshape(further, coef.further.shape),
            mean_spread=problems.mean_spread,
            unit=error_scale,
            record=problems.record,
            widest=self._widest(coef, problems) if self.log_link else np.zeros_like(error_scale),
            centre=location.centre,
            shape=_trusted_shape(problems),
            scale_range=self._scale_range(coef, problems),
        )

    def _scale_range(self, coef: CoefficientRows, problems: Problems) -> Array:
        """The range (2, 1 + q, b) of each predictor of σ in which its slope is trusted.

        It is unlimited where the slope is 0, and in a short fit.
        """
        scale, limit = problems.scale, trusted_radius(problems.count)
        # The predictors of a variance are squares.
        width = scale.size * (limit if self.log_link else limit**2)
        width = np.where((coef.scale[1:] == 0) | problems.short, np.inf, width)
        return np.array([scale.centre - width, scale.centre + width])

    def _widest(self, coef: CoefficientRows, problems: Problems) -> Array:
        """The largest σ (b,) among the training cases, for the log link."""
        intercept, *slopes = coef.scale
        terms = [d * x for d, x in zip(slopes, problems.scale.columns, strict=True)]
        log_ratio = intercept + np.sum(terms, axis=0).max(0)
        bound_comes_first = np.isinf(
            self._plausible_limit(problems.record, problems.error_scale)
        ) & (self.lower == 0)
        log_ratio = np.where(bound_comes_first, log_ratio, np.minimum(log_ratio, _WIDEST_LOG_RATIO))
        return problems.error_scale * np.exp(log_ratio)

    def _unfitted(self, predictors: Predictors) -> EMOSFit:
        """A fit of NaN for every problem."""

        def missing(*rows: int) -> Array:
            return np.full((*rows, predictors.spread.shape[-1]), np.nan)

        return EMOSFit(
            location=missing(1 + len(predictors.location)),
            scale=missing(2 + len(predictors.scale)),
            further=missing(len(self.family.parameters[2:])),
            mean_spread=missing(),
            unit=missing(),
            record=missing(),
            widest=missing(),
        )


def _trusted_shape(problems: Problems) -> Array:
    """The ``shape`` (p, p, b) of the :class:`Ellipsoid` in which the slopes of μ are trusted.

    It is 0, which sets no limit, for a problem in which no slopes were fitted.
    """
    correlation, size = problems.correlation, problems.location.size
    inverse = 1 / correlation if len(size) == 1 else np.linalg.inv(correlation.T).T
    sloped = ~problems.constant & ~problems.short
    return sloped * inverse / (size * size[:, None] * trusted_radius(problems.count) ** 2)


def _scatter(values: Array, fitted: Array) -> Array:
    """Spread ``values`` over the ``fitted`` problems, with NaN for the others."""
    full = np.full((*values.shape[:-1], len(fitted)), np.nan)
    full[..., fitted] = values
    return full
