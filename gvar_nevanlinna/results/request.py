"""From the arguments of `bounds` or `estimate` to a question."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import kernels
from .._support.errors import DataError, require_choice
from .._support.frozen import frozen
from .._support.parts import Parts
from .._support.types import STATISTICS, Complexes, Floats, Statistics
from ..data.correlator import Correlator
from ..data.input import Input
from ..problem.axis import Axis
from ..problem.factors import Factors
from ..problem.kernel import Kernel
from ..problem.kernel_rows import KernelRows
from ..problem.proven_rows import ProvenRows
from ..problem.question import Variation
from .parameters import Asked, Points
from .varied_kernel import VariedKernel, part_of

KernelLike = str | Callable[..., ArrayLike]

_BY_NAME: dict[str, Callable[[], Kernel]] = {
    "poisson": kernels.cauchy,
    "gaussian": kernels.gaussian,
    "step": kernels.step,
}
# These are defined for positive energies alone.
_OF_MESONS = ("a_mu", "r_ratio", "tau_decay", "transport")
# Of the finest scale that the data have: a width that positivity alone cannot tell from none.
_NEARLY_SHARP = 1e-3


@dataclass(frozen=True)
class Request:
    points: Points
    """A single zero for a kernel without points."""
    statistics: Statistics | None
    kernel: Kernel
    """The kernel as it was given."""
    varied: VariedKernel
    damped: bool
    damping: float | None

    @classmethod
    def checked(
        cls,
        kernel: KernelLike,
        omega: Any,
        epsilon: Any,
        statistics: Statistics | None,
        damped: bool | None,
        damping: float | None,
        *,
        allows_zero: bool = False,
    ) -> "Request":
        is_poisson = isinstance(kernel, str) and kernel == "poisson"
        kernel = _kernel_of(kernel, has_points=omega is not None or epsilon is not None)
        if statistics is not None:
            require_choice("statistics", statistics, STATISTICS)
        if kernel.statistics and statistics not in (None, kernel.statistics):
            raise ValueError(f"{kernel} is defined for statistics={kernel.statistics!r}.")
        if damped is None:
            damped = damping is not None or is_poisson
        elif not damped and damping is not None:
            raise ValueError("`damping` is the time of a factor that damped=False leaves out.")
        if not kernel.has_points:
            if damped:
                raise ValueError(
                    "The damping factor needs omega. Put the factor into your function."
                )
            points = Points(np.zeros(1), np.zeros(1), {})
        elif omega is None or epsilon is None:
            raise ValueError(f"The kernel {kernel} needs both omega and epsilon.")
        else:
            points = Points.checked(omega, epsilon, allows_zero=allows_zero)
        tried = points.z + 1j * (points.z.imag == 0)
        statistics, varied = kernel.statistics or statistics, VariedKernel.of(kernel, tried)
        return cls(points, statistics, kernel, varied, damped, damping)

    @property
    def is_limit(self) -> NDArray[np.bool_]:
        """Whether each point has no width."""
        return (self.z.imag == 0) & self.kernel.has_points

    @property
    def omega(self) -> Floats:
        return self.points.omega

    @property
    def epsilon(self) -> Floats:
        return self.points.epsilon

    @property
    def z(self) -> Complexes:
        return self.points.z

    @property
    def frozen_kernel(self) -> Kernel:
        """The kernel that a result keeps, which no later change of a variable reaches."""
        if self.kernel.name != "function":
            return self.kernel
        return replace(self.kernel, function=frozen(self.kernel.function))

    @property
    def parts(self) -> list["Request"]:
        """The request itself, or the real and the imaginary part of a complex kernel."""
        if not self.varied.is_complex:
            return [self]
        return [
            replace(self, kernel=part_of(self.kernel, x), varied=self.varied.part(x))
            for x in Parts._fields
        ]

    def asked(self, data: Input, axis: Axis) -> Asked:
        """The question for those data, within those energies."""
        kernel, given = self.varied.central, data.measurement.model.axis.factors
        if kernel.needs_scale and isinstance(data, Correlator) and data.ainv is None:
            raise DataError(f"{kernel} needs energies in GeV. Give the Correlator `ainv` in GeV.")
        if given.whole_axis and (self.statistics == "boson" or kernel.name in _OF_MESONS):
            asked = kernel if kernel.name in _OF_MESONS else "statistics='boson'"
            raise DataError(
                f"{asked} is for positive energies, and the whole axis holds a fermion's A(omega). "
                "Leave out one of them."
            )
        factors = given.with_damping(self.damping) if self.damped else given.undamped
        factors.undamping(self.omega)
        rows = self.rows(factors, axis.factors)
        return self.with_variations(replace(nearly_sharp(rows, axis).scanned(axis), z=rows.z))

    def rows(self, factors: Factors, first: Factors) -> KernelRows:
        common = self.z, factors.mirror(self.statistics), factors, first, self.damping is not None
        return (ProvenRows if self.kernel.proven else KernelRows)(self.varied.central, *common)

    def with_variations(self, rows: KernelRows) -> Asked:
        question, units, lines = self.points.asked(rows)
        varied = [Variation(*(replace(rows, kernel=x) for x in pair)) for pair in self.varied.pairs]
        return Asked(
            replace(question, variations=[*question.variations, *varied]),
            [*units, *self.varied.units],
            [*lines, ("kernel", self.varied.gvars)],
        )


def nearly_sharp(rows: KernelRows, axis: Axis) -> KernelRows:
    """With a small width in place of none, at which the kernel is still a function."""
    if not rows.kernel.has_points:
        return rows
    return replace(rows, z=rows.z + 1j * _NEARLY_SHARP * axis.finest * (rows.z.imag == 0))


def require_points_in_use(
    requests: list[Request], omega: Any, epsilon: Any, *, allows_zero: bool = False
) -> None:
    if any(x.kernel.has_points for x in requests):
        return
    if allows_zero and omega is None and epsilon is not None and not np.any(epsilon):
        for kernel in (x.kernel for x in requests):
            if names := [x for x in ("smoothing", "width") if kernel.parameters.get(x)]:
                raise ValueError(
                    f"epsilon is not the {names[0]} of {kernel}. Give that kernel {names[0]}=0."
                )
    elif omega is not None or epsilon is not None:
        raise ValueError(
            f"The kernel {requests[0].kernel} is a function of the energy alone. Leave out omega "
            "and epsilon."
        )


def _kernel_of(kernel: Any, *, has_points: bool) -> Kernel:
    if isinstance(kernel, Kernel):
        return kernel
    if not callable(kernel):
        require_choice("kernel", kernel, list(_BY_NAME))
        return _BY_NAME[kernel]()
    if any(kernel is getattr(kernels, name) for name in kernels.__all__):
        raise TypeError(f"Call it to get the kernel: kernels.{kernel.__name__}().")
    return Kernel("function", {}, kernel, has_points and _takes_points(kernel))


def _takes_points(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind(0.0, 0.0, 0.0)
    except TypeError:
        return False
    except ValueError:
        pass  # a compiled function need not say
    return True
