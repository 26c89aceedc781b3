"""The test for outliers, for the learners that are fitted on a whole archive at once."""

import numpy as np

from ..._layout import Ensemble, is_fill_value
from ..._support import named_variables, supports
from ..._utils import Array, note
from .._settings import Settings
from ._control import Quality, caution, quality_control
from ._monitor import Innovations, outliers

#: The usual range of some values leaves out this share at each end, and at least one value.
_TRIMMED = 0.02
#: That range is so many standard deviations wide for a normal variable.
_RANGE_IN_STD = 4.1
#: Fewer values have no usual range.
_FEWEST = 20
#: A gross predictor lies so many usual ranges beyond it.
_RANGES = 20


def gross(values: Array) -> Array:
    """Whether each of the predictors (r, k) is far beyond the usual range of its column."""
    low, _, high = _usual(values)
    reach = _RANGES * (high - low)
    return (reach > 0) & ((values < low - reach) | (values > high + reach))


def screened(ensemble: Ensemble, y: Array, sample_weight: Array | None, quality: Quality) -> Array:
    """``y`` (n, d) without the cases in which the observation or the members are outliers."""
    if (control := quality_control(quality)) is None:
        return y
    mean = ensemble.mean
    used = y if sample_weight is None else np.where(sample_weight[:, None] > 0, y, np.nan)
    low, bias, high = _usual(error := used - mean)
    scale, n_cases = (high - low) / _RANGE_IN_STD, np.count_nonzero(np.abs(error) > 0, axis=0)
    if not (np.abs(error - bias) > control.threshold * scale).any():  # That spares the rest.
        return y

    episodic, circular = np.zeros((2, y.shape[1]), bool)
    record, found, lead = _usual(used)[2], supports(ensemble, y), ensemble.layout.margins.lead
    for _, kind, at in named_variables(ensemble.layout):
        variables = {own: Settings("auto").variable(own, kind) for own in {found[i] for i in at}}
        episodic[at] = [variables[found[margin]].episodic for margin in at]
        circular[at] = [found[margin].circular for margin in at]
        # A storm that two stations have seen is no fault.
        for peers in (at[lead[at] == own] for own in np.unique(lead[at])):
            tops = np.sort(np.fmax.reduce(used[:, peers], axis=0, initial=-np.inf))
            record[peers] = np.fmax(record[peers], tops[-2] if len(peers) > 1 else np.nan)
    highest = _usual(mean)[2]
    odd = (mean > control.record_ratio**2 * np.fmax(record, highest)) & episodic
    top = np.fmax.reduce(ensemble.members, axis=-1)
    new = Innovations(
        y=used,
        error=np.where(circular, np.nan, error - bias),
        residual=np.full(y.shape, np.nan),
        scale=np.fmax(scale, np.where(odd, 0, ensemble.spread)),
        n_cases=n_cases,
        record=record,
        ceiling=control.record_ratio * caution(n_cases) ** 2 * np.fmax(record, top),
        coded=is_fill_value(y),
        odd_members=odd,
    )
    aside = outliers(new, control, episodic) & (scale > 0)
    note("suspect-observations", aside.sum(), ensemble.layout.margins.names(aside.any(0)))
    return np.where(aside, np.nan, y)


def _usual(values: Array) -> Array:
    """The low end, median and high end (3, k) of each column; NaN if it has too few values."""
    count = (~np.isnan(values)).sum(0)
    trimmed = np.ceil(_TRIMMED * count).astype(int)
    ranks = np.array([trimmed, count // 2, count - 1 - trimmed]).clip(0, len(values) - 1)
    return np.where(count < _FEWEST, np.nan, np.take_along_axis(np.sort(values, 0), ranks, 0))
