"""The imports that happen late: the whole library, and ``_legacy`` for old files and pickles.

A pickle of 0.1.0 or 0.2.0 names modules and classes that have since been moved or removed. The two
import hooks here ask ``_legacy`` for whatever such a pickle does not find. ``import skpostproc``
installs them, so this module may import only the standard library.
"""

import sys
from collections.abc import Sequence
from functools import cache, partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

PACKAGE = __name__.partition(".")[0]


@cache
def import_library() -> None:
    """Import every public name, because a class registers its tag only when it is defined."""
    package = import_module(PACKAGE)
    for name in package.__all__:
        getattr(package, name)


def legacy() -> Any:
    """The package ``_legacy``, which is imported only when an old file or pickle needs it."""
    import_library()
    return import_module(f"{PACKAGE}._legacy")


def serve_old_paths() -> None:
    """Install the hooks. This must precede the import of any module that an old pickle names."""
    sys.meta_path.insert(0, _PrivateModuleFinder())
    sys.meta_path.append(_RemovedModuleImporter())


class _PrivateModuleFinder(MetaPathFinder):
    """Finds our private modules as Python would, and wraps their loaders."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith(f"{PACKAGE}.") or "._" not in name:
            return None
        spec = PathFinder.find_spec(name, path, target)
        if spec is not None and spec.loader is not None:
            spec.loader = _PrivateModuleLoader(spec.loader)
        return spec


class _PrivateModuleLoader(Loader):
    """Wraps a loader, to give its module a ``__getattr__`` for the classes of earlier releases."""

    def __init__(self, loader: Loader) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        module.__loader__ = module.__spec__.loader = self._loader  # The wrapper's job ends here.
        self._loader.exec_module(module)
        vars(module).setdefault("__getattr__", partial(_removed_name, module.__name__))


def _removed_name(module: str, name: str) -> Any:
    # Other libraries probe all modules for special attributes and for their own functions, which
    # must not import `_legacy`.
    is_probe = name.startswith("__") or name[:1].islower()
    if is_probe or (found := legacy().old_names(module).get(name)) is None:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return found


class _RemovedModuleImporter(MetaPathFinder, Loader):
    """Makes a stand-in for a module of an earlier release, once no other finder has found it."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if name.startswith(f"{PACKAGE}.") and legacy().is_old_module(name):
            return ModuleSpec(name, self, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(legacy().old_names(module.__name__))
