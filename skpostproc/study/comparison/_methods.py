"""What a comparison takes as a method: a label, an estimator or a finished forecast."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from ..._layout import Layout, check_same_units, has_members, pick, refuse_infinite, unpack
from ..._utils import Array, Data, check_choice, listing
from ...base import Calibrator, Reorderer
from ...copulas import Copula
from ...distributions import Family
from ...forecast import MarginalForecast, as_members
from ...model_selection import RollingRefitter, parts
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
    """Whether some part of it was fitted elsewhere, on cases that nobody here knows."""
    inner = parts(method).values() if isinstance(method, BaseEstimator) else ()
    return any(isinstance(part, FrozenEstimator) for part in inner)


def steps_of(method: Method, archive: str, recipe: dict[str, Any]) -> list[BaseEstimator]:
    """Fresh steps, none of which sees the observation that it forecasts."""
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
        if not isinstance(forecast, MarginalForecast) and not has_members(forecast, layout):
            raise ValueError(
                "It is no label or estimator, and has no members. For a single value in each "
                "margin, give as_ensemble(forecast)."
            )
        given = unpack(as_members(forecast, n_members), borrow=True)
        refuse_infinite(given.members, "It")
        _check_units(given.layout, layout)
        columns = given.layout.margins.locate(layout.margins, "X", "the forecast")
        return layout.wrap(pick(pick(given.members, _rows(given.layout, layout), axis=0), columns))
    except ValueError as error:
        raise ValueError(f"The method {name!r} does not match X. {error}") from error


def _check_units(given: Layout, wanted: Layout) -> None:
    try:
        check_same_units(given, wanted)
    except ValueError:
        theirs, ours = (listing(np.unique(layout.units)) for layout in (given, wanted))
        raise ValueError(f"It is in {theirs}, and X in {ours}: convert it.") from None


def _rows(given: Layout, wanted: Layout) -> Array:
    """The position in ``given`` of each case that is ``wanted``, or -1."""
    if not (given.dated and wanted.dated) or np.array_equal(given.times, wanted.times):
        if len(given) != len(wanted):
            raise ValueError(
                f"It has {len(given)} cases and X has {len(wanted)}. Label both by issue time, or "
                "fill the cases that it lacks with NaN."
            )
        return np.arange(len(wanted))
    if (times := pd.Index(given.times)).has_duplicates:
        raise ValueError("It has an issue time twice: give each run once.")
    if ((rows := times.get_indexer(wanted.times)) < 0).all():
        raise ValueError(
            f"Its first case is {given.case_index()[0]}, and none is among those of X, which "
            f"begin at {wanted.case_index()[0]}. Label both by issue time, in the same zone."
        )
    return rows


@contextmanager
def pointing_to_wrapper(methods: Iterable[object]) -> Iterator[None]:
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
    everything = archive == "all" and label in SCHAAKE_METHODS
    return [margins, dependence.estimator if everything else dependence]


def _rolling_steps(estimator: BaseEstimator, rolling: dict[str, Any]) -> list[BaseEstimator]:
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
