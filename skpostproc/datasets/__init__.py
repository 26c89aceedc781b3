"""Simulated and public data sets."""

from ._fetch import fetch_cobase_mock, fetch_knmi
from ._simulate import make_ensemble

__all__ = ["fetch_cobase_mock", "fetch_knmi", "make_ensemble"]
