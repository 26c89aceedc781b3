"""What the labels of members say of the weather models that they come from."""

import re
from collections.abc import Hashable, Iterable

from .._utils import Data
from .dimensions import find, is_xarray
from .marks import is_marked
from .roles import MEMBER_NAMES

#: Unperturbed runs, which are members though their names have no number.
CONTROLS = ("hres", "ctr", "ctrl", "control", "cntrl", "cf", "det", "deterministic", "highres")
#: The separator between a source model and a member, as in ``ecmwf/m1``.
_SEPARATOR = "/"
#: The name of a column or dimension of source models. It is also the key in ``attrs`` under which
#: the forecasts of a single model give that model's name.
MODEL = "model"
#: A ColumnTransformer puts this before the labels of the columns that it passes through.
_PASSED_THROUGH = "remainder__"
#: These words in a label mean "member", and so name no model.
_MEMBER_WORDS = re.compile(r"[cemprx]|en|ens|ensemble|mbr|mem|member|pert|pf|realization")


def source_of(label: Hashable) -> str:
    """The model in a label such as ``ecmwf/m1``, ``ICON_07`` or ``GFS``; empty if it has none."""
    if not isinstance(label, str):
        return ""
    label = label.replace(_PASSED_THROUGH, "")
    if _SEPARATOR in label:
        return label.partition(_SEPARATOR)[0]
    name = re.sub(r"^[\W_]+|[\W_]+$", "", re.sub(r"\d+", "", label))
    return "" if name.casefold() in CONTROLS or _MEMBER_WORDS.fullmatch(name.casefold()) else name


def transformed_members(labels: Iterable[Hashable]) -> list[str]:
    """The labels that a ColumnTransformer made itself, if it passed other members through."""
    texts = list(map(str, labels))
    made = [text for text in texts if not text.startswith(_PASSED_THROUGH)]
    return made if len(made) < len(texts) else []


def names_source(label: Hashable) -> bool:
    """Whether a label states its model, as ``ecmwf/m1`` does."""
    return re.fullmatch(rf"[^{_SEPARATOR}(\[]+{_SEPARATOR}[\w.-]+", str(label)) is not None


def source_name(source: Hashable) -> str:
    """The name of a source model for a message; members whose labels name none get a phrase."""
    return str(source) or "unnamed members"


def with_source(X: Data, source: object) -> Data:
    """``X`` with a model's name before the label of each member, as in ``ecmwf/m1``."""

    def named(label: Hashable) -> Hashable:
        return label if is_marked(label) else member_of(source, label)

    X = X.copy(deep=False)
    X.attrs.pop(MODEL, None)
    if is_xarray(X):
        member = find(X, MEMBER_NAMES)
        return X.assign_coords({member: list(map(named, X.get_index(member)))})
    return X.rename(columns=named, level=-1)


def member_of(source: object, member: Hashable) -> str:
    return f"{str(source).replace(_SEPARATOR, ' ')}{_SEPARATOR}{member}"
