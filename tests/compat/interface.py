"""Describe the public interface, and find what a later one breaks."""

import argparse
import contextlib
import importlib
import inspect
import json
import pkgutil
from unittest import mock

import skpostproc as sk
from skpostproc.cli import main

SPECIAL = ("__array__", "__call__", "__getitem__", "__len__")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def describe(foreign=False):
    """Facts by name. With ``foreign``, also of members inherited from other libraries."""
    found = {}
    submodules = [module.name for module in pkgutil.walk_packages(sk.__path__, "skpostproc.")]
    for module in ["skpostproc", *(name for name in submodules if "._" not in name)]:
        found[module] = {}
        for name in getattr(imported := importlib.import_module(module), "__all__", []):
            found |= describe_object(f"{module}.{name}", getattr(imported, name), foreign)
    found["skpostproc.__version__"] = {}
    for label in (*sk.study.PAPER_METHODS, "auto"):
        found[f"label {label}"] = {"value": list(sk.make_postprocessor(label).named_steps)}
    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", autospec=True) as parse:
        parse.side_effect = SystemExit
        with contextlib.suppress(SystemExit):
            main([])
    return found | describe_command("$ skpostproc", parse.call_args.args[0])


def describe_object(path, thing, foreign=False):
    found = {path: _facts(thing)}
    if isinstance(thing, dict):
        for key, entry in thing.items():
            found |= describe_object(f"{path}[{key}]", entry, foreign)
    elif inspect.isclass(thing) or _ours(type(thing)):
        cls = thing if inspect.isclass(thing) else type(thing)
        for base in cls.__mro__:
            if foreign or base is cls or _ours(base):
                for name in filter(_public, [*vars(base), *inspect.get_annotations(base)]):
                    found[f"{path}.{name}"] = _facts(_member(thing, name))
    return found


def describe_command(path, parser):
    found, required, position = {}, [], 0
    for action in parser._actions:
        if isinstance(action.choices, dict):
            for name, command in action.choices.items():
                found |= describe_command(f"{path} {name}", command)
            continue
        position += not action.option_strings
        names = action.option_strings or [f"<argument {position}>"]
        if action.required and action.nargs != "*":
            required.append(names)
        for name in names:
            found[f"{path} {name}"] = {
                "action": type(action).__name__,
                "nargs": action.nargs,
                "choices": action.choices and list(action.choices),
                "default": json.loads(json.dumps(action.default)),
            }
    return found | {path: {"required": required}}


def _ours(cls):
    return cls.__module__.startswith("skpostproc")


def _public(name):
    from_sklearn = name.startswith("set_") and name.endswith("_request")
    return name in SPECIAL or not (name.startswith("_") or from_sklearn)


def _member(thing, name):
    try:
        return getattr(thing, name)
    except (AttributeError, ValueError):  # only an instance has it, or only a fitted one
        return property()


def _facts(thing):
    if inspect.isclass(thing):
        abstract = sorted(getattr(thing, "__abstractmethods__", ()))
        caught_as = [b.__name__ for b in thing.__mro__ if issubclass(b, BaseException)]
        facts = {"abstract": abstract, "caught as": caught_as}
        return facts if caught_as else facts | {"parameters": _parameters(thing)}
    if callable(thing):
        return {"parameters": _parameters(thing)}
    if thing is None or isinstance(thing, str | int | float | tuple):
        return {"value": _value(thing)}
    return {"computed": True} if inspect.isdatadescriptor(thing) else {}


def _parameters(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # a built-in
        return []
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [_value(p.default)])]
        for p in parameters
        if not p.name.startswith("_")
    ]


def _value(value):
    if isinstance(value, tuple):
        return [_value(item) for item in value]
    return type(value).__name__ if _ours(type(value)) else repr(value)


def breaks(old, new):
    """What a program written against ``old`` would find missing or changed in ``new``."""
    problems = [f"{name} is gone" for name in old if name not in new]
    for name in filter(new.__contains__, old):
        for fact, then in old[name].items():
            if not _compatible(fact, then, new[name]):
                problems.append(f"{name}: {fact} was {then}, is {new[name].get(fact)}")
    return problems


def _compatible(fact, then, facts):
    now = facts.get(fact)
    match fact:
        case "parameters":
            return now is not None and _accepts(then, now)
        case "value":
            return now == then or "computed" in facts
        case "computed":
            return "parameters" not in facts
        case "abstract":
            return now is not None and set(now) <= set(then)
        case "caught as":
            return set(then) <= set(now or ())
        case "required":
            return all(any(set(old) <= set(names) for old in then) for names in now)
        case "choices":
            return now is None or (then is not None and set(then) <= set(now))
        case "nargs":
            return now == then or (then, now) in [("+", "*"), (None, "?")]
    return now == then


def _accepts(old, new):
    """Whether each call that fits the parameters ``old`` means the same under ``new``."""
    unmatched = {name: (kind, default) for name, kind, *default in new if kind not in VARIADIC}
    positions = [name for name, kind, *_ in new if kind in POSITIONAL]
    for at, (name, kind, *default) in enumerate(old):
        if kind in VARIADIC:
            moved = kind == "VAR_POSITIONAL" and len(positions) != at
            if moved or kind not in [parameter[1] for parameter in new]:
                return False
            continue
        if name not in unmatched or (kind in POSITIONAL and positions[at : at + 1] != [name]):
            return False
        new_kind, new_default = unmatched.pop(name)
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or default not in ([], new_default):
            return False
    return all(default for _, default in unmatched.values())
