"""Parsing in which a flag with several values does not swallow the file names after it."""

import argparse
import glob
from collections.abc import Sequence
from contextlib import redirect_stderr, suppress
from io import StringIO
from itertools import groupby

from ..distributions import FAMILIES
from ..study import LABELS

#: The flags whose own values are files.
_FILE_FLAGS = ("--observations", "--predictors")
#: Values of flags that a folder may happen to be called too.
_LABELS = {"raw", *LABELS, *FAMILIES}


class Arguments(argparse.Namespace):
    """The parsed arguments, which know the flags that were typed."""

    __slots__ = ("typed",)  # apart from the arguments themselves
    typed: set[str]

    def given(self, name: str) -> bool:
        return "--" + name.replace("_", "-") in self.typed


def parse(parser: argparse.ArgumentParser, words: Sequence[str]) -> Arguments:
    if not {"-h", "--help", "--version"} & set(words):
        with suppress(SystemExit), redirect_stderr(StringIO()):
            if (arguments := _parse(parser, words)).files:
                return arguments
    return _parse(parser, _files_first(list(words)))


def _parse(parser: argparse.ArgumentParser, words: Sequence[str]) -> Arguments:
    arguments = parser.parse_args(words, Arguments())
    arguments.typed = {word.partition("=")[0] for word in words}
    return arguments


def _files_first(words: list[str]) -> list[str]:
    """Move the files that follow a flag's values to just after the subcommand."""
    after_values, after_files = list[int](), list[int]()
    for is_flag, run in groupby(range(1, len(words)), lambda at: words[at].startswith("--")):
        first, *rest = run
        if is_flag or first == 1:
            continue
        if words[first - 1] not in _FILE_FLAGS:
            after_values += [at for at in rest if words[at] not in _LABELS and _exists(words[at])]
        elif len(rest) == 1:  # of more, nobody can tell which are the flag's
            after_files += rest
    moved = after_values or after_files[-1:]
    others = [word for at, word in enumerate(words) if at and at not in moved]
    return [*words[:1], *(words[at] for at in moved), *others]


def _exists(word: str) -> bool:
    return bool(glob.glob(word) or glob.glob(glob.escape(word)))
