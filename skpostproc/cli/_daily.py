"""The commands ``train`` and ``forecast``."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from pathlib import Path

import numpy as np
import pandas as pd

from .._layout import describe, is_chunked, is_xarray, unpack
from .._utils import Data, check_count, listing, locked, note, summary
from ..io import (
    Check,
    array_format,
    check_table_name,
    check_target,
    models,
    write_arrays,
    write_table,
)
from ..study import (
    Forecaster,
    NewestForecast,
    alerts_of,
    forecast_newest,
    forecast_saved,
    make_postprocessor,
    method_name,
    newest_run,
    partial_fit_both,
    remember_flags,
    remembered_flags,
)
from ._control import existing, load_model
from ._gridded import gridded_products, refuse_tables
from ._history import keep
from ._inputs import (
    load,
    load_grid,
    load_observations,
    reading_flags,
    refuse_overwriting,
    selected,
)
from ._overwriting import refuse_other_file
from ._parser import Arguments, flag_of
from ._products import checked_product_paths, make_products
from ._recipe import TRAINING_FLAGS, recipe

#: A run may be dated this far ahead of the clock, which allows for local times that were read as
#: UTC.
_AHEAD_OF_CLOCK = pd.Timedelta(days=1)


def train(arguments: Arguments) -> None:
    path = Path(arguments.model)
    refuse_overwriting(arguments, [path])
    refuse_other_file(path, "--model", models.SIGNATURE)
    with locked(path):
        X, y = load(arguments)
        pipeline = make_postprocessor(arguments.method, **recipe(arguments, X))
        model = Forecaster(pipeline, patience=arguments.patience).fit(X, y)
        remember_flags(model, reading_flags(arguments) | {"method": arguments.method})
        models.save(model, path)
    print(f"Wrote the model {arguments.method}, trained up to {model.new_runs_[-1]}, to {path}.")


def forecast(arguments: Arguments) -> None:
    _check_outputs(arguments)
    if arguments.keep is not None:
        check_count("--keep", arguments.keep, 1)
    if arguments.model:
        _morning(arguments, existing(Path(arguments.model)))
        return
    if arguments.keep:
        raise ValueError("--keep needs a --model.")
    X, y = load(arguments)
    refuse_tables(arguments, X)
    if is_chunked(X) and not arguments.given("method"):
        raise ValueError(
            f"The default method, {arguments.method}, needs all the forecasts at once, and these "
            "are too many: give --method auto, or keep some places with --select."
        )
    pipeline = make_postprocessor(arguments.method, **recipe(arguments, X))
    if arguments.as_of is None and arguments.latency is None:
        newest = forecast_newest(pipeline, X, y, arguments.runs)
    else:  # An update needs the newest run's observations, which only a Forecaster takes.
        with summary():
            model = Forecaster(pipeline).fit(X, y)
            newest = forecast_saved(model, X, arguments.runs, None, arguments.as_of)
    _write(arguments, newest._replace(method=arguments.method), None)
    print("To keep what was learnt for tomorrow, use `skpostproc train` and then --model.")


def _product_sets(arguments: Arguments) -> list[Arguments]:
    """The arguments for each set of products: those of the flags, then of each ``[[products]]``."""
    return [arguments, *(arguments.replaced(**flags) for flags in arguments.more_products)]


def _check_outputs(arguments: Arguments) -> None:
    """Refuse, before any work, an output that cannot be written or would destroy another file."""
    outputs = [Path(name) for name in (arguments.out, arguments.model, arguments.log) if name]
    for flags in _product_sets(arguments):
        outputs += checked_product_paths(flags)
        if flags.map:
            if not (flags.model and array_format(flags.map)):
                raise ValueError("--map needs a --model, and a name that ends in .nc or .zarr.")
            outputs.append(Path(flags.map))
    refuse_overwriting(arguments, outputs)
    resolved = [path.resolve() for path in outputs]
    if twice := [path for path in outputs if resolved.count(path.resolve()) > 1]:
        raise ValueError(f"{twice[0]} is named twice: give each output a file of its own.")
    if arguments.out and (kind := array_format(arguments.out)):
        check_target(Path(arguments.out), kind)
    elif arguments.out:
        check_table_name(Path(arguments.out))


def _morning(arguments: Arguments, path: Path) -> None:
    """``forecast --model``: update the saved model with today's files, and write its forecast."""
    # One --config file serves `train` too, so these flags are refused only if they were typed.
    if typed := [name for name in TRAINING_FLAGS if arguments.was_typed(name)]:
        flag = flag_of(typed[0])
        raise ValueError(f"The model has its own settings: give {flag} to `skpostproc train`.")
    with nullcontext() if arguments.dry_run else locked(path):
        model = load_model(path)
        before = newest_run(model)
        arguments, X, y, observations = _read_as_trained(arguments, model)
        refuse_tables(arguments, X)
        _refuse_future(model, X)
        with summary():
            # With --obs the user has vouched for the variable, so the array's name is not compared
            # with the one in training.
            if arguments.given("obs") and is_xarray(observations):
                observations = observations.rename(None)
            _learn(model, X, y, observations)
            newest = forecast_saved(model, X, arguments.runs, arguments.n_members, arguments.as_of)
        # The model is saved last: until then, a second try starts from the same state.
        _write(arguments, newest._replace(method=method_name(model)), model)
        if arguments.dry_run:
            print(f"Left {path} as it was.")
            return
        if arguments.keep and newest_run(model) > before:
            keep(path, before, arguments.keep)
        models.save(model, path)
    print(f"Updated {path}.")


