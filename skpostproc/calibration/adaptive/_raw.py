"""From the members of a run to the one raw forecast that the regressions correct.

Power goes through its curve, and several sources are then blended.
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
from ._sources import Record, Sources, blended
from ._summary import Run

#: The models' biases drift apart with the weather. Their differences have no noise of
#: observation, so this half-life in cases can be short.
_OFFSET_HALF_LIFE = 5
#: These tables of a pending forecast have a row for each slot.
SLOT_TABLES = ("slots", "has slots", "far slots")


@dataclass
class RawState:
    """What is held margin by margin. Each part is None if it is not needed."""

    curve: Curve | None = None
    sources: Sources | None = None


class Raw(NamedTuple):
    """The run that the regressions see, and the tables that wait with it for its observations."""

    run: Run
    tables: dict[str, Array]
    #: How much more variance (d,) its error has than usual, in squared error scales.
    excess: Array | float
    #: Those (2 n_sources, d) of each source's run of today and of the one before.
    weights: Array | None
    findings: list[Finding]
    #: The standard error (d,) of a curve that rests on few cases.
    doubt: Array | float


def with_sources(
    state: RawState, record: Record | None, n_sources: int, history: History, network: Network
) -> tuple[RawState, Record]:
    """With room for so many sources, and for the lead times of the network."""
    sources, d = state.sources, len(network.leads)
    if sources is None:  # All that the history has seen came from the first source.
        sources = Sources.blank(1, d)
        sources.offset.weight[0] = history.means.weight[BIAS]
    record = record or Record(np.zeros(0, int), RunningMeans.blank(0, 0, 0))
    record = record.over(network.lead_times, 2 * n_sources)
    return replace(state, sources=sources.widened(n_sources)), record


def raw_forecast(
    run: Run,
    state: RawState,
    table: Array | None,
    history: History,
    network: Network,
    variable: Variable,
) -> Raw:
    """``table`` is the covariance of the sources' errors, if there are several."""
    tables = {}
    doubt: Array | float = 0.0
    if state.curve is not None:
        curve = state.curve.fitted(network)
        tables["curve"], run = np.array([run.mean, curve.known]), curve.applied(run)
        doubt = curve.doubt(np.nan_to_num(run.mean))
    if state.sources is None or table is None:
        return Raw(run, tables, 0.0, None, [], doubt)
    absent = state.sources.expected() & np.isnan(run.group_means)
    absent &= network.place_totals(~np.isnan(run.mean)) > 0
    blend = blended(run, state.sources, table, history, network, variable)
    found = [
        finding
        for code, slots in {"source-absent": absent, "source-unlike-others": blend.far[::2]}.items()
        for number, margins in enumerate(slots)
        for finding in findings(code, margins, run.time, np.full(len(margins), number))
    ]
    tables |= {"between": blend.between[None], "has slots": ~np.isnan(blend.slots)}
    tables["far slots"] = blend.far
    return Raw(
        blend.run, tables | {"slots": blend.slots}, blend.excess, blend.weights, found, doubt
    )


def remember(state: RawState, issued: Issued, network: Network) -> None:
    """Keep a run that was just issued, to serve as the older run of later ones."""
    if state.sources is not None:
        state.sources.remember(issued.tables["slots"][::2], int(issued.time[0]), network)


def on_its_curve(issued: Issued, y: Array, state: RawState, network: Network) -> Issued:
    """Forecasts from before their place had a curve, as they would be with its first one.

    They may have been in other units, so their errors would spoil the history for long.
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
    if state.curve is not None and "curve" in issued.tables:
        x = np.where(issued.odd_members > 0, np.nan, issued.tables["curve"][0])
        state.curve = state.curve.updated(x, y, issued.weight, decay, network)


def learn_sources(
    state: RawState,
    record: Record | None,
    issued: Issued,
    error: Array,
    decay: float,
    network: Network,
) -> Record | None:
    """The record after the blend's ``error`` (d,), which is less its usual bias."""
    if (sources := state.sources) is None or "slots" not in issued.tables:
        return record
    usable = issued.tables["has slots"] & (issued.odd_members == 0)
    apart = np.where(usable, issued.tables["slots"], np.nan) - issued.mean
    # A source that has left the others, as by a change of units, must find its offset anew.
    sources.offset.weight[issued.tables["far slots"]] = 0
    if record is not None:
        departure = np.where(sources.offset.weight > 0, apart + sources.offset.value, np.nan)
        scale = np.where(issued.erred > 0, issued.error_scale, np.nan)
        record = record.updated(
            departure / scale, error / scale, issued.weight, network.leads, decay
        )
    sources.offset.update(-apart, issued.weight, 0.5 ** (1 / _OFFSET_HALF_LIFE))
    between = np.where(usable.any(0), issued.tables["between"], np.nan) + 0 * issued.mean
    sources.between.update(between, issued.weight, decay)
    return record
