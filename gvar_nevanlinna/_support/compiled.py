"""The parts in C, which are missing if pip found no compiler."""

import warnings
from functools import cache
from importlib import import_module
from types import ModuleType

_LOOPS = {
    "problem._active_set": "fits",
    "problem._blocks": "matrices",
    "interpolation._lens": "Wertevorrat",
    "engines.posterior._gauss_newton": "limit",
}
_REMEDY = (
    "Install gcc or clang, and Python's headers (python3-dev), then install gvar-nevanlinna again "
    "with pip install --force-reinstall --no-deps --no-cache-dir."
)


@cache
def extension(name: str) -> ModuleType | None:
    try:
        return import_module(f"..{name}", __package__)
    except ImportError:
        return None


def _missing() -> list[str]:
    return [job for name, job in _LOOPS.items() if extension(name) is None]


def status() -> str:
    missing = _missing()
    used = ", ".join(x for x in _LOOPS.values() if x not in missing) or "none"
    rest = f"; in Python, and slower: {', '.join(missing)}. {_REMEDY}" if missing else ""
    return f"C loops in use: {used}{rest}"


def warn_if_missing() -> None:
    """It comes from this one line, so Python shows it once."""
    if missing := _missing():
        jobs = ", ".join(missing)
        message = f"This job is several times slower without the C loops ({jobs}). {_REMEDY}"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
