"""Calibrators that combine several forecasts.

``BlendRegressor`` (``_blend``) averages the quantile functions of any calibrators, with weights
that are fitted once.

``StackedRegressor`` (``_stacked``) is the adaptive engine with machine learning on top. ``_stack``
extends the engine's recursion, ``_corrections`` fits the learners to its past forecasts, and
``_regret`` weights the learners by how they have done out of sample.
"""

from ._blend import BlendRegressor
from ._stacked import StackedRegressor
