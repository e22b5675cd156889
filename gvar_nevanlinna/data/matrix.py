"""A matrix of correlators, whose weight at each energy is positive semidefinite."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg, sparse

from .._support.errors import DataError
from .._support.memory import require_matrix_memory
from .._support.storable import Storable
from .._support.types import Floats, GVars, Times
from ..problem.design import signed
from ..problem.operators import Projection, Weight, bilinear, entries, pair_count, quadratic_forms
from . import checks
from .adapters.pyerrors import unpacked
from .chains.chain import Chain, Sampling
from .chains.labels import labels_of
from .channel import Channel
from .checked_data import CheckedData
from .correlator import Correlator
from .input import Input
from .matrix_entries import for_pairs, from_dictionary, symmetrised
from .measurement import Measurement
from .noise.covariance import affordable_size
from .times.checked_correlator import checked_correlator, reversed_in_time
from .times.period import ASYMMETRY_SIGMAS
from .times.time_slices import TimeSlices

# An operator is left out rather than squeeze the times into fewer bins than this. Fewer bins lose
# more resolution than the operator adds.
_FEWEST_BINS = 6
# Of the eigenvalues of the normalised matrix at its first time. Below it an operator is rounding.
_DEPENDENT = 1e-11


class MatrixCorrelator(Storable):
    """C_ab(t) = integral dE W_ab(E) [exp(-E t) + exp(-E (tp - t))], with W positive semidefinite.

    `matrix[a, b]` goes wherever a `Correlator` does, and uses the whole matrix.

    Args:
        data: GVars [time, a, b], float samples [configuration, time, a, b], a dictionary of
            either for each element, or a pyerrors `Corr`.
        keyfmt, srcs: For a dictionary, as for `corrfitter.EigenBasis`: the pattern of its keys,
            such as "1s0.{s1}{s2}", and the operators. `srcs` may also name those of an array.
        tp, tdata, tmin, tmax, s, backward, svdcut, datatag, nconfig, binsize, ensemble, weights,
            replicas, sampling, ainv, whole_axis, offset: As for `Correlator`.

    Attributes:
        times: The times in use.
        data: The folded and symmetrised GVars [time, a, b].
        srcs: The names of the operators.
    """

    checked: CheckedData[TimeSlices]
    srcs: tuple[Hashable, ...]

    def __init__(
        self,
        data: Any,
        *,
        tp: float | None,
        keyfmt: str | None = None,
        srcs: Sequence[Hashable] | None = None,
        tdata: Sequence[float] | None = None,
        tmin: float | None = None,
        tmax: float | None = None,
        s: float | tuple[float, float] = (1, 0),
        backward: int | None = None,
        svdcut: float | None = None,
        datatag: Hashable = "data",
        nconfig: float | None = None,
        binsize: int | None = None,
        ensemble: str | None = None,
        weights: ArrayLike | None = None,
        replicas: Sequence[int] | None = None,
        sampling: Sampling | None = None,
        ainv: Any = None,
        whole_axis: bool = False,
        offset: Any = None,
    ) -> None:
        if isinstance(data, Mapping):
            data = from_dictionary(data, keyfmt, srcs)
        elif keyfmt is not None:
            raise DataError("keyfmt names the keys of a dictionary, but the data are an array.")
        data, tdata = unpacked(data, tdata)
        array = _matrix_array(data)
        self.srcs = tuple(range(array.shape[-1]) if srcs is None else srcs)
        if len(set(self.srcs)) != array.shape[-1] or len(self.srcs) != array.shape[-1]:
            raise DataError(f"srcs must name each of the {array.shape[-1]} operators once.")
        require_matrix_memory(array.shape[-1], min(array.shape[-3], 300))
        count = len(array) if array.ndim == 4 else None
        chain = Chain.checked(
            count, for_pairs(labels_of(data)), sampling, binsize, weights, replicas, ensemble
        )
        pairs, require_symmetric = symmetrised(array, self.srcs, chain)
        self.checked = checked_correlator(
            pairs,
            tp=tp,
            tdata=tdata,
            tmin=tmin,
            tmax=tmax,
            s=s,
            backward=backward,
            svdcut=svdcut,
            datatag=datatag,
            nconfig=nconfig,
            chain=chain,
            ainv=ainv,
            offset=offset,
            whole_axis=whole_axis,
        )
        given = np.arange(array.shape[-3]) if tdata is None else np.asarray(tdata)
        require_symmetric(given, np.isin(given, self.checked.model.members))
        if len(self.srcs) > 1:
            self.eigenbasis()

    @classmethod
    def of(cls, checked: CheckedData[TimeSlices], srcs: Sequence[Hashable]) -> "MatrixCorrelator":
        matrix = object.__new__(cls)
        matrix.checked, matrix.srcs = checked, tuple(srcs)
        return matrix

    @cached_property
    def _elements(self) -> dict[tuple[tuple[float, ...], ...], Correlator]:
        return {}

    @property
    def times(self) -> Times:
        return self.checked.model.times

    @property
    def data(self) -> GVars:
        return entries(self.checked.values.reshape(len(self.times), -1))

    def __getitem__(self, operators: tuple[Hashable, Hashable]) -> Correlator:
        """The element between two operators, by their names or their places."""
        if not isinstance(operators, tuple) or len(operators) != 2:
            raise TypeError("Give two operators, as matrix[a, b].")
        left, right = (np.eye(len(self.srcs))[self._place(name)] for name in operators)
        return self.project(left, right)

    def project(self, left: ArrayLike, right: ArrayLike | None = None) -> Correlator:
        """The correlator left.C(t).right, for real vectors; by default both are the same."""
        vectors = [
            checks.float_vector("A vector", x) for x in (left, left if right is None else right)
        ]
        if any(len(x) != len(self.srcs) or not x.any() for x in vectors):
            raise ValueError(f"A vector needs {len(self.srcs)} entries, not all of them zero.")
        key = tuple(sorted(tuple(x.tolist()) for x in vectors))
        if key not in self._elements:
            self._elements[key] = self._element(*vectors)
        return self._elements[key]

    def reversed(self) -> "MatrixCorrelator":
        """With its backward tower running forward, as `Correlator.reversed`."""
        return self._reversed

    @cached_property
    def _reversed(self) -> "MatrixCorrelator":
        other = self.of(reversed_in_time(self.checked), self.srcs)
        vars(other)["_reversed"] = self
        return other

    @cached_property
    def axes(self) -> Floats:
        return self.eigenbasis()

    @cached_property
    def measurement(self) -> Measurement:
        """The data of all operators in their eigenbasis. Every element is a weight of it."""
        unit = np.eye(len(self.srcs))[0]
        return self.in_basis(self.axes, Projection(unit, unit))[0].measurement()

    def in_basis(
        self, axes: Floats, projection: Projection
    ) -> tuple[CheckedData[TimeSlices], Floats]:
        """The data of the operators [given, new], and how their pairs mix the given ones."""
        a, b = np.triu_indices(axes.shape[1])
        pairs, model = bilinear(axes.T[a], axes.T[b]), self.checked.model
        mixing = sparse.kron(sparse.identity(len(self.times)), pairs)
        return self.checked.mixed(mixing, replace(model, projection=projection)), pairs

    def weight(self, left: Floats, right: Floats, tower: int = 0) -> Weight:
        """The weight of `measurement` between two vectors over the given operators."""
        vectors = np.linalg.solve(self.axes, np.c_[left, right]).T
        return Weight(
            Projection(vectors[0], vectors[0 if np.array_equal(left, right) else 1]), tower
        )

    def channel(self, left: Floats, right: Floats, tower: int = 0) -> Channel:
        model, unit = self.checked.model, np.eye(len(self.srcs))
        if self.checked.is_reversed:
            forward = self.reversed().channel(left, right, model.backward_tower)
            return replace(forward, offset=self.checked.offset)
        towers = {"": 0, " backward": model.backward_tower} if model.backward else {"": 0}
        shared = {
            f"{a} {b}{name}": self.weight(unit[a], unit[b], each)
            for name, each in towers.items()
            for a, b in zip(*np.triu_indices(len(unit)), strict=True)
        }
        weight = replace(self.weight(left, right, tower), is_whole=model.whole_axis)
        return Channel(self.measurement, weight, shared, self.checked.ainv, self.checked.offset)

    def scalar(self, left: Floats, right: Floats) -> CheckedData[TimeSlices]:
        """The data of only that combination of the operators."""
        mixing = sparse.kron(sparse.identity(len(self.times)), bilinear(left, right)[None])
        return self.checked.mixed(mixing, self.checked.model)

    def eigenbasis(self) -> Floats:
        """Operators [given, new] that are orthonormal at the first time; the slowest decay first.

        They are the same however the given ones were mixed.
        """
        model, data = self.checked.model, self.data * np.sign(self.checked.model.s[0])
        usable = np.flatnonzero(~model.opposed)
        first = data[usable[0]]
        later = gv.mean(data[usable[min(len(usable) // 4 + 1, len(usable) - 1)]])
        scale = np.abs(np.diag(gv.mean(first))) ** -0.5
        sizes, modes = np.linalg.eigh(gv.mean(first) * scale * scale[:, None])
        modes = modes * scale[:, None]
        errors = gv.sdev(np.sum(modes * (first @ modes), axis=0))
        if sizes[0] < -max(ASYMMETRY_SIGMAS * errors[0], _DEPENDENT):
            raise DataError(
                f"The matrix is not positive: at t={self.times[usable[0]]:g} it has a negative "
                "eigenvalue. Source and sink must be the same operators, with the same signs and "
                "normalisation. Against contact terms raise tmin; for an overall sign, set s."
            )
        if np.max([np.abs(sizes), errors], axis=0).min() < _DEPENDENT:
            raise DataError("One operator is a linear combination of the others. Leave it out.")
        whitened = modes / np.sqrt(np.maximum(np.abs(sizes), errors))
        axes = whitened @ np.linalg.eigh(whitened.T @ later @ whitened)[1][:, ::-1]
        return signed(axes / scale[:, None]) * scale[:, None]

    def _element(self, left: Floats, right: Floats) -> Correlator:
        if len(self.srcs) == 1:
            is_whole = left[0] == right[0] == 1
            if left[0] * right[0] < 0:
                raise ValueError("With one operator, give both vectors the same sign.")
            return Correlator.of(self.checked if is_whole else self.scalar(left, right))
        return Element(self, left, right)

    def _place(self, name: Any) -> int:
        if name in self.srcs:
            return self.srcs.index(name)
        if isinstance(name, int | np.integer) and -len(self.srcs) <= name < len(self.srcs):
            return int(name)
        raise IndexError(f"There is no operator {name!r}. They are {list(self.srcs)}.")

    def __repr__(self) -> str:
        tag = self.checked.datatag
        return f"MatrixCorrelator({tag!r}, {list(self.srcs)}, {len(self.times)} times)"


class Element(Correlator):
    """One weight of a matrix. Its `data` are that element; its fits see the other operators too."""

    def __init__(self, matrix: MatrixCorrelator, left: Floats, right: Floats) -> None:
        self.matrix, self.left, self.right = matrix, left, right

    @cached_property
    def alone(self) -> Correlator:
        """Between two different vectors, the weight has either sign."""
        factor = checks.signed_factor(not np.array_equal(self.left, self.right))
        return Correlator.of(
            replace(self.checked, model=replace(self.checked.model, signed=factor))
        )

    @cached_property
    def checked(self) -> CheckedData[TimeSlices]:  # type: ignore[override]
        return self.matrix.scalar(self.left, self.right)

    @cached_property
    def _operators(self) -> tuple[Floats, CheckedData[Any], Floats]:
        """The operators in use [given, new], their data, and how their pairs mix the given."""
        vectors = np.linalg.solve(self.matrix.axes, np.c_[self.left, self.right])
        axes = self.matrix.axes @ (kept := _kept_directions(vectors, self.matrix.checked))
        own = kept.T @ vectors if kept.shape[1] > 1 else np.ones((1, 2))
        projection = Projection(
            own[:, 0], own[:, 0 if np.array_equal(self.left, self.right) else 1]
        )
        return axes, *self.matrix.in_basis(axes, projection)

    @cached_property
    def measurement(self) -> Measurement:
        return self._operators[1].measurement(self.alone.measurement.units)

    def reversed(self) -> Correlator:
        return self.matrix.reversed().project(self.left, self.right)

    @cached_property
    def channel(self) -> Channel:
        is_own_choice = self._operators[0].shape[1] < len(self.left)
        if is_own_choice:
            return Channel.alone(self.measurement, self.ainv, self.offset)
        return self.matrix.channel(self.left, self.right)

    def with_values(self, values: GVars, *notes: str) -> Correlator:
        matrix = MatrixCorrelator.of(
            self.matrix.checked.with_values(values, notes), self.matrix.srcs
        )
        return matrix.project(self.left, self.right)

    @property
    def whole(self) -> CheckedData[TimeSlices]:
        return self.matrix.checked

    def positive_parts(self) -> list[Input]:
        vectors = [self._operators[0] @ x.left for x in self.measurement.model.projection.parts]
        if len(vectors) == 1:
            return [self.alone]
        return [Correlator.of(self.matrix.scalar(x, x)) for x in vectors]

    def on_given(self, coefficients: Floats) -> Floats:
        """Forms [..., time, a, b] on the matrix's own operators."""
        own, mixing = coefficients[..., : self.measurement.size], self._operators[2]
        return quadratic_forms(own.reshape(*own.shape[:-1], len(self.times), -1) @ mixing)

    def __repr__(self) -> str:
        names = [
            repr(self.matrix.srcs[x.argmax()])
            if np.sum(x != 0) == 1 == x.max()
            else str(x.tolist())
            for x in (self.left, self.right)
        ]
        return f"element [{', '.join(names)}] of Matrix{super().__repr__()}"


