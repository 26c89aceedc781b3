"""The adaptive engine: ensemble model output statistics (EMOS), learnt one run at a time.

The methods ``auto`` and ``stacked``, fields and the daily ``Forecaster`` all run this code. For
each margin it forecasts a distribution that has, in outline, this centre and width::

    μ         = raw mean + bias + error scale × (regression on the predictors in LOCATION)
    log width = log(residual scale) + (regression on the predictors in SCALE)

The bias and the two scales are running means of the margin's own past. The regressions minimise the
continuous ranked probability score (CRPS), and the margins of a variable learn them together. A
forecast waits until its observation would be known, passes the quality control, and is then learnt
from. Only sums, the pending forecasts and the last 36 verified runs are kept, so an update costs
the same however long the history is.

The package uses these words:

- A *margin* is one variable at one place and lead time. A *run* is the ensemble of all margins at
  one issue time, and a *case* is one margin in one run. (The public docstrings follow scikit-learn,
  and call a whole run a case.) A case is *verified* once its observation is known.
- An *error* is an observation minus the raw mean, and the *bias* is its running mean. The *error
  scale* is the standard deviation of the errors about the bias.
- A *residual* is an observation minus the calibrated μ. The *residual scale* is the standard
  deviation of the residuals.
- The *model's scale* is the data after any power transform, with the lower bound moved to 0. Values
  are on that scale unless they are said to be in the data's units.
- A *width* is a standard deviation. The parameter σ is the width over the family's ``std_ratio``.
- A *cap* is an upper bound, such as a wind farm's capacity.
- A *field* is a large grid. All other data are a *network* of stations.
- In shapes, n counts runs, d margins, m members, and k predictors or rows. Times are in seconds.

Read the modules in this order:

1. ``_recursion`` is the algorithm on plain arrays: ``predict`` and ``update``. ``_recursion_state``
   lists what it remembers.
2. ``_history`` keeps the running means. ``_features`` turns them into a first guess, with the
   neighbours that ``_network`` finds. ``_predictors`` lists the predictors, and says how to add
   one.
3. ``_parameters`` approximates the CRPS by a parabola, ``_regression`` fits ridge regressions to
   the parabolas, and ``_correction`` combines the regressions.
4. ``_checks`` applies the package ``quality``, and ``_shaping`` applies the package ``shape``.
5. ``_adaptive`` is the estimator, and ``_daily`` its counterpart for a daily service. Both use
   ``_passes`` to drive the ``_model`` of all variables. Each ``_variable_model`` has a ``_review``
   of its bounds and units, and lets ``_walk`` take its recursions through the ``_summary`` of the
   members. ``_forecasts``, ``_explanation`` and ``_report`` make distributions, tables and warnings
   of the result.

The other modules serve particular data: ``_raw``, ``_curve`` and ``_sources`` serve power and
blends of weather models, ``_hedge`` and ``_adjustments`` serve rain and rivers, and ``_declared``
serves changes that the user announces. ``_options``, ``_pending``, ``_pieces`` and ``_state`` are
containers.
"""

from ._adaptive import AdaptiveEMOSRegressor
from ._daily import Daily, Summarised
from ._model import AdaptiveModel
from ._pending import Issued
from ._recursion import Recursion
from ._regression import aligned
from ._state import Move, gathered
