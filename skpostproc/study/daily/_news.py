"""Which notes are news on a morning, and which only repeat what was said before."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from ..._utils import TooFewObservations, collect, note, summary
from ...calibration import AdaptiveEMOSRegressor
from ...model_selection import TooFewCases
from ._adaptive import AdaptiveMemory
from ._alerts import Alert
from ._memory import ForecasterMemory
from ._refitted import RefittedMemory
from ._runs import RunSequence


@contextmanager
def only_news(memory: ForecasterMemory) -> Iterator[list[str]]:
    """Pass on only the notes that the user has not had before, and that still hold.

    The list that is yielded is filled on exit with the calibrator's choices of distribution, for
    ``memory.choices``. The calibrator's note on margins with few observations is replaced by that
    of :func:`note_borrowed`.
    """
    choices = list[str]()
    with summary() as notes:
        yield choices
        for event in list(notes.counts):
            if event.code == "distribution-chosen":
                choices.append(event.describe(1, notes.names[event]))
                if choices[-1] in memory.choices:
                    del notes.counts[event]
            elif event.code == "from-the-network" and _counts_all_observations(memory):
                del notes.counts[event]


def note_training(memory: ForecasterMemory) -> None:
    """Close the old runs of an archive, and give the warnings that a backtest would."""
    with suppress(TooFewCases):  # The archive may be just long enough to forecast the next run.
        with only_news(memory) as choices:
            if isinstance(memory, AdaptiveMemory):
                memory.review()
                memory.daily.note_short(memory.n_observed())
            runs = memory.forecasts()
        memory.choices = tuple(choices)
        note_borrowed(memory, runs, np.inf)
        memory.close(memory.runs.times[-1])


def note_borrowed(memory: ForecasterMemory, runs: RunSequence, by: float) -> None:
    """Name the forecast margins that have too few observations valid ``by`` a time.

    The adaptive model forecasts such a margin from the rest of the network.
    """
    if _counts_all_observations(memory):
        short = memory.n_observed(by) < AdaptiveEMOSRegressor.min_observations
        short &= ~runs.forecast.isna().all(0)
        note("from-the-network", short.sum(), memory.runs.layout.margins.names(short))


def _counts_all_observations(memory: ForecasterMemory) -> bool:
    """Whether the calibrator is the adaptive model of stations, trained on all the past.

    Only then is the memory's count of observations the calibrator's too.
    """
    if not isinstance(memory, RefittedMemory):
        return not memory.is_field
    step = memory.calibration
    return step.window is None and isinstance(step.estimator, AdaptiveEMOSRegressor)


def record_health(memory: ForecasterMemory, new_run: bool) -> None:
    """Record the observations that have arrived and their scores, and any new run."""
    runs = memory.runs
    # A model that cannot forecast yet has nothing to score, but its feeds are still recorded.
    with collect(), suppress(TooFewCases, TooFewObservations):
        runs = memory.forecasts()
    memory.record(runs, new_run)


def note_new_alerts(before: Sequence[Alert], after: Sequence[Alert]) -> None:
    """Warn of the alerts that have begun."""
    known = {(alert.code, alert.subject) for alert in before}
    for alert in after:
        note(alert.code, (alert.code, alert.subject) not in known, cause=alert.message)
