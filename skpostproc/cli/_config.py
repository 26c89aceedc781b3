"""``--config``: a TOML file whose keys are the names of flags."""

import tomllib
from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from ._parser import CommandParser


def read_config(
    path: str, command: str, commands: Mapping[str, CommandParser], products: CommandParser
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The file's settings for one command, by flag, and its ``[[products]]`` tables.

    A key at the top of the file applies to every command that has that flag. A key in a table such
    as ``[forecast]`` overrides it. The keys of all commands are checked, whichever is run.
    """
    try:
        top = tomllib.loads(Path(path).read_text("utf-8-sig"))
    except ValueError as error:
        raise ValueError(f"{path} is no TOML file in UTF-8: {error}.") from None
    sections = {name: top.pop(name) for name in commands if isinstance(top.get(name), dict)}
    top = _checked(top, {flag for parser in commands.values() for flag in parser.flags}, path)
    for name, section in sections.items():
        sections[name] = _checked(section, commands[name].flags, f"[{name}] in {path}")
    settings = {key: value for key, value in top.items() if key in commands[command].flags}
    settings |= sections.get(command, {})
    tables = settings.get("products")  # It is either the name of a file or a list of tables.
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        return settings, []
    del settings["products"]
    return settings, [
        _checked(table, products.flags, f"[[products]] in {path}") for table in tables
    ]


def _checked(table: Mapping[str, Any], names: Collection[str], where: str) -> dict[str, Any]:
    """The table with its keys spelt as flags are. An unknown key is refused."""
    table = {key.replace("_", "-"): value for key, value in table.items()}
    for key in (key for key in table if key not in names):
        close = get_close_matches(key, names, 1)
        advice = f"did you mean {close[0]!r}?" if close else "--help lists the flags."
        raise ValueError(f"{where} has the unknown key {key!r}: {advice}")
    return table


def as_words(settings: Mapping[str, Any], command: CommandParser) -> Iterator[str]:
    """The settings as they would be typed, so that argparse checks and converts them."""
    for key, value in settings.items():
        if isinstance(value, dict):
            value = [f"{label}={setting}" for label, setting in value.items()]
        action, repeats = command.flags[key]
        texts = [str(item) for item in (value if isinstance(value, list) else [value])]
        if action.nargs == 0 and not isinstance(value, bool):
            raise ValueError(f"The key {key!r} takes true or false, but has {value!r}.")
        if isinstance(value, bool):
            yield from [f"--{key}"] if value else []
        elif action.nargs == "+":
            yield from (f"--{key}", *texts)
        elif repeats:
            yield from (f"--{key}={text}" for text in texts)
        else:
            yield f"--{key}={','.join(texts)}"
