"""What the labels of members say of the weather models that they come from."""

import re
from collections.abc import Hashable

#: Unperturbed runs, which are members though their names have no number.
CONTROLS = ("hres", "ctr", "ctrl", "control", "cntrl", "cf", "det", "deterministic", "highres")
#: It stands between a source model and a member, as in ``ecmwf/m1``.
SOURCE_MARK = "/"
#: These words name a member, and no model.
_MEMBER_WORDS = re.compile(r"[cemprx]|en|ens|ensemble|mbr|mem|member|pert|pf|realization")


def source_of(label: Hashable) -> str:
    """The model in a label such as ``ecmwf/m1``, ``ICON_07`` or ``GFS``; empty if it has none."""
    if not isinstance(label, str):
        return ""
    if SOURCE_MARK in label:
        return label.partition(SOURCE_MARK)[0]
    name = re.sub(r"^[\W_]+|[\W_]+$", "", re.sub(r"\d+", "", label))
    return "" if name.casefold() in CONTROLS or _MEMBER_WORDS.fullmatch(name.casefold()) else name


def source_name(source: Hashable) -> str:
    """A source in words, also if its members' labels name none."""
    return str(source) or "unnamed members"
