"""Reweighting factors from a file."""

from pathlib import Path

import numpy as np

from .._support.errors import DataError
from .._support.types import Floats, Integers
from .entry import Options
from .read import Files, is_text


def file_and_key(text: str) -> tuple[Path, str | None]:
    """From FILE or FILE:KEY."""
    path, _, key = text.rpartition(":")
    return (Path(path), key) if path and not Path(text).exists() else (Path(text), None)


def read_weights(text: str, configurations: Integers | None) -> Floats:
    """One row or column of them, or a column after the numbers of their configurations."""
    path, key = file_and_key(text)
    options = Options(layout="rows" if is_text(path) else None, transpose=False)
    files = Files.of(path, options)
    values = files.table(files.chosen_key(key), options).values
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
