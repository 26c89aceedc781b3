"""Count the fallbacks that a call reports, as a user can: from its warnings."""

import warnings
from contextlib import contextmanager

from skpostproc import PostprocessingWarning


@contextmanager
def counted_codes():
    """Yield a dict that holds, after the block, how often each code was reported in it."""
    codes = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PostprocessingWarning)
        yield codes
    for warning in caught:
        for code, count in getattr(warning.message, "codes", {}).items():
            codes[code] = codes.get(code, 0) + count
