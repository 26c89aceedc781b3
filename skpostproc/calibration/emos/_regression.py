"""EMOS as a regression on plain arrays: standardise, solve, and return to the data's units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._utils import Array, note
from ...distributions import Family
from ._batches import usable_problems
from ._newton import descent_step, minimize
from ._objective import ANCHOR, MEAN_BEND, SIGMA_FLOOR, Objective, ensemble_crps, positive

#: No spread counts as less than this share of the training set's mean spread.
SPREAD_FLOOR = 0.01
#: What follows the coefficients in a fit: the shift, the mean spread, the residual spread,
#: the largest observation and, for the log link, the largest σ in training.
N_EXTRAS = 5
_FIRM_ANCHOR = 1.0


@dataclass(frozen=True)
class Regression:
    """One kind of model. Its ``data`` stack y, the predictors of μ, the spread and those of σ."""

    family: Family
    loss: str
    log_link: bool
    alpha: float
    n_location: int
    n_members: int

    @property
    def min_observations(self) -> int:
        return self.n_location + 2

    def fit(self, data: Array, weights: Array | None) -> Array:
        """Fit b problems: ``data`` (k, t, b), which is overwritten, to fits (k + 6, b)."""
        split = self.n_location + 1
        usable = ~np.isnan(data[:split].sum(0) + data[split + 1 :].sum(0))
        fits = np.full((len(data) + 1 + N_EXTRAS, data.shape[2]), np.nan)
        enough, data, weights = usable_problems(data, usable, weights, self.min_observations)
        if enough.any():
            fits[:, enough] = self._fit_usable(data, weights)
        return fits

    def parameters(self, fits: Array, predictors: Array) -> tuple[Array, ...]:
        """μ, σ and any shift from ``fits`` (k + 6, ...) and ``predictors`` (k - 1, ...)."""
        split = self.n_location + 1
        shift, typical, unit, record, widest = fits[-N_EXTRAS:]
        mu = fits[0] + sum(fits[i] * predictors[i - 1] for i in range(1, split))
        scale = fits[split] + fits[split + 1] * self._spread_term(predictors[split - 1], typical)
        for i in range(split, len(predictors)):
            scale += fits[i + 2] * predictors[i]
        spread = np.nan_to_num(predictors[split - 1])
        if self.log_link:
            # An exponential runs away when it extrapolates from a short window.
            cap = np.log(3 * np.maximum(widest, spread))
            note("scale-capped", (scale > cap).sum())
            sigma = np.exp(np.minimum(scale, cap)) + SIGMA_FLOOR * unit
        else:
            sigma = np.sqrt(scale)
        if self.family.support != "real":
            # A dry or calm window can give slopes that turn the next storm into a deluge.
            reach = 1.25 * np.maximum(record, predictors[0] + 3 * spread) + unit
            # Far below its bound, a truncated family is narrow however large σ is.
            narrow = (mu < -sigma) & (self.family.support == "truncated")
            high, wide = mu > reach + shift, (sigma * self.family.std_ratio > reach / 2) & ~narrow
            note(
                "forecast-capped",
                (high | wide).sum(),
            )
            mu = np.where(high, reach + shift, mu)
            sigma = np.where(wide, reach / 2 / self.family.std_ratio, sigma)
        if self.family.positive_mean:
            mu = positive(mu, MEAN_BEND * unit)
        return (mu, sigma, np.broadcast_to(shift, mu.shape))[: 2 + self.family.shifted]

    def _spread_term(self, spread: Array, typical: Array) -> Array:
        spread = np.maximum(spread, SPREAD_FLOOR * typical)
        if (lone := np.isnan(spread)).any():  # one member has no spread
            spread = np.where(lone, typical, spread)
        return np.log(spread) if self.log_link else spread * spread

    def _fit_usable(self, data: Array, weights: Array | None) -> Array:
        def mean(values: Array) -> Array:
            return values.mean(-2) if weights is None else (values * weights).sum(-2)

        split, y = self.n_location + 1, data[0]
        # Rounding noise, far below any real variation, must not be blown up to a predictor.
        noise = 1e-9 * np.abs(data[:split]).max(1)
        centre, size = np.zeros((2, len(data), data.shape[2]))

        def standardise(rows: slice, noise: Array | float, centred: bool = True) -> None:
            if centred:
                centre[rows] = mean(data[rows])
                data[rows] -= centre[rows, None]
            spread = np.sqrt(mean(data[rows] ** 2)) if centred else mean(data[rows])
            size[rows] = np.where(spread > noise, spread, np.inf)
            data[rows] /= size[rows, None]

        standardise(slice(1, split), noise[1:])
        level, record = mean(y), y.max(0)
        anomaly = y - level
        slopes = _least_squares(data[1:split], anomaly, weights)
        residuals = anomaly - np.einsum("ib,itb->tb", slopes, data[1:split])
        residual = np.sqrt(mean(residuals**2))
        variation = np.sqrt(mean(anomaly**2))
        constant = variation <= noise[0]
        fallback = np.where(np.isfinite(size[1]), size[1], np.where(level != 0, np.abs(level), 1))
        unit = np.where(constant, fallback, np.maximum(residual, 0.01 * variation))
        centre[0] = level if self.family.support == "real" else 0
        data[0] = (y - centre[0]) / unit

        known = ~np.isnan(data[split])
        typical = mean(np.where(known, data[split], 0)) / np.maximum(mean(known), 1e-300)
        typical = np.where(typical > noise[1], typical, np.inf)
        flat = np.isinf(typical)  # no spread at all: it cannot predict anything
        typical[flat] = unit[flat]
        data[split] = self._spread_term(data[split], typical)
        data[split][:, flat] = 0
        scale_noise = 1e-9 * np.abs(data[split:]).max(1) if self.log_link else 0.0
        standardise(slice(split, None), scale_noise, centred=self.log_link)

        start = np.zeros((len(data) + 1 + self.family.shifted, data.shape[2]))
        start[0], start[1:split] = (level - centre[0]) / unit, slopes / unit
        anchor = np.full(len(unit), ANCHOR)
        if self.family.support == "censored":
            # A few values above the bound can be fitted perfectly, by absurd coefficients.
            wet = (data[0] > 0) if weights is None else (data[0] > 0) & (weights > 0)
            scarce = (wet.sum(0) < 2 * len(start)) & (mean(wet) < 0.5) & ~constant
            note("few-wet-days", scarce.sum())
            anchor[scarce] = _FIRM_ANCHOR / (
                len(y) if weights is None else (weights > 0).sum(0)[scarce]
            )
        objective = Objective(
            partial(self.family.derivatives, self.loss if self.loss == "log" else "crps"),
            *(self.family, self.log_link, self.alpha, self.n_location, data, weights, start),
            anchor,
        )
        start[objective.free :] = 0.4
        if not self.log_link:
            start[split : split + 2] = self._first_variance(
                np.abs(residuals) / unit, data[split], mean
            )
        coef = self._solve(objective, np.flatnonzero(~constant))
        self._settle_constant(coef, constant, level)

        fits = np.zeros((len(data) + 1 + N_EXTRAS, data.shape[2]))
        fits[1:split] = coef[1:split] * unit / size[1:split]
        fits[0] = centre[0] + coef[0] * unit - (fits[1:split] * centre[1:split]).sum(0)
        rest = slice(split + 1, len(data) + 1)
        if self.log_link:
            highest = coef[split] + np.einsum("ib,itb->tb", coef[rest], data[split:]).max(0)
            fits[-1] = unit * np.exp(np.minimum(highest, 3))
            fits[rest] = coef[rest] / size[split:]
            fits[split] = coef[split] + np.log(unit) - (fits[rest] * centre[split:]).sum(0)
        else:
            fits[rest] = coef[rest] * unit**2 / size[split:]
            fits[split] = (coef[split] + SIGMA_FLOOR**2) * unit**2
        fits[-N_EXTRAS:-1] = (
            (coef[-1] + SIGMA_FLOOR) * unit * self.family.shifted,
            typical,
            unit,
            record,
        )
        return fits

    def _first_variance(
        self, misses: Array, variance: Array, mean: Callable[[Array], Array]
    ) -> Array:
        """A start for c and d, from the regression of the absolute residuals on the spread."""
        size, spread = mean(misses), np.sqrt(variance)
        level = mean(spread)
        slope = (mean(misses * spread) - size * level) / np.maximum(mean(variance) - level**2, 1e-9)
        share = 0.9 * np.clip(slope * level / np.maximum(size, 1e-9), 0, 1)
        return (
            np.array([1 - share, share])
            * (1.25 * np.maximum(size, 0.01) / self.family.std_ratio) ** 2
        )

    def _solve(self, objective: Objective, which: Array) -> Array:
        coef = objective.start.copy()
        if not which.size:
            return coef
        point, minimum, converged = minimize(objective, coef[:, which], which, objective.free)
        if not self.log_link:
            self._try_other_basin(objective, which, point, minimum)
        if self.loss == "crps_ensemble":
            for smoothing in np.logspace(-1, -5, 5):
                loss = ensemble_crps(self.family, self.n_members, smoothing)
                smoothed = replace(objective, loss=loss, cost=self.n_members)
                point, _, converged = minimize(smoothed, point, which, objective.free)
        note("not-converged", (~converged).sum(), model="EMOS")
        coef[:, which] = point
        return coef

    def _try_other_basin(
        self, objective: Objective, which: Array, point: Array, minimum: Array
    ) -> None:
        """Improve ``point`` in place where a constant variance leads to a lower minimum.

        The loss is not convex in c and d. About one real window in 3,000 has a second and
        lower minimum near d = 0, and a single evaluation there tells which might.
        """
        c, d = self.n_location + 1, self.n_location + 2
        total = point[c] + point[d]
        away = np.flatnonzero(point[d] > 0.04 * total)
        probe = point[:, away]
        probe[c], probe[d] = 0.9 * total[away], 0
        with np.errstate(all="ignore"):
            value, gradient, _ = objective(probe, which[away])
        inward = (gradient[c] - gradient[d]) * probe[c]
        if (close := (value < minimum[away] + 0.003) & (inward < 0.01)).any():
            retried = away[close]
            other, value, _ = minimize(objective, probe[:, close], which[retried], objective.free)
            better = value < minimum[retried] - 1e-8
            point[:, retried[better]] = other[:, better]

    def _settle_constant(self, coef: Array, constant: Array, level: Array) -> None:
        """Observations that never vary have no minimum; its limit is certainty of that value."""
        note("constant-observations", constant.sum())
        coef[1:, constant] = 0
        if self.log_link:
            coef[self.n_location + 1, constant] = np.log(SIGMA_FLOOR)
        if self.family.support != "real":
            dry = constant & (level == 0)
            coef[0, dry] = -1
            if self.family.shifted:
                coef[0, dry], coef[-1, dry] = MEAN_BEND, 1


def _least_squares(design: Array, y: Array, weights: Array | None) -> Array:
    """Slopes (k, b) of a centred ``y`` (t, b) on a standardised ``design`` (k, t, b)."""
    weighted = design / len(y) if weights is None else design * weights
    gram = np.einsum("itb,jtb->ijb", weighted, design) + 1e-6 * np.eye(len(design))[..., None]
    return descent_step(-np.einsum("itb,tb->ib", weighted, y), gram)[0]
