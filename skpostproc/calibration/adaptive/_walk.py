"""Takes one recursion through consecutive runs, in functions that Dask can send to a worker."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._utils import Array
from ...distributions import KNOTS
from .._variables import Variable
from ..quality import Finding
from ._correction import SharedCoefficients
from ._recursion import Recursion
from ._summary import OBSERVED, Run, on_model_scale


class Stretch(NamedTuple):
    """The n consecutive ``rows`` of a batch in which a variable's support and factor stay fixed.

    ``times``, ``weights`` and ``extents`` are (n,), and become the fields of each :class:`Run`.
    """

    rows: slice
    times: Array
    weights: Array
    extents: Array
    factor: float
    #: If a revision ends the stretch, the last moment before it; otherwise None. The observations
    #: that are due by then are learnt on the old scale.
    until: int | None


class WalkResult(NamedTuple):
    """The recursion after a stretch of n runs, and what it produced on the way."""

    recursion: Recursion
    #: (n, n_parameters, d) The forecasts, including the knots of any learnt shape.
    parameters: Array
    #: The shared coefficients of each run. A field's sample passes them on to the blocks.
    coefficients: list[SharedCoefficients]
    findings: list[Finding]


def count_parameters(variable: Variable) -> int:
    """How many numbers describe a forecast: the family's parameters, and any knots."""
    return len(variable.fitted_family.parameters) + variable.learns_shape * len(KNOTS)


def runs_of(stretch: Stretch, summary: Array, recursion: Recursion) -> Iterator[Run]:
    """The runs of a stretch on the model's scale, from its batch's ``summary`` (n, rows, d)."""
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
    given: Sequence[SharedCoefficients] | None,
    issuing: bool = True,
) -> WalkResult:
    """Forecast and learn each run of a stretch. The ``recursion`` itself does not change.

    A block of a field is ``given`` the shared coefficients of each run. If ``issuing`` is false,
    the forecasts are learnt from but not returned.
    """
    is_block, recursion = given is not None, recursion.fork()
    n_parameters = issuing * count_parameters(recursion.variable)
    parameters = np.empty((len(stretch.times), n_parameters, summary.shape[-1]))
    coefficients, found = [], []
    for case, run in enumerate(runs_of(stretch, summary, recursion)):
        # A daily service stores a block in single precision, both after it has learnt and after it
        # has forecast. Rounding at the same points makes a backtest agree with it.
        if is_block:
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
    return WalkResult(recursion, parameters, coefficients, found)


def issued_parameters(*arguments: Any) -> Array:
    """The Dask task that gives only the forecasts of a :func:`walk`."""
    return walk(*arguments).parameters


def learnt_state(
    recursion: Recursion,
    stretch: Stretch,
    summary: Array,
    given: Sequence[SharedCoefficients] | None,
) -> WalkResult:
    """The Dask task that gives only the state and the findings of a :func:`walk`.

    The result is sent to the client, where the forecasts of a field's whole archive would not fit.
    """
    return walk(recursion, stretch, summary, given, issuing=False)._replace(coefficients=[])