def _read_as_trained(arguments: Arguments, model: Forecaster) -> tuple[Arguments, Data, Data, Data]:
    """Read today's files with the flags that the model remembers, unless others are given.

    Today's files need not be laid out as the archive was. If reading fails, each remembered flag is
    left out in turn, and at last all of them, but never ``--select``.

    Returns the arguments that worked, the runs, the observations in the runs' files, and the
    observations of ``--observations``.
    """
    remembered = {
        name: value
        for name, value in remembered_flags(model).items()
        if name != "method" and not arguments.given(name)
    }

    def read_without(*unused: str) -> tuple[Arguments, Data, Data, Data]:
        used = {name: value for name, value in remembered.items() if name not in unused}
        flags = arguments.replaced(**used)
        with summary():
            return flags, *load(flags, join=False, model=model), load_observations(flags)

    try:
        return read_without()
    except (ValueError, OSError) as error:
        if not (optional := tuple(name for name in remembered if name != "select")):
            raise
        for unused in dict.fromkeys([*((name,) for name in optional), optional]):
            with suppress(ValueError, OSError):
                found = read_without(*unused)
                note("flags-not-used", names=map(flag_of, unused), cause=str(error))
                return found
        names = listing(map(flag_of, remembered))
        raise ValueError(f"{error} (The model remembers {names}.)") from None


def _refuse_future(model: Forecaster, X: Data) -> None:
    """Refuse a run that is dated in the future.

    The model would close every run up to that date, and so learn nothing until then. A model whose
    own runs lie in the future is a simulation, and is exempt.
    """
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
    """Update the model. ``y`` came in the runs' files, and ``observations`` in their own."""
    if (empty := _is_empty(y)) or observations is None:
        model.partial_fit(X, observations if empty else y)
    else:
        partial_fit_both(model, X, y, observations)


def _is_empty(y: Data) -> bool:
    return bool(np.isnan(y.data if is_chunked(y) else np.asarray(y)).all())


def _write(arguments: Arguments, newest: NewestForecast, model: Forecaster | None) -> None:
    # Products are made first, so that a mistake in their flags leaves every file as it was.
    writers = [
        write for flags in _product_sets(arguments) for write in _products(flags, newest, model)
    ]
    if arguments.out:
        print(f"Wrote {_write_scenarios(arguments, newest)} to {arguments.out}.")
    for write in writers:
        write()


def _products(
    arguments: Arguments, newest: NewestForecast, model: Forecaster | None
) -> Iterator[Callable[[], None]]:
    """Make one set of products, and yield the functions that write them."""
    if is_chunked(newest.scenarios) and arguments.products:
        yield gridded_products(arguments, newest.margins(), arguments.products, newest.method)
    elif arguments.products or arguments.page:
        known = None if newest.known is None else selected(arguments, newest.known)
        # --select keeps none of the model's margins if it spells their labels as today's files do.
        known = known or None
        alerts = [alert._asdict() for alert in alerts_of(model)] if model else []
        yield make_products(arguments, newest, known, alerts)
    if arguments.map and model is not None:
        grid = load_grid(arguments).sel(time=describe(newest.scenarios).case_index())
        yield gridded_products(arguments, model.transform(grid), arguments.map, newest.method)


def _write_scenarios(arguments: Arguments, newest: NewestForecast) -> str:
    """Write the scenarios, and return a description of them for the terminal.

    The description needs to know which margins have no members. For lazy scenarios that is found
    while they are written, so that they are computed only once.
    """
    if kind := array_format(arguments.out):
        descriptions = list[str]()
        check = Check(newest.lacking, lambda lacking: descriptions.append(newest.describe(lacking)))
        write_arrays(
            arguments.out, kind, newest.scenarios, None, arguments.dtype, check, newest.method
        )
        return descriptions[0]
    scenarios, lacking = newest.scenarios, newest.lacking
    if is_chunked(scenarios):
        scenarios = scenarios.compute()
        lacking = np.asarray(np.isnan(unpack(scenarios, borrow=True).members).all(2))
    description = newest.describe(lacking)
    write_table(arguments.out, scenarios, dtype=arguments.dtype)
    return description
