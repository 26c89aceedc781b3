"""A user's distributions, values and thresholds, matched to the cases and margins of a layout."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from .._layout import Ensemble, Layout, as_floats, laid_out, pick
from .._utils import Array, Data
from ..distributions import FAMILIES, Distribution, Labelled, Parametric, Scipy


def _is_frozen_scipy(distribution: object) -> bool:
    """Whether ``distribution`` is a frozen continuous SciPy distribution."""
    return isinstance(getattr(distribution, "dist", None), stats.rv_continuous)


def as_distribution(
    distribution: object, layout: Layout, *, broadcast: bool = False
) -> Distribution:
    """Convert a ``Distribution``, or a frozen one from SciPy, to the shape (n, d) of ``layout``.

    Parameters with labels are matched by label. With ``broadcast``, a SciPy distribution's
    parameters are plain arrays of any shape that broadcasts to (n, d).
    """
    if _is_frozen_scipy(distribution):
        return _from_scipy(distribution, layout, broadcast)
    if not isinstance(distribution, Distribution):
        raise ValueError(
            f"Got {type(distribution).__name__}, but a skpostproc.distributions.Distribution or a "
            "frozen continuous one such as scipy.stats.norm(mu, sigma) is needed. For any other, "
            "use from_samples or from_quantiles."
        )
    n, d, shape = len(layout), len(layout.margins), layout.margins.shape
    distribution = _by_label(distribution, layout)
    found = distribution.shape
    if found == (n, d):
        return distribution
    if found != (n, *shape):
        raise ValueError(
            f"The distribution has shape {found}, but the raw ensemble needs {(n, *shape)}: one "
            "for each case and margin."
        )
    # A ``Distribution`` has no ``reshape``, so its axes of margins are flattened by indexing.
    return distribution[(np.arange(n)[:, None], *np.indices(shape).reshape(len(shape), d))]


def _by_label(distribution: Distribution, layout: Layout) -> Distribution:
    """Replace the data frames and DataArrays among the parameters by matched arrays (n, d)."""

    def lined(values: Mapping[str, object]) -> dict[str, Array]:
        return {k: per_margin(v, layout, f"The parameter {k!r}") for k, v in values.items()}

    if isinstance(distribution, Labelled):
        lower, upper, power = distribution.lower, distribution.upper, distribution.power
        return distribution.family(
            lower=lower, upper=upper, power=power, **lined(distribution.given)
        )
    if not is_dataclass(distribution):
        return distribution
    values_by_field = {
        field.name: getattr(distribution, field.name) for field in fields(distribution)
    }
    labelled = {name: value for name, value in values_by_field.items() if hasattr(value, "attrs")}
    return replace(distribution, **lined(labelled)) if labelled else distribution


def _from_scipy(
    frozen: "stats.distributions.rv_frozen", layout: Layout, broadcast: bool
) -> Distribution:
    family = frozen.dist
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    if broadcast:
        shape = len(layout), len(layout.margins)
        given = {name: np.broadcast_to(value, shape) for name, value in given.items()}
    parameters = {
        name: per_margin(value, layout, f"The parameter {name!r}") for name, value in given.items()
    }
    margins = Scipy(family, parameters)
    with np.errstate(invalid="ignore"):
        invalid = np.isnan(family.support(**parameters)[0]) & ~margins.missing()
    if invalid.any():
        raise ValueError(
            f"{invalid.sum()} of the {family.name} distributions have invalid parameters, "
            "such as a scale that is not positive. Use NaN for a missing forecast."
        )
    # Our own normal family has a closed form for the CRPS, where SciPy's would need quadrature.
    if family.name == "norm":
        return Parametric(FAMILIES["normal"], (parameters["loc"], parameters["scale"]))
    return margins


def per_margin(value: object, layout: Layout, name: str, infinite: bool = False) -> Array:
    """A number, or one value for each case and margin, as an (n, d) array in memory."""
    return as_floats(laid_out(value, layout, name, infinite=infinite), name)


def lined_up(given: Ensemble, layout: Layout, name: str) -> Array:
    """The values (n, d, k) of ``given``, with their margins in the order of ``layout``."""
    theirs = given.layout
    columns = theirs.margins.locate(layout.margins, "the raw ensemble", name)
    other_times = layout.dated and theirs.dated and not np.array_equal(layout.times, theirs.times)
    if len(layout) != len(theirs) or other_times or (columns < 0).any():
        raise ValueError(
            f"{name} ({len(theirs)} cases, {len(theirs.margins)} margins) must have the times "
            f"and margins of the raw ensemble ({len(layout)} cases, {len(layout.margins)} "
            "margins), with the times in the same order."
        )
    return pick(given.members, columns)


def check_level_labels(labels: pd.Index | None, levels: ArrayLike) -> None:
    """Refuse ``levels`` that contradict the quantiles' own ``labels``, which may be percentages."""
    if labels is None or labels.name != "quantile" or labels.dtype.kind != "f":
        return
    given = np.ravel(levels)
    if given.shape == labels.shape and not any(
        np.allclose(labels, unit * given) for unit in (1, 100)
    ):
        raise ValueError(
            f"values are labelled with the levels {labels.tolist()}, not {given.tolist()}."
        )


def unlabelled_members(quantiles: Ensemble) -> Ensemble:
    """The ``quantiles`` as a raw ensemble, whose members are numbered and not named by level.

    Scenarios take the labels of the raw members, and a scenario has no one level.
    """
    if quantiles.layout.members is None:
        return quantiles
    members = pd.RangeIndex(quantiles.members.shape[-1], name="member")
    return replace(quantiles, layout=replace(quantiles.layout, members=members))


def thresholds_of(threshold: Data, layout: Layout, name: str) -> Array:
    """A user's thresholds as an array (n, d, k), where k is 1 unless they are a list."""
    by_margin = isinstance(threshold, pd.Series) and threshold.index.dtype.kind != "M"
    if isinstance(threshold, Mapping) or (by_margin and layout.margins.labels is not None):
        values = layout.margins.numbers(name, threshold, np.nan)[:, None]
    elif np.ndim(threshold) == 1 and not hasattr(threshold, "attrs"):
        values = as_floats(threshold, name).astype(float)
    else:
        values = per_margin(threshold, layout, name, infinite=True)[..., None]
    return np.broadcast_to(values, (len(layout), len(layout.margins), values.shape[-1]))
