"""A parser that lists its flags, and arguments that know which flags were given."""

import argparse
import copy
from collections.abc import Callable
from typing import Any, NamedTuple, Self


class Flag(NamedTuple):
    """An argument of a command. It ``repeats`` if each use appends one value to a list."""

    action: argparse.Action
    repeats: bool


class CommandParser(argparse.ArgumentParser):
    """A parser that keeps the lists which argparse has no public way to give back."""

    def __init__(self, prog: str, **options: Any) -> None:
        # Abbreviations are off, so that a flag added later cannot make a script's flag ambiguous.
        super().__init__(prog, allow_abbrev=False, **options)
        #: The arguments that a ``--config`` file may set, by their names without the dashes.
        self.flags: dict[str, Flag] = {}
        #: The arguments that must be typed or be in that file. argparse could only check the first.
        self.required: tuple[str, ...] = ()
        #: The parsers of the subcommands.
        self.commands: dict[str, CommandParser] = {}

    def section(self, title: str = "", description: str | None = None) -> Callable[..., None]:
        """An ``add_argument`` for a titled section of the help, or else for the first section."""
        section = self.add_argument_group(title, description) if title else self

        def add(*names: str, **options: Any) -> None:
            flag = Flag(section.add_argument(*names, **options), options.get("action") == "append")
            self.flags |= {name.lstrip("-"): flag for name in names if name != "--config"}

        return add


class Arguments(argparse.Namespace):
    """The parsed arguments. They tell a flag that was given from one that has its default."""

    # Slots keep these out of `vars`, which then holds only the values of the arguments.
    __slots__ = ("configured", "typed")
    #: The flags on the command line, in their order; and the flags in the ``--config`` file.
    typed: list[str]
    configured: list[str]

    def was_typed(self, name: str) -> bool:
        return flag_of(name) in self.typed

    def given(self, name: str) -> bool:
        """Whether the flag was typed, or is in the ``--config`` file."""
        return self.was_typed(name) or flag_of(name) in self.configured

    def replaced(self, **values: Any) -> Self:
        """A copy with other values for some arguments."""
        changed = copy.copy(self)
        vars(changed).update(values)
        return changed


def flag_of(name: str) -> str:
    """The flag that sets an attribute of the arguments: ``--n-members`` for ``n_members``."""
    return "--" + name.replace("_", "-")


def number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
