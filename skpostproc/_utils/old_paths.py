"""The way into ``_legacy``, which is imported only when an old file or pickle needs it.

A pickle of 0.1.0 or 0.2.0 names modules and classes that may be gone. Python is told here to ask
``_legacy`` for those that it does not find.
"""

import sys
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

PACKAGE = __name__.partition(".")[0]


def legacy() -> Any:
    return import_module(f"{PACKAGE}._legacy")


def serve_old_paths() -> None:
    """Call this once the package's own modules are imported, so that it hides no mistake there."""
    sys.meta_path.append(_OldModules())
    for name, module in list(sys.modules.items()):
        if name.startswith(f"{PACKAGE}.") and "._" in name:
            vars(module).setdefault("__getattr__", partial(_old_name, name))


def _old_name(module: str, name: str) -> Any:
    # Libraries search all modules for special attributes and for their own functions.
    searched_for = name.startswith("__") or name[:1].islower()
    if searched_for or (found := legacy().old_names(module).get(name)) is None:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return found


class _OldModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if name.startswith(f"{PACKAGE}.") and legacy().is_old_module(name):
            return ModuleSpec(name, self, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(legacy().old_names(module.__name__))
