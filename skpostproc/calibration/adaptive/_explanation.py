"""What made a forecast: the terms of μ, and the weights of the source models."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._layout import Ensemble, source_name, take_cases
from ..._utils import Array
from ._model import Model
from ._recursion import Prediction, Recursion
from ._report import note_findings
from ._walk import runs_of


def explained(model: Model, ensemble: Ensemble, found: Array, sources: bool) -> pd.DataFrame:
    """A row for each case and margin, with the terms of μ or the weights of the ``sources``."""
    if model.is_field:
        raise ValueError("A field is too large to explain. Fit a model on some of its places.")
    if sources and not model.options.blends:
        raise ValueError(
            "The model has one source, and so no weights. Give it groups='auto', and members whose "
            "labels name their models, as io.read({'ecmwf': ..., 'icon': ...}) does."
        )
    describe, cases = _weights if sources else _terms, []
    for row in range(len(ensemble)):
        each = _predictions(model, take_cases(ensemble, [row]), found)
        tables = [pd.DataFrame(describe(model, *made), at) for at, *made in each]
        cases.append(pd.concat(tables).reindex(found).set_axis(ensemble.margins))
    table = pd.concat(cases, keys=ensemble.times)
    if sources:
        return table.where(table.sum(axis=1) > 0)
    # A predictor that another variable has added nothing to this one.
    return table.fillna(0).where(table["raw mean"].notna() & table["bias"].notna())


def _predictions(
    model: Model, case: Ensemble, found: Array
) -> Iterator[tuple[Array, Recursion, Prediction]]:
    batch = model.read(case, found, None, np.zeros(1))
    model, _, findings = model.run(batch)
    note_findings(model, findings, case.layout.dated)
    for own, timeline in zip(model.variables, batch.timelines, strict=True):
        ((stretch, _),) = own.stretches(timeline._replace(revisions=[]), batch.times, batch.weights)
        for at, recursion in own.groups:
            (run,) = runs_of(stretch, batch.summary.regrouped([at])[0], recursion)
            yield at, recursion, recursion.predict(run)


def _terms(model: Model, recursion: Recursion, prediction: Prediction) -> dict[str, Array]:
    roles, terms = model.roles, recursion.explain(prediction)
    terms["raw mean"] = terms["raw mean"] + recursion.variable.offset
    names = {f"group {at}": f"mean of {source_name(n)}" for at, n in enumerate(roles.group_names)}
    for at, name in enumerate(roles.covariates):
        for end in "", " by season":
            column = f"{name}{end}"
            names[f"covariate {at}{end}"] = f"predictor {column}" if column in terms else column
    return {names.get(name, name): term for name, term in terms.items()}


def _weights(model: Model, recursion: Recursion, prediction: Prediction) -> dict[str, Array]:
    names, weights = list(map(source_name, model.roles.group_names)), prediction.raw.weights
    assert weights is not None
    older = [f"{name}, older run" for name in names] if recursion.network.leads.any() else []
    return dict(zip([*names, *older], np.r_[weights[::2], weights[1::2]], strict=False))
