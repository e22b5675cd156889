"""The parts in C, which are missing if pip found no compiler."""

from functools import cache
from importlib import import_module
from types import ModuleType


@cache
def extension(name: str) -> ModuleType | None:
    try:
        return import_module(f"..{name}", __package__)
    except ImportError:
        return None
