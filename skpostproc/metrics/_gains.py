"""Gains over a baseline, shared by the comparisons and their figures.

A *gain* is the percentage by which a mean score lies below the baseline's: 100 times the skill
score.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._utils import check_choice


def gain(scores: Any, reference: Any) -> Any:
    """The skill score in per cent; NaN where the reference is perfect, with a score of 0."""
    return 100 * (1 - scores / np.where(reference > 0, reference, np.nan))


def choose_baseline(methods: Iterable[str], baseline: str | None) -> str:
    """The baseline that was asked for; by default ``"raw"``, or else the first method."""
    names = list(methods)
    if baseline is None:
        return "raw" if "raw" in names else names[0]
    check_choice("baseline", baseline, names)
    return baseline
