"""The probability levels of sorted members, which scenarios record in their ``attrs``."""

from .._utils import Data, check_choice

SAMPLING = "skpostproc_sampling"


def with_sampling(scenarios: Data, step: object) -> Data:
    """The result of a step, marked if its members are not at the usual levels i / (N + 1)."""
    if getattr(step, "sampling", None) == "midpoint" and hasattr(scenarios, "attrs"):
        scenarios.attrs[SAMPLING] = "midpoint"
    return scenarios


def sampling_of(scenarios: Data, stated: str | None) -> str:
    sampling = stated or getattr(scenarios, "attrs", {}).get(SAMPLING, "quantile")
    check_choice("sampling", sampling, ("quantile", "midpoint"))
    return sampling
