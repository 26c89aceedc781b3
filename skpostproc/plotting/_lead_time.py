"""Scores and scenarios along the lead time."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._layout import HOUR, Margins, observations, pick, unpack
from .._support import named_variables
from .._utils import Array, ByMargin, Data, listing
from ..metrics import choose_baseline, crps_ensemble, gain
from ._compared import Compared
from ._display import COLOURS, SLANTED, Display, by_name, gain_label, line_style, subplots, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: With more margins than this, slanted labels would overlap, so they are set upright.
_MAX_SLANTED = 10
_UPRIGHT: dict[str, Any] = {"rotation": 90, "fontsize": "x-small"}


class LeadTimeDisplay(Display):
    """The mean continuous ranked probability score by lead time, or its gain over a baseline.

    Each variable has curves of its own, since their units may differ.

    Parameters
    ----------
    scores : DataFrame of shape (n_leads, n_methods)
        Indexed by the lead time in hours.
    baseline : str, optional
        The method over which the ``scores`` are gains in per cent. By default they are the CRPS.
    units : str, default=""
        The units of the CRPS, for the axis label.
    """

    #: The defaults serve a display that release 0.1.0 pickled without these attributes.
    baseline: str | None = None
    units: str = ""

    def __init__(
        self, scores: pd.DataFrame, *, baseline: str | None = None, units: str = ""
    ) -> None:
        self.scores = scores
        self.baseline = baseline
        self.units = units

    @classmethod
    def from_comparison(
        cls,
        comparison: Compared,
        methods: Iterable[str] | None = None,
        *,
        baseline: str | None = None,
        ax: "Axes | None" = None,
    ) -> Self:
        """Plot a comparison's ``methods`` (by default all), or their gain over ``baseline``."""
        curves, methods = {}, None if methods is None else list(methods)
        for name, part in comparison.by_variable.items():
            table = mean_by_lead(part.crps_by_margin, part.scored.to_numpy().sum(0))
            if baseline is not None:
                table = gain(table, table[[choose_baseline(table, baseline)]]).drop(
                    columns=baseline
                )
            curves[name] = (
                table if methods is None else table[[m for m in methods if m != baseline]]
            )
        return cls(_side_by_side(curves), baseline=baseline, units=comparison.units).plot(ax)

    @classmethod
    def from_predictions(
        cls,
        y: Data,
        ensembles: Data,
        *,
        period: ByMargin[float | None] = None,
        ax: "Axes | None" = None,
    ) -> Self:
        """Plot one ensemble, or a dict of them by name, scoring only the values that all have."""
        named = by_name(ensembles)
        layout = unpack(next(iter(named.values())), borrow=True).layout
        scores = [
            observations(crps_ensemble(y, x, period=period, average=False), layout)
            for x in named.values()
        ]
        # Adding 0 times the sum spreads any ensemble's NaN to the scores of all.
        common = np.ma.masked_invalid(scores + 0 * np.sum(scores, axis=0))
        table = pd.DataFrame(common.mean(1).filled(np.nan).T, layout.margins.index(), list(named))
        counts = common[0].count(0)
        curves = {
            name: mean_by_lead(table.iloc[at], counts[at])
            for name, _, at in named_variables(layout)
        }
        return cls(_side_by_side(curves)).plot(ax)

    def plot(self, ax: "Axes | None" = None) -> Self:
        """Draw on the axes ``ax``, or in a new figure."""
        units = f" in {text(self.units)}" if self.units else ""
        ax = self._axes(ax, "Lead time (h)", f"Mean CRPS{units} (lower is better)")
        lines = [
            ax.plot(column.index, column, **line_style(number))[0]
            for number, (_, column) in enumerate(self.scores.items())
        ]
        if self.baseline is not None:
            ax.set_ylabel(gain_label(self.baseline))
            ax.axhline(0, color="0.4", linestyle="--", linewidth=1)
        ax.legend(
            lines, map(text, self.scores), frameon=False, loc="upper left", bbox_to_anchor=(1, 1)
        )
        return self


