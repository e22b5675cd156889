"""A reconstruction under an assumption. The Wertevorrat stays that of positivity alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._support.types import Floats
from ...problem.kernel_rows import KernelRows
from ..parameters import Points
from ..physical.assumed import Assumed, assumed
from ..physical.drawn import Drawn
from .reconstruction import Density, Reconstruction


def with_assumption(
    spec: Reconstruction, drawn: Drawn, points: Points, rows: Sequence[KernelRows]
) -> Reconstruction:
    """`spec` is the default at the points that have a width. `rows` are those of its densities."""
    asked = [points.asked(replace(x, z=points.z)) for x in rows]
    found, sources = assumed(drawn, asked, [points.z.imag == 0] * len(asked))
    pairs = zip(spec.densities.items(), found, strict=True)
    moves = np.vstack([x.changes for x in found]), np.vstack([x.units for x in found])
    return replace(
        spec,
        omega=points.omega,
        epsilon=points.epsilon,
        densities={name: _density(x, y, points) for (name, x), y in pairs},
        sources=sources,
        settings={**spec.settings, "assume": drawn.model},
        assumption=drawn.words,
        **points.fields(*moves),
    )


def _density(default: Density, found: Assumed, points: Points) -> Density:
    z, is_wide = points.omega + 1j * points.epsilon[:, None], points.epsilon > 0
    half_width = (default.upper - default.lower) / 2

    def completed(values: Floats, without_width: float) -> Floats:
        whole = np.full(z.shape, without_width)
        whole[is_wide] = values
        return whole

    return replace(
        default,
        omega=points.omega,
        epsilon=points.epsilon,
        rho=found.gvars.reshape(z.shape),
        statistical=found.statistical.reshape(z.shape),
        marks=found.marks.reshape(z.shape),
        default_error=completed(np.hypot(default.statistical, half_width), np.inf),
        lower=completed(default.lower, default.samples.least),
        upper=completed(default.upper, np.inf),
        widened=completed(default.widened, 0.0),
        samples=replace(default.samples, z=z),
    )
