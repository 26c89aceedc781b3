"""From the summary of the members to the raw forecast that the regressions correct.

For most data these are the same. For the output of a plant, the members go through a learnt curve
(``_curve``). Several source models are then blended into one (``_sources``). This module applies
both steps, and teaches them when a forecast is verified.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._utils import Array
from .._variables import Variable
from ..quality import Finding, findings
from ._curve import Curve
from ._history import BIAS, History, RunningMeans
from ._network import Network
from ._pending import Issued
from ._sources import SourceErrors, Sources, blended
from ._summary import Run

#: The half-life, in cases, of the offsets between the source models. It is short because their
#: biases drift apart with the weather, and it can be short because the offsets contain no
#: observation and so little noise.
_OFFSET_HALF_LIFE = 5
#: These tables of a pending forecast have a row for each slot of the sources: its value, whether it
#: had one, and whether it was left out as an outlier.
SLOT_TABLES = ("slots", "has slots", "far slots")


@dataclass
class RawState:
    """What each margin remembers for its curve and its blend. A part that is not needed is None."""

    curve: Curve | None = None
    sources: Sources | None = None


class RawForecast(NamedTuple):
    """The run that the regressions see, with what the curve and the blend found on the way."""

    run: Run
    #: Arrays that wait for the observations in ``Issued.tables``. "curve" (2, d) has the raw mean
    #: before the curve, and whether the place had a curve of its own. "between" (1, d) has the
    #: variance between the slots. The others are the ``SLOT_TABLES``.
    tables: dict[str, Array]
    #: (d,) The error variance of today's blend minus that of the usual blend, in squared error
    #: scales.
    excess: Array | float
    #: (2 * n_sources, d) The weight of each slot in the blend; None if there is no blend.
    weights: Array | None
    findings: list[Finding]
    #: (d,) The standard error of a curve that rests on few cases.
    curve_error: Array | float


def with_sources(
    state: RawState, record: SourceErrors | None, n_sources: int, history: History, network: Network
) -> tuple[RawState, SourceErrors]:
    """The state and the ``record``, widened to ``n_sources`` and to the network's lead times."""
    sources, d = state.sources, len(network.leads)
    if sources is None:  # All that the history has seen came from the first source.
        sources = Sources.blank(1, d)
        sources.offset.weight[0] = history.means.weight[BIAS]
    record = record or SourceErrors(np.zeros(0, int), RunningMeans.blank(0, 0, 0))
    record = record.over(network.lead_times, 2 * n_sources)
    return replace(state, sources=sources.widened(n_sources)), record


def raw_forecast(
    run: Run,
    state: RawState,
    table: Array | None,
    history: History,
    network: Network,
    variable: Variable,
) -> RawForecast:
    """Apply any curve, and then any blend, to a run.

    ``table`` is the result of :meth:`SourceErrors.covariance`, or None if there is only one source.
    """
    tables = {}
    curve_error: Array | float = 0.0
    if state.curve is not None:
        curve = state.curve.fitted(network)
        tables["curve"], run = np.array([run.mean, curve.known]), curve.applied(run)
        curve_error = curve.standard_error(np.nan_to_num(run.mean))
    if state.sources is None or table is None:
        return RawForecast(run, tables, 0.0, None, [], curve_error)
    # A source is reported as absent only at the places for which the run has any members.
    absent = state.sources.expected() & np.isnan(run.group_means)
    absent &= network.place_totals(~np.isnan(run.mean)) > 0
    blend = blended(run, state.sources, table, history, network, variable)
    found = [
        finding
        for code, slots in {
            "source-absent": absent,
            "source-unlike-others": blend.outlying[::2],
        }.items()
        for number, margins in enumerate(slots)
        for finding in findings(code, margins, run.time, np.full(len(margins), number))
    ]
    tables |= {"between": blend.between[None], "has slots": ~np.isnan(blend.slots)}
    tables["far slots"] = blend.outlying
    return RawForecast(
        blend.run, tables | {"slots": blend.slots}, blend.excess, blend.weights, found, curve_error
    )


def remember(state: RawState, issued: Issued, network: Network) -> None:
    """Keep the sources' values in a run that was just issued, for the older slots of later runs."""
    if state.sources is not None:
        state.sources.remember(issued.tables["slots"][::2], int(issued.time[0]), network)


def with_first_curve(issued: Issued, y: Array, state: RawState, network: Network) -> Issued:
    """``issued``, with the forecasts from before their place had a curve rescaled to its first one.

    Such a forecast may be in other units than the observations, and its error would spoil the
    history for a long time. Its μ becomes NaN, so that the regressions do not learn from it.
    """
    if state.curve is None or "curve" not in issued.tables:
        return issued
    x, known = issued.tables["curve"]
    if not (early := (known == 0) & (x > 0) & ~np.isnan(issued.mean)).any():
        return issued
    curve = state.curve.updated(np.where(early, x, np.nan), y, issued.weight, 1, network)
    fitted = curve.fitted(network)
    ratio = np.where(early, fitted(x) / np.where(issued.mean > 0, issued.mean, np.inf), 1)
    ratio = np.where(early & ~fitted.known, np.nan, ratio)
    names = ("mean", "spread", "highest", "error_scale", "sigma")
    scaled = {name: ratio * getattr(issued, name) for name in names}
    tables = issued.tables
    if "slots" in tables:
        tables = tables | {
            "slots": ratio * tables["slots"],
            "between": ratio**2 * tables["between"],
        }
    return issued._replace(tables=tables, mu=np.where(early, np.nan, issued.mu), **scaled)


def learn_curve(state: RawState, issued: Issued, y: Array, decay: float, network: Network) -> None:
    """Add the observations ``y`` (d,) to any curve, except where the ensemble was outlying."""
    if state.curve is not None and "curve" in issued.tables:
        x = np.where(issued.outlying_ensemble > 0, np.nan, issued.tables["curve"][0])
        state.curve = state.curve.updated(x, y, issued.weight, decay, network)


def learn_sources(
    state: RawState,
    record: SourceErrors | None,
    issued: Issued,
    error: Array,
    decay: float,
    network: Network,
) -> SourceErrors | None:
    """Update the sources' offsets and disagreement in ``state``, and return the updated ``record``.

    ``error`` (d,) is the observation minus the blend and its bias.
    """
    if (sources := state.sources) is None or "slots" not in issued.tables:
        return record
    usable = issued.tables["has slots"] & (issued.outlying_ensemble == 0)
    apart = np.where(usable, issued.tables["slots"], np.nan) - issued.mean
    # A source that was far from the others, as after a change of units, learns its offset anew.
    sources.offset.weight[issued.tables["far slots"]] = 0
    if record is not None:
        departure = np.where(sources.offset.weight > 0, apart + sources.offset.value, np.nan)
        scale = np.where(issued.has_error_scale > 0, issued.error_scale, np.nan)
        record = record.updated(
            departure / scale, error / scale, issued.weight, network.leads, decay
        )
    sources.offset.update(-apart, issued.weight, 0.5 ** (1 / _OFFSET_HALF_LIFE))
    between = np.where(usable.any(0) & ~np.isnan(issued.mean), issued.tables["between"], np.nan)
    sources.between.update(between, issued.weight, decay)
    return record
