"""EMOS as a recursion over all the past."""

from ._adaptive import AdaptiveEMOSRegressor, start_field
from ._parameters import fixed_parameters
from .fields import Field
from .stations import (
    Blueprint,
    History,
    Issued,
    Network,
    Outlook,
    Recursion,
    Suspect,
    pad,
    with_fields,
)
