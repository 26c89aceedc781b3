"""Data for the checks, and the way in which they report."""

import warnings
from collections.abc import Callable, Collection, Iterable

import numpy as np
import pandas as pd

from .._utils import Data, PostprocessingWarning, check_choice
from ..datasets import make_ensemble

#: In units of the data, whose errors are about 1: far above rounding, and below any real change.
TOLERANCE = 1e-5
N_CASES, WINDOW = 36, 16
#: Forecasts at these lead times wait one and three runs for their observations.
LEAD_TIMES = [12.0, 60.0]


def weather(*, gaps: bool = False) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Positive values, which suit any family; with ``gaps``, missing runs, members and values."""
    X, y = make_ensemble(N_CASES + 2 * gaps, 2, 6, lead_time=LEAD_TIMES, random_state=0)
    X, y = X + 20, y + 20
    if not gaps:
        return X, y
    rng = np.random.default_rng(0)
    X, y = (data.mask(rng.random(data.shape) < 0.03) for data in (X, y))
    return X.drop(X.index[[7, 27]]), y.drop(y.index[[7, 27]])


def require(condition: object, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def require_same(found: Data, expected: Data, message: str) -> None:
    a, b = (np.ravel(np.asarray(values, dtype=float)) for values in (found, expected))
    require(np.isfinite(b).any(), "It gave no forecast at all.")
    require(a.shape == b.shape and np.allclose(a, b, 0, TOLERANCE, equal_nan=True), message)


def run(
    checks: Iterable[Callable[..., None]],
    subject: object,
    skip: Collection[str],
    *arguments: object,
) -> None:
    """Run every check, and report all that fail together."""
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
