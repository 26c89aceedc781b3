"""Which notes are news on a morning, and which only repeat what was said before."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from ..._utils import TooFewObservations, collect, note, summary
from ...calibration import AdaptiveEMOSRegressor
from ...model_selection import TooFewCases
from ._adaptive import AdaptiveMemory
from ._alerts import Alert
from ._memory import BaseMemory
from ._refitted import RefittedMemory
from ._runs import Runs


@contextmanager
def only_news(memory: BaseMemory) -> Iterator[list[str]]:
    """Hold back the notes that no longer hold or were said before; give the choices made."""
    choices = list[str]()
    with summary() as notes:
        yield choices
        for event in list(notes.counts):
            if event.code == "distribution-chosen":
                choices.append(event.describe(1, notes.names[event]))
                if choices[-1] in memory.choices:
                    del notes.counts[event]
            elif event.code == "from-the-network" and _borrows(memory):
                del notes.counts[event]


def note_training(memory: BaseMemory) -> None:
    """Close the runs of an archive, and say what a backtest would."""
    with suppress(TooFewCases):  # The next run may be the first with a forecast.
        with only_news(memory) as choices:
            if isinstance(memory, AdaptiveMemory):
                memory.review()
                memory.daily.note_short(memory.n_observed())
            runs = memory.forecasts()
        memory.choices = tuple(choices)
        note_borrowed(memory, runs, np.inf)
        memory.close(memory.runs.times[-1])


def note_borrowed(memory: BaseMemory, runs: Runs, by: float) -> None:
    """Name the margins that ``runs`` forecast with too few observations ``by`` a time."""
    if _borrows(memory):
        short = memory.n_observed(by) < AdaptiveEMOSRegressor.min_observations
        short &= ~runs.forecast.isna().all(0)
        note("from-the-network", short.sum(), memory.runs.layout.margins.names(short))


def _borrows(memory: BaseMemory) -> bool:
    """Whether all past observations count, so that the memory's number is the calibrator's."""
    if not isinstance(memory, RefittedMemory):
        return not memory.is_field
    step = memory.calibration
    return step.window is None and isinstance(step.estimator, AdaptiveEMOSRegressor)


def record_health(memory: BaseMemory, new_run: bool) -> None:
    """Score the observations that have arrived, and take note of any runs."""
    runs = memory.runs
    with collect(), suppress(TooFewCases, TooFewObservations):  # Then there is nothing to score.
        runs = memory.forecasts()
    memory.record(runs, new_run)


def note_new_alerts(before: Sequence[Alert], after: Sequence[Alert]) -> None:
    known = {alert[:2] for alert in before}
    for alert in after:
        note(alert.code, alert[:2] not in known, cause=alert.message)
