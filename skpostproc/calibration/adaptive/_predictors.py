"""The predictors of adaptive EMOS, each declared once.

The factors in the formulas bring the predictors to a size of about 1, so that their penalties
can be compared. Models are stored with the predictors' names, so a name keeps its formula. A stored
model takes on a predictor that is added here, and starts it from its prior.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._utils import Array
from .._variables import Variable
from ._features import Features

#: No predictor counts as more extreme than this, so that one odd case cannot run away.
MOST_EXTREME = 4
#: The mean absolute value of a standard normal variable.
_USUAL_SIZE = 0.8


class Predictor(NamedTuple):
    """A column of a regression.

    ``penalty`` is its ridge penalty relative to the others', which pulls its coefficient towards
    ``prior``. A ``lasting`` one corrects a persistent fault, and is almost free in a long memory.
    With local pooling, each margin has a coefficient for an ``own`` one; for the others that
    gains nothing on real data. One may be ``only`` for the variables that have some property
    of :class:`Variable`.
    """

    name: str
    formula: Callable[[Features], Array | float]
    penalty: float
    reason: str
    lasting: bool = False
    prior: float = 0.0
    only: str | None = None
    own: bool = False


#: The predictors of the correction to μ, in error scales.
LOCATION = (
    Predictor(
        "intercept",
        lambda f: 1.0,
        penalty=0.25,
        lasting=True,
        reason="The CRPS is lowest at another bias than the mean error.",
    ),
    Predictor(
        "mean",
        lambda f: f.anomaly * f.variation / 4,
        penalty=1,
        lasting=True,
        own=True,
        reason="The slope of EMOS: a model may overdo or damp its anomalies.",
    ),
    Predictor(
        "annual cosine",
        lambda f: f.cos,
        penalty=2,
        lasting=True,
        own=True,
        reason="The bias differs between winter and summer.",
    ),
    Predictor(
        "annual sine",
        lambda f: f.sin,
        penalty=2,
        lasting=True,
        own=True,
        reason="The bias differs between spring and autumn.",
    ),
    Predictor(
        "recent error",
        lambda f: f.recent_error,
        penalty=1,
        lasting=True,
        own=True,
        reason="The bias drifts with soil, snow and weather regimes.",
    ),
    Predictor(
        "spread",
        lambda f: f.spread,
        penalty=0.25,
        own=True,
        reason="Uncertain weather has a bias of its own.",
    ),
    Predictor(
        "anomaly by season",
        lambda f: f.cos * f.anomaly,
        penalty=1,
        reason="A warm anomaly means sun in summer, but wind and cloud in winter.",
    ),
    Predictor(
        "spread by season",
        lambda f: f.cos * f.spread,
        penalty=1,
        reason="The causes of a large spread change with the season.",
    ),
    Predictor(
        "last error",
        lambda f: f.last_error,
        penalty=4,
        reason="Errors persist from one run to the next.",
    ),
    Predictor(
        "last error by spread",
        lambda f: f.last_error * f.spread,
        penalty=1,
        reason="How well they persist depends on how settled the weather is.",
    ),
    Predictor(
        "last observation",
        lambda f: f.last_observation,
        penalty=4,
        own=True,
        reason="The weather itself persists, perhaps more than in the model.",
    ),
    Predictor(
        "first member",
        lambda f: (f.raw.first - f.raw.mean) / f.error_scale,
        penalty=1,
        reason="The first member is often a control or high-resolution run, and better.",
    ),
    Predictor(
        "last member",
        lambda f: (f.raw.last - f.raw.mean) / f.error_scale,
        penalty=2,
        reason="Some archives put that run last.",
    ),
    Predictor(
        "skew",
        lambda f: 3 * (f.raw.median - f.raw.mean) / f.error_scale,
        penalty=1,
        reason="A few outlying members pull the mean away from the likeliest value.",
    ),
    Predictor(
        "anomaly less nearby",
        lambda f: f.contrast,
        penalty=1,
        own=True,
        reason="Small features are less predictable than large ones.",
    ),
    Predictor(
        "variation nearby",
        lambda f: f.contrast_nearby - 0.5,
        penalty=1,
        reason="Strong contrasts mark fronts and calm nights, which have their own bias.",
    ),
    Predictor(
        "last error nearby",
        lambda f: f.nearby.last_error,
        penalty=1,
        reason="Errors move with the weather, and their mean is less noisy than one.",
    ),
    Predictor(
        "spread nearby",
        lambda f: f.nearby.spread - f.spread,
        penalty=1,
        reason="A few members estimate the spread at one place poorly.",
    ),
    Predictor(
        "anomaly less other leads",
        lambda f: (f.anomaly - f.other_leads.anomaly) * f.variation / 2,
        penalty=0.15,
        own=True,
        reason="A model may mistime a change, or misjudge the daily cycle.",
    ),
    Predictor(
        "anomaly less other leads by season",
        lambda f: f.cos * (f.anomaly - f.other_leads.anomaly) * f.variation / 2,
        penalty=2,
        reason="The daily cycle changes with the season.",
    ),
    Predictor(
        "last error at other leads",
        lambda f: f.other_leads.last_error,
        penalty=1,
        reason="Other lead times have verified at other hours, some more lately.",
    ),
    Predictor(
        "spread at other leads",
        lambda f: f.other_leads.spread - f.spread,
        penalty=1,
        reason="A few members estimate the spread at one lead time poorly.",
    ),
    Predictor(
        "dry members",
        lambda f: 3 * f.raw.dry_share,
        penalty=1,
        prior=-0.4,
        only="intermittent",
        own=True,
        reason="Their share tells the chance of rain better than the mean does.",
    ),
    Predictor(
        "amount",
        lambda f: np.minimum(f.raw.mean / f.error_scale, 3) - 1,
        penalty=0.5,
        only="intermittent",
        own=True,
        reason="A model drizzles too often, which says nothing of its heavy rain.",
    ),
    Predictor(
        "size of spread",
        lambda f: f.raw.spread / f.error_scale,
        penalty=1,
        only="proportional",
        own=True,
        reason="A large spread marks a coming flood, which a model over- or underdoes.",
    ),
    Predictor(
        "direction cosine",
        lambda f: np.sqrt(2) * np.cos(f.direction),
        penalty=1,
        lasting=True,
        only="period",
        own=True,
        reason="With the anomaly, its sine: the terrain turns some winds more than others.",
    ),
)

#: How far to go from the regression without the covariates to the one with them.
GATE = (
    Predictor(
        "covariates",
        lambda f: f.news,
        penalty=0.15,
        reason="Covariates of no use only add noise, so they count as far as they have helped.",
    ),
)

#: The predictors of a second correction to μ, from what the first made of the next lead times.
SMOOTHING = (
    Predictor(
        "neighbouring leads",
        lambda f: f.earlier + f.later,
        penalty=1,
        own=True,
        reason="A model's sudden turns are seldom well timed, and each lead's fit has some noise.",
    ),
    Predictor(
        "tendency",
        lambda f: (f.later - f.earlier) / 2,
        penalty=1,
        reason="A model may bring changes too early or too late.",
    ),
)

#: The predictors of the correction to log σ.
SCALE = (
    Predictor(
        "intercept",
        lambda f: 1.0,
        penalty=1,
        reason="The CRPS is lowest at another σ than the usual residual.",
    ),
    Predictor(
        "spread",
        lambda f: f.spread,
        penalty=0.25,
        prior=0.3,
        reason="The ensemble knows some of its own uncertainty.",
    ),
    Predictor(
        "volatility",
        lambda f: f.volatility,
        penalty=1,
        prior=0.15,
        reason="Large residuals come in spells.",
    ),
    Predictor(
        "volatility nearby",
        lambda f: f.volatility_nearby,
        penalty=0.25,
        prior=0.15,
        reason="A spell covers a region, and many stations show it more surely than one.",
    ),
    Predictor(
        "anomaly",
        lambda f: f.anomaly,
        penalty=1,
        reason="Errors of wind and rain grow with the amount.",
    ),
    Predictor(
        "size of anomaly",
        lambda f: np.abs(f.anomaly) - _USUAL_SIZE,
        penalty=1,
        reason="Unusual weather is harder to forecast.",
    ),
    Predictor(
        "size of anomaly less nearby",
        lambda f: np.abs(f.contrast),
        penalty=1,
        reason="A small feature may be misplaced.",
    ),
    Predictor(
        "spread over error",
        lambda f: np.log(f.raw.spread / f.error_scale + 0.5),
        penalty=0.25,
        prior=0.3,
        only="intermittent",
        reason="After dry weeks the usual error is small, and only the spread knows of a storm.",
    ),
)


def location_predictors(variable: Variable, n_groups: int, n_covariates: int) -> list[Predictor]:
    groups, covariates = map(_group, range(n_groups)), map(_covariate, range(n_covariates))
    return [*_applicable(LOCATION, variable), *groups, *covariates]


def informed_predictors(variable: Variable, n_groups: int, n_covariates: int) -> list[Predictor]:
    """Those of μ with covariates that nobody has picked, which are trusted less."""
    plain = [_covariate(at)._replace(penalty=0.5, lasting=False) for at in range(n_covariates)]
    seasonal = map(_seasonal_covariate, range(n_covariates))
    return [*location_predictors(variable, n_groups, 0), *plain, *seasonal]


def scale_predictors(variable: Variable, n_covariates: int) -> list[Predictor]:
    covariates = (
        _covariate(at)._replace(penalty=16, lasting=False, own=False) for at in range(n_covariates)
    )
    return [*_applicable(SCALE, variable), *covariates]


def _applicable(table: Sequence[Predictor], variable: Variable) -> list[Predictor]:
    return [p for p in table if p.only is None or getattr(variable, p.only)]


def _group(at: int) -> Predictor:
    return Predictor(
        f"group {at}",
        lambda f: (f.raw.group_means[at] - f.raw.mean) / f.error_scale,
        penalty=1,
        own=True,
        reason="One model's members may deserve more weight than another's.",
    )


def _covariate(at: int) -> Predictor:
    return Predictor(
        f"covariate {at}",
        lambda f: f.covariates[at],
        penalty=0.25,
        lasting=True,
        own=True,
        reason="The user knows that it matters.",
    )


def _seasonal_covariate(at: int) -> Predictor:
    return Predictor(
        f"covariate {at} by season",
        lambda f: f.cos * f.covariates[at],
        penalty=2,
        reason="Cloud or wind may warm in winter, and cool in summer.",
    )


def design_matrix(predictors: Sequence[Predictor], features: Features) -> Array:
    """The predictors' values (k, d). What is unknown counts as usual, that is as 0."""
    design = np.empty((len(predictors), len(features.error_scale)))
    for at, predictor in enumerate(predictors):
        design[at] = predictor.formula(features)
    design[np.isnan(design)] = 0
    return design.clip(-MOST_EXTREME, MOST_EXTREME, out=design)
