"""The options of the command line."""

import argparse
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from .._support import compiled
from .._support.types import METHODS, STATISTICS, Floats
from .._support.version import __version__
from ..data.chains.chain import SAMPLINGS
from ..io.cells import parse_cell
from ..io.entry import LAYOUTS
from ..io.roles import ROLES

# Above any real grid, and small enough that a typing error allocates little.
_MOST_GRID_POINTS = 10**6


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # So that "--s -1,0" and "--omega -1:1:5" are values, not unknown options.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"gvar-nevanlinna: error: {message}. See `{self.prog} --help`.\n")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="gvar-nevanlinna",
        description="Smeared spectral densities with honest errors.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"{__version__}\n{compiled.status()}")
    commands = top.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="run the whole job on mock data, beside the truth")
    demo.add_argument("--seed", type=int, default=0)
    _add_input(
        commands.add_parser("inspect", help="list a file's correlators, and propose settings")
    )
    run = commands.add_parser("run", help="reconstruct one correlator of a file")
    _add_input(run)
    _add_analysis(run)
    return top


def _add_input(command: argparse.ArgumentParser) -> None:
    command.add_argument("file", type=Path, nargs="+", help="or several, a folder or a pattern")
    add = command.add_argument_group("reading").add_argument
    add("--key", help="the correlator, if the file has several")
    add("--index", type=_index, help="indices of extra axes, as 0,0; or of all axes, as :,2,:")
    add("--layout", choices=LAYOUTS, help="the columns of a table")
    add("--transpose", action=argparse.BooleanOptionalAction, help="a row for each time")
    add("--part", choices=("real", "imag"), help="of complex data")
    add("--decimal", choices=(".", ","), help="the decimal mark")
    add("--skip-lines", type=_line_numbers, default=(), metavar="N,M-K", help="lines to leave out")
    add(
        "--error",
        help="of values that come without: a number, a percentage as 0.1%%, or FILE[:KEY] with "
        "their errors or their covariance",
    )
    add(
        "--columns",
        metavar="ROLE,...",
        help=f"the role of each column, or NAME=ROLE of some: {', '.join(ROLES)}",
    )
    add("--ntimes", type=int, help="for numbers in one column: so many make a configuration")
    add = command.add_argument_group("data").add_argument
    add("--tstart", type=_time, help="the time of the first column (default: the file's, or 0)")
    add(
        "--tp",
        type=_period,
        default=argparse.SUPPRESS,
        help="the period; negative if antiperiodic; or none",
    )
    add("--backward", type=int, choices=(1, -1), help="the sign of a backward tower of its own")
    add(
        "--whole-axis",
        action=argparse.BooleanOptionalAction,
        help="one fermionic density, with the backward tower at negative energies",
    )
    add(
        "--signed",
        type=float,
        nargs="?",
        const=True,
        metavar="FACTOR",
        help="the weight has either sign; the factor is on the least total that fits",
    )
    add("--no-signed", dest="signed", action="store_const", const=False, help="it is positive")
    add("--offset", type=_scale, help="added to the energies in the exponent, as 9.1(1)")
    add("--tmin", type=_time, help="the first time to use")
    add("--tmax", type=_time, help="the last time to use, after folding")
    add(
        "--binsize", type=int, help="average so many samples (default: measure the autocorrelation)"
    )
    add("--ensemble", metavar="NAME", help="of the configurations; it is saved with the results")
    add("--weights", metavar="FILE[:KEY]", help="a reweighting factor for each configuration")
    add("--replicas", type=_lengths, metavar="N,M,...", help="the lengths of independent chains")
    add("--sampling", choices=SAMPLINGS, help="default: configurations, or as the file shows")
    add("--nconfig", type=float, help="independent samples behind the covariance")
    add("--svdcut", type=float)


