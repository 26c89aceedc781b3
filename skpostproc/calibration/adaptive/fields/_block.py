"""Some places of one variable, with all their lead times: their memory and their forecast."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._layout import DAY, HOUR
from ...._utils import Array
from ....distributions import around, positive
from ..._variables import Variable
from .. import _predictors
from .._features import Features, Peers, Statistics
from .._history import COVARIATE_HALF_LIFE, HALF_LIVES, MIN_OBSERVATIONS
from .._predictors import Predictor, design_matrix
from .._recursion import fixed_parameters
from ._summary import MEAN, OBSERVED, SPREAD, Summary

#: The rows of a state, which then has the centre and the size of each covariate.
_MEANS = ("bias", "recent error", "level", "spread")
_SIZES = ("error size", "level size", "recent miss")
ROWS = ("count", "last time", "last error", "last observation", *_MEANS, *_SIZES)
#: A normal variable's standard deviation over its mean absolute deviation.
_STD_PER_MAD = 1.25
#: An error counts as no further than so many usual errors from the bias; or spreads, at first.
_LIMIT, _EARLY_LIMIT = 6, 100
#: These are as for a station.
_FADING, _YEAR = 5 * DAY, 365.2425 * DAY
_ROUNDING, _LEAST_UNIT, _SPREAD_FLOOR, _MOST_LOG_SCALE = 1e-7, 0.05, 0.1, 3
_BIAS_FLOOR, _BIAS_NOISE, _RECENT_PRIOR, _MEAN_BEND = 0.05, 2, 2, 0.1

#: For each hour at which runs are issued, the state (k, d).
States = Mapping[int, Array]


class Run(NamedTuple):
    """The first rows of a run's summary, or all of them."""

    rows: Array
    weight: float


class Designs(NamedTuple):
    """A run as the regressions see it: the first guess at μ, the unit and the predictors (d, k)."""

    centre: Array
    unit: Array
    erred: Array
    location: Array
    scale: Array


