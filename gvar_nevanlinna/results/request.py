"""The quantity that `bounds` or `estimate` is asked for, and the data as both need them."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import kernels
from .._support.errors import DataError, require_choice
from .._support.parts import Parts
from .._support.types import STATISTICS, Complexes, Floats, Statistics
from ..data.correlator import Correlator
from ..data.inputs import Checked
from ..problem.factors import Factors
from ..problem.kernel import Kernel
from ..problem.kernel_rows import FunctionTarget, Target
from .parameters import Points, Variation
from .varied_kernel import Varied, part_of

KernelLike = str | Callable[..., ArrayLike]

_BY_NAME: dict[str, Callable[[], Kernel]] = {
    "poisson": kernels.cauchy,
    "gaussian": kernels.gaussian,
    "step": kernels.step,
}
# These are defined for positive energies alone.
_OF_MESONS = ("a_mu", "r_ratio", "tau_decay", "transport")


@dataclass(frozen=True)
class Request:
    points: Points
    """A single zero for a kernel without points."""
    statistics: Statistics | None
    shape: Kernel
    """As it was given."""
    varied: Varied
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
    ) -> "Request":
        shape = _shape_of(kernel, has_points=omega is not None or epsilon is not None)
        if statistics is not None:
            require_choice("statistics", statistics, STATISTICS)
        if shape.statistics and statistics not in (None, shape.statistics):
            raise ValueError(f"{shape} is defined for statistics={shape.statistics!r}.")
        if damped is None:
            damped = damping is not None or (isinstance(kernel, str) and kernel == "poisson")
        elif not damped and damping is not None:
            raise ValueError("`damping` is the time of a factor that damped=False leaves out.")
        if not shape.has_points:
            if damped:
                raise ValueError(
                    "The damping factor needs omega. Put the factor into your function."
                )
            points = Points(np.zeros(1), np.zeros(1), {})
        elif omega is None or epsilon is None:
            raise ValueError(f"The kernel {shape} needs both omega and epsilon.")
        else:
            points = Points.checked(omega, epsilon)
        statistics, varied = shape.statistics or statistics, Varied.of(shape, points.z)
        return cls(points, statistics, shape, varied, damped, damping)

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
    def parts(self) -> list["Request"]:
        """Itself, or those of a complex kernel."""
        if not self.varied.is_complex:
            return [self]
        return [
            replace(self, shape=part_of(self.shape, x), varied=self.varied.part(x))
            for x in Parts._fields
        ]

    @property
    def lines(self) -> list[tuple[str, Any]]:
        """Its GVars, with their tags in the budget."""
        return [*self.points.gvars.items(), ("kernel", self.varied.gvars)]

    def variations(
        self, target: Target, data: Checked, given: Factors
    ) -> list[tuple[Variation, Any]]:
        """Of that target, each with its unit GVar, or one for every point."""
        found = self.points.variations(target)
        for pair, unit in zip(self.varied.pairs, self.varied.units, strict=True):
            up, down = (self._target(x, data, given, target.first) for x in pair)
            found.append((Variation(up, down, 0 * self.z), unit))
        return found

    def target(self, data: Checked, given: Factors, first: Factors) -> Target:
        """`given` is the kernel of the data as they came, and `first` that of the fit."""
        return self._target(self.varied.central, data, given, first)

    def _target(self, shape: Kernel, data: Checked, given: Factors, first: Factors) -> Target:
        if shape.needs_scale and isinstance(data, Correlator) and data.ainv is None:
            raise DataError(f"{shape} needs energies in GeV. Give the Correlator `ainv` in GeV.")
        if given.whole_axis and (self.statistics == "boson" or shape.name in _OF_MESONS):
            asked = shape if shape.name in _OF_MESONS else "statistics='boson'"
            raise DataError(
                f"{asked} is for positive energies, and the whole axis holds a fermion's A(omega). "
                "Leave out one of them."
            )
        kernel = given.with_damping(self.damping) if self.damped else given.undamped
        kernel.undamping(self.omega)
        statistics = given.mirror(self.statistics)
        common = (statistics, kernel, first, self.damping is not None)
        if shape.proven:
            return Target(shape.proven, *common)
        sign = {None: 0, "fermion": 1, "boson": -1}[statistics] * shape.has_mirror
        function = partial(_values, shape, sign)
        return FunctionTarget(
            "function", *common, function, bool(shape.statistics), jumps=shape.jumps
        )


def require_points_in_use(requests: list[Request], omega: Any, epsilon: Any) -> None:
    if (omega is not None or epsilon is not None) and not any(x.shape.has_points for x in requests):
        raise ValueError(
            f"The kernel {requests[0].shape} is a function of the energy alone. Leave out omega "
            "and epsilon."
        )


def _values(shape: Kernel, mirror: int, energies: Floats, omega: float, epsilon: float) -> Any:
    if not shape.has_points:
        return shape(energies)
    values = shape(energies, omega, epsilon)
    return values + mirror * shape(energies, -omega, epsilon) if mirror else values


def _shape_of(kernel: Any, *, has_points: bool) -> Kernel:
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
