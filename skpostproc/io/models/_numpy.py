"""The codecs for NumPy's arrays, numbers and random generators."""

from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from ..._layout import AnnotatedArray
from ..._utils import Array
from ._codec import ArrayBytes, Codec

BIT_GENERATORS = {
    name: getattr(np.random, name) for name in ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
}


def _axes(array: Array) -> list[int]:
    """The axes in their order in memory. It is kept, as the rounding of a sum depends on it."""
    axes = list(range(array.ndim))
    if not array.flags.c_contiguous:
        long = [axis for axis in axes if array.shape[axis] > 1 and array.strides[axis]]
        for at, axis in zip(long, sorted(long, key=lambda a: -abs(array.strides[a])), strict=True):
            axes[at] = axis
    return axes


def _split_array(array: Array) -> tuple[Any, ...]:
    if array.dtype.hasobject and array.dtype != object:
        raise TypeError(f"an array of {array.dtype} has no plain bytes")
    stored = array.transpose(axes := _axes(array))
    # Records are copied field by field, because the padding between their fields is arbitrary.
    if array.dtype.names:
        stored = np.zeros(stored.shape, array.dtype)
        for name in array.dtype.names:
            stored[name] = array.transpose(axes)[name]
    content = tuple(stored.flat) if array.dtype == object else ArrayBytes(stored)
    return dtype_to_descr(array.dtype), stored.shape, tuple(axes), content


def _build_array(descr: Any, shape: tuple[int, ...], axes: tuple[int, ...], content: Any) -> Array:
    dtype = descr_to_dtype(descr)
    if dtype.kind == "O":
        flat = np.fromiter(content, object, len(content))
    else:
        # ``frombuffer`` refuses a dtype with objects, so bytes can never become pointers.
        flat = np.frombuffer(content, dtype)
    return flat.reshape(shape).transpose(np.argsort(axes).tolist())


def _split_number(number: np.generic) -> tuple[Any, ...]:
    descr, _, _, content = _split_array(np.asarray(number))
    return descr, content


def _build_number(descr: Any, content: bytes) -> Any:
    return _build_array(descr, (), (), content)[()]


def _build_annotated(values: Array, numbers: Any, marked: dict[str, Array]) -> AnnotatedArray:
    array = values.view(AnnotatedArray)
    array.numbers, array.marked = numbers, marked
    return array


def _bit_generator(state: dict[str, Any]) -> Any:
    generator = BIT_GENERATORS[state["bit_generator"]](0)
    # NumPy does not check that the position lies inside the generator's buffer.
    for part, position, buffer in (state["state"], "pos", "key"), (state, "buffer_pos", "buffer"):
        if position in part and not 0 <= part[position] <= len(part[buffer]):
            raise ValueError("a random generator's position is out of range")
    generator.state = state
    return generator


def _random_state(state: dict[str, Any]) -> np.random.RandomState:
    generator = np.random.RandomState(_bit_generator(state))
    # This also restores the normal deviate that the generator has cached.
    generator.set_state(state)
    return generator


CODECS: dict[type, Codec] = {
    np.ndarray: Codec("array", _split_array, _build_array),
    np.ma.MaskedArray: Codec(
        "masked array",
        lambda array: (np.asarray(array.data), np.ma.getmaskarray(array), array.fill_value),
        lambda values, mask, fill: np.ma.MaskedArray(values, mask, fill_value=fill),
    ),
    AnnotatedArray: Codec(
        "annotated array",
        lambda array: (np.asarray(array), array.numbers, dict(array.marked)),
        _build_annotated,
    ),
    np.str_: Codec("numpy text", lambda text: (str(text),), np.str_),
    np.random.RandomState: Codec(
        "random state", lambda generator: (generator.get_state(legacy=False),), _random_state
    ),
    np.random.Generator: Codec(
        "generator",
        lambda generator: (generator.bit_generator.state,),
        lambda state: np.random.Generator(_bit_generator(state)),
    ),
}
#: These codecs apply to subclasses too.
BASE_CODECS: dict[type, Codec] = {
    np.generic: Codec("number", _split_number, _build_number),
    np.dtype: Codec("dtype", lambda dtype: (dtype_to_descr(dtype),), descr_to_dtype),
}
