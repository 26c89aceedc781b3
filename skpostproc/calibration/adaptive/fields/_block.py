"""Some places of one variable, with all their lead times: their memory and their forecast."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._utils import Array
from ....distributions import around
from ..._variables import Variable
from .. import _predictors
from .._features import (
    COVARIATE_HALF_LIFE,
    HALF_LIVES,
    MIN_OBSERVATIONS,
    MISS_HALF_LIVES,
    STD_PER_MAD,
    Features,
    Peers,
    Statistics,
    anomaly_of,
    floored_unit,
    freshness,
    hour_of,
    least_sigma,
    log_spread,
    rounding_error,
    season,
    shrunk_bias,
    standardised,
    usual_error,
    volatility,
)
from .._parameters import MOST_LOG_SCALE, Parametrisation
from .._predictors import DRY_SHARE_FACTOR, Predictor, design_matrix
from ._summary import MEAN, OBSERVED, SPREAD, Summary
from ._tally import LIMIT, Tally

#: The rows of a state, which then has the centre and the size of each covariate.
_MEANS = ("bias", "recent error", "level", "spread")
_SIZES = ("error size", "level size", "recent miss")
ROWS = ("count", "last time", "last error", "last observation", *_MEANS, *_SIZES)
_HALF_LIVES = HALF_LIVES | MISS_HALF_LIVES
#: Until a margin has a usual error, one counts as no further than so many spreads from the bias.
_EARLY_LIMIT = 100
#: A first rain or wind above this, and so many times its forecast, is a code for a gap.
_LEAST_FILL, _FILL_RATIO = 998, 25
#: So many σ below a bound, no probability is left above it.
_SURELY_BELOW = 40

#: For each hour at which runs are issued, the state (k, d).
States = Mapping[int, Array]


class RunSummary(NamedTuple):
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
    least_sigma: Array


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
        declared = _predictors.applicable(
            intermittent=self.variable.power < 1,
            proportional=False,
            circular=bool(self.variable.period),
            automatic=self.variable.chosen,
        )
        location, scale = ([p for p in own if p.in_fields] for own in declared)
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
        self,
        states: dict[int, Array],
        runs: Mapping[int, RunSummary],
        since: float,
        now: int,
        tally: Tally | None = None,
    ) -> None:
        """Learn what comes in between two times, in place, and perhaps ``tally`` its errors."""
        times = sorted(time for time in runs if time + self.delays.max() > since)
        values = [runs[time].rows[: self.summary.n_learnt] for time in times]
        for hour, at in self.due(times, since, now):
            time, weight = np.array([(times[i], runs[times[i]].weight) for i in at]).T
            if hour not in states:
                states[hour] = self.blank()
            rows = self.gather(values, at)
            if tally is not None:
                sizes = error_sizes(self.variable, states[hour], rows)
                tally.add(self.variable, time, self.leads, sizes)
            self._update(states[hour], rows, time[self.leads], weight[self.leads])

    def _update(self, state: Array, rows: Array, time: Array, weight: Array) -> None:
        own = dict(zip(ROWS, state, strict=False))
        mean = rows[MEAN]
        count = own["count"].copy()
        bias = own["bias"]
        surprise = _surprise(self.variable, rows, bias)
        known = ~np.isnan(surprise) & (weight > 0)
        if (power := self.variable.power) < 1:  # no limit is known yet, and these have no offset
            fill = rows[OBSERVED] > np.fmax(_LEAST_FILL**power, _FILL_RATIO**power * mean)
            known &= ~(fill & (count < MIN_OBSERVATIONS))
        if (second := known & (count > 0) & (own["error size"] == 0)).any():
            # The first error counted only up to the limit. If this one bears it out, it was an
            # offset, such as that between K and °C, and counts in full after all.
            in_full = _surprise(self.variable, rows, own["last error"])
            borne_out = second & (np.abs(in_full) < np.abs(surprise))
            surprise = np.where(borne_out, in_full, surprise)
            for name in "bias", "recent error":
                np.copyto(own[name], own["last error"], where=borne_out)
            np.copyto(own["last error"], bias, where=second)
        np.copyto(own["last error"], surprise, where=known & (count == 0))

        usual = np.fmax(own["error size"], rows[SPREAD])
        limit = np.where(count >= MIN_OBSERVATIONS, LIMIT, _EARLY_LIMIT) * usual
        suspect = known & (np.abs(surprise) > limit) & (limit > 0)
        surprise = np.where(suspect, np.sign(surprise) * limit, surprise)
        error, size = bias + surprise, STD_PER_MAD * np.abs(surprise)
        values = {
            "bias": error,
            "recent error": error,
            "level": mean,
            "spread": rows[SPREAD],
            "error size": size * np.sqrt(count / (count + 1)),
            "level size": STD_PER_MAD * np.abs(mean - own["level"]),
            "recent miss": size,
        }
        # A size needs a mean to depart from, so it has seen one case less.
        for names, seen in (_SIZES, count), (_MEANS, count + weight):
            for name in names:
                _update_mean(own[name], values[name], _HALF_LIVES[name], seen, known * weight)
        centres, sizes = np.split(state[len(ROWS) :], 2)
        covariates = self.summary.covariates(rows)
        departure = STD_PER_MAD * np.abs(covariates - centres)
        _update_mean(sizes, departure, COVARIATE_HALF_LIFE, count, known * weight)
        _update_mean(centres, covariates, COVARIATE_HALF_LIFE, count + weight, known * weight)
        last = {"last time": time, "last error": error, "last observation": mean + error}
        for name, value in last.items():
            np.copyto(own[name], value, where=known & ~suspect)
        own["count"] += known * weight

    def designs(self, states: States, time: int, rows: Array) -> Designs:
        state = states.get(int(hour_of(time)))
        state, raw = self.blank() if state is None else state, self.summary.statistics(time, rows)
        known = self._features(state, raw)
        if self.variable.power < 1:
            dry = DRY_SHARE_FACTOR * self.summary.dry_share(rows)
            known.covariates = np.vstack([known.covariates, dry])
        location, scale = (design_matrix(predictors, known) for predictors in self.predictors)
        least = least_sigma(raw.spread, state[ROWS.index("spread")])
        return Designs(raw.mean + known.bias, known.unit, known.erred, location, scale, least)

    def corrections(self, designs: Designs, coefficients: tuple[Array, Array]) -> Array:
        """Those (2, d) to μ and log σ, from each lead time's coefficients (n_leads, k)."""

        def predict(design: Array, coef: Array) -> Array:
            own = coef[self.leads] if len(coef) > 1 else np.broadcast_to(coef, design.shape)
            return np.einsum("dk,dk->d", design, own)

        location, scale = map(predict, (designs.location, designs.scale), coefficients)
        return np.array([location, scale.clip(-MOST_LOG_SCALE, MOST_LOG_SCALE)])

    def parameters(self, designs: Designs, corrections: Array) -> Array:
        """Those (n_parameters, d) of the variable's family."""
        family, unit = self.variable.fitted_family, designs.unit
        mu = designs.centre + unit * corrections[0]
        sigma = np.maximum(unit * np.exp(corrections[1]), designs.least_sigma) / family.std_ratio
        if family.interval.low_mass:  # what has always been 0 is exactly 0
            mu = np.where(designs.erred, mu, mu - _SURELY_BELOW * sigma)
        return Parametrisation(family).parameters(mu, sigma, unit)[0]

    def _features(self, state: Array, raw: Statistics) -> Features:
        own = dict(zip(ROWS, state, strict=False))
        count, bias = own["count"], own["bias"]
        ready = (count >= MIN_OBSERVATIONS) & ~np.isnan(raw.mean)
        rounding = rounding_error(own["level"])
        unit = usual_error(own["error size"], own["spread"], count)
        unit = floored_unit(unit, rounding, raw.spread)

        fresh = freshness(raw.time - own["last time"], self.delays[self.leads])
        last_error = fresh * (own["last error"] - bias) / unit
        anomaly, variation, last_observation, direction = anomaly_of(
            raw.mean,
            level=own["level"],
            level_size=own["level size"],
            last_observation=own["last observation"],
            unit=unit,
            period=self.variable.period,
        )
        spread = log_spread(raw.spread, own["spread"], unit)
        n_recent = np.minimum(count, MISS_HALF_LIVES["recent miss"])
        centres, sizes = np.split(state[len(ROWS) :], 2)
        cos, sin = season(raw.time)
        unknown = np.full((), np.nan)
        return Features(
            raw=raw,
            ready=ready,
            bias=np.where(ready, shrunk_bias(bias, unit, count), np.nan),
            hour_bias=0.0,
            bias_variance=np.zeros(()),
            unit=unit,
            erred=unit > rounding,
            variation=variation,
            anomaly=anomaly,
            spread=spread,
            last_error=last_error,
            recent_error=fresh * (own["recent error"] - bias) / unit,
            last_observation=fresh * last_observation,
            volatility=volatility(own["recent miss"], n_recent, unit),
            cos=cos,
            sin=sin,
            nearby=Peers(unknown, unknown, unknown),
            other_leads=Peers(*(self._others(v, ready) for v in (anomaly, last_error, spread))),
            contrast=unknown,
            contrast_nearby=unknown,
            covariates=standardised(raw.covariates, centres, sizes),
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


def error_sizes(variable: Variable, state: Array, rows: Array) -> Array:
    """How many usual errors each observation lies from its forecast; NaN if that is not known."""
    own = dict(zip(ROWS, state, strict=False))
    usual = np.fmax(own["error size"], rows[SPREAD])
    size = np.abs(_surprise(variable, rows, own["bias"])) / np.where(usual > 0, usual, np.inf)
    return np.where(own["count"] >= MIN_OBSERVATIONS, size, np.nan)


def _surprise(variable: Variable, rows: Array, bias: Array) -> Array:
    interval = variable.model_family.interval
    observed = np.minimum(rows[OBSERVED], interval.high)
    surprise = observed - rows[MEAN].clip(interval.low, interval.high) - bias
    return around(surprise, 0, variable.period) if variable.period else surprise


def _update_mean(mean: Array, value: Array, half_life: float, seen: Array, weight: Array) -> None:
    """Move an exponentially weighted ``mean``, which has ``seen`` so many cases with this one."""
    rate = np.log(0.5) / half_life
    with np.errstate(divide="ignore", invalid="ignore"):
        step = np.minimum(weight * np.expm1(rate) / np.expm1(rate * seen), 1) * (value - mean)
    np.add(mean, step, out=mean, where=(seen > 0) & (weight > 0) & ~np.isnan(value))
