"""The predictors of the adaptive regressions, each declared once.

To add a predictor, add one :class:`Predictor` to ``LOCATION`` (for μ), ``SCALE`` (for log σ) or
``SMOOTHING`` (for μ, given the neighbouring lead times). Nothing else needs to change: the
equations, the stored models and ``explain``, which shows the terms of μ, follow these tables.

- Its formula gets the :class:`Features` of a run. If that lacks something, add a field there and
  fill it in ``first_guess_and_features``. A new statistic of the members also needs a row in
  ``_summary``, and so a new version of the stored form of a daily model's open runs.
- Its value must be free of units, about 0 in ordinary weather and of a size of about 1, so that
  margins can share its coefficient and penalties can be compared. The constants in the formulas
  below serve that purpose. NaN counts as 0.
- Its name must be new to its table and, for μ, to the columns of ``explain``. Stored models hold
their equations by name: they start a new
  predictor from its prior, but would apply an old coefficient to a changed formula. So a changed
  formula needs a new name.

Judge a predictor with ``benchmarks/skill.py`` and ``benchmarks/slices.py``.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._utils import Array
from .._variables import Variable
from ._features import Features

#: Predictors are clipped to plus or minus this value, which bounds the effect of one extreme case.
MOST_EXTREME = 4
#: The mean absolute value of a standard normal variable.
_USUAL_SIZE = 0.8


class Predictor(NamedTuple):
    """One column of a regression."""

    name: str
    #: It gives the values (d,) of all margins, or one number for all of them.
    formula: Callable[[Features], Array | float]
    #: The ridge penalty that pulls the coefficient towards ``prior``, relative to the usual value
    #: of 1. With a smaller penalty the coefficient is learnt faster, and is noisier.
    penalty: float
    #: Why the predictor should help. This is documentation, and no code reads it.
    reason: str
    #: Whether it corrects a systematic error that stays the same for years. Its penalty is then
    #: much smaller in a regression with a long half-life.
    lasting: bool = False
    #: The coefficient before any case has been seen.
    prior: float = 0.0
    #: The name of a property of ``Variable``, such as "intermittent". If it is given, only the
    #: variables for which that property is true have this predictor.
    only: str | None = None
    #: Whether each margin has its own coefficient under local pooling. It is False where that
    #: did not help on real data.
    own: bool = False


#: The predictors of the correction to μ, in error scales.
LOCATION = (
    Predictor(
        "intercept",
        lambda f: 1.0,
        penalty=0.25,
        lasting=True,
        reason="The shift that minimises the CRPS differs from the mean error.",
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
        lambda f: f.spread_anomaly,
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
        lambda f: f.cos * f.spread_anomaly,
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
        lambda f: f.last_error * f.spread_anomaly,
        penalty=1,
        reason="How well errors persist depends on how settled the weather is.",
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
        reason="Some archives put the control or high-resolution run last.",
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
        lambda f: f.nearby.spread_anomaly - f.spread_anomaly,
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
        lambda f: f.other_leads.spread_anomaly - f.spread_anomaly,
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
        reason="The share of dry members tells the chance of rain better than the mean does.",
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
        reason="The terrain turns some winds more than others. The anomaly supplies the sine.",
    ),
)

#: The one predictor of the regression "gate". Its coefficient is the share of the way from the
#: correction without the covariates to the correction with them.
GATE = (
    Predictor(
        "covariates",
        lambda f: f.covariate_effect,
        penalty=0.15,
        reason="Covariates of no use only add noise, so they count as far as they have helped.",
    ),
)

#: The predictors of a second correction to μ, which sees the first at the neighbouring lead times.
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
        reason="The width that minimises the CRPS differs from the residual scale.",
    ),
    Predictor(
        "spread",
        lambda f: f.spread_anomaly,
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
    """The predictors of "location": ``LOCATION``, and one for each group and picked covariate."""
    groups, covariates = map(_group, range(n_groups)), map(_covariate, range(n_covariates))
    return [*_applicable(LOCATION, variable), *groups, *covariates]


def informed_predictors(variable: Variable, n_groups: int, n_covariates: int) -> list[Predictor]:
    """The predictors of "informed": those of "location", and two for each gated covariate.

    The user did not pick these covariates, so they have larger penalties than picked ones.
    """
    plain = [_covariate(at)._replace(penalty=0.5, lasting=False) for at in range(n_covariates)]
    seasonal = map(_seasonal_covariate, range(n_covariates))
    return [*location_predictors(variable, n_groups, 0), *plain, *seasonal]


def scale_predictors(variable: Variable, n_covariates: int) -> list[Predictor]:
    """The predictors of "scale": ``SCALE``, and a well penalised one per gated covariate."""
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
        reason="The user supplied this covariate because it may explain errors.",
    )


def _seasonal_covariate(at: int) -> Predictor:
    return Predictor(
        f"covariate {at} by season",
        lambda f: f.cos * f.covariates[at],
        penalty=2,
        reason="Cloud or wind may warm in winter, and cool in summer.",
    )


def design_matrix(predictors: Sequence[Predictor], features: Features) -> Array:
    """The values (k, d) of the predictors. A missing value is taken as ordinary, that is as 0."""
    design = np.empty((len(predictors), len(features.error_scale)))
    for at, predictor in enumerate(predictors):
        design[at] = predictor.formula(features)
    design[np.isnan(design)] = 0
    return design.clip(-MOST_EXTREME, MOST_EXTREME, out=design)
