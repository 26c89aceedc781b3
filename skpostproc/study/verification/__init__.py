"""Scores of stored forecasts and of the products that were issued."""

from ._verify import TAIL_LEVELS, verify
