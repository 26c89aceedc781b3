"""The cells of the tables on the page of a comparison."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._utils import listing
from ..plotting import losing
from ._sections import Section, numbers, per_cent, pvalue
from ._tables import Calibration


class Cell(NamedTuple):
    text: str
    #: The number by which the cell is sorted, since its text is rounded. If None, the text is used.
    value: float | None = None
    #: How the template highlights the cell: "best", "worse", or "" for not at all.
    mark: str = ""


def scores(section: Section) -> list[list[Cell]]:
    """A row for each method: its name, and each score's mean, gain, interval and p-value."""
    rows = {method: [Cell(str(method))] for method in section.methods}
    for score in section.scores:
        for method, (mean, *rest) in section.cells(score).items():
            mark = "best" if method in section.best(score) else ""
            rows[method] += [Cell(mean, mark=mark), *map(Cell, rest)]
    return list(rows.values())


def stations(table: pd.DataFrame) -> list[list[Cell]]:
    """A row for each station, the one with the largest loss first."""
    table = _worst_first(table)
    texts = {
        "n_cases": table["n_cases"].map("{:,}".format),
        "gain": table["gain"].map(per_cent),
        "crps": numbers(table["crps"]),
        "baseline_crps": numbers(table["baseline_crps"]),
        "pvalue": table["pvalue"].map(pvalue),
        "adjusted_pvalue": table["adjusted_pvalue"].map(pvalue),
    }
    marks = np.where(losing(table), "worse", "")
    columns = [
        map(Cell, map(_name, table.index), [None] * len(table), marks),
        *(map(Cell, text, table[column], marks) for column, text in texts.items()),
    ]
    return [list(row) for row in zip(*columns, strict=True)]


def losers(table: pd.DataFrame) -> list[str]:
    """A phrase for each station where the method is worse, with its loss and number of cases."""
    return [
        f"{_name(row.Index)} ({_loss(row.gain)}"
        f", {row.n_cases:,} case{'s' * (row.n_cases != 1)}{', significant' * row.significant})"
        for row in _worst_first(table[losing(table)]).itertuples()
    ]


def _loss(gain: float) -> str:
    return "the baseline is perfect" if np.isnan(gain) else f"−{-gain:.1f}%"


def _worst_first(table: pd.DataFrame) -> pd.DataFrame:
    gains = table["gain"].mask(losing(table) & table["gain"].isna(), -np.inf)
    return table.iloc[np.argsort(gains.to_numpy(), kind="stable")]


def _name(station: Hashable) -> str:
    return listing(station) if isinstance(station, tuple) else str(station)


def tails(calibration: Mapping[str, Calibration]) -> list[list[Cell]]:
    """A row for each aggregate and method: how often observations passed the outer quantiles."""
    rows: dict[str, list[list[Cell]]] = {}
    for method, own in calibration.items():
        for name, both in () if own.tails is None else own.tails.groupby("aggregate"):
            shares = [
                f"{100 * row.beyond:.1f}"
                + f" ({100 * row.low:.1f} to {100 * row.high:.1f})" * (row.high > 0)
                for row in both.itertuples()
            ]
            what = str(name).replace("_", " ") or "single values"
            texts = [what, str(method), f"{both['crps'].iloc[0]:.4g}", *shares]
            rows.setdefault(what, []).append([Cell(text) for text in texts])
    return [row for group in rows.values() for row in group]
