"""``status``, ``rollback`` and ``declare``, which need only a saved model."""

import json
from contextlib import suppress
from pathlib import Path

import pandas as pd

from .._utils import listing, locked
from ..io import models
from ..study import Forecaster, newest_run, seconds_of
from . import _history
from ._parser import Arguments

#: The exit status of ``status`` if there are alerts.
_HAS_ALERTS = 3


def load_model(path: Path) -> Forecaster:
    model = models.load(existing(path))
    if not isinstance(model, Forecaster) or not hasattr(model, "new_runs_"):
        raise ValueError(
            f"{path} holds a {type(model).__name__}, but --model needs a fitted Forecaster: "
            "make it with `skpostproc train`."
        )
    return model


def existing(path: Path) -> Path:
    if not path.exists():
        raise FileNotFoundError(f"There is no model {path}: make it with `skpostproc train`.")
    return path


def status(arguments: Arguments) -> int:
    found = load_model(Path(arguments.model)).status(arguments.as_of)
    print(json.dumps(found, indent=2) if arguments.json else found)
    return _HAS_ALERTS if found["alerts"] else 0


def declare(arguments: Arguments) -> None:
    with locked(path := existing(Path(arguments.model))):
        model = load_model(path).declare(
            arguments.change,
            arguments.since,
            stations=arguments.stations,
            variables=arguments.variables,
            units=arguments.units,
            was=arguments.was,
        )
        models.save(model, path)
    print(f"Declared {arguments.change} in {path}.")


def rollback(arguments: Arguments) -> None:
    path, time = Path(arguments.model), pd.Timestamp(seconds_of(arguments.to, "--to"), unit="s")
    with locked(path):
        # A model that is damaged or lost cannot be loaded, but can be restored.
        with suppress(ValueError, OSError):
            if (newest := newest_run(load_model(path))) <= time:
                print(f"{path} has no run after {newest}, and stays as it is.")
                return
        states = _history.states(path)
        if not (earlier := [kept for kept in states if kept <= time]):
            known = f"only for {listing(map(str, states))}" if states else "see forecast --keep"
            raise ValueError(f"No state of {path} was kept by {time}: {known}.")
        # A kept state that cannot be loaded must not replace the model.
        load_model(states[earlier[-1]])
        _history.restore(path, earlier[-1])
    print(f"Rolled {path} back to its state after the run of {earlier[-1]}.")
    print("Any declaration or training since then is undone too.")
