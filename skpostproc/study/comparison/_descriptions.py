"""What each method is, for the reader of a report."""

from numbers import Integral
from textwrap import shorten

from sklearn.base import BaseEstimator

from ...forecast import MarginalForecast
from ...model_selection import RollingRefitter
from ._methods import Method, is_frozen, is_precomputed

_COPULAS = {"gca": "Gaussian", "clayton": "Clayton", "frank": "Frank", "gumbel": "Gumbel"}
_SIMILAR = "in the order of the observations on past dates with similar forecasts"
_LEARNERS = {
    "auto": "A regression that learns one run at a time",
    "stacked": "The regression of auto, corrected by a blend of machine learners",
    "network": "Distributions from neural networks",
    "bernstein": "Quantile functions from neural networks",
    "boosting": "EMOS with predictors picked by boosting",
    "forest": "A quantile regression forest",
    "idr": "Isotonic distributional regression",
    "bma": "Bayesian model averaging",
    "samos": "A regression of standardised anomalies",
    "blend": "A blend of EMOS, boosting and isotonic regression",
}
DESCRIPTIONS = {
    "raw": "The ensemble as it was given",
    "emos-r": "Random draws from EMOS, with no dependence between margins",
    "emos-q": "Quantiles of EMOS in random order, with no dependence between margins",
    "ecc": "Ensemble copula coupling: quantiles of EMOS in the order of the raw members",
    "ssh": "Schaake shuffle: quantiles of EMOS in the order of observations of the same season",
    "simssh": f"Quantiles of EMOS {_SIMILAR}",
    "simssh-r": f"Random draws from EMOS {_SIMILAR}",
    "mindiv": "Quantiles of EMOS in the order of past observations that are distributed like them",
    **{
        label: f"Random draws from EMOS, joined by a {name} copula"
        for label, name in _COPULAS.items()
    },
    **{
        f"cobase-{label}": f"COBASE: quantiles of EMOS in the order of a sample of a {name} copula"
        for label, name in _COPULAS.items()
    },
    **{
        label: f"{text}, with quantiles ordered by a Gaussian copula of its past errors"
        for label, text in _LEARNERS.items()
    },
}
#: An estimator's ``repr`` is shortened to this length.
_MOST_LETTERS = 300


def describe_method(
    method: Method, steps: list[BaseEstimator], n_members: int, margins: BaseEstimator | None
) -> str:
    """A sentence on what a method is, how it was trained, and how many members it has.

    ``margins`` is the calibrator that replaced those of the labelled methods, if any did.
    """
    if isinstance(method, str):
        text = DESCRIPTIONS[label := method.lower()]
        if margins is not None:
            text = text.replace(_LEARNERS.get(label, "EMOS"), shorten(repr(margins), _MOST_LETTERS))
    elif isinstance(method, MarginalForecast):
        text = "Finished distributions, as quantiles in random order"
    elif is_precomputed(method):
        text = "A finished ensemble"
    else:
        text = shorten(repr(method), _MOST_LETTERS)
    if steps and isinstance(steps[0], RollingRefitter) and not is_frozen(method):
        text += f"; {_training(steps[0])}"
    return f"{text}; {n_members} member{'s' * (int(n_members) != 1)}."


def _training(step: RollingRefitter) -> str:
    """The training window in words. It may matter more to a method's scores than the model does."""
    unit = " cases" if isinstance(step.window, Integral) else ""
    past = "all the past" if step.window is None else f"the last {step.window}{unit}"
    refits = f", anew every {step.step}" if step.step > 1 else ""
    return f"trained on {past}{refits}, with gap={step.gap!r}"
