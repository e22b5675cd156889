"""Where the states of each tower stand on the axis of energy that results are on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._support.types import Floats, Integers
from .cells import Cells
from .design import Design
from .operators import Weight
from .problem import Basis


@dataclass(frozen=True)
class Placement:
    """One weight, as a linear function of the weights of some columns of a design."""

    energies: Floats
    """Ascending."""
    nodes: Any
    """The index of those that have a column of their own, rather than half a shift."""
    columns: slice
    matrix: Any = None
    """Sparse, shape [energy, column]; None if they are the same."""

    @classmethod
    def of(cls, design: Design, weight: Weight) -> "Placement":
        basis = design.basis
        if basis.cells is not None and len(design.cell_columns) and not weight.tower:
            return cls._with_cells(design, basis.cells)
        if not (basis.signed or weight.is_whole):
            own = design.places(weight.tower)
            return cls(design.energies[own], slice(None), own)
        images = []
        for side, direction in basis.sides(weight):
            for tower in basis.variants(side):
                own = design.places(tower)
                for factor, moved in basis.states(design.energies[own], tower):
                    factors = factor * (basis.occupancy(moved) if weight.is_whole else 1)
                    energies = direction * moved + basis.zero_of(weight)
                    is_node = len(basis.terms(tower)) == 1
                    places = np.arange(own.start, own.stop)
                    images.append(np.broadcast_arrays(energies, factors, places, is_node))
        energies, factors, places, are_nodes = map(np.hstack, zip(*images, strict=True))
        energies, rows = np.unique(energies, return_inverse=True)
        shape = len(energies), len(design.energies)
        matrix = sparse.csr_array((factors, (rows, places)), shape=shape)
        return cls(energies, np.unique(rows[are_nodes]), slice(None), matrix)

    @classmethod
    def _with_cells(cls, design: Design, cells: Cells) -> "Placement":
        own, nodes = design.places(0), cells.nodes[cells.is_capped]
        free = np.setdiff1d(np.arange(own.stop), design.cell_columns)
        energies, rows = np.unique(np.r_[design.energies[free], nodes.ravel()], return_inverse=True)
        places = np.r_[free, design.cell_columns.repeat(nodes.shape[1])]
        matrix = sparse.csr_array(
            (np.r_[np.ones(len(free)), cells.shares.ravel()], (rows, places)),
            shape=(len(energies), own.stop),
        )
        return cls(energies, slice(None), own, matrix)

    def on_columns(self, kernels: Floats) -> Floats:
        """From kernels [point, energy] to [point, column]."""
        return kernels if self.matrix is None else kernels @ self.matrix

    def on_energies(self, weights: Floats) -> Floats:
        """From weights [..., column] to [..., energy]."""
        if self.matrix is None:
            return weights
        flat = weights.reshape(-1, weights.shape[-1])
        return (self.matrix @ flat.T).T.reshape(*weights.shape[:-1], -1)


def in_towers(basis: Basis, energies: Floats, weight: Weight) -> tuple[Floats, Integers]:
    """The energies and towers of the columns that put that weight at these energies."""
    found = []
    for side, direction in basis.sides(weight):
        own = direction * (energies - basis.zero_of(weight))
        for tower in basis.variants(side):
            floor, ceiling = basis.limits(tower)
            inside = own[(floor <= own) & (own <= ceiling)]
            found.append((inside, np.full(len(inside), tower, dtype=np.intp)))
    own, towers = map(np.hstack, zip(*found, strict=True))
    return own, towers
