"""``train`` and ``forecast``."""

from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from .._layout import describe, is_chunked, is_xarray, unpack
from .._utils import Data, collect, locked, summary
from ..io import (
    Check,
    array_format,
    check_table_name,
    check_target,
    models,
    write_arrays,
    write_table,
)
from ..study import Forecaster, Issued, forecast_newest, forecast_saved, make_postprocessor
from ._gridded import gridded_products, refuse_tables
from ._inputs import extraction_in, load, load_grid, load_observations, refuse_overwriting, selected
from ._products import make_products, product_paths
from ._recipe import TRAINING_FLAGS, recipe

#: Local times that are taken for UTC are less than this ahead of the clock.
_AHEAD_OF_CLOCK = pd.Timedelta(days=1)


def train(arguments: Namespace) -> None:
    path = Path(arguments.model)
    refuse_overwriting(arguments, [path])
    _refuse_other_file(path)
    with locked(path):
        X, y = load(arguments)
        pipeline = make_postprocessor(arguments.method, **recipe(arguments, X))
        model = Forecaster(pipeline, patience=arguments.patience).fit(X, y)
        models.save(model, path)
    print(f"Wrote the model {arguments.method}, trained up to {model.new_runs_[-1]}, to {path}.")


def _refuse_other_file(path: Path) -> None:
    """A model may have any name, so only the content shows a slip such as ``--model obs.csv``."""
    if path.is_file():
        with path.open("rb") as file:
            if not models.SIGNATURE.startswith(file.read(len(models.SIGNATURE))):
                raise ValueError(
                    f"{path} is no model, and will not be overwritten: change --model or remove it."
                )


def forecast(arguments: Namespace) -> None:
    out = Path(arguments.out)
    outputs = [
        out,
        *product_paths(arguments),
        *map(Path, filter(None, [arguments.model, arguments.map])),
    ]
    if arguments.map and not (arguments.model and array_format(arguments.map)):
        raise ValueError("--map needs a --model, and a name that ends in .nc or .zarr.")
    refuse_overwriting(arguments, outputs)
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise ValueError("Two of --out, --products, --page, --map and --model name the same file.")
    if kind := array_format(out):
        check_target(out, kind)
    else:
        check_table_name(out)
    if arguments.model:
        _morning(arguments, Path(arguments.model))
        return
    X, y = load(arguments)
    refuse_tables(arguments, X)
    if is_chunked(X) and not arguments.given("method"):
        raise ValueError(
            f"The default method, {arguments.method}, needs all the forecasts at once, and these "
            "are too many: give --method auto, or keep some places with --select."
        )
    pipeline = make_postprocessor(arguments.method, **recipe(arguments, X))
    if arguments.as_of is None and arguments.latency is None:
        issued = forecast_newest(pipeline, X, y, arguments.runs)
    else:  # The newest run has observations, and the model must be given those too.
        with summary():
            model = Forecaster(pipeline).fit(X, y)
            issued = forecast_saved(model, X, arguments.runs, None, arguments.as_of)
    _write(arguments, issued._replace(method=arguments.method), None)
    print("To keep what was learnt for tomorrow, use `skpostproc train` and then --model.")


def _morning(arguments: Namespace, path: Path) -> None:
    if given := [name for name in TRAINING_FLAGS if arguments.given(name)]:
        flag = "--" + given[0].replace("_", "-")
        raise ValueError(f"The model has its own settings: give {flag} to `skpostproc train`.")
    if not path.exists():
        raise FileNotFoundError(f"There is no model {path}: make it with `skpostproc train`.")
    with locked(path):
        model = models.load(path)
        if not isinstance(model, Forecaster) or not hasattr(model, "new_runs_"):
            raise ValueError(
                f"{path} holds a {type(model).__name__}, but --model needs a fitted Forecaster: "
                "make it with `skpostproc train`."
            )
        X, y = load(arguments, False, extraction_in(arguments, model))
        refuse_tables(arguments, X)
        _refuse_future(model, X)
        with summary():
            observations = load_observations(arguments)
            if arguments.obs and is_xarray(observations):  # the flag confirms their variable
                observations = observations.rename(None)  # type: ignore[union-attr]
            _learn(model, X, y, observations)
            issued = forecast_saved(model, X, arguments.runs, arguments.n_members, arguments.as_of)
        # The model comes last: until it is replaced, a second try starts from the same state.
        _write(arguments, issued._replace(method=_described(model.method)), model)
        models.save(model, path)
    print(f"Updated {path}.")