def _side_by_side(curves: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Join the tables of the variables. If there are several, the columns name their variable."""
    if len(curves) == 1:
        return curves.popitem()[1]
    named = [table.add_suffix(f", {variable}") for variable, table in curves.items()]
    return pd.concat(named, axis=1).sort_index()


def mean_by_lead(table: pd.DataFrame, counts: Array) -> pd.DataFrame:
    """The mean score at each lead time, from a ``table`` of margins (rows) by methods.

    Each margin's mean is weighted by ``counts`` (d,), the number of values behind it.
    """
    if "lead_time" not in table.index.names:
        raise ValueError(
            "The margins have no lead time: give them a level or coordinate lead_time."
        )
    totals = pd.Series(counts, table.index).groupby("lead_time").sum()
    return table.mul(counts, axis=0).groupby("lead_time").sum().div(totals, axis=0)


class ScenarioDisplay(Display):
    """The members of one case as lines over the lead time, in a panel for each ensemble.

    Three members are drawn in colour, so that the eye can follow them.

    Parameters
    ----------
    members : dict of DataFrame of shape (n_points, n_members)
        By name. The index is the lead time in hours, or else the margins' names.
    observed : array-like of shape (n_points,)
        The observations at the same points.
    label : str, default="Value"
        What is shown, for the vertical axis.
    """

    def __init__(
        self, members: Mapping[str, pd.DataFrame], observed: ArrayLike, *, label: str = "Value"
    ) -> None:
        self.members = members
        self.observed = observed
        self.label = label

    @classmethod
    def from_predictions(
        cls,
        y: Data,
        ensembles: Data,
        *,
        case: int = -1,
        select: Mapping[str, Hashable] | None = None,
        ax: "Axes | Sequence[Axes] | Array | None" = None,
    ) -> Self:
        """Plot a dict of ensembles by name, such as the raw and the shuffled one.

        Parameters
        ----------
        y : array-like of shape (n_cases, *margins)
            The observations.
        ensembles : dict of array-like of shape (n_cases, *margins, N)
            The ensembles, by the title of their panel.
        case : int, default=-1
            The position of the case.
        select : dict, optional
            Labels such as ``{"station": "De Bilt"}``. Among the margins that have them, the first
            place with the most observations in this case is shown. With a single lead time, the
            first 20 observed margins are shown side by side instead.
        ax : sequence of Axes, optional
            One for each ensemble.
        """
        cases = {name: unpack(x, borrow=True) for name, x in by_name(ensembles).items()}
        layout = next(iter(cases.values())).layout
        observed = observations(y, layout)[case]
        at, index, label = _margins_to_draw(layout.margins, select or {}, ~np.isnan(observed))
        members = {}
        for name, each in cases.items():
            columns = each.layout.margins.locate(layout.margins, "one ensemble", "another")
            members[name] = pd.DataFrame(pick(each.members[[case]], columns)[0, at], index)
        label = f"{label}\nrun {layout.case_index()[case]}"
        return cls(members, observed[at], label=label).plot(ax)

    def plot(self, ax: "Axes | Sequence[Axes] | Array | None" = None) -> Self:
        """Draw on a sequence of axes, one for each ensemble, or in a new figure."""
        n = len(self.members)
        panels = subplots(n, sharey=True, figsize=(4 * n, 3.5)) if ax is None else ax
        axes = np.asarray(panels).ravel()
        if len(axes) != n:
            raise ValueError(f"There are {n} ensembles but {len(axes)} axes: give one for each.")
        for panel, (name, members) in zip(axes, self.members.items(), strict=True):
            by_lead = members.index.name == "lead_time"
            x = members.index if by_lead else np.arange(len(members))
            self._axes(panel, "Lead time (h)" if by_lead else "Margin", "")
            lines = panel.plot(x, members.to_numpy(), color="0.7", linewidth=0.7)
            for line, colour in zip(lines, COLOURS[:3], strict=False):
                line.set(color=colour, linewidth=1.4, zorder=3)
            (dots,) = panel.plot(x, self.observed, "o", color="black", markersize=3, zorder=4)
            if not by_lead:
                slant = SLANTED if len(x) <= _MAX_SLANTED else _UPRIGHT
                panel.set_xticks(x, map(text, members.index), **slant)
            panel.margins(y=0.15)
            panel.set_title(text(name))
        axes[0].set_ylabel(text(self.label))
        axes[0].legend(
            [lines[-1], dots], ["members", "observed"], frameon=False, ncols=2, loc="upper left"
        )
        self.ax_ = axes
        return self


def _margins_to_draw(
    margins: Margins, select: Mapping[str, Hashable], observed: Array
) -> tuple[Array, pd.Index, str]:
    """The positions of the margins to draw, their values on the x axis, and a label for all.

    ``observed`` (d,) says which margins have an observation in the case that is drawn.
    """
    keep = np.ones(len(margins), dtype=bool)
    for level, value in select.items():
        keep &= margins.level(level) == value
    if not keep.any():
        raise ValueError(
            f"No margin has the labels {dict(select)}: there are {listing(margins.names())}."
        )
    at = np.flatnonzero(keep)
    shown = at[observed[at]] if observed[at].any() else at
    if len(set(margins.lead[at])) < 2:
        return shown[:20], pd.Index(margins.names(shown[:20])), "Value"
    places = margins.places()
    best_observed = shown[np.bincount(places[shown])[places[shown]].argmax()]
    at = at[places[at] == places[best_observed]]
    at = at[margins.lead[at].argsort()]
    assert margins.labels is not None
    common = margins.labels[at[:1]].to_frame().drop(columns="lead_time").iloc[0]
    return at, pd.Index(margins.lead[at] / HOUR, name="lead_time"), listing(common) or "Value"
