"""Today's forecast from data that hold both the history and the newest runs."""

import numpy as np
from sklearn.base import BaseEstimator

from .._layout import drop_empty, observations, take_rows, unpack
from .._utils import Data, check_count, note, summary


def forecast_newest(model: BaseEstimator, X: Data, y: Data, runs: int | None) -> tuple[Data, str]:
    """Scenarios for the last ``runs``, by default those without observations; and what they are."""
    layout = unpack(X).layout
    observed = np.flatnonzero(~np.isnan(observations(y, layout)).all(1))
    if not observed.size:
        raise ValueError("There are no observations to train on: name their column with --obs.")
    first = observed[-1] + 1
    if runs is not None:
        first = len(layout) - check_count("--runs", runs, 1, len(layout) - 1)
    if first == len(layout):
        raise ValueError(
            f"The newest run, {layout.case_index()[-1]}, already has observations, so there is "
            "nothing to forecast. Add today's run, or give --runs 1 to forecast it all the same."
        )
    past, new = slice(first), slice(first, None)
    with summary():
        model.fit(take_rows(X, past), take_rows(y, past))
        # Today's members set the size of the ensemble.
        scenarios = model.predict(drop_empty(take_rows(X, new), margins=False))
        result = unpack(scenarios)
        lacking = np.isnan(result.members).all(2)
        if lacking.all():
            raise ValueError("No margin of the newest runs has both members and enough history.")
        names = result.layout.margins.names(lacking.any(0))
        note("margins-not-forecast", len(names), names)
    times = ", ".join(map(str, result.layout.case_index()))
    counts = f"{result.members.shape[2]} scenarios of {(~lacking.all(0)).sum()} margins"
    return drop_empty(scenarios, margins=True), f"{counts} for {times}"
