"""``train`` and ``forecast``."""

import copy
from argparse import Namespace
from collections.abc import Callable, Collection, Iterator
from contextlib import nullcontext, suppress
from pathlib import Path

import numpy as np
import pandas as pd

from .._layout import describe, is_chunked, is_xarray, unpack
from .._utils import Data, check_count, collect, listing, locked, note, summary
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
    ALERTS,
    Forecaster,
    Issued,
    alerts_of,
    described,
    forecast_newest,
    forecast_saved,
    make_postprocessor,
    newest_run,
    note_new_alerts,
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
        remembered_flags(model, reading_flags(arguments) | {"method": arguments.method})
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
        issued = forecast_newest(pipeline, X, y, arguments.runs)
    else:  # The newest run has observations, and the model must be given those too.
        with summary():
            model = Forecaster(pipeline).fit(X, y)
            issued = forecast_saved(model, X, arguments.runs, None, arguments.as_of)
    _write(arguments, issued._replace(method=arguments.method), None)
    print("To keep what was learnt for tomorrow, use `skpostproc train` and then --model.")


def _requests(arguments: Namespace) -> list[Namespace]:
    """The arguments for each set of products: the flags' own, then each of ``[[products]]``."""
    requests = [copy.copy(arguments) for _ in arguments.more_products]
    for request, flags in zip(requests, arguments.more_products, strict=True):
        vars(request).update(flags)
    return [arguments, *requests]


def _check_outputs(arguments: Namespace) -> None:
    outputs = [Path(name) for name in (arguments.out, arguments.model, arguments.log) if name]
    for own in _requests(arguments):
        outputs += [*product_paths(own), *map(Path, filter(None, [own.map]))]
        if own.map and not (own.model and array_format(own.map)):
            raise ValueError("--map needs a --model, and a name that ends in .nc or .zarr.")
    refuse_overwriting(arguments, outputs)
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise ValueError("Two of --out, --products, --page, --map and --model name the same file.")
    if arguments.out and (kind := array_format(arguments.out)):
        check_target(Path(arguments.out), kind)
    elif arguments.out:
        check_table_name(Path(arguments.out))


def _morning(arguments: Namespace, path: Path) -> None:
    # One --config serves training too, so only what was typed is refused.
    if given := [name for name in TRAINING_FLAGS if arguments.given(name, typed=True)]:
        flag = "--" + given[0].replace("_", "-")
        raise ValueError(f"The model has its own settings: give {flag} to `skpostproc train`.")
    with nullcontext() if arguments.dry_run else locked(path):
        model = load_model(path)
        before = newest_run(model)
        arguments, X, y, observations = _read_as_trained(arguments, model)
        refuse_tables(arguments, X)
        _refuse_future(model, X)
        with summary():
            if arguments.given("obs") and is_xarray(observations):  # It confirms their variable.
                observations = observations.rename(None)
            _learn(model, X, y, observations)
            issued = forecast_saved(model, X, arguments.runs, arguments.n_members, arguments.as_of)
        # The model comes last: until it is replaced, a second try starts from the same state.
        _write(arguments, issued._replace(method=described(model)), model)
        if arguments.dry_run:
            print(f"Left {path} as it was.")
            return
        if arguments.keep and newest_run(model) > before:
            keep(path, before, arguments.keep)
        models.save(model, path)
    print(f"Updated {path}.")


def _read_as_trained(arguments: Namespace, model: Forecaster) -> tuple[Namespace, Data, Data, Data]:
    """The arguments with the model's flags, and the runs and both kinds of observations.

    Today's files need not be laid out as the archive was. If the flags of training do not fit them,
    each is left out in turn, and at last all but ``--select``.
    """

    def read(own: Namespace) -> tuple[Namespace, Data, Data, Data]:
        with summary():
            return own, *load(own, False, model), load_observations(own)

    flags = remembered_flags(model)
    flags = {name: flags[name] for name in flags if name != "method" and not arguments.given(name)}

    def without(unused: Collection[str]) -> Namespace:
        vars(own := copy.copy(arguments)).update({k: flags[k] for k in flags if k not in unused})
        return own

    try:
        return read(without(()))
    except (ValueError, OSError) as error:
        spelled = {name: "--" + name.replace("_", "-") for name in flags}
        if not (layout := [name for name in flags if name != "select"]):
            raise
        for unused in dict.fromkeys([*((name,) for name in layout), tuple(layout)]):
            with suppress(ValueError, OSError):
                found = read(without(unused))
                note("flags-not-used", names=[spelled[name] for name in unused], cause=str(error))
                return found
        raise ValueError(f"{error} (The model remembers {listing(spelled.values())}.)") from None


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
    known = alerts_of(model)
    with collect() as before:  # They come first, or the new runs would end the wait for them.
        model.partial_fit(y=observations)
    with summary() as after:
        model.partial_fit(X, y).partial_fit(y=observations)
        after.counts = {event: n for event, n in after.counts.items() if event.code not in ALERTS}
        note_new_alerts(known, alerts_of(model))
    before.without(after).only("suspect-observations").forward()


def _is_empty(y: Data) -> bool:
    return bool(np.isnan(y.data if is_chunked(y) else np.asarray(y)).all())


def _write(arguments: Namespace, issued: Issued, model: Forecaster | None) -> None:
    # Products are made first, so that a mistake in their flags leaves every file as it was.
    writers = [write for own in _requests(arguments) for write in _products(own, issued, model)]
    if arguments.out:
        print(f"Wrote {_write_scenarios(arguments, issued)} to {arguments.out}.")
    for write in writers:
        write()


def _products(
    arguments: Namespace, issued: Issued, model: Forecaster | None
) -> Iterator[Callable[[], None]]:
    """Make them, and give the functions that write them."""
    if is_chunked(issued.scenarios) and arguments.products:
        yield gridded_products(arguments, issued.margins(), arguments.products, issued.method)
    elif product_paths(arguments):
        known = None if issued.known is None else selected(arguments, issued.known)
        known = known or None  # --select may use another spelling than the model
        margins, observed = issued.margins(), issued.observed()
        alerts = [alert._asdict() for alert in alerts_of(model)] if model else []
        yield make_products(arguments, margins, issued.draw, observed, known, issued.method, alerts)
    if arguments.map and model is not None:
        grid = load_grid(arguments).sel(time=describe(issued.scenarios).case_index())
        yield gridded_products(arguments, model.transform(grid), arguments.map, issued.method)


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
