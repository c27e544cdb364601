"""Plots of fits. Each takes and returns matplotlib axes, and matplotlib loads when the first one is asked for."""

import importlib
from typing import Any

_MODULES: dict[str, str] = {}

__all__ = [*_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
