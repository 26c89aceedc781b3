"""What was done to the forecasts as they were read, which a saved model must do again."""

import json
from typing import Any

from .._layout import READING
from .._utils import Data


def reading_of(X: Data) -> dict[str, Any]:
    return dict(json.loads(getattr(X, "attrs", {}).get(READING, "{}")))


def with_reading(X: Data, **done: object) -> Data:
    """``X`` with these in its ``attrs``. They are text there, so that any file can hold them."""
    X = X.copy(deep=False)
    X.attrs = X.attrs | {READING: json.dumps(reading_of(X) | done)}
    return X