def _add_analysis(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("analysis").add_argument
    add("--s", type=_signs, default=(1, 0), metavar="1,-1", help="signs of the two towers")
    add(
        "--ainv",
        type=_scale,
        help="inverse lattice spacing, as 1.6280(86); sets the unit of energy",
    )
    add(
        "--omega",
        type=partial(_grid, np.linspace),
        metavar="A:B:N",
        help="even grid, or a list a,b,c",
    )
    add(
        "--epsilon",
        type=partial(_grid, np.geomspace),
        metavar="A:B:N",
        help="geometric grid, or a list",
    )
    add("--factor", type=_scale, default=1.0, help="multiply the data, as by Z^2 = 0.988(3)")
    add("--dimension", type=int, default=0, help="also multiply them by this power of ainv")
    add(
        "--kernel",
        type=_kernel,
        action="append",
        metavar="NAME[:A,B]",
        help="estimate this in place of the densities, as gaussian, cauchy:2, window:0.3,0.7, "
        "r_ratio, tau_decay:mass=1.777(1), inclusive:2.1,1 or a_mu:0.4,1; may be repeated",
    )
    add(
        "--constraint",
        type=_constraint,
        action="append",
        default=[],
        metavar="KERNEL=VALUE",
        help="a known integral, as window:0.3,0.5=0.0477(2); may be repeated",
    )
    add(
        "--state",
        type=_state,
        action="append",
        default=[],
        metavar="ENERGY=WEIGHT",
        help="a known state, as 0.4162(1)=0.04768(8); may be repeated, and needs --below",
    )
    add("--below", type=_scale, help="those states are all the weight below this energy")
    add(
        "--density-range",
        type=_density_range,
        action="append",
        default=[],
        metavar="START[:STOP]=LOWER,UPPER",
        help="limits of w(E), as 1.5=0.013E^2,0.02E^2 or 1.5:3=none,0.2; or a file of the columns "
        "E, lower and upper; may be repeated",
    )
    add(
        "--reversed",
        action="store_true",
        help="take the backward tower in place of the forward one",
    )
    add("--element", type=_names, metavar="A,B", help="of a matrix, which is then used whole")
    add("--operators", type=_names, metavar="A,B,...", help="for a --key such as 1s0.{s1}{s2}")
    add("--statistics", choices=STATISTICS, help="the thermal factor and mirror image of --kernel")
    add("--damping", type=float, help="the time in the damping factor (default: tmin)")
    add("--emin", type=_limit, help="assume no weight below this energy")
    add("--emax", type=_limit, help="assume no weight above this energy")
    add("--nboot", type=int, default=500)
    add("--seed", type=int, default=0)
    add("--nodes", type=int, help="the number of nodes (default: what the noise resolves)")
    add("--method", choices=METHODS, default="spectral")
    add("--extrapolate", action="store_true", help="also take the limit epsilon -> 0")
    add("--assume", choices=("physical",), help="for smaller errors; --epsilon may then hold 0")
    add("--threshold", type=_scale, help="for both: where the continuum begins, as 0.28(1)")
    add("--threshold-power", type=float, help="p in w ~ (E - threshold)^p; 0.5 for an s-wave")
    add("--narrowest", type=float, help="the least full width of a resonance, over its energy")
    add("--asymptotic", type=float, metavar="P", help="w tends to a multiple of E^P")
    add("--ndraw", type=int, help="the number of densities that are averaged")
    add("--bounds", action="store_true", help="also compute certified bounds")
    add("--cl", type=float, help="their confidence level (default: 0.95)")
    add("--workers", type=int, help="run in this many processes")
    add = command.add_argument_group("output").add_argument
    add("--all-rows", action="store_true", help="print every point")
    add("-o", "--output", type=Path, metavar="FILE.h5", help="save the results")
    add("--csv", type=Path, metavar="FILE.csv")
    add("--figure", type=Path, metavar="FILE.png", help="densities, any limit, and diagnostics")


def _expecting(example: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def decorate(convert: Callable[..., Any]) -> Callable[..., Any]:
        def checked(*given: Any) -> Any:
            try:
                return convert(*given)
            except ValueError:
                raise argparse.ArgumentTypeError(f"{given[-1]!r} is not like {example}") from None

        return checked

    return decorate


@_expecting("0.2:1.2:50 or 0.1,0.2")
def _grid(spaced: Callable[[float, float, int], Floats], text: str) -> Floats:
    if ":" not in text:
        return np.array([_limit(x) for x in text.split(",")])
    start, stop, count = text.split(":")
    if (
        not 0 < int(count) <= _MOST_GRID_POINTS
        or not np.isfinite([float(start), float(stop)]).all()
    ):
        raise ValueError
    if spaced is np.geomspace and min(float(start), float(stop)) <= 0:
        raise argparse.ArgumentTypeError("smearing widths must be positive; list them to have 0")
    return spaced(float(start), float(stop), int(count))


@_expecting("0,0 or :,2,:")
def _index(text: str) -> tuple[int | slice, ...]:
    return tuple(slice(None) if x.strip() == ":" else int(x) for x in text.split(","))


@_expecting("400,250")
def _lengths(text: str) -> list[int]:
    return [int(x) for x in text.split(",")]


@_expecting("7,12-15")
def _line_numbers(text: str) -> list[int]:
    spans = [[int(x) for x in part.split("-", 1)] for part in text.split(",")]
    return [line for span in spans for line in range(span[0], span[-1] + 1)]


@_expecting("64, -64 or none")
def _period(text: str) -> float | None:
    return None if text.lower() == "none" else _number(text)


@_expecting("2 or 0.125")
def _time(text: str) -> float:
    return _number(text)


def _number(text: str) -> float:
    value = float(text)
    if not np.isfinite(value):
        raise ValueError
    return value if value % 1 else int(value)


@_expecting("1,0 or 1,-1")
def _signs(text: str) -> tuple[float, ...]:
    return tuple(float(x) for x in text.strip("()").split(","))


@_expecting("1.628 or 1.6280(86)")
def _scale(text: str) -> Any:
    value = parse_cell(text, ".")
    if value is None:
        raise ValueError
    return value


@_expecting("0.28 or 0.28(1)")
def _limit(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        if (value := parse_cell(text, ".")) is None:
            raise
    return value


@_expecting("0.4162(1)=0.04768(8)")
def _state(text: str) -> tuple[Any, Any]:
    energy, weight = text.split("=")
    return _scale(energy), _scale(weight)


@_expecting("1.5=0.013E^2,0.02E^2 or 1.5:3=none,0.2")
def _density_range(text: str) -> Path | tuple[Any, ...]:
    """A file; or start, stop, and for each limit None or a factor and a power of the energy."""
    if "=" not in text or Path(text).is_file():
        return Path(text)
    ends, limits = text.split("=")
    (start, _, stop), (lower, upper) = ends.partition(":"), map(_power_law, limits.split(","))
    return _limit(start), _limit(stop) if stop else None, lower, upper


def _power_law(text: str) -> tuple[Any, float] | None:
    factor, _, power = text.partition("E^")
    return None if text == "none" else (_limit(factor.rstrip("*") or "1"), float(power or 0))


def _kernel(text: str) -> Any:
    """A function of `kernels`, with its arguments after a colon."""
    from .. import kernels

    name, _, listed = text.partition(":")
    if text == "poisson":
        return text
    if name not in kernels.__all__:
        raise argparse.ArgumentTypeError(f"{name!r} is none of {', '.join(kernels.__all__)}")
    words = {"none": None, "true": True, "false": False}
    given, named = [], {}
    for item in filter(None, listed.split(",")):
        key, _, word = (part.strip() for part in item.rpartition("="))
        try:
            value = _limit(word)
        except argparse.ArgumentTypeError:
            value = words.get(word.lower(), word)
        if key:
            named[key] = value
        else:
            given.append(value)
    try:
        return getattr(kernels, name)(*given, **named)
    except (TypeError, ValueError) as error:
        raise argparse.ArgumentTypeError(f"{text!r}: {error}".rstrip(".")) from None


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


@_expecting("window:0.3,0.5=0.0477(2)")
def _constraint(text: str) -> tuple[Any, Any]:
    kernel, _, value = text.rpartition("=")
    return _kernel(kernel), _scale(value)
