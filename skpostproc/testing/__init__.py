"""Tests of the library's rules, for your own calibrators, reorderers, families and copulas.

Each raises an ``AssertionError`` that names the broken rule, and needs no test framework.
"""

from ._copula import check_copula
from ._estimators import check_calibrator, check_reorderer
from ._family import check_family

__all__ = ["check_calibrator", "check_copula", "check_family", "check_reorderer"]