@dataclass(frozen=True, eq=False)
class Block:
    """``places`` and ``leads`` (d,) number those of each margin; ``delays`` are the lead times'."""

    variable: Variable
    summary: Summary
    places: Array
    leads: Array
    delays: Array

    @property
    def predictors(self) -> tuple[list[Predictor], list[Predictor]]:
        """Those of a station that need no other place."""
        kinds = (
            None,
            self.variable.power < 1 and "intermittent",
            self.variable.period and "circular",
        )
        location, scale = (
            [
                p
                for p in declared
                if p.only in kinds and "nearby" not in p.name and "dry" not in p.name
            ]
            for declared in (_predictors.LOCATION, _predictors.SCALE)
        )
        location += map(_predictors.group, range(self.summary.n_groups))
        # The share of dry members comes in as one more covariate.
        n_covariates = self.summary.n_covariates + (self.variable.power < 1)
        return [*location, *map(_predictors.covariate, range(n_covariates))], scale

    def blank(self) -> Array:
        return np.zeros((len(ROWS) + 2 * self.summary.n_covariates, len(self.leads)))

    def due(self, times: list[int], since: float, now: int) -> Iterator[tuple[int, Array]]:
        """The runs whose observations come in after ``since`` and by ``now``, oldest first.

        Each batch has one run hour, and for each lead time a position in ``times``, or -1.
        """
        first, stop = (np.searchsorted(times, time - self.delays, "right") for time in (since, now))
        hours = hour_of(np.array([*times, 0]))
        for step in range((stop - first).max()):
            at = np.where(first + step < stop, first + step, -1)
            for hour in np.unique(hours[at[at >= 0]]).tolist():
                yield hour, np.where(hours[at] == hour, at, -1)

    def gather(self, values: list[Array], at: Array) -> Array:
        """For each margin, its column of the ``values`` (k, d) that ``at`` names for its lead."""
        if (at == at[0]).all():
            return values[at[0]]
        result = np.full(values[at.max()].shape, np.nan)
        for position in np.unique(at[at >= 0]):
            np.copyto(result, values[position], where=(at == position)[self.leads])
        return result

    def advance(
        self, states: dict[int, Array], runs: Mapping[int, Run], since: float, now: int
    ) -> int:
        """Learn what comes in between two times, in place, and count the limited errors."""
        times, limited = sorted(time for time in runs if time + self.delays.max() > since), 0
        values = [runs[time].rows[: self.summary.n_learnt] for time in times]
        for hour, at in self.due(times, since, now):
            time, weight = np.array([(times[i], runs[times[i]].weight) for i in at]).T
            if hour not in states:
                states[hour] = self.blank()
            rows = self.gather(values, at)
            limited += self._update(states[hour], rows, time[self.leads], weight[self.leads])
        return limited

    def _update(self, state: Array, rows: Array, time: Array, weight: Array) -> int:
        own, variable, mean = dict(zip(ROWS, state, strict=False)), self.variable, rows[MEAN]
        count, bias, interval = own["count"].copy(), own["bias"], variable.model_family.interval
        surprise = rows[OBSERVED] - mean.clip(interval.low, interval.high) - bias
        surprise = around(surprise, 0, variable.period) if variable.period else surprise
        known = ~np.isnan(surprise) & (weight > 0)

        usual = np.fmax(own["error size"], rows[SPREAD])
        limit = np.where(count >= MIN_OBSERVATIONS, _LIMIT, _EARLY_LIMIT) * usual
        suspect = known & (np.abs(surprise) > limit) & (limit > 0)
        surprise = np.where(suspect, np.sign(surprise) * limit, surprise)
        error, size = bias + surprise, _STD_PER_MAD * np.abs(surprise)
        values = {
            "bias": error,
            "recent error": error,
            "level": mean,
            "spread": rows[SPREAD],
            "error size": size * np.sqrt(count / (count + 1)),
            "level size": _STD_PER_MAD * np.abs(mean - own["level"]),
            "recent miss": size,
        }
        # A size needs a mean to depart from, so it has seen one case less.
        for names, seen in (_SIZES, count), (_MEANS, count + weight):
            for name in names:
                _follow(own[name], values[name], HALF_LIVES[name], seen, known * weight)
        centres, sizes = np.split(state[len(ROWS) :], 2)
        covariates = self.summary.covariates(rows)
        departure = _STD_PER_MAD * np.abs(covariates - centres)
        _follow(sizes, departure, COVARIATE_HALF_LIFE, count, known * weight)
        _follow(centres, covariates, COVARIATE_HALF_LIFE, count + weight, known * weight)
        for name, value in ("time", time), ("error", error), ("observation", mean + error):
            np.copyto(own[f"last {name}"], value, where=known & ~suspect)
        own["count"] += known * weight
        return int(suspect.sum())

    def designs(self, states: States, time: int, rows: Array) -> Designs:
        state = states.get(int(hour_of(time)))
        raw = self.summary.statistics(time, rows)
        known = self._features(self.blank() if state is None else state, raw)
        if self.variable.power < 1:
            known.covariates = np.vstack([known.covariates, 3 * self.summary.dry_share(rows)])
        location, scale = (design_matrix(predictors, known) for predictors in self.predictors)
        return Designs(raw.mean + known.bias, known.unit, known.erred, location, scale)

    def corrections(self, designs: Designs, coefficients: tuple[Array, Array]) -> Array:
        """Those (2, d) to μ and log σ, from each lead time's coefficients (n_leads, k)."""
        location, scale = (
            np.einsum(
                "dk,dk->d",
                design,
                coef[self.leads] if len(coef) > 1 else np.broadcast_to(coef, design.shape),
            )
            for design, coef in zip((designs.location, designs.scale), coefficients, strict=True)
        )
        return np.array([location, scale.clip(-_MOST_LOG_SCALE, _MOST_LOG_SCALE)])

    def parameters(self, designs: Designs, corrections: Array) -> Array:
        """Those (n_parameters, d) of the variable's family."""
        family, unit = self.variable.fitted_family, designs.unit
        mu = designs.centre + unit * corrections[0]
        sigma = unit * np.exp(corrections[1]) / family.std_ratio
        if family.interval.low_mass:  # what has always been 0 is exactly 0
            mu = np.where(designs.erred, mu, mu - 40 * sigma)
        further = {
            p.name: value * (unit if p.has_units else np.ones_like(unit))
            for p, value in zip(family.parameters[2:], fixed_parameters(family), strict=True)
        }
        if family.parameters[0].link == "squareplus":
            mu = positive(mu + further.get("shift", 0), _MEAN_BEND * unit)
        return np.array([mu, sigma, *further.values()])

    def _features(self, state: Array, raw: Statistics) -> Features:
        own, period = dict(zip(ROWS, state, strict=False)), self.variable.period
        count, bias, size = own["count"], own["bias"], own["error size"]
        ready = (count >= MIN_OBSERVATIONS) & ~np.isnan(raw.mean)
        rounding = _ROUNDING * np.abs(own["level"]) + 1e-100
        # The spread counts as one more error, since the first few may be small by chance.
        unit = (size * count + np.maximum(own["spread"], size)) / (count + 1)
        unit = np.fmax(np.maximum(unit, rounding), _LEAST_UNIT * raw.spread)

        age, delay = raw.time - own["last time"], self.delays[self.leads]
        fresh = np.exp(-np.maximum(age - np.maximum(delay, DAY), 0) / _FADING) * (age >= delay)
        since, direction = own["last observation"] - raw.mean, np.zeros(())
        if period:
            direction = 2 * np.pi * raw.mean / period
            anomaly, variation = np.sqrt(2) * np.sin(direction), np.ones_like(unit)
            since = around(since, 0, period) / (period / 4)
        else:
            swing = np.maximum(own["level size"], unit)
            anomaly, variation, since = (
                (raw.mean - own["level"]) / swing,
                swing / unit,
                since / swing,
            )
        floor = _SPREAD_FLOOR * own["spread"] + 1e-6 * unit
        spread = np.nan_to_num(np.log((raw.spread + floor) / (own["spread"] + floor)))
        last_error = fresh * (own["last error"] - bias) / unit

        evidence, seen = (bias / unit) ** 2, np.minimum(count, HALF_LIVES["recent miss"])
        trust = evidence / (evidence + _BIAS_FLOOR + _BIAS_NOISE / np.maximum(count, 1))
        recent = (own["recent miss"] * seen + _RECENT_PRIOR * unit) / (seen + _RECENT_PRIOR)
        centres, sizes = np.split(state[len(ROWS) :], 2)
        angle, nothing = 2 * np.pi * raw.time / _YEAR, np.full((), np.nan)
        return Features(
            raw=raw,
            bias=np.where(ready, bias * trust, np.nan),
            hour_bias=0.0,
            sigma=unit,
            bias_variance=0.0,
            unit=unit,
            erred=unit > rounding,
            variation=variation,
            anomaly=anomaly,
            spread=spread,
            last_error=last_error,
            recent_error=fresh * (own["recent error"] - bias) / unit,
            last_observation=fresh * since,
            volatility=2 * np.log(recent / unit),
            cos=np.cos(angle),
            sin=np.sin(angle),
            nearby=Peers(nothing, nothing, nothing),
            other_leads=Peers(*(self._others(v, ready) for v in (anomaly, last_error, spread))),
            contrast=nothing,
            contrast_nearby=nothing,
            covariates=(raw.covariates - centres) / np.where(sizes > 0, sizes, np.nan),
            direction=direction,
        )

    def _others(self, values: Array, ready: Array) -> Array:
        """The mean over the other lead times at each margin's place; NaN if there are none."""
        if len(self.delays) == 1:
            return np.full((), np.nan)
        values = np.where(ready, values, 0)
        count = np.bincount(self.places, ready)[self.places] - ready
        total = np.bincount(self.places, values)[self.places] - values
        return total / np.where(count > 0, count, np.nan)


def hour_of(time: Array | int) -> Array:
    """The nearest hour of the day, since a time stamp may be a few minutes off."""
    return (np.asarray(time) + HOUR // 2) % DAY // HOUR


def _follow(mean: Array, value: Array, half_life: float, seen: Array, weight: Array) -> None:
    """Move an exponentially weighted ``mean``, which has ``seen`` so many cases with this one."""
    rate = np.log(0.5) / half_life
    with np.errstate(divide="ignore", invalid="ignore"):
        step = np.minimum(weight * np.expm1(rate) / np.expm1(rate * seen), 1) * (value - mean)
    np.add(mean, step, out=mean, where=(seen > 0) & (weight > 0) & ~np.isnan(value))
