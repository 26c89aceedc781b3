"""The parameters of the quality control."""

from typing import TypeAlias

import numpy as np
from sklearn.base import BaseEstimator, clone

from ..._utils import Array, Stored, check_count, check_number

#: A limit whose scale was estimated from n cases is widened by the factor 1 + _FEW_CASES / n.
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
        An outlier lies more than this number of error scales from its forecast. The error scale
        is the usual size of a margin's errors, or today's spread if that is larger.
    record_ratio : float, default=4
        Real storms and floods can exceed the ``threshold``. So an outlier of rain, flow or another
        amount must also exceed this multiple of the largest observation so far and of today's
        largest member. The 99% quantile of an amount or a speed is kept below a similar limit.
    persistence : int, default=30
        The largest number of runs for which outliers must agree before they are a change point.
        A smaller shift is followed sooner: after two runs, if the observations stay near their
        own past or near the members.
    stuck_after : int or None, default=4
        A temperature, speed or direction that keeps one value for this number of runs, while its
        forecasts go elsewhere, comes from a stuck sensor. None switches this check off.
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
    """A validated copy of a calibrator's argument ``quality_control``; None if it is False."""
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


def small_sample_factor(n_cases: Array | float) -> Array:
    """The factor that widens a limit, because its scale was estimated from only ``n_cases``.

    It plays the part of the heavier tails of Student's t. Without any case it is huge, so that no
    value exceeds the limit.
    """
    return 1 + _FEW_CASES / np.maximum(n_cases, 1e-9)
