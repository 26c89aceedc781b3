"""The codecs for the objects of scikit-learn, SciPy, xarray and pyvinecopulib that models hold."""

import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest

from ..._utils import require
from ._codec import Codec


def _split_pipeline(pipeline: Pipeline) -> tuple[Any, ...]:
    # ``memory`` is left out, since a fit would unpickle whatever is in the folder that a file
    # names.
    return tuple(map(tuple, pipeline.steps)), pipeline.transform_input, pipeline.verbose


def _build_pipeline(steps: Any, transform_input: Any, verbose: bool) -> Pipeline:
    steps = [(name, step) for name, step in steps]
    return Pipeline(steps, transform_input=transform_input, verbose=verbose)


def _split_requests(request: MetadataRequest) -> tuple[Any, ...]:
    """The metadata routing that ``set_fit_request`` and similar methods have recorded."""
    methods = {name: part for name, part in vars(request).items() if name != "owner"}
    return tuple(
        (method, argument, alias)
        for method, part in methods.items()
        for argument, alias in getattr(part, "requests", {}).items()
    )


def _build_requests(*entries: Any) -> MetadataRequest:
    # The owner appears only in messages.
    request = MetadataRequest(owner="the loaded estimator")
    for method, argument, alias in entries:
        vars(request)[method].add_request(param=argument, alias=alias)
    return request


def _split_scipy(family: Any) -> tuple[str]:
    # A frozen distribution holds a copy of its family, so identity cannot be tested.
    known = vars(stats).get(family.name)
    if type(known) is not type(family) or (known.a, known.b) != (family.a, family.b):
        raise TypeError(f"the distribution {family.name!r} is not one of scipy.stats")
    return (family.name,)


def _build_scipy(name: str) -> Any:
    if not isinstance(family := vars(stats).get(name), stats.rv_continuous):
        raise ValueError(f"scipy.stats has no distribution {name!r}")
    return family


def _variable(variable: Any) -> tuple[Any, ...]:
    plain = isinstance(variable.dtype, np.dtype)
    return variable.dims, variable.values if plain else variable.to_index(), dict(variable.attrs)


def _split_coordinates(data: Any) -> tuple[Any, ...]:
    """The name and content of each coordinate.

    The content of a stacked dimension is its ``MultiIndex``, and that of its levels is None.
    """
    indexes = {name: i for name, i in data.indexes.items() if isinstance(i, pd.MultiIndex)}
    stacked = {name: index if name in data.dims else None for name, index in indexes.items()}
    return tuple(
        (name, stacked[name] if name in stacked else _variable(coordinate.variable))
        for name, coordinate in data.coords.items()
    )


def _with_coordinates(data: Any, coordinates: Any) -> Any:
    for name, content in coordinates:
        if isinstance(content, pd.MultiIndex):
            stack = require("xarray", "xarray").Coordinates.from_pandas_multiindex
            data = data.assign_coords(stack(content, name))
        elif content is not None:
            data = data.assign_coords({name: content})
    return data


def _build_data_array(variable: Any, coordinates: Any, name: Any) -> Any:
    dims, values, attrs = variable
    array = require("xarray", "xarray").DataArray(values, dims=dims, name=name, attrs=attrs)
    return _with_coordinates(array, coordinates)


def _split_dataset(data: Any) -> tuple[Any, ...]:
    variables = {name: _variable(array.variable) for name, array in data.data_vars.items()}
    return variables, _split_coordinates(data), dict(data.attrs)


def _build_dataset(variables: Any, coordinates: Any, attrs: Any) -> Any:
    data = require("xarray", "xarray").Dataset(variables, attrs=attrs)
    return _with_coordinates(data, coordinates)


CODECS: dict[type, Codec] = {
    Pipeline: Codec("pipeline", _split_pipeline, _build_pipeline, shares=True),
    MetadataRequest: Codec("requests", _split_requests, _build_requests),
}
#: These codecs apply to subclasses too.
BASE_CODECS: dict[type, Codec] = {
    stats.rv_continuous: Codec("scipy family", _split_scipy, _build_scipy),
}
#: These types are given by module and name, because their libraries may not be installed.
OPTIONAL: dict[tuple[str, str], Codec] = {
    ("xarray", "DataArray"): Codec(
        "data array",
        lambda array: (_variable(array.variable), _split_coordinates(array), array.name),
        _build_data_array,
    ),
    ("xarray", "Dataset"): Codec("dataset", _split_dataset, _build_dataset),
    ("pyvinecopulib", "Vinecop"): Codec(
        "vine",
        lambda vine: (vine.to_json(),),
        lambda text: require("pyvinecopulib", "vine").Vinecop.from_json(text),
    ),
}


def optional_codec(cls: type) -> Codec | None:
    for (module, name), codec in OPTIONAL.items():
        if cls is getattr(sys.modules.get(module), name, None):
            return codec
    return None
