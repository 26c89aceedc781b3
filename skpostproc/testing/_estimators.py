"""The checks of a calibrator and of a reorderer."""

from collections.abc import Collection
from functools import partial

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from ..base import Calibrator, Reorderer, Step
from ..calibration import EMOSRegressor
from ..dependence import CopulaReorderer
from ._harness import TOLERANCE, ensure, run
from ._rules import SHARED_CHECKS, MakeData, data_for, forecast, members


def check_calibrator(
    estimator: Calibrator, *, predictors: Collection[str] = (), skip: Collection[str] = ()
) -> None:
    """Test that a calibrator keeps the library's rules, on small simulated data with gaps.

    ============================== ==========================================================
    check                          what must hold
    ============================== ==========================================================
    ``conventions``                it clones, pickles and refits as scikit-learn expects
    ``saved_model``                unless ``save`` refuses it, it loads as it was
    ``no_look_ahead``              later observations and members change no rolling forecast
    ``backtest_equals_operations`` a fit on the history gives the backtest's next row
    ``batches_equal_loops``        with ``batching``, the batches equal refits of each window
    ``cases_stand_alone``          neither other cases nor the global generator matter
    ``units``                      it follows a change of units (only of scale, if bounded)
    ``missing_values``             a gap costs no other forecast
    ``inputs_stay_as_they_are``    X and y are not changed
    ``labels``                     margins are matched by label
    ``predictors_are_no_members``  a predictor is not taken for a member
    ``valid_distributions``        quantiles rise, agree with the cdf and feed a reorderer
    ============================== ==========================================================

    Parameters
    ----------
    estimator : Calibrator
        An instance, which is cloned. An unset ``random_state`` is set to 0. The data lie between
        0 and 40, and carry the stations' positions and the predictors named in ``covariates``.
    predictors : list of str, optional
        The names of further predictors that it reads.
    skip : list of str, optional
        Checks to leave out.

    Raises
    ------
    AssertionError
        With a line for each check that failed.

    Examples
    --------
    >>> from skpostproc import EMOSRegressor
    >>> from skpostproc.testing import check_calibrator
    >>> check_calibrator(EMOSRegressor())
    """
    run(
        (*SHARED_CHECKS, valid_distributions),
        _seeded(estimator, Calibrator),
        skip,
        partial(data_for, estimator, predictors),
    )


def check_reorderer(
    estimator: Reorderer, *, predictors: Collection[str] = (), skip: Collection[str] = ()
) -> None:
    """Test that a reorderer keeps the library's rules, on small simulated data with gaps.

    The checks are those of :func:`check_calibrator`, with ``keeps_margins`` for the last: any
    number of members can be asked for, and they follow each margin's distribution.

    Parameters
    ----------
    estimator : Reorderer
        An instance, which is cloned. An unset ``random_state`` is set to 0.
    predictors : list of str, optional
        The names of further predictors that it reads.
    skip : list of str, optional
        Checks to leave out.

    Raises
    ------
    AssertionError
        With a line for each check that failed.

    Examples
    --------
    >>> from skpostproc import ECCReorderer
    >>> from skpostproc.testing import check_reorderer
    >>> check_reorderer(ECCReorderer())
    """
    run(
        (*SHARED_CHECKS, keeps_margins),
        _seeded(estimator, Reorderer),
        skip,
        partial(data_for, estimator, predictors),
    )


def _seeded(estimator: Step, base: type) -> Step:
    """A clone of the estimator, in which every unset ``random_state`` is 0."""
    if not isinstance(estimator, base):
        raise TypeError(
            f"An instance of a subclass of skpostproc.base.{base.__name__} is needed; "
            f"got {estimator!r}."
        )
    unset = [
        k for k, v in estimator.get_params().items() if k.endswith("random_state") and v is None
    ]
    return clone(estimator).set_params(**dict.fromkeys(unset, 0))


def valid_distributions(step: Step, make_data: MakeData) -> None:
    X, y = make_data()
    result, levels = forecast(step, X, y), np.linspace(0.05, 0.95, 7)
    quantiles = result.distribution.ppf(levels)
    ensure(np.isfinite(quantiles).all(), "Complete data gave quantiles that are not finite.")
    ensure((np.diff(quantiles) >= 0).all(), "Its quantiles do not rise with their level.")
    ensure(
        (result.distribution.cdf(quantiles + TOLERANCE) >= levels - TOLERANCE).all()
        and (result.distribution.cdf(quantiles - TOLERANCE) <= levels + TOLERANCE).all(),
        "Its quantiles are not those of its cdf.",
    )
    scenarios = make_pipeline(clone(step), CopulaReorderer(random_state=0)).fit(X, y).predict(X)
    ensure(np.isfinite(members(scenarios)).all(), "It gives no scenarios with a copula.")


def keeps_margins(step: Step, make_data: MakeData) -> None:
    X, y = make_data()
    margins = EMOSRegressor().fit(X, y).transform(X)
    for size in (1, 4, 25) if "n_members" in step.get_params() else (None,):
        sized = clone(step).set_params(n_members=size) if size else step
        scenarios = members(forecast(sized, margins, y))
        ensure(size in (None, scenarios.shape[-1]), f"n_members={size} gave another number.")
    pit = margins[-len(scenarios) :].distribution.cdf(scenarios)
    # The limits are wide, because dependent draws make a small effective sample. Members that
    # ignore their margin still lie far outside them.
    ensure(
        abs(pit.mean() - 0.5) < 0.12 and abs(pit.std() - 12**-0.5) < 0.06,
        "The members do not follow the distributions of their margins.",
    )
