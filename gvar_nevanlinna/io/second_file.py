"""Errors and reweighting factors from a file of their own."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._support.errors import DataError
from .._support.types import Floats, Integers
from .entry import Options
from .files import Files, is_text
from .given_errors import size_of


def file_and_key(text: str) -> tuple[Path, str | None]:
    """From FILE or FILE:KEY."""
    path, _, key = text.rpartition(":")
    return (Path(path), key) if path and not Path(text).exists() else (Path(text), None)


def _numbers(text: str) -> tuple[Path, Any]:
    path, key = file_and_key(text)
    options = Options(layout="rows" if is_text(path) else None, transpose=False)
    files = Files.of(path, options)
    return path, files.table(files.chosen_key(key), options).values


def error_file(error: Any) -> str | None:
    """The option `error`, if it names a file."""
    return (
        str(error) if isinstance(error, str | os.PathLike) and size_of(str(error)) is None else None
    )


def with_second_file(options: Options) -> Options:
    """With the numbers of any such file in place of its name."""
    if (text := error_file(options.error)) is None:
        return options
    if not file_and_key(text)[0].is_file():
        raise DataError(
            f"error must be a positive number or a percentage, or a file, not {text!r}."
        )
    path, numbers = _numbers(text)
    if numbers.dtype == object or numbers.ndim != 2:
        raise DataError(f"{path} must hold plain numbers: errors, or a covariance matrix.")
    return replace(options, error=np.asarray(numbers))


def read_weights(text: str, configurations: Integers | None) -> Floats:
    """One row or column of them, or a column after the numbers of their configurations."""
    path, values = _numbers(text)
    if values.shape[1:] == (2,) and values.dtype != object and not np.any(values[:, 0] % 1):
        if configurations is not None and not np.array_equal(values[:, 0], configurations):
            raise DataError(
                f"{path} numbers other configurations than the data do. Give a weight for each of "
                "theirs, in their order."
            )
        return values[:, 1]
    if values.dtype == object or values.size != max(values.shape):
        raise DataError(
            f"{path} holds numbers of the shape {values.shape}. Give a column of weights, with or "
            "without a column of configuration numbers before it."
        )
    if np.all(np.diff(values.ravel()) > 0) and not np.any(values % 1):
        raise DataError(f"{path} holds only rising whole numbers. Add the column of weights.")
    return values.ravel()
