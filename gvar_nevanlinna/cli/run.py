"""`gvar-nevanlinna run`: from a file to a table, saved results and a figure."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from ..io.files import Files
from ..io.second_file import error_file, file_and_key
from ..storage.archive import save
from ..storage.atomic import replacing, require_writable
from ..storage.csv_table import write_csv
from .analysis import of_densities, of_kernels
from .knowledge import OF_ASSUMPTION
from .loading import data_of, reading_options


def main(arguments: argparse.Namespace) -> None:
    _check(arguments)
    files = Files.of(arguments.file, reading_options(arguments))
    others = [file_and_key(x)[0] for x in (arguments.weights, error_file(arguments.error)) if x]
    ranges = [x for x in arguments.density_range if isinstance(x, Path)]
    _check_outputs(arguments, [*files.paths, *others, *ranges])
    key, corr = data_of(files, arguments)
    with ExitStack() as stack:
        executor = None
        if arguments.workers is not None:
            executor = stack.enter_context(
                ProcessPoolExecutor(arguments.workers, get_context("spawn"))
            )
        analysis = (of_kernels if arguments.kernel else of_densities)(corr, arguments, executor)

    # Files first: a closed pager must not cost them.
    if arguments.output:
        save(arguments.output, analysis.stored)
    if arguments.csv:
        write_csv(arguments.csv, key, analysis.rows)
    if arguments.figure:
        figure = _new_figure()
        analysis.draw(figure)
        with replacing(arguments.figure) as temporary:
            figure.savefig(temporary, dpi=110)
    print("\n\n".join(analysis.reports).replace(".format(None)", "--all-rows"))


def _check(arguments: argparse.Namespace) -> None:
    """Everything that can fail without the analysis fails before it."""
    if arguments.cl is not None and not arguments.bounds:
        raise ValueError("--cl is the confidence level of --bounds. Add that.")
    given = [x for x in (*OF_ASSUMPTION, "asymptotic") if getattr(arguments, x) is not None]
    if given and not (arguments.extrapolate or arguments.assume):
        raise ValueError(
            "--threshold, its power, --narrowest, --asymptotic and --ndraw belong to --extrapolate "
            "or --assume. Add one of them."
        )
    if arguments.bounds and arguments.epsilon is not None and 0 in arguments.epsilon:
        raise ValueError("Without smearing there are no --bounds. Leave 0 out of --epsilon.")
    if arguments.dimension and arguments.ainv is None:
        raise ValueError("--dimension is a power of --ainv. Give that.")
    if arguments.kernel and (arguments.nodes is not None or arguments.method != "spectral"):
        raise ValueError("--nodes and --method belong to the Wertevorrat, and not to --kernel.")
    if arguments.statistics and not arguments.kernel:
        raise ValueError("--statistics belongs to --kernel. Without it, both are given.")
    if arguments.workers is not None and arguments.workers < 1:
        raise ValueError("--workers must be at least 1.")
    if arguments.operators and not arguments.element:
        raise ValueError("--operators make a matrix. Say which --element of it you want.")


def _check_outputs(arguments: argparse.Namespace, inputs: list[Path]) -> None:
    taken = [path.resolve() for path in inputs]
    for path in filter(None, (arguments.output, arguments.csv, arguments.figure)):
        require_writable(path)
        if path.resolve() in taken:
            raise ValueError(f"{path} is the input or another output. Choose another name.")
        taken.append(path.resolve())
    if arguments.figure:
        formats = _new_figure().canvas.get_supported_filetypes()
        if arguments.figure.suffix[1:].lower() not in formats:
            raise ValueError(
                f"Cannot write the figure {arguments.figure}. End it in .png, .pdf or .svg."
            )


def _new_figure() -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError("--figure needs matplotlib. Run: pip install matplotlib") from error
    return Figure(figsize=(13, 7.6), layout="constrained")
