"""From the options of `run` to the arguments `constraints` and `assume`."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._support.errors import DataError
from .._support.types import Floats
from ..data.constraints import Constraint, Known
from ..data.knowledge import DensityRange, KnownStates, Tabulated
from ..io.read import read
from ..results.physical.assumption import Physical

OF_ASSUMPTION = ("threshold", "threshold_power", "narrowest", "ndraw")


def assumption_of(arguments: argparse.Namespace) -> Physical:
    given = {name: x for name in OF_ASSUMPTION if (x := getattr(arguments, name)) is not None}
    if arguments.asymptotic is not None:
        given["asymptotic"] = partial(_power_law, 1.0, arguments.asymptotic)
    return Physical(**given, seed=arguments.seed)


def constraints_of(arguments: argparse.Namespace) -> list[Known]:
    if bool(arguments.state) != (arguments.below is not None):
        raise ValueError("--state and --below go together: the states are all the weight below it.")
    known: list[Known] = [Constraint(kernel=x, value=y) for x, y in arguments.constraint]
    if arguments.state:
        known.append(KnownStates(*zip(*arguments.state, strict=True), below=arguments.below))
    for given in arguments.density_range:
        known.append(_of_file(given) if isinstance(given, Path) else _of_powers(*given))
    return known


def _of_powers(start: Any, stop: Any, *limits: tuple[Any, float] | None) -> DensityRange:
    lower, upper = (x and partial(_power_law, *x) for x in limits)
    return DensityRange(lower, upper, start=start, stop=stop)


def _power_law(factor: Any, power: float, energies: Floats) -> Any:
    return factor * energies**power


def _of_file(path: Path) -> DensityRange:
    rows = np.asarray(read(path, layout="rows", transpose=False))
    if rows.shape[1:] != (3,) or len(rows) < 2 or not np.all(np.diff(rows[:, 0]) > 0):
        raise DataError(f"{path} must have three columns: rising energies, lower and upper limits.")
    energies, lower, upper = rows.T
    limits = (Tabulated(energies, x) for x in (lower, upper))
    return DensityRange(*limits, start=energies[0], stop=energies[-1])
