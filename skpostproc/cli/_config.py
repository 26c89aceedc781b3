"""``--config``: a TOML file whose keys are the names of flags."""

import argparse
import tomllib
from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

Flags = Mapping[str, argparse.Action]


class Config(NamedTuple):
    """What a file says to one command: its ``settings`` by flag, and its tables of ``products``."""

    settings: dict[str, Any]
    products: list[dict[str, Any]]


def flags_of(parser: argparse.ArgumentParser) -> dict[str, argparse.Action]:
    """By their names without the dashes. Arguments that are no flags go by their own names."""
    return {
        name.lstrip("-"): action
        for action in parser._actions  # argparse has no public list of them.
        for name in action.option_strings or [action.dest]
        if action.dest not in ("help", "config")
    }


def read_config(path: str, command: str, commands: Mapping[str, Flags], product: Flags) -> Config:
    """A key at the top is for each command that has it, unless its ``[command]`` table has too."""
    try:
        top = tomllib.loads(Path(path).read_text("utf-8-sig"))
    except ValueError as error:
        raise ValueError(f"{path} is no TOML file in UTF-8: {error}.") from None
    sections = {name: top.pop(name) for name in commands if isinstance(top.get(name), dict)}
    top = _known(top, {name for flags in commands.values() for name in flags}, path)
    own = {name: _known(sections[name], commands[name], f"[{name}] in {path}") for name in sections}
    settings = {k: v for k, v in top.items() if k in commands[command]} | own.get(command, {})
    tables = settings.get("products")
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        return Config(settings, [])
    del settings["products"]
    tables = [_known(table, product, f"[[products]] in {path}") for table in tables]
    return Config(settings, tables if command == "forecast" else [])


def _known(table: Mapping[str, Any], names: Collection[str], where: str) -> dict[str, Any]:
    table = {key.replace("_", "-"): value for key, value in table.items()}
    for key in (key for key in table if key not in names):
        close = get_close_matches(key, names, 1)
        advice = f"did you mean {close[0]!r}?" if close else "--help lists the flags."
        raise ValueError(f"{where} has the unknown key {key!r}: {advice}")
    return table


def as_words(settings: Mapping[str, Any], flags: Flags) -> Iterator[str]:
    """The settings as they would be typed, so that argparse checks and converts them."""
    for key, value in settings.items():
        if isinstance(value, dict):
            value = [f"{name}={own}" for name, own in value.items()]
        action, texts = (
            flags[key],
            [str(v) for v in (value if isinstance(value, list) else [value])],
        )
        if action.nargs == 0 and not isinstance(value, bool):
            raise ValueError(f"The key {key!r} takes true or false, but has {value!r}.")
        if isinstance(value, bool):
            yield from [f"--{key}"] * value
        elif action.nargs == "+":
            yield from (f"--{key}", *texts)
        elif isinstance(action, argparse._AppendAction):
            yield from (f"--{key}={text}" for text in texts)
        else:
            yield f"--{key}={','.join(texts)}"
