"""The earlier states of a model that ``--keep`` saves, each named for its newest run."""

import shutil
from pathlib import Path

import pandas as pd

from .._utils import atomic

_NAME = "%Y%m%dT%H%M%S.model"


def _folder(model: Path) -> Path:
    return model.with_name(f"{model.name}.history")


def states(model: Path) -> dict[pd.Timestamp, Path]:
    """The kept files by the issue time of their newest run, from the oldest to the newest."""
    files = sorted(_folder(model).glob("[0-9]" * 8 + "T" + "[0-9]" * 6 + ".model"))
    return {pd.to_datetime(file.name, format=_NAME): file for file in files}


def keep(model: Path, newest: pd.Timestamp, n_states: int) -> None:
    """Copy the model, whose last run is ``newest``, and keep only the last ``n_states`` copies.

    Copies with later runs are from mornings that were undone, and are removed.
    """
    if not _folder(model).is_dir():
        _folder(model).mkdir()
        # Whoever may write the model must be able to write its history too.
        shutil.copymode(model.resolve().parent, _folder(model))
    with atomic(_folder(model) / newest.strftime(_NAME)) as temporary:
        shutil.copy(model, temporary)
    _drop_after(model, newest)
    for file in list(states(model).values())[:-n_states]:
        file.unlink()


def restore(model: Path, time: pd.Timestamp) -> None:
    """Replace the model by a kept state, and remove the later states.

    The model is replaced first, so a process that is killed in between loses nothing.
    """
    with atomic(model) as temporary:
        shutil.copyfile(states(model)[time], temporary)
    _drop_after(model, time)


def _drop_after(model: Path, newest: pd.Timestamp) -> None:
    for time, file in states(model).items():
        if time > newest:
            file.unlink()
