"""The two passes of the model over labelled runs: one learns them, the other only forecasts."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..._layout import Ensemble, take_cases
from ..._utils import Array, listing
from ._model import AdaptiveModel
from ._report import note_findings
from ._variable_model import Patch


def learn_runs(
    model: AdaptiveModel, ensemble: Ensemble, y: Array, weights: Array | None = None
) -> tuple[AdaptiveModel, list[Patch], Array]:
    """Forecast and learn the runs of an ensemble in order, and warn of what the checks find.

    It returns the new model, the forecasts, and the position of each of the margins in that model.
    """
    ensemble.layout.check_sorted()
    model, positions = model.extended_to(ensemble)
    if (positions < 0).any() and not model.is_field:
        raise ValueError(
            f"partial_fit got a new variable ({listing(ensemble.margins[positions < 0])}). "
            "Call fit, with NaN for its past."
        )
    weights = np.ones(len(ensemble)) if weights is None else weights
    model, patches, findings = model.run(model.batch_of(ensemble, positions, y, weights))
    note_findings(model, findings, ensemble.layout.dated)
    return model, patches, positions


def forecast_runs(
    model: AdaptiveModel, ensemble: Ensemble, positions: Array, rows: Iterable[int]
) -> Iterator[Patch]:
    """Forecast the runs in some ``rows``, each from the same model, without learning them.

    For each forecast, the model first learns those of its pending observations that are due by the
    run's issue time.
    """
    for row in rows:
        case = take_cases(ensemble, slice(row, row + 1))
        _, patches, findings = model.run(
            model.batch_of(case, positions, None, np.zeros(1)), learn=False
        )
        note_findings(model, findings, ensemble.layout.dated)
        yield from (patch._replace(rows=np.array([row])) for patch in patches)
