"""Checked interpolation data, with the rounding error that each value carries."""

from dataclasses import dataclass, replace
from typing import Any

import gmpy2
import numpy as np

from .._support.errors import DataError, PickError
from .._support.types import Complexes, Floats, Integers, Multiprecision
from .maps import Form, from_green

# Values come out of sums and quadratures, so they are a few units in the last place off.
_FLOAT_LOST_BITS = 4
# Longer calculations lose more. Too few refuse valid data; too many drop nodes.
_MULTIPRECISION_LOST_BITS = 10
# What rtol=0 stands for. More resolve further nodes, and slow the recursion.
_EXACT_BITS = 1000


@dataclass(frozen=True)
class Data:
    """Nodes p and values Z, as gmpy2 numbers."""

    p: Multiprecision
    values: Multiprecision
    log_errors: Floats
    """Natural logarithm of the largest absolute error of each value."""
    origin: Integers
    """The position of each node in the input; a mirror image has that of its original."""
    bits: int
    """A precision that holds the numbers without loss."""

    @property
    def points(self) -> Complexes:
        return self.p.astype(complex)

    def subset(self, selection: Any) -> "Data":
        return Data(
            self.p[selection],
            self.values[selection],
            self.log_errors[selection],
            self.origin[selection],
            self.bits,
        )

    def describe(self, position: int) -> str:
        return f"node {self.origin[position]} (z = {1j * self.points[position] + 0:.6g})"


def checked_data(nodes: Any, values: Any, form: Form, rtol: float | None) -> Data:
    z, _ = _numbers("nodes", nodes)
    green, good_bits = _numbers("values", values)
    if len(z) != len(green) or not len(z):
        raise DataError(
            f"Got {len(z)} nodes and {len(green)} values. Give one value for each node."
        )
    for index, node in enumerate(z):
        if node.imag <= 0:
            raise DataError(
                f"Node {index} (z = {complex(node):.6g}) is not in the upper half-plane. Give "
                "Matsubara frequencies as 1j * w, and leave out the bosonic zero mode."
            )
        if node in z[:index]:
            raise DataError(f"Node {index} (z = {complex(node):.6g}) is repeated. Give it once.")
    if rtol is not None:
        if not 0 <= rtol < 1:
            raise ValueError(f"rtol must be at least 0 and below 1, not {rtol!r}.")
        good_bits = np.full(len(z), -np.log2(rtol) if rtol else _EXACT_BITS)
    bits = 128 + int(max(good_bits.max(), *(max(x.precision) for x in (*z, *green))))
    with gmpy2.context(precision=bits):
        p = -1j * z
        mapped = from_green(form, p, green)
        signs = mapped if form != "sqrt" else from_green("z", p, green)
        if all(value.real < 0 for value in signs):
            raise PickError(
                "Every value, from node 0 on, has the opposite sign convention. Here G(z) = "
                "integral of rho(E) / (E - z), so Im G(iw) > 0 for fermions and G(iw) > 0 for "
                "bosons. Pass -values, or check `statistics`."
            )
        # Rounding the node moves the value by up to |p| / Re(p) times as much, relatively.
        sizes = [abs(value) * abs(x) / x.real for x, value in zip(p, mapped, strict=True)]
        log_sizes = np.array([float(gmpy2.log(size)) if size else -690.0 for size in sizes])
    return Data(p, mapped, log_sizes - np.log(2) * good_bits, np.arange(len(p)), bits)


def asymmetric_nodes(data: Data) -> list[int]:
    """Nodes whose values contradict Z(conj p) = conj Z(p), the mark of a symmetric spectrum."""
    position = {node: index for index, node in enumerate(data.p)}
    found = []
    with gmpy2.context(precision=data.bits):
        for index, node in enumerate(data.p):
            partner = position.get(node.conjugate())
            if partner is not None:
                gap = abs(data.values[index] - data.values[partner].conjugate())
                if gap > 2 * gmpy2.exp(max(data.log_errors[[index, partner]])):
                    found.append(index)
    return found


def mirrored(data: Data) -> Data:
    """Exactly symmetric data: real on the axis, and each other node followed by its image."""
    rows: dict[Any, tuple[Any, int]] = {}
    with gmpy2.context(precision=data.bits):
        for index, (node, value) in enumerate(zip(data.p, data.values, strict=True)):
            if node not in rows:
                rows[node] = (value if node.imag else gmpy2.mpc(value.real), index)
                rows.setdefault(node.conjugate(), (value.conjugate(), index))
    return replace(
        data.subset([index for _, index in rows.values()]),
        p=np.array(list(rows), dtype=object),
        values=np.array([value for value, _ in rows.values()], dtype=object),
    )


def _numbers(name: str, numbers: Any) -> tuple[Multiprecision, Floats]:
    """Exact gmpy2 copies, and the number of bits of each that can be trusted."""
    import mpmath  # slow to import, and only exact data need it

    if np.ndim(numbers) != 1 and not isinstance(numbers, mpmath.matrix):
        raise DataError(f"`{name}` must be a one-dimensional sequence of complex numbers.")
    converted = []
    for index, number in enumerate(numbers):
        if hasattr(number, "sdev"):
            raise DataError(
                f"`{name}` holds GVars, but Interpolant takes exact numbers. For data with errors "
                "use reconstruct(Matsubara(...), omega, epsilon)."
            )
        try:
            converted.append(_exact(number))
        except (TypeError, AttributeError):
            raise DataError(f"{name}[{index}] is {number!r}. Give complex numbers.") from None
        if not gmpy2.is_finite(converted[-1][0]):
            raise DataError(f"{name}[{index}] is {number}. Remove NaN and infinite entries.")
    return (
        np.array([number for number, _ in converted], dtype=object),
        np.array([bits for _, bits in converted], dtype=float),
    )


def _exact(number: Any) -> tuple[Any, int]:
    if isinstance(number, int | float | complex | np.number):
        single = isinstance(number, np.float32 | np.complex64)
        return gmpy2.mpc(complex(number), 53), (24 if single else 53) - _FLOAT_LOST_BITS
    parts = [number.real._mpf_, number.imag._mpf_]
    if any(not mantissa and exponent for _, mantissa, exponent, _ in parts):
        return gmpy2.mpc("nan"), 0
    bits = max(53, *(int(mantissa).bit_length() for _, mantissa, _, _ in parts))
    with gmpy2.context(precision=bits):
        real, imag = (
            gmpy2.mpfr((-1) ** sign * int(mantissa)) * gmpy2.exp2(int(exponent))
            for sign, mantissa, exponent, _ in parts
        )
        lost = _FLOAT_LOST_BITS if bits == 53 else _MULTIPRECISION_LOST_BITS
        return gmpy2.mpc(real, imag), bits - lost
