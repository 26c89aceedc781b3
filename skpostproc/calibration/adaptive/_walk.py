"""A recursion's way through some runs, as a plain function that Dask can send to a worker."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._utils import Array
from ...distributions import KNOTS
from .._variables import Variable
from ..quality import Finding
from ._recursion import Coefficients, Recursion
from ._summary import OBSERVED, Run, on_model_scale


class Stretch(NamedTuple):
    """Some consecutive ``rows`` of a batch, during which a variable's description stays the same.

    After them, what is known by the time ``until`` is learnt, if that is given.
    """

    rows: slice
    times: Array
    weights: Array
    extents: Array
    factor: float
    until: int | None


class Walked(NamedTuple):
    """The recursion afterwards, and the parameters (n, n_parameters, d) that it issued."""

    recursion: Recursion
    parameters: Array
    coefficients: list[Coefficients]
    findings: list[Finding]


def count_parameters(variable: Variable) -> int:
    """How many numbers describe a forecast: the family's parameters, and any knots."""
    return len(variable.fitted_family.parameters) + variable.learns_shape * len(KNOTS)


def runs_of(stretch: Stretch, summary: Array, recursion: Recursion) -> Iterator[Run]:
    """The runs in a batch's ``summary``, whose last row has the observations."""
    own, options = summary[stretch.rows], recursion.options
    statistics = on_model_scale(own, options.n_covariates, recursion.variable, stretch.factor)
    each = zip(
        stretch.times.tolist(), stretch.weights, stretch.extents, own[:, OBSERVED], strict=True
    )
    for (time, weight, extent, observed), rest in zip(each, statistics, strict=True):
        yield Run(time, weight, extent, stretch.factor, observed.astype(float), *rest)


def walk(
    recursion: Recursion,
    stretch: Stretch,
    summary: Array,
    given: Sequence[Coefficients] | None,
    issuing: bool = True,
) -> Walked:
    """Forecast and learn a stretch, on a copy. A block of a field is ``given`` its coefficients.

    Unless it is ``issuing``, the forecasts are only learnt from, and have no parameters.
    """
    is_block, recursion = given is not None, recursion.fork()
    n_parameters = issuing * count_parameters(recursion.variable)
    parameters = np.empty((len(stretch.times), n_parameters, summary.shape[-1]))
    coefficients, found = [], []
    for case, run in enumerate(runs_of(stretch, summary, recursion)):
        if is_block:  # It is rounded wherever a daily service would have stored it.
            recursion = recursion.in_single_precision().fork() if case else recursion
            found += recursion.advance(run.time)
            recursion = recursion.in_single_precision().fork()
        prediction = recursion.step(run, None if given is None else given[case])
        if issuing:
            parameters[case] = recursion.shaped(prediction)
        coefficients.append(prediction.coefficients)
        found += prediction.findings
    if stretch.until is not None:
        found += recursion.advance(stretch.until)
    recursion = recursion.in_single_precision() if is_block else recursion
    return Walked(recursion, parameters, coefficients, found)


def issued_parameters(*arguments: object) -> Array:
    return walk(*arguments).parameters  # type: ignore[arg-type]


def learnt_state(*arguments: object) -> Walked:
    """Without the forecasts, which would not fit in one process for a field's whole archive."""
    return walk(*arguments, issuing=False)._replace(coefficients=[])  # type: ignore[arg-type, misc]
