"""The test for outliers, for the learners that are fitted on a whole archive at once.

An archive has no running means, so the bias, the error scale and the record are estimated from
trimmed ranges, which a few faults cannot move.
"""

import numpy as np

from ..._layout import Ensemble, is_fill_value
from ..._support import named_variables, supports
from ..._utils import Array, note
from .._settings import Settings
from ._control import Quality, quality_control, small_sample_factor
from ._monitor import Innovations, outliers

#: The *usual range* of some values leaves out this share at each end, and at least one value.
_TRIMMED = 0.02
#: The usual range of a normal variable is this number of standard deviations wide.
_RANGE_IN_STD = 4.1
#: It takes this number of values to estimate a usual range.
_FEWEST = 20
#: A predictor is a gross error if it lies outside its usual range by this multiple of that range.
_GROSS_RANGES = 20


def gross(values: Array) -> Array:
    """Whether each of the predictors (r, k) lies far outside the usual range of its column."""
    low, _, high = _usual_range(values)
    reach = _GROSS_RANGES * (high - low)
    return (reach > 0) & ((values < low - reach) | (values > high + reach))


def screened(ensemble: Ensemble, y: Array, sample_weight: Array | None, quality: Quality) -> Array:
    """The observations ``y`` (n, d), with NaN where the observation or the ensemble is an outlier.

    Cases with a ``sample_weight`` (n,) of 0 are neither used nor tested. The outliers are named in
    a warning.
    """
    if (control := quality_control(quality)) is None:
        return y
    mean = ensemble.mean
    used = y if sample_weight is None else np.where(sample_weight[:, None] > 0, y, np.nan)
    low, bias, high = _usual_range(error := used - mean)
    # Errors of exactly 0, as on dry days, say nothing about the scale and are not counted.
    scale, n_cases = (high - low) / _RANGE_IN_STD, np.count_nonzero(np.abs(error) > 0, axis=0)
    # Most archives have no large error, and need not pay for the diagnosis of their variables
    # below.
    if not (np.abs(error - bias) > control.threshold * scale).any():
        return y

    episodic, circular = np.zeros((2, y.shape[1]), bool)
    record, found, lead = _usual_range(used)[2], supports(ensemble, y), ensemble.layout.margins.lead
    for _, kind, at in named_variables(ensemble.layout):
        variables = {own: Settings("auto").variable(own, kind) for own in {found[i] for i in at}}
        episodic[at] = [variables[found[margin]].episodic for margin in at]
        circular[at] = [found[margin].circular for margin in at]
        # A storm that two stations have seen is real. So no margin's record is below the second
        # highest of the maxima at its lead time.
        for peers in (at[lead[at] == own] for own in np.unique(lead[at])):
            tops = np.sort(np.fmax.reduce(used[:, peers], axis=0, initial=-np.inf))
            record[peers] = np.fmax(record[peers], tops[-2] if len(peers) > 1 else np.nan)
    highest = _usual_range(mean)[2]
    # A weather model may overdo a storm that is itself a record, so the ratio applies twice.
    outlying_ensemble = (mean > control.record_ratio**2 * np.fmax(record, highest)) & episodic
    top = np.fmax.reduce(ensemble.members, axis=-1)
    new = Innovations(
        y=used,
        error=np.where(circular, np.nan, error - bias),
        residual=np.full(y.shape, np.nan),
        scale=np.fmax(scale, np.where(outlying_ensemble, 0, ensemble.spread)),
        n_cases=n_cases,
        record=record,
        ceiling=control.record_ratio * small_sample_factor(n_cases) ** 2 * np.fmax(record, top),
        coded=is_fill_value(y),
        outlying_ensemble=outlying_ensemble,
    )
    aside = outliers(new, control, episodic) & (scale > 0)
    note("suspect-observations", aside.sum(), ensemble.layout.margins.names(aside.any(0)))
    return np.where(aside, np.nan, y)


def _usual_range(values: Array) -> Array:
    """The trimmed minimum, median and trimmed maximum (3, k) of each column of ``values`` (r, k).

    They are NaN for a column with too few values.
    """
    count = (~np.isnan(values)).sum(0)
    trimmed = np.ceil(_TRIMMED * count).astype(int)
    ranks = np.array([trimmed, count // 2, count - 1 - trimmed]).clip(0, len(values) - 1)
    return np.where(count < _FEWEST, np.nan, np.take_along_axis(np.sort(values, 0), ranks, 0))
