"""Refusing a request that cannot fit in memory, before any work is done."""

from pathlib import Path

import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# The centres, and a temporary of the same size.
_BYTES_PER_SAMPLE_AND_POINT = 16
# A sample's spectrum and Schur parameters. Too high refuses what fits; too low lets it swap.
_BYTES_PER_SAMPLE = 6_000
# A GVar's derivatives, and the kernels on the grid of energies.
_BYTES_PER_POINT = 25_000
# For each two data of a matrix: the covariance in gvar's store, and its factorisations.
_BYTES_PER_COVARIANCE = 120
# For each datum and pair: a few copies of its kernel on the grid of energies.
_BYTES_PER_KERNEL = 12_000
# Less than the imports take. Asking the system for its limit would slow the smallest calls.
_ALWAYS_FITS = 20e6


class RequestTooLargeError(MemoryError, ValueError):
    """The result would need more memory than the machine has."""


def require_memory(nboot: int, points: int) -> None:
    """`points` counts every output: energies x widths x statistics x correlators."""
    needed = (
        nboot * (points * _BYTES_PER_SAMPLE_AND_POINT + _BYTES_PER_SAMPLE)
        + points * _BYTES_PER_POINT
    )
    if limit := exceeded_limit(needed):
        raise RequestTooLargeError(
            f"{nboot} samples at {points} points need about {needed / 1e9:.1f} GB of memory, and "
            f"this machine has {limit / 1e9:.1f} GB. Use fewer energies, widths or samples."
        )


def exceeded_limit(needed: float) -> int | None:
    """The bytes of the machine or its container, if they are fewer."""
    return limit if needed > _ALWAYS_FITS and needed > (limit := memory_limit()) else None


def memory_limit() -> int:
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(path).read_text()))
        except (OSError, ValueError):
            continue  # no container, or no limit
    return int(min(limits))


def require_matrix_memory(operators: int, times: int) -> None:
    pairs = operators * (operators + 1) // 2
    data = pairs * times
    needed = data * (data * _BYTES_PER_COVARIANCE + pairs * _BYTES_PER_KERNEL)
    if limit := exceeded_limit(needed):
        raise RequestTooLargeError(
            f"A matrix of {operators} operators at {times} times needs about {needed / 1e9:.1f} GB "
            f"of memory, and this machine has {limit / 1e9:.1f} GB. Use fewer operators or times."
        )
