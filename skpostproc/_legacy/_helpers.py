"""The private helpers of releases 0.1.0 and 0.2.0 that still exist, by their old paths.

A helper is rebuilt from the attributes of its record, and a field that it has gained takes its
default. For any other change, replace the class here by a function that takes the record.
"""

from collections.abc import Callable
from typing import Any

from .._layout.grids import Grid
from ..calibration import _roles, _settings, _variables
from ..calibration.emos import _fit, _member_by_member, _models, _regression
from ..calibration.learners import _regressor
from ..calibration.learners.base import _first_guess, _inputs, _learner, _rows, _scaler
from ..calibration.learners.bma._fit import BMAFit
from ..calibration.learners.boosting import Boosted
from ..calibration.learners.idr._isotonic import IsotonicFit
from ..calibration.learners.network import Perceptrons
from ..calibration.learners.samos import _anomalies, _climatology, _samos
from ..calibration.learners.trees import _extra_trees, _nodes, _quantile_trees
from ..copulas import _low_rank, _random_field, _site_index
from ..model_selection import _archive, _history, _schedule

HELPERS: dict[str, Callable[..., Any]] = {
    "_layout.grids:Grid": Grid,
    "calibration._predictors:Roles": _roles.PredictorRoles,
    "calibration._regression:Regression": _regression.Regression,
    "calibration._roles:Roles": _roles.PredictorRoles,
    "calibration._settings:Settings": _settings.Settings,
    "calibration._variables:Variable": _variables.Variable,
    "calibration.emos._emos:Model": _models.EMOSModel,
    "calibration.emos._fit:Fit": _fit.EMOSFit,
    "calibration.emos._member_by_member:Coefficients": _member_by_member.MemberByMemberFit,
    "calibration.emos._models:Model": _models.EMOSModel,
    "calibration.emos._regression:Regression": _regression.Regression,
    "calibration.learners._regressor:SpreadModel": _regressor.SpreadModel,
    "calibration.learners.base._first_guess:FirstGuess": _first_guess.FirstGuess,
    "calibration.learners.base._inputs:Inputs": _inputs.Inputs,
    "calibration.learners.base._learner:Pool": _learner.Pool,
    "calibration.learners.base._rows:Rows": _rows.Rows,
    "calibration.learners.base._scaler:Scaler": _scaler.Scaler,
    "calibration.learners.bma._fit:BMAFit": BMAFit,
    "calibration.learners.boosting._boosting:Boosted": Boosted,
    "calibration.learners.idr._isotonic:IsotonicFit": IsotonicFit,
    "calibration.learners.network._perceptron:Perceptrons": Perceptrons,
    "calibration.learners.samos._anomalies:AnomalyRegression": _anomalies.AnomalyRegression,
    "calibration.learners.samos._climatology:Climatology": _climatology.Climatology,
    "calibration.learners.samos._samos:Model": _samos.SAMOSModel,
    "calibration.learners.trees._extra_trees:ExtraTrees": _extra_trees.ExtraTrees,
    "calibration.learners.trees._nodes:Nodes": _nodes.Nodes,
    "calibration.learners.trees._quantile_trees:Forest": _quantile_trees.Forest,
    "copulas._low_rank:Fit": _low_rank.LowRankFit,
    "copulas._network:Network": _site_index.SiteIndex,
    "copulas._waves:Waves": _random_field.RandomField,
    "model_selection._archive:Archive": _archive.Archive,
    "model_selection._history:PackedHistory": _history.PackedHistory,
    "model_selection._schedule:Delays": _schedule.Delays,
    "model_selection._schedule:Past": _schedule.Past,
    "model_selection._schedule:Schedule": _schedule.Schedule,
}
