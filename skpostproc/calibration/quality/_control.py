"""The parameters of the quality control, and the limits that follow from them."""

from typing import TypeAlias

import numpy as np
from sklearn.base import BaseEstimator, clone

from ..._utils import Array, Stored, check_count, check_number

#: A scale that rests on n cases is widened by 1 + this / n, much as Student's t is.
_FEW_CASES = 10


class QualityControl(Stored, BaseEstimator, tag="quality control"):
    """What a calibrator does about faulty members and observations.

    Give it as a calibrator's ``quality_control``. A value far from what is expected is an
    *outlier*, and is not learnt. Outliers that last and agree are a *change point*, which is
    followed. The learners, which are fitted on a whole archive, use only the test for outliers.
    See :doc:`/quality`.

    Parameters
    ----------
    threshold : float, default=8
        An outlier lies so many error scales from its forecast.
    record_ratio : float, default=4
        Storms and floods do miss their forecasts by that much, so an outlier of rain, flow or
        another amount must also be so many times the largest value so far. No forecast of an
        amount or a speed has its 99% quantile beyond that.
    persistence : int, default=30
        The most runs for which outliers must agree before they are a change point. Two suffice
        if the observations stay near their own past or near the members.
    stuck_after : int or None, default=4
        A temperature, speed or direction that keeps one value for so many runs, against its
        forecasts, comes from a stuck sensor. None switches this check off.
    rescale : bool, default=True
        Whether members that are clearly in other units than the observations are multiplied by
        a factor. If not, or if both state their units, there is only a warning.

    Examples
    --------
    >>> from skpostproc import AdaptiveEMOSRegressor, QualityControl
    >>> model = AdaptiveEMOSRegressor("auto", quality_control=QualityControl(rescale=False))
    >>> model.set_params(quality_control__threshold=6).quality_control
    QualityControl(rescale=False, threshold=6)
    """

    def __init__(
        self,
        *,
        threshold: float = 8.0,
        record_ratio: float = 4.0,
        persistence: int = 30,
        stuck_after: int | None = 4,
        rescale: bool = True,
    ) -> None:
        self.threshold = threshold
        self.record_ratio = record_ratio
        self.persistence = persistence
        self.stuck_after = stuck_after
        self.rescale = rescale


#: What a calibrator takes as its ``quality_control``.
Quality: TypeAlias = bool | QualityControl


def quality_control(given: Quality) -> QualityControl | None:
    """A checked copy of a calibrator's argument, or None if it is switched off."""
    if isinstance(given, bool | np.bool_):
        return QualityControl() if given else None
    if not isinstance(given, QualityControl):
        raise ValueError(f"quality_control must be True, False or a QualityControl; got {given!r}.")
    check_number("threshold", given.threshold, 0, strict=True)
    check_number("record_ratio", given.record_ratio, 1)
    check_count("persistence", given.persistence, 2)
    if given.stuck_after is not None:
        check_count("stuck_after", given.stuck_after, 2)
    return clone(given)


def caution(n_cases: Array | float) -> Array:
    """The factor on a limit whose scale rests on so many cases. It is huge without any."""
    return 1 + _FEW_CASES / np.maximum(n_cases, 1e-9)
