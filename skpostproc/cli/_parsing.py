"""Parsing in which a flag with several values does not swallow the file names after it."""

import argparse
import glob
from collections.abc import Mapping, Sequence
from contextlib import redirect_stderr, suppress
from io import StringIO
from itertools import groupby
from typing import cast

from ..distributions import FAMILIES
from ..study import LABELS
from ._arguments import parser
from ._config import as_words, flags_of, read_config
from ._product_flags import add_product_flags

#: The flags whose own values are files.
_FILE_FLAGS = ("--observations", "--predictors")
#: Values of flags that a folder may happen to be called too.
_LABELS = {"raw", *LABELS, *FAMILIES}


class Arguments(argparse.Namespace):
    """The parsed arguments, which know the flags that were typed or in the ``--config`` file."""

    __slots__ = ("configured", "typed")  # apart from the arguments themselves
    typed: set[str]
    configured: set[str]

    def given(self, name: str, typed: bool = False) -> bool:
        flag = "--" + name.replace("_", "-")
        return flag in self.typed or (flag in self.configured and not typed)


def parse(words: Sequence[str]) -> Arguments:
    top = parser()
    commands = cast(Mapping[str, argparse.ArgumentParser], flags_of(top)["command"].choices)
    arguments = _parse_typed(top, words)
    command = commands[arguments.command]
    arguments.typed = {word.partition("=")[0] for word in words}
    arguments.configured, arguments.more_products = set(), []
    if arguments.config:
        try:
            _configure(arguments, commands)
        except (ValueError, OSError) as error:
            command.error(str(error))
    for name in (name for name in arguments.required if not getattr(arguments, name)):
        action = flags_of(command)[name]
        spelling = action.option_strings[0] if action.option_strings else action.metavar
        command.error(f"the following arguments are required: {spelling}")
    outputs = ("out", "products", "page", "map", "more_products")
    if arguments.command == "forecast" and not any(getattr(arguments, own) for own in outputs):
        command.error("one of --out, --products, --page and --map is required")
    return arguments


def _parse_typed(top: argparse.ArgumentParser, words: Sequence[str]) -> Arguments:
    if not {"-h", "--help", "--version"} & set(words):
        with suppress(SystemExit), redirect_stderr(StringIO()):
            if getattr(arguments := top.parse_args(words, Arguments()), "files", True):
                return arguments
    return top.parse_args(_files_first(list(words)), Arguments())


def _configure(arguments: Arguments, commands: Mapping[str, argparse.ArgumentParser]) -> None:
    """Take from the file whatever was not typed."""
    add_product_flags(product := argparse.ArgumentParser("skpostproc forecast, [[products]]"))
    every = {name: flags_of(command) for name, command in commands.items()}
    settings, tables = read_config(arguments.config, arguments.command, every, flags_of(product))
    flags = every[arguments.command]
    for key in [key for key in settings if not flags[key].option_strings]:
        value = settings.pop(key)
        value = [value] if key == "files" and isinstance(value, str) else value
        setattr(arguments, key, getattr(arguments, key) or value)
    words = list(as_words(settings, flags))
    configured = commands[arguments.command].parse_args(words)
    for action in (flags[key] for key in settings):
        if not arguments.typed & set(action.option_strings):
            setattr(arguments, action.dest, getattr(configured, action.dest))
    arguments.configured = {word.partition("=")[0] for word in words}
    for table in [] if arguments.given("products", typed=True) else tables:
        own = product.parse_args(list(as_words(table, flags)))
        if not (own.products or own.page or own.map):
            raise ValueError('Each [[products]] needs its file, as in products = "rain.csv".')
        arguments.more_products.append(vars(own))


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
