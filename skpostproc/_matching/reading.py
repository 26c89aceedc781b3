"""The record of what was done to forecasts as they were read, for a saved model to repeat.

Its entries are ``accumulated``, ``obs_seconds`` and ``extraction``. It is kept in the data's
``attrs`` as JSON, so that any file can hold it.
"""

import json
from typing import Any

from .._layout import READING
from .._utils import Data


def reading_of(X: Data) -> dict[str, Any]:
    """The record in the ``attrs`` of ``X``, which is empty if it has none."""
    return dict(json.loads(getattr(X, "attrs", {}).get(READING, "{}")))


def with_reading(X: Data, **done: object) -> Data:
    """A shallow copy of ``X`` with these entries added to its record."""
    X = X.copy(deep=False)
    X.attrs = X.attrs | {READING: json.dumps(reading_of(X) | done)}
    return X
