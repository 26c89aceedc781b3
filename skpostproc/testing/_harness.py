"""The data for the checks, their assertions, and the runner that reports their failures."""

import warnings
from collections.abc import Callable, Collection, Iterable

import numpy as np
import pandas as pd

from .._utils import Data, PostprocessingWarning, check_choice
from ..datasets import make_ensemble

#: The largest difference between forecasts that count as equal. The data's errors are about 1, so
#: this is far above rounding, and below any real change.
TOLERANCE = 1e-5
N_CASES, WINDOW = 36, 16
#: Forecasts at these lead times wait one and three runs for their observations.
LEAD_TIMES = [12.0, 60.0]


def weather(*, gaps: bool = False) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulated ``X`` and ``y`` with positive values, which suit any family.

    There are two stations and two lead times. With ``gaps``, some runs, members and observations
    are missing.
    """
    X, y = make_ensemble(N_CASES + 2 * gaps, 2, 6, lead_time=LEAD_TIMES, random_state=0)
    X, y = X + 20, y + 20
    if not gaps:
        return X, y
    rng = np.random.default_rng(0)
    X, y = (data.mask(rng.random(data.shape) < 0.03) for data in (X, y))
    return X.drop(X.index[[7, 27]]), y.drop(y.index[[7, 27]])


def ensure(condition: object, message: str) -> None:
    """Raise an AssertionError unless ``condition`` holds, even under ``python -O``."""
    if not condition:
        raise AssertionError(message)


def ensure_same(found: Data, expected: Data, message: str) -> None:
    """Ensure that two forecasts agree within ``TOLERANCE``, and are not all NaN."""
    a, b = (np.ravel(np.asarray(values, dtype=float)) for values in (found, expected))
    ensure(np.isfinite(b).any(), "It gave no forecast at all.")
    ensure(a.shape == b.shape and np.allclose(a, b, 0, TOLERANCE, equal_nan=True), message)


def run(
    checks: Iterable[Callable[..., None]],
    subject: object,
    skip: Collection[str],
    *arguments: object,
) -> None:
    """Call each check on ``subject`` and ``arguments``, and report all failures together."""
    by_name = {check.__name__: check for check in checks}
    for name in (skip := [skip] if isinstance(skip, str) else skip):
        check_choice("check", name, by_name)
    failures: dict[str, Exception] = {}
    for name, check in by_name.items():
        try:
            with warnings.catch_warnings(action="ignore", category=PostprocessingWarning):
                if name not in skip:
                    check(subject, *arguments)
        except Exception as error:
            failures[name] = error
    if failures:
        lines = [
            f"- {name}: {error if type(error) is AssertionError else f'It raised {error!r}.'}"
            for name, error in failures.items()
        ]
        message = f"{subject!r} fails {len(lines)} of {len(by_name)} checks.\n" + "\n".join(lines)
        raise AssertionError(message) from next(iter(failures.values()))
