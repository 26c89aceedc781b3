"""The earlier states of a model that ``--keep`` saves, each named for its newest run."""

import shutil
from pathlib import Path

import pandas as pd

from .._utils import atomic

_NAME = "%Y%m%dT%H%M%S.model"


def _folder(model: Path) -> Path:
    return model.with_name(f"{model.name}.history")


def states(model: Path) -> dict[pd.Timestamp, Path]:
    """From the oldest to the newest."""
    files = sorted(_folder(model).glob("[0-9]" * 8 + "T" + "[0-9]" * 6 + ".model"))
    return {pd.to_datetime(file.name, format=_NAME): file for file in files}


def keep(model: Path, newest: pd.Timestamp, n_states: int) -> None:
    """Copy the model, whose run is the ``newest``, and leave only the last states up to it."""
    if not _folder(model).is_dir():
        _folder(model).mkdir()
        shutil.copymode(model.resolve().parent, _folder(model))  # Colleagues may share the model.
    with atomic(_folder(model) / newest.strftime(_NAME)) as temporary:
        shutil.copy(model, temporary)
    _drop_after(model, newest)
    for file in list(states(model).values())[:-n_states]:
        file.unlink()


def restore(model: Path, time: pd.Timestamp) -> None:
    """Go back to a state. The model comes first, so a process that is killed loses nothing."""
    with atomic(model) as temporary:
        shutil.copyfile(states(model)[time], temporary)
    _drop_after(model, time)


def _drop_after(model: Path, newest: pd.Timestamp) -> None:
    for time, file in states(model).items():
        if time > newest:
            file.unlink()