def _refuse_future(model: Forecaster, X: Data) -> None:
    """A misdated run would end the patience of all runs up to its date, and so all learning."""
    layout = describe(X)
    limit = pd.Timestamp.now("UTC").tz_localize(None) + _AHEAD_OF_CLOCK
    simulated = model.new_runs_[-1].tz_localize(None) > limit
    if (
        layout.dated
        and not simulated
        and (last := layout.case_index().max()).tz_localize(None) > limit
    ):
        raise ValueError(
            f"The run of {last} lies in the future, and the model would learn nothing until then. "
            "Check its dates, and whether they are issue or valid times."
        )


def _learn(model: Forecaster, X: Data, y: Data, observations: Data | None) -> None:
    """``y`` came in the files of the runs, and ``observations`` in their own."""
    if (empty := _is_empty(y)) or observations is None:
        model.partial_fit(X, observations if empty else y)
        return
    with collect() as before:  # They come first, or the new runs would end the wait for them.
        model.partial_fit(y=observations)
    with summary() as after:
        model.partial_fit(X, y).partial_fit(y=observations)
    before.without(after).only("suspect-observations").forward()


def _is_empty(y: Data) -> bool:
    return bool(np.isnan(y.data if is_chunked(y) else np.asarray(y)).all())


def _described(method: str | Pipeline) -> str:
    if isinstance(method, str):
        return method
    return " and ".join(type(getattr(step, "estimator", step)).__name__ for _, step in method.steps)


def _write(arguments: Namespace, issued: Issued, model: Forecaster | None) -> None:
    # Products come first, so that a mistake in their flags leaves every file as it was.
    write_products = write_map = None
    if arguments.map and model is not None:
        grid = load_grid(arguments)
        grid = grid.sel(time=describe(issued.scenarios).case_index())
        write_map = gridded_products(arguments, model.transform(grid), arguments.map, issued.method)
    if is_chunked(issued.scenarios) and arguments.products:
        write_products = gridded_products(
            arguments, issued.margins(), arguments.products, issued.method
        )
    elif product_paths(arguments):
        known = None if issued.known is None else selected(arguments, issued.known)
        known = known or None  # --select may use another spelling than the model
        margins, observed = issued.margins(), issued.observed()
        write_products = make_products(
            arguments, margins, issued.draw, observed, known, issued.method
        )
    print(f"Wrote {_write_scenarios(arguments, issued)} to {arguments.out}.")
    for write in filter(None, [write_products, write_map]):
        write()


def _write_scenarios(arguments: Namespace, issued: Issued) -> str:
    """Write them and say what they are, with one computation for both."""
    if kind := array_format(arguments.out):
        said = list[str]()
        check = Check(issued.lacking, lambda lacking: said.append(issued.describe(lacking)))
        write_arrays(
            arguments.out, kind, issued.scenarios, None, arguments.dtype, check, issued.method
        )
        return said[0]
    scenarios, lacking = issued.scenarios, issued.lacking
    if is_chunked(scenarios):
        scenarios = scenarios.compute()
        lacking = np.asarray(np.isnan(unpack(scenarios, borrow=True).members).all(2))
    description = issued.describe(lacking)
    write_table(arguments.out, scenarios, dtype=arguments.dtype)
    return description
