"""What a comparison takes as a method: a label, an estimator or a finished forecast."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from ..._layout import Layout
from ..._utils import Data, check_choice
from ...base import Calibrator, Reorderer
from ...copulas import Copula
from ...distributions import Family
from ...forecast import MarginalForecast
from ...model_selection import RollingRefitter, parts
from .._matching import matched_members
from .._recipes import LABELS, PAPER_METHODS, SCHAAKE_METHODS, make_postprocessor

Method: TypeAlias = str | BaseEstimator | Data
Methods: TypeAlias = Collection[str] | Mapping[str, Method] | None


def by_name(methods: Methods) -> dict[str, Method]:
    if methods is None:
        methods = ("raw", *PAPER_METHODS)
    if isinstance(methods, str):
        methods = [methods]
    if not isinstance(methods, Mapping):
        single = hasattr(methods, "fit") or isinstance(methods, MarginalForecast)
        if single or not all(isinstance(method, str) for method in methods):
            raise ValueError(
                "Give estimators and forecasts in a dict, by name: methods={'mine': estimator}."
            )
        methods = {method: method for method in methods}
    if not methods:
        raise ValueError("methods is empty: name at least one.")
    return dict(methods)


def is_precomputed(method: Method) -> bool:
    return not isinstance(method, str) and not hasattr(method, "fit")


def is_frozen(method: Method) -> bool:
    """Whether a part of the method was fitted beforehand, perhaps on the cases to be scored."""
    inner = parts(method).values() if isinstance(method, BaseEstimator) else ()
    return any(isinstance(part, FrozenEstimator) for part in inner)


def steps_of(method: Method, archive: str, recipe: dict[str, Any]) -> list[BaseEstimator]:
    """The unfitted steps of a method, wrapped so that their backtest is out of sample."""
    if isinstance(method, str):
        return _label_steps(method.lower(), archive, recipe)
    if isinstance(method, Copula):
        raise ValueError(
            f"{method!r} is only a part of a method: give make_pipeline(EMOSRegressor(), "
            "CopulaReorderer(copula))."
        )
    if isinstance(method, Family):
        raise ValueError(f"{method!r} is only a part of a method: give EMOSRegressor(family).")
    if is_precomputed(method):
        return []
    rolling = {name: recipe[name] for name in ("window", "gap", "by_run_hour")}
    return [clone(step) for step in _rolling_steps(method, rolling)]


def aligned(name: str, forecast: Data, layout: Layout, n_members: int | None) -> Data:
    """A finished forecast as an ensemble with the cases and margins of X."""
    try:
        return layout.wrap(matched_members(forecast, layout, n_members))
    except ValueError as error:
        raise ValueError(f"The method {name!r} does not match X. {error}") from error


@contextmanager
def explaining_bare_regressors(methods: Iterable[object]) -> Iterator[None]:
    """Explain a failure by a regressor that gives single values, if one is among the methods."""
    try:
        yield
    except (ValueError, TypeError, AttributeError) as error:
        for step in _leaves(methods):
            if isinstance(step, RegressorMixin) and not isinstance(step, Calibrator | Reorderer):
                raise ValueError(
                    f"{type(step).__name__} predicts single values, but a method must give an "
                    "ensemble. Wrap it as RegressorCalibrator(regressor), which adds a spread "
                    f"from its errors. The failure was: {error}"
                ) from error
        raise


def _leaves(methods: Iterable[object]) -> Iterator[object]:
    """The estimators inside any pipelines and rolling refitters."""
    for method in methods:
        if isinstance(method, Pipeline):
            yield from _leaves(step for _, step in method.steps)
        elif isinstance(method, RollingRefitter):
            yield from _leaves([method.estimator])
        else:
            yield method


def _label_steps(label: str, archive: str, recipe: dict[str, Any]) -> list[BaseEstimator]:
    check_choice("method", label, ("raw", *LABELS))
    if label == "raw":
        return []
    margins, dependence = make_postprocessor(label, **recipe).named_steps.values()
    # Without its RollingRefitter, a Schaake shuffle draws on all dates, future ones too.
    everything = archive == "all" and label in SCHAAKE_METHODS
    return [margins, dependence.estimator if everything else dependence]


def _rolling_steps(estimator: BaseEstimator, rolling: dict[str, Any]) -> list[BaseEstimator]:
    """Put whatever learns from observations into a ``RollingRefitter``, unless it is in one."""
    if not _refits(estimator):
        return [RollingRefitter(estimator, **rolling)]
    if not isinstance(estimator, Pipeline):
        return [estimator]
    steps = [step for _, step in estimator.steps if step not in (None, "passthrough")]
    return [
        part
        for step in steps
        for part in (_rolling_steps(step, rolling) if _refits(step) or _learns(step) else [step])
    ]


def _refits(estimator: BaseEstimator) -> bool:
    if isinstance(estimator, Pipeline):
        return any(_refits(step) for _, step in estimator.steps)
    return isinstance(estimator, RollingRefitter)


def _learns(step: BaseEstimator) -> bool:
    return isinstance(step, Pipeline) or get_tags(step).target_tags.required
