"""Simulated and public data sets."""

from ._simulate import make_ensemble

__all__ = ["make_ensemble"]
