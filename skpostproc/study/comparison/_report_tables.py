"""A comparison as the plain tables from which a report is written."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from ..._utils import Array, collect
from ...metrics import rank_histogram, reliability_curve
from ...reports import Calibration, Details, Report, Section
from ..verification import TAIL_LEVELS
from ._backtests import ReplayedForecast
from ._replays import replay, verify_replay

if TYPE_CHECKING:
    from ._comparison import Comparison

#: A report shows the tails of each of these (of, over), if the data have several labels to
#: aggregate over.
_AGGREGATES = (
    ("sum", "station"),
    ("sum", "lead_time"),
    ("max", "lead_time"),
    ("ramp", "lead_time"),
)


def sections(comparison: "Comparison", baseline: str) -> list[Section]:
    """The scores of each variable, and then of all together if they have one unit."""
    return [section for _, section in _parts(comparison, baseline)]


def report(comparison: "Comparison", baseline: str) -> Report:
    parts = list(_parts(comparison, baseline))
    with collect():  # The comparison has already said which cases it left out.
        details = [
            Details(
                section=section,
                against_best=_against_best(part, section),
                stations=_stations(part, section),
                crps_by_margin=part.crps_by_margin,
                values_by_margin=part.scored.to_numpy().sum(0),
                calibration=calibration,
            )
            for (part, section), calibration in zip(parts, _calibrations(parts), strict=True)
        ]
    return Report(
        parts=details,
        scored=comparison.scored,
        source=comparison.source,
        descriptions=comparison.descriptions,
        settings=comparison.settings,
        warnings=comparison.warnings,
    )


def _parts(comparison: "Comparison", baseline: str) -> Iterator[tuple["Comparison", Section]]:
    """Each section of a report, with the comparison that it shows."""
    gains, variables = comparison.gains(baseline), comparison.by_variable
    several = len(variables) > 1
    for name in gains.index.unique("variable") if several else variables:
        part = variables.get(name, comparison)
        section = Section(
            gains=gains.xs(name) if several else gains,
            baseline=baseline,
            variable=part.variable,
            joint=name not in variables,
            units=part.units,
            scaled=part.settings.get("scale") is not None,
            n_cases=part.n_cases,
            n_values=part.n_values,
        )
        yield part, section


def _against_best(part: "Comparison", section: Section) -> pd.DataFrame:
    """The p-value of each method against the best one, with a column for each score."""
    tests = {s: part._gains(section.best(s)[0], (s,)).loc[s, "pvalue"] for s in section.scores}
    return pd.DataFrame(tests)


def _stations(part: "Comparison", section: Section) -> pd.DataFrame:
    if section.joint or len(section.methods) == 1:
        return pd.DataFrame()
    table = part.station_gains(section.shown, section.baseline)
    return table.assign(baseline_crps=part.station_gains(section.baseline)["crps"])


def _calibrations(parts: Sequence[tuple["Comparison", Section]]) -> list[dict[str, Calibration]]:
    """Every method's calibration in each part; none from a pickle, which holds no forecasts."""
    made: dict[str, Array] = {}
    thresholds = [
        None if section.joint else _thresholds(replay(part, section.shown, made))
        for part, section in parts
    ]
    found: list[dict[str, Calibration]] = [{} for _ in parts]
    for method in parts[0][1].methods:
        for (part, section), events, by_method in zip(parts, thresholds, found, strict=True):
            if (own := replay(part, method, made)) is not None:
                by_method[method] = _calibration(own, events, section.joint)
        made.pop(method, None)  # The members of all methods together may not fit into memory.
    return found


def _thresholds(shown: ReplayedForecast | None) -> Array | None:
    """The events (d,) of the reliability diagram: each margin's upper quartile of all members.

    A direction has no quartile, and gets NaN.
    """
    if shown is None or shown.periods.all():
        return None
    # Thresholds that were taken from the observations would make even perfect forecasts look
    # overconfident.
    n, d = shown.y.shape
    values = shown.members.to_numpy().reshape(n, d, -1).swapaxes(1, 2).reshape(-1, d)
    return pd.DataFrame(values).quantile(0.75).mask(shown.periods > 0).to_numpy()


def _calibration(own: ReplayedForecast, thresholds: Array | None, joint: bool) -> Calibration:
    def ranks(prerank: str | None) -> Array:
        return rank_histogram(
            own.y,
            own.members,
            prerank=prerank,
            missing="available",
            period=own.periods,
            random_state=0,
        )

    curve = None if thresholds is None else reliability_curve(own.y, own.members, thresholds)
    return Calibration(
        sampling=own.sampling,
        ranks=None if joint else ranks(None),
        average_ranks=ranks("average") if own.y.shape[1] > 1 else None,
        reliability=curve,
        tails=None if joint or own.periods.any() else _tails(own),
        # A view would keep the members of all cases alive.
        last_members=own.members[-1:].copy(),
        last_observed=own.y[-1:].copy(),
    )


def _tails(own: ReplayedForecast) -> pd.DataFrame:
    """How often the outer quantiles were passed, for single margins and for aggregates."""
    margins = own.y.columns
    several = {name for name in margins.names if len(margins.unique(name)) > 1}
    aggregates = [(of, over) for of, over in _AGGREGATES if over in several]
    tables = verify_replay(own, levels=TAIL_LEVELS, aggregates=aggregates)
    scores = pd.concat([tables["overall"].assign(aggregate=""), tables.get("aggregates")])
    crps = scores.set_index("aggregate")["crps"]
    return tables["quantiles"].assign(crps=tables["quantiles"]["aggregate"].map(crps))
