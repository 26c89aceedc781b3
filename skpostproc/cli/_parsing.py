"""From the words of the command line, and from any ``--config`` file, to the arguments."""

import glob
from collections.abc import Sequence

from ._arguments import add_product_flags, parser
from ._config import as_words, read_config
from ._names import FAMILY_NAMES, METHOD_LABELS
from ._parser import Arguments, CommandParser

#: These words stay the values of a flag even if a file or folder has the same name.
_NEVER_FILES = {"raw", *METHOD_LABELS, *FAMILY_NAMES}
_FORECAST_OUTPUTS = ("out", "products", "page", "map", "more_products")


def parse(words: Sequence[str]) -> Arguments:
    """Parse the command line, or exit with status 2 and the usage.

    Files may stand anywhere among the flags, as in ``--quantiles 0.1 0.9 today.csv``. Release 0.2.0
    allowed that, but argparse gives such a file to the flag before it, so it is taken back here.
    """
    top = parser()
    arguments, left_over = top.parse_known_args(words, Arguments())
    command = top.commands[arguments.command]
    arguments.typed, arguments.configured, arguments.more_products = _flags_in(words), [], []
    takes_files = "files" in command.flags
    if unknown := [word for word in left_over if not (takes_files and _exists(word))]:
        command.error(f"unrecognized arguments: {' '.join(unknown)}")
    if takes_files and (left_over or not arguments.files):
        arguments.files = [
            *_take_files_from_values(arguments, command),
            *left_over,
            *arguments.files,
        ]
    if arguments.config:
        try:
            _apply_config(arguments, top)
        except (ValueError, OSError) as error:
            command.error(str(error))
    if takes_files and not arguments.files:
        arguments.files = _take_file_from_pair(arguments, command)
    _check_required(arguments, command)
    return arguments


def _flags_in(words: Sequence[str]) -> list[str]:
    return [word.partition("=")[0] for word in words if word.startswith("--")]


def _exists(word: str) -> bool:
    """Whether the word is a pattern that matches some files, or the literal name of one."""
    return bool(glob.glob(word) or glob.glob(glob.escape(word)))


def _typed_lists(arguments: Arguments, command: CommandParser, of_files: bool) -> list[list[str]]:
    """The values of the typed flags that take several: either files, or anything else."""
    flags = (command.flags.get(flag.lstrip("-")) for flag in dict.fromkeys(arguments.typed))
    return [
        getattr(arguments, flag.action.dest)
        for flag in flags
        if flag and flag.action.nargs == "+" and (flag.action.metavar == "FILE") == of_files
    ]


def _take_files_from_values(arguments: Arguments, command: CommandParser) -> list[str]:
    """Remove and return the existing files among the values of flags such as ``--quantiles``."""
    files = []
    for values in _typed_lists(arguments, command, of_files=False):
        found = [word for word in values[1:] if word not in _NEVER_FILES and _exists(word)]
        values[1:] = [word for word in values[1:] if word not in found]
        files += found
    return files


def _take_file_from_pair(arguments: Arguments, command: CommandParser) -> list[str]:
    """Remove and return the second file of ``--observations obs.csv today.csv``.

    If a flag has more than two files, nobody can tell which are its own, and none is taken.
    """
    lists = _typed_lists(arguments, command, of_files=True)
    pairs = [values for values in lists if len(values) == 2]
    return [pairs[-1].pop()] if pairs else []


def _apply_config(arguments: Arguments, top: CommandParser) -> None:
    """Set each argument that the ``--config`` file has, unless it was typed."""
    command, products = top.commands[arguments.command], CommandParser("skpostproc [[products]]")
    add_product_flags(products)
    settings, tables = read_config(arguments.config, arguments.command, top.commands, products)
    for key in [key for key in settings if not command.flags[key].action.option_strings]:
        value = settings.pop(key)  # The positional arguments are `files` and `model`.
        value = [value] if key == "files" and isinstance(value, str) else value
        setattr(arguments, key, getattr(arguments, key) or value)
    words = list(as_words(settings, command))
    configured, arguments.configured = command.parse_args(words), _flags_in(words)
    for action in (command.flags[key].action for key in settings):
        if set(action.option_strings).isdisjoint(arguments.typed):
            setattr(arguments, action.dest, getattr(configured, action.dest))
    if arguments.was_typed("products"):  # It overrides all the tables.
        return
    for table in tables:
        flags = products.parse_args(list(as_words(table, products)))
        if not (flags.products or flags.page or flags.map):
            raise ValueError('Each [[products]] needs its file, as in products = "rain.csv".')
        arguments.more_products.append(vars(flags))


def _check_required(arguments: Arguments, command: CommandParser) -> None:
    for name in command.required:
        if not getattr(arguments, name):
            action = command.flags[name].action
            spelling = action.option_strings[0] if action.option_strings else action.metavar
            command.error(f"the following arguments are required: {spelling}")
    if arguments.command == "forecast" and not any(map(vars(arguments).get, _FORECAST_OUTPUTS)):
        command.error("one of --out, --products, --page and --map is required")
