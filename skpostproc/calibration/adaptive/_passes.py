"""The model's passes over labelled runs: to learn them, and to forecast them."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..._layout import Ensemble, take_cases
from ..._utils import Array, listing
from ._model import Model
from ._report import note_findings
from ._variable_model import Patch


def learn_runs(
    model: Model, ensemble: Ensemble, y: Array, weights: Array | None = None
) -> tuple[Model, list[Patch], Array]:
    """The model after some runs, the forecasts made on the way, and each margin's position."""
    ensemble.layout.check_sorted()
    model, found = model.welcome(ensemble)
    if (found < 0).any() and not model.is_field:
        raise ValueError(
            f"partial_fit got a new variable ({listing(ensemble.margins[found < 0])}). "
            "Call fit, with NaN for its past."
        )
    weights = np.ones(len(ensemble)) if weights is None else weights
    model, patches, findings = model.run(model.read(ensemble, found, y, weights))
    note_findings(model, findings, ensemble.layout.dated)
    return model, patches, found


def forecast_runs(
    model: Model, ensemble: Ensemble, found: Array, rows: Iterable[int]
) -> Iterator[Patch]:
    """Forecast each of some cases by itself, from what is known at its issue time."""
    for row in rows:
        case = take_cases(ensemble, slice(row, row + 1))
        _, patches, findings = model.run(model.read(case, found, None, np.zeros(1)), learn=False)
        note_findings(model, findings, ensemble.layout.dated)
        yield from (patch._replace(rows=np.array([row])) for patch in patches)
