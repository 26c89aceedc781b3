"""The contracts between estimators."""

from ._calibrator import Calibrator
from ._reorderer import Reorderer, Request
from ._shuffle import SAMPLINGS, levels, shuffle
