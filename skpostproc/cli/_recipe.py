"""The flags that set a method, as arguments of ``make_postprocessor``."""

from collections.abc import Callable
from typing import Any

from .._layout import describe
from .._utils import ByMargin, Data, T
from ._parser import Arguments, number_or_name

#: The flags that are fixed when a model is trained, and which ``forecast --model`` refuses.
TRAINING_FLAGS = (
    "method",
    "window",
    "gap",
    "by_run_hour",
    "constraint",
    "distribution",
    "power",
    "upper",
    "latency",
    "seed",
    "random_state",
)


def _by_variable(
    words: list[str] | None, convert: Callable[[str], T], X: Data
) -> ByMargin[T] | None:
    """Parse words such as ``logistic wind=lognormal``: a default, and exceptions by label.

    The result is one value, a dict by label, or, if both kinds are given, a list by margin.
    """
    pairs = [word.rpartition("=") for text in words or [] for word in text.split(",") if word]
    settings = {label: convert(value) for label, _, value in pairs}
    default = settings.pop("", None)
    if settings and default is not None:
        margins = describe(X).margins
        return margins.assign("The setting", settings, default)
    return settings or default


def recipe(arguments: Arguments, X: Data) -> dict[str, Any]:
    """The keyword arguments for ``make_postprocessor`` and ``compare_methods``."""
    return {
        "distribution": _by_variable(arguments.distribution, str, X),
        "power": _by_variable(arguments.power, number_or_name, X),
        "upper": _by_variable(arguments.upper, number_or_name, X),
        "latency": arguments.latency,
        "window": arguments.window,
        "gap": arguments.gap,
        "by_run_hour": arguments.by_run_hour,
        "constraints": [text for text in arguments.constraint if text != "none"]
        if arguments.constraint
        else "auto",
        "n_members": arguments.n_members,
        "random_state": arguments.seed,
    }
