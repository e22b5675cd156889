"""Where the states of each tower stand on the axis of energy that results are on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._support.types import Floats, Integers
from .cells import Cells
from .design import Design
from .operators import Weight
from .problem import Problem


@dataclass(frozen=True)
class Placement:
    """One weight, as a linear function of the weights of some columns of a design."""

    energies: Floats
    """The energies at which the weight lies, ascending."""
    nodes: Any
    """The index of those that have a column of their own, rather than half a shift."""
    columns: slice
    matrix: Any = None
    """Sparse, shape [energy, column]; None if they are the same."""

    @classmethod
    def of(cls, design: Design, weight: Weight) -> "Placement":
        problem = design.problem
        if problem.cells is not None and len(design.cell_columns) and not weight.tower:
            return cls._with_cells(design, problem.cells)
        if not (problem.signed or weight.is_whole):
            own = design.places(weight.tower)
            return cls(design.energies[own], slice(None), own)
        images = []
        for tower, side in problem.sides(weight).items():
            for number in problem.sectors_of(tower):
                own, sector = design.places(number), problem.sectors[number]
                places, is_node = np.arange(own.start, own.stop), len(sector.terms) == 1
                for factor, moved in sector.states(design.energies[own]):
                    image = side.on_axis(moved), factor * side.occupancy(moved), places, is_node
                    images.append(np.broadcast_arrays(*image))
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
        """Turn kernels [point, energy] into kernels [point, column]."""
        return kernels if self.matrix is None else kernels @ self.matrix

    def on_energies(self, weights: Floats) -> Floats:
        """Turn weights [..., column] into weights [..., energy]."""
        if self.matrix is None:
            return weights
        flat = weights.reshape(-1, weights.shape[-1])
        return (self.matrix @ flat.T).T.reshape(*weights.shape[:-1], -1)


def in_sectors(
    problem: Problem, energies: Floats, weight: Weight | None
) -> tuple[Floats, Integers]:
    """The energies and sectors of the columns that put that weight at these energies."""
    found = []
    for tower, side in problem.sides(weight).items():
        own = side.in_tower(energies)
        for number in problem.sectors_of(tower):
            sector = problem.sectors[number]
            inside = own[(sector.floor <= own) & (own <= sector.ceiling)]
            found.append((inside, np.full(len(inside), number, dtype=np.intp)))
    own, sectors = map(np.hstack, zip(*found, strict=True))
    return own, sectors
