"""What a replay's notes mean on a morning: they speak of all its runs, not of today."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..._utils import note, summary
from ...calibration import AdaptiveEMOSRegressor
from ._memory import Memory
from ._runs import Runs


@contextmanager
def only_news(memory: Memory) -> Iterator[list[str]]:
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


def note_borrowed(memory: Memory, runs: Runs, by: float) -> None:
    """Name the margins that ``runs`` forecast with too few observations ``by`` a time."""
    if _borrows(memory):
        short = memory.n_observed(by) < AdaptiveEMOSRegressor.min_observations
        short &= ~runs.forecast.isna().all(0)
        note("from-the-network", short.sum(), memory.runs.layout.margins.names(short))


def _borrows(memory: Memory) -> bool:
    """Whether all past observations count, so that the memory's number is the calibrator's."""
    step = memory.margins
    return step.window is None and isinstance(step.estimator, AdaptiveEMOSRegressor)
