"""The tables of ``explain``: the terms that add up to μ, or the weights of the source models."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._layout import Ensemble, source_name, take_cases
from ..._utils import Array
from ._correction import half_life_weights
from ._model import AdaptiveModel
from ._recursion import Prediction, Recursion
from ._report import note_findings
from ._shaping import median_shift
from ._summary import Run
from ._walk import runs_of


def explained(
    model: AdaptiveModel, ensemble: Ensemble, positions: Array, sources: bool
) -> pd.DataFrame:
    """A row for each run and margin, with the terms of μ or with the weights of the ``sources``."""
    if model.is_field:
        raise ValueError("A field is too large to explain. Fit a model on some of its places.")
    if sources and not model.options.blends:
        raise ValueError(
            "The model has one source, and so no weights. Give it groups='auto', and members whose "
            "labels name their models, as io.read({'ecmwf': ..., 'icon': ...}) does."
        )
    describe, cases = _weights if sources else _terms, []
    for row in range(len(ensemble)):
        each = _predictions(model, take_cases(ensemble, [row]), positions)
        tables = [pd.DataFrame(describe(model, own, run), at) for at, own, run in each]
        cases.append(pd.concat(tables).reindex(positions).set_axis(ensemble.margins))
    table = pd.concat(cases, keys=ensemble.times)
    if sources:
        return table.where(table.sum(axis=1) > 0)
    # A predictor that only other variables have contributes 0. A row without a forecast is all NaN.
    return table.fillna(0).where(table["raw mean"].notna() & table["bias"].notna())


def _predictions(
    model: AdaptiveModel, case: Ensemble, positions: Array
) -> Iterator[tuple[Array, Recursion, Run]]:
    """For one run, each group's margins, its recursion at the issue time, and its ``Run``."""
    batch = model.batch_of(case, positions, None, np.zeros(1))
    model, _, findings = model.run(batch)
    note_findings(model, findings, case.layout.dated)
    for own, timeline in zip(model.variables, batch.timelines, strict=True):
        ((stretch, _),) = own.stretches(timeline._replace(revisions=[]), batch.times, batch.weights)
        for at, recursion in own.groups:
            (run,) = runs_of(stretch, batch.summary.regrouped([at])[0], recursion)
            yield at, recursion, run


def _terms(model: AdaptiveModel, recursion: Recursion, run: Run) -> dict[str, Array]:
    """The terms (d,) of μ, under the names that users know the groups and covariates by."""
    roles, terms = model.roles, _terms_of_centre(recursion, run)
    terms["raw mean"] = terms["raw mean"] + recursion.variable.offset
    names = {f"group {at}": f"mean of {source_name(n)}" for at, n in enumerate(roles.group_names)}
    for at, name in enumerate(roles.covariates):
        for end in "", " by season":
            column = f"{name}{end}"
            names[f"covariate {at}{end}"] = f"predictor {column}" if column in terms else column
    return {names.get(name, name): term for name, term in terms.items()}


def _terms_of_centre(recursion: Recursion, run: Run) -> dict[str, Array]:
    """The terms (d,) whose sum is the centre of a run's forecast, on the model's scale."""
    prediction, raw = recursion.predict(run), recursion.state.raw
    terms = {"raw mean": run.mean}
    if steps := [name for name, part in (("curve", raw.curve), ("blend", raw.sources)) if part]:
        terms[" and ".join(steps)] = prediction.issued.mean - run.mean
    terms |= {"bias": prediction.guess.bias, "run hour": prediction.guess.hour_bias}
    added = {
        name: _added(recursion, name, prediction) for name in recursion.ridges if name != "scale"
    }
    # The gate goes a share of the way from "location" to "informed", so each predictor's term is
    # the mean of its two terms, weighted by that share.
    if "gate" in added:
        (gated,) = added.pop("gate").values()
        plain, informed = added["location"], added.pop("informed")
        effect = sum(informed.values()) - sum(plain.values())
        share = gated / np.where(effect == 0, 1, effect)
        added["location"] = {
            name: share * term + (1 - share) * plain.get(name, 0) for name, term in informed.items()
        }
    terms |= {name: term for own in added.values() for name, term in own.items()}
    terms |= recursion.further_corrections(prediction.issued)
    parameters, family = prediction.parameters, recursion.parametrisation.family
    terms["adjustments"] = parameters[0] - sum(terms.values())
    if recursion.variable.learns_shape:
        learnt = recursion.shaped(prediction)[len(parameters) :]
        terms["shape"] = median_shift(learnt, family, parameters)
    return terms


def _added(recursion: Recursion, name: str, prediction: Prediction) -> dict[str, Array]:
    """The term (d,) of each predictor in the regression with this name, on the model's scale."""
    ridge, shared = recursion.ridges[name], prediction.coefficients[name]
    coefficients = shared[..., None].repeat(len(recursion.network.leads), -1)
    coefficients[:, ridge.is_own] = ridge.own_coefficients(recursion.state.equations[name], shared)
    weights = half_life_weights(recursion.state.regret)[:, None] if name == "location" else 1
    added = (weights * coefficients).sum(0) * prediction.designs[name]
    return dict(zip(ridge.terms.names, prediction.issued.error_scale * added, strict=True))


def _weights(model: AdaptiveModel, recursion: Recursion, run: Run) -> dict[str, Array]:
    """The weight (d,) of each slot of the source models, by name."""
    names = list(map(source_name, model.roles.group_names))
    weights = recursion.predict(run).raw.weights
    assert weights is not None
    older = [f"{name}, older run" for name in names] if recursion.network.leads.any() else []
    return dict(zip([*names, *older], np.r_[weights[::2], weights[1::2]], strict=False))