def _kept_directions(vectors: Floats, checked: CheckedData[TimeSlices]) -> Floats:
    """Orthonormal [eigenoperator, kept]: those asked for, then as many as the samples afford."""
    size, bins = len(vectors), min(len(checked.model.times), _FEWEST_BINS)
    wanted = linalg.orth(vectors / np.linalg.norm(vectors, axis=0), 1e-9)
    count = max(
        k
        for k in range(1, size + 1)
        if k == 1 or pair_count(k) * bins <= affordable_size(checked.nconfig)
    )
    count = max(count, wanted.shape[1], 2 - np.array_equal(*vectors.T))
    if count == size:
        return np.eye(size)
    kept = wanted
    for axis in np.eye(size):
        if kept.shape[1] < count and np.linalg.norm(rest := axis - kept @ (axis @ kept)) > 1e-3:
            kept = np.c_[kept, rest / np.linalg.norm(rest)]
    if count == 1:  # a single operator carries its own normalisation
        return kept * (kept[:, 0] @ vectors[:, 0])
    return kept


def _matrix_array(data: Any) -> NDArray[Any]:
    array = checks.numeric_array(data)
    is_samples = array.ndim == 4 and array.dtype.kind in "iuf"
    if not (is_samples or array.ndim == 3) or array.shape[-1] != array.shape[-2] or not array.size:
        raise DataError(
            "Need GVars [time, a, b] or float samples [configuration, time, a, b], but got shape "
            f"{array.shape} of type {array.dtype}."
        )
    return array.astype(float if is_samples else object)
