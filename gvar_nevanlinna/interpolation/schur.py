"""The Schur recursion on given values, the one step of the method that needs many digits.

With u = p - i Im(p_n) and k = Re(p_n), node p_n peels one Moebius map off the function:

    Z_{n-1} = i Im(q_n) + Re(q_n) (u Z_n + k) / (k Z_n + u),    q_n = Z_{n-1}(p_n).

The Pick criterion holds if and only if every Re(q_n) is positive.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import gmpy2
import numpy as np
from numpy.typing import NDArray

from .._support.types import Complexes, Floats, Integers, Multiprecision

# Enough that two runs cannot agree by chance; more only cost time.
GUARD_BITS = 40
# Near float64, in which the parameters are used. Tighter would fail on their rounding.
_AGREEMENT = 1e-13
# Beyond this range a parameter already shrinks the Wertevorrat to a point in float64.
EXTREME = 1e60

_real_part = np.frompyfunc(lambda x: x.real, 1, 1)
_imag_part = np.frompyfunc(lambda x: x.imag, 1, 1)


@dataclass(frozen=True)
class SchurParameters:
    """A batch of interpolation problems on the same nodes, reduced to float64."""

    nodes: Complexes
    """The p_n, shape [node]."""
    q: NDArray[Any]
    """Shape [problem, node]; real when the nodes and values are. 1 from the first failure on."""
    offset: Floats
    """Shape [problem, node]. For symmetric data, Z_n + i offset_n is real on the real axis."""
    passing: Integers
    """For each problem, the number of leading nodes that satisfy Pick."""

    def first(self, count: int) -> "SchurParameters":
        return SchurParameters(
            self.nodes[:count],
            self.q[:, :count],
            self.offset[:, :count],
            np.minimum(self.passing, count),
        )

    @classmethod
    def joined(cls, batches: Sequence["SchurParameters"]) -> "SchurParameters":
        return cls(
            batches[0].nodes,
            np.vstack([batch.q for batch in batches]),
            np.vstack([batch.offset for batch in batches]),
            np.hstack([batch.passing for batch in batches]),
        )

    def rows(self, selection: Any) -> "SchurParameters":
        return SchurParameters(
            self.nodes, self.q[selection], self.offset[selection], self.passing[selection]
        )


NodeBuilder = Callable[[], tuple[Multiprecision, Multiprecision]]
"""Returns nodes [node] and values [problem, node] as gmpy2 numbers at the current precision."""


def multiprecision(numbers: NDArray[Any]) -> Multiprecision:
    """Convert to gmpy2 numbers; real arrays stay real, which is several times faster."""
    convert = gmpy2.mpc if np.iscomplexobj(numbers) else gmpy2.mpfr
    return np.asarray(np.frompyfunc(convert, 1, 1)(numbers), dtype=object)


def schur_parameters(problem: NodeBuilder, bits: int) -> SchurParameters:
    """Run the recursion once, in `bits` bits."""
    with gmpy2.context(precision=bits):
        nodes, values = problem()
        is_real = all(isinstance(x, gmpy2.mpfr) for x in (*nodes, *values[0]))
        batch, count = values.shape
        q = np.ones((batch, count), dtype=float if is_real else complex)
        offset = np.zeros((batch, count))
        passing = np.full(batch, count)
        running_offset: Any = 0
        values = values.copy()
        for n, node in enumerate(nodes):
            scale = values[:, 0] if is_real else _real_part(values[:, 0])
            passing[~(scale > 0) & (passing > n)] = n
            if (has_failed := passing <= n).any():
                values[has_failed] = scale[has_failed] = gmpy2.mpfr(1)
            rest, u, k = values[:, 1:], nodes[n + 1 :], node.real
            limit = EXTREME if n else 1e300  # the first parameter carries the units
            if is_real:
                q[:, n] = scale.astype(float).clip(1 / limit, limit)
            else:
                shift = _imag_part(values[:, 0])
                running_offset = (running_offset + shift) / scale
                offset[:, n] = running_offset.astype(float).clip(-EXTREME, EXTREME)
                q[:, n] = [_to_complex(value, limit) for value in values[:, 0]]
                rest, u = rest - 1j * shift[:, None], u - 1j * node.imag
            ratio, scale = k / u, scale[:, None]
            values = (rest - ratio * scale) / (scale - ratio * rest)
        return SchurParameters(nodes.astype(complex), q, offset, passing)


def verified_parameters(problem: NodeBuilder, bits: int) -> tuple[SchurParameters, int]:
    """Raise the precision from `bits` until more digits change nothing; return it too."""
    while True:
        coarse = schur_parameters(problem, bits)
        fine = schur_parameters(problem, bits + GUARD_BITS)
        if (
            np.array_equal(coarse.passing, fine.passing)
            and np.allclose(coarse.q, fine.q, rtol=_AGREEMENT, atol=0)
            and np.allclose(coarse.q.real, fine.q.real, rtol=_AGREEMENT, atol=0)
        ):
            return fine, bits + GUARD_BITS
        bits *= 2


def _to_complex(value: Any, limit: float) -> complex:
    rounded = complex(value * min(1, limit / abs(value)))
    return complex(max(rounded.real, 1 / limit), rounded.imag)
