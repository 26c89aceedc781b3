"""Make a comparison's forecasts again, and verify them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..._utils import Array, collect
from ..verification import verify
from ._backtests import ReplayedForecast

if TYPE_CHECKING:
    from ._comparison import Comparison


def replay(
    comparison: "Comparison", method: str, made: dict[str, Array]
) -> ReplayedForecast | None:
    """A method's forecasts of the scored cases; None if the comparison comes from a pickle."""
    if comparison._backtests is None:
        return None
    return comparison._backtests.replay(method, comparison.scored.to_numpy(), made)


def verify_replay(own: ReplayedForecast, **options: Any) -> dict[str, pd.DataFrame]:
    with collect() as notes:  # The comparison has said which values it left out.
        tables = verify(own.members, own.y, period=own.periods, sampling=own.sampling, **options)
    notes.only("too-few-scenarios", "uneven-lead-times").forward()
    return tables


def by_method(found: Mapping[str, Mapping[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    """Stack the methods' tables of each kind, with the method in the first column."""
    return {
        name: pd.concat({method: own[name] for method, own in found.items()}, names=["method"])
        .reset_index("method")
        .reset_index(drop=True)
        for name in next(iter(found.values()))
    }
