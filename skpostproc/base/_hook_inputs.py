"""What a calibrator's hooks see of the user's data: checked arrays, and shares of a bound."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import DataConversionWarning

from .._layout import (
    Ensemble,
    Margins,
    as_weights,
    check_same_units,
    check_width,
    observations,
    transformed_members,
    unpack,
)
from .._matching import HEIGHT_DIFFERENCE, as_trained
from .._support import note_impossible
from .._utils import (
    Array,
    ByMargin,
    Data,
    TooFewObservations,
    has_tag,
    is_lazy,
    note,
)
from ..distributions import Distribution
from ._bound import Bound

if TYPE_CHECKING:
    from ._calibrator import Calibrator


def read_training(
    calibrator: "Calibrator", X: Data, y: Data, sample_weight: ArrayLike | None
) -> tuple[Ensemble, Array, Array | None]:
    """The training data as the hooks see them. The calibrator remembers their layout."""
    ensemble = unpack(X, lazy=calibrator.can_stream())
    observed, weights = read_observations(y, ensemble), as_weights(sample_weight, ensemble.layout)
    calibrator.layout_ = ensemble.layout
    calibrator.n_features_in_ = ensemble.members.shape[-1]
    prepared = prepare_training(calibrator, ensemble, y, observed)
    # The hook may have loaded a lazy ensemble, and then the observations must be loaded too.
    return prepared, observed if is_lazy(prepared.members) else np.asarray(observed), weights


def prepare_training(
    calibrator: "Calibrator", ensemble: Ensemble, y: Data, observed: Array
) -> Ensemble:
    """Find the calibrator's bound, and run its hook ``prepare`` on the training ensemble.

    ``observed`` (n, d) are the values of ``y``. Warnings name the inputs that it will not use as
    the user probably intends.
    """
    calibrator._inspect(ensemble, y)
    note_impossible(observed, ensemble.layout)
    bound = calibrator._bound = Bound.learn(getattr(calibrator, "upper", None), ensemble, observed)
    if bound is not None:
        bound.check(observed, ensemble)
    prepared = calibrator.prepare(ensemble, training=True)
    if (members := prepared.layout.members) is not None:
        made = transformed_members(members)
        note("transformed-columns-as-members", len(made), made)
    # Only our own calibrators are checked: the arguments of a wrapper or of a user's class do not
    # tell which predictors it uses.
    if has_tag(type(calibrator)) and hasattr(calibrator, "upper") and prepared.predictors:
        roles = getattr(calibrator, "_roles", None)
        used = (*roles.covariates, *roles.scale_covariates) if roles else ()
        unused = [
            name
            for name in prepared.predictors
            if name not in (*used, bound and bound.name, HEIGHT_DIFFERENCE)
        ]
        note("predictors-ignored", bool(unused), map(str, unused))
    return prepared


def read_new(calibrator: "Calibrator", X: Data) -> Ensemble:
    """Unpack and check cases to forecast. Undated ones are numbered on from the training data."""
    X = as_trained(X, calibrator.layout_.margins)
    ensemble = unpack(X, calibrator.layout_.end, lazy=calibrator.can_stream())
    check_width(ensemble, calibrator.n_features_in_, type(calibrator).__name__)
    check_same_units(ensemble.layout, calibrator.layout_)
    return calibrator.prepare(ensemble, training=False)


def read_observations(y: Data, ensemble: Ensemble) -> Array:
    column = y is not None and not hasattr(y, "dims") and np.asarray(y).shape[1:] == (1,)
    if column and ensemble.layout.margins.shape == ():
        warnings.warn(
            "A column-vector y was passed when a 1d array was expected. Pass y with shape "
            "(n_cases,) for a single margin.",
            DataConversionWarning,
            stacklevel=4,
        )
        y = y.iloc[:, 0] if hasattr(y, "iloc") else np.asanyarray(y)[:, 0]
    return observations(y, ensemble.layout, lazy=is_lazy(ensemble.members))


def require_observations(
    calibrator: "Calibrator", y: Array, weights: Array | None, least: int, pooled: bool = False
) -> Array:
    """Count each margin's observations, and refuse a fit in which none has ``least``."""
    usable = ~np.isnan(y if weights is None else y[weights > 0])
    counts = np.asarray(usable.sum(None if pooled else 0))
    if counts.max() < least:
        raise TooFewObservations(
            f"{type(calibrator).__name__} needs at least {least} cases with an "
            f"observation, but no margin has more than {counts.max()} sample(s)."
        )
    return counts


def note_unfitted(margins: Margins, unfitted: Array, least: int) -> None:
    """Name the margins in which some of the fits (n_fits, d) had too few observations."""
    note("few-observations", unfitted.sum(), margins.names(unfitted.any(0)), least=least)


def upper_in_hooks(calibrator: "Calibrator") -> ByMargin[float | None]:
    """The bound that the hooks see: ``upper``, or 1 if that names a predictor (see Bound)."""
    if isinstance(upper := getattr(calibrator, "upper", None), str) and calibrator._bound is None:
        raise ValueError(
            f"upper names {upper!r}, but X carries no such predictor. Add it with "
            "with_predictors, or as a column of the table."
        )
    return upper if calibrator._bound is None else 1.0


def member_shares(calibrator: "Calibrator", ensemble: Ensemble) -> Ensemble:
    """The ensemble as the hooks see it: divided by a bound that is a predictor, if needed."""
    return ensemble if calibrator._bound is None else calibrator._bound.members(ensemble)


def observed_shares(calibrator: "Calibrator", y: Array, ensemble: Ensemble) -> Array:
    """The observations (n, d) as the hooks see them: divided by a bound that is a predictor."""
    return y if calibrator._bound is None else calibrator._bound.shares(y, ensemble)


def from_shares(
    calibrator: "Calibrator", distribution: Distribution, ensemble: Ensemble
) -> Distribution:
    """The reverse of :func:`observed_shares`, for the distribution that a hook returned."""
    return (
        distribution
        if calibrator._bound is None
        else calibrator._bound.scaled(distribution, ensemble)
    )


def bound_name(calibrator: "Calibrator") -> str | None:
    """The name of the predictor that is the calibrator's upper bound, if there is one."""
    return None if calibrator._bound is None else calibrator._bound.name
