"""The values of G at the nodes, for every sample, reduced to Schur parameters."""

from dataclasses import dataclass, replace
from functools import partial

import gmpy2
import numpy as np

from ..._support.parallel import Runner, chunks
from ..._support.types import Complexes, Floats, Multiprecision, Statistics
from ...interpolation.ladder import pole_parameters
from ...interpolation.maps import Form
from ...interpolation.schur import (
    NodeBuilder,
    SchurParameters,
    multiprecision,
    schur_parameters,
    verified_parameters,
)
from ...problem.factors import Factors
from ...problem.spectra import Spectra

# More save overhead; fewer spread better over workers.
SAMPLES_PER_TASK = 100
# A flat background this faint changes nothing, but keeps the Pick matrix of a few poles regular.
_BACKGROUND = 1e-30

# Samples on which the precision is verified. More cost two recursions each.
_VERIFIED = 8

_square_root = np.frompyfunc(gmpy2.sqrt, 1, 1)


@dataclass(frozen=True)
class SpectralValues:
    """In closed form from positive spectra, so that they satisfy Pick by construction."""

    spectra: Spectra
    form: Form

    @classmethod
    def of(cls, spectra: Spectra, factors: Factors, form: Form) -> "SpectralValues":
        if form == "whole":
            return cls(replace(spectra, weights=np.maximum(spectra.weights, 0)), form)
        statistics: Statistics = "fermion" if form == "fermion" else "boson"
        energies = spectra.energies
        residues = (
            2 * factors.thermal(energies, statistics) * (1 if form == "fermion" else energies)
        )
        weights = np.maximum(spectra.weights, 0) * residues[spectra.states]
        return cls(Spectra(energies, spectra.states, weights), form)

    def __len__(self) -> int:
        return len(self.spectra)

    def __getitem__(self, rows: slice) -> "SpectralValues":
        return SpectralValues(self.spectra[rows], self.form)

    def in_float64(self, nodes: Complexes) -> SchurParameters | None:
        """The parameters, if they can be had without many digits."""
        if self.form in ("sqrt", "whole") or np.any(nodes.imag):
            return None
        spectra = self.spectra
        return pole_parameters(spectra.energies[spectra.states], spectra.weights, nodes.real)

    def problem(self, nodes: Complexes) -> NodeBuilder:
        """Z at the given nodes p, for every sample."""
        spectra = self.spectra
        rows, slots = np.nonzero(spectra.weights)
        used, index = np.unique(spectra.states[rows, slots], return_inverse=True)
        size = np.sum(spectra.weights / (spectra.energies[spectra.states] ** 2 + 1), axis=1)

        def build() -> tuple[Multiprecision, Multiprecision]:
            p = multiprecision(nodes if np.any(nodes.imag) else nodes.real)
            energies = multiprecision(spectra.energies[used])[:, None]
            poles = 1 / (p + 1j * energies) if self.form == "whole" else p / (energies**2 + p**2)
            values = np.outer(multiprecision(_BACKGROUND * size + 1e-200), p**0)
            np.add.at(
                values, rows, poles[index] * spectra.weights[rows, slots, None].astype(object)
            )
            return p, _square_root(values / p) if self.form == "sqrt" else values

        return build


@dataclass(frozen=True)
class GivenValues:
    """Fourier coefficients [sample, node] as they are; they may break Pick."""

    coefficients: Floats
    form: Form

    def __len__(self) -> int:
        return len(self.coefficients)

    def __getitem__(self, rows: slice) -> "GivenValues":
        return GivenValues(self.coefficients[rows], self.form)

    def in_float64(self, nodes: Complexes) -> None:
        return None

    def problem(self, nodes: Complexes) -> NodeBuilder:
        def build() -> tuple[Multiprecision, Multiprecision]:
            p, given = multiprecision(nodes.real), self.coefficients[:, : len(nodes)]
            if self.form == "sqrt":
                return p, _square_root(multiprecision(np.abs(given))) * np.sign(given)
            return p, multiprecision(given) * (p if self.form == "z" else 1)

        return build


NodeValues = SpectralValues | GivenValues


def parameters_of(
    values: NodeValues, nodes: Complexes, runner: Runner, title: str
) -> SchurParameters:
    if (quick := values.in_float64(nodes)) is not None:
        return quick
    task = partial(_at_precision, nodes=nodes, bits=verified(values[:_VERIFIED], nodes)[1])
    batches = [values[rows] for rows in chunks(len(values), SAMPLES_PER_TASK)]
    return _of_form(SchurParameters.joined(list(runner.map(task, batches, title))), values.form)


def verified(values: NodeValues, nodes: Complexes) -> tuple[SchurParameters, int]:
    """The parameters, and a precision that was shown to be enough for them."""
    return verified_parameters(values.problem(nodes), _usual_bits(nodes))


def unverified(values: NodeValues, nodes: Complexes) -> SchurParameters:
    """For choices, which too few digits would make poor but not wrong."""
    found = values.in_float64(nodes) or _at_precision(values, nodes, _usual_bits(nodes))
    return _of_form(found, values.form)


def _of_form(parameters: SchurParameters, form: Form) -> SchurParameters:
    """Only a lens needs the offsets. They leave a disc alone, but for rounding."""
    return replace(parameters, offset=0 * parameters.offset) if form == "whole" else parameters


def _usual_bits(nodes: Complexes) -> int:
    return 192 + 12 * len(nodes)


def _at_precision(values: NodeValues, nodes: Complexes, bits: int) -> SchurParameters:
    """Trust a precision verified on other samples, unless Pick seems to fail."""
    parameters = schur_parameters(values.problem(nodes), bits)
    if np.all(parameters.passing == len(nodes)):
        return parameters
    return verified(values, nodes)[0]
