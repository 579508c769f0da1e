"""Puts off loading a standard module that a library imports, but that the gateway seldom or never makes it use."""

import importlib
import sys
import threading
from collections.abc import Collection
from types import ModuleType

_REPLACING = threading.Lock()


class _Placeholder(ModuleType):
    """Stands in `sys.modules` until one of the module's names is used, and then gives way to the real module."""

    def __init__(self, name: str, functions: Collection[str]) -> None:
        super().__init__(name)
        self._functions = functions

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):  # The import system looks for `__path__`, which is no use of the module.
            raise AttributeError(name)
        if name in self._functions:
            return lambda *args, **kwargs: getattr(self._real_module(), name)(*args, **kwargs)
        return getattr(self._real_module(), name)

    def _real_module(self) -> ModuleType:
        with _REPLACING:
            if sys.modules.get(self.__name__) is self:
                del sys.modules[self.__name__]
        return importlib.import_module(self.__name__)


def defer_import(name: str, functions: Collection[str] = ()) -> None:
    """Lets `import NAME` succeed without loading the module. Its `functions` load it only when they are called."""
    if name not in sys.modules:
        package, _, last_part = name.rpartition(".")
        sys.modules[name] = _Placeholder(name, functions)
        setattr(importlib.import_module(package), last_part, sys.modules[name])
