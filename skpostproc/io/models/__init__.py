"""Saved models: one checked file, without pickle. ``docs/model_format.md`` has the format."""

from ._envelope import SIGNATURE
from ._model import load, save
