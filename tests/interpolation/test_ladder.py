"""The recursion in float64, against the one with many digits."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gvar_nevanlinna.interpolation.band import Batch, edges
from gvar_nevanlinna.interpolation.ladder import pole_parameters
from gvar_nevanlinna.interpolation.regions import running_products
from gvar_nevanlinna.interpolation.schur import multiprecision, schur_parameters

NODES = np.pi * np.arange(1, 49, 2) / 64
POINTS = np.linspace(0.1, 2, 7) + 0.05j


def with_many_digits(energies, weights, nodes):
    def problem():
        p = multiprecision(nodes)
        poles = p / (multiprecision(energies)[..., None] ** 2 + p**2)
        return p, np.sum(multiprecision(weights)[..., None] * poles, axis=1)

    return schur_parameters(problem, 3000)


@given(st.integers(0, 10**6), st.sampled_from([1e-20, 1.0, 1e20]))
def test_every_parameter_keeps_its_digits(seed, unit):
    """With poles that all but coincide, and weights and energies over many decades."""
    rng = np.random.default_rng(seed)
    energies = 10 ** rng.uniform(-3, 4, (3, 16))
    energies[:, :4] = energies[:, 4:8] * (1 + 10 ** rng.uniform(-9, -2, (3, 4)))
    weights = 10 ** rng.uniform(-15, 0, (3, 16))
    energies[0, 0], energies[1, 0], weights[2, :3] = 0, energies[1, 1], 0
    arguments = unit * energies, weights, unit * NODES
    np.testing.assert_allclose(
        pole_parameters(*arguments).q, with_many_digits(*arguments).q, rtol=1e-13
    )


def test_few_poles_or_none_leave_one_value():
    energies = np.array([[0.5, 0.9, 7], [0.0, 0.3, 0.3], [0.2, 0.4, 0.6], [0, 1, 2]])
    weights = np.array([[1.0, 2, 0], [1, 1, 1], [0, 0, 0], [1, 0, 0]])
    poles = POINTS / (energies[..., None] ** 2 - POINTS**2)
    exact = np.einsum("sj,sjz->sz", weights, poles).imag / np.pi
    for edge in Batch(pole_parameters(energies, weights, NODES)).edges(POINTS, "fermion"):
        np.testing.assert_allclose(edge, exact, rtol=1e-9, atol=1e-100)


def test_running_products_are_those_of_the_first_nodes():
    rng, nodes = np.random.default_rng(0), np.r_[0.1 + 0.6j, 0.1 - 0.6j, NODES[:6]]
    parameters = with_many_digits(rng.uniform(0, 3, (2, 9)), rng.random((2, 9)), nodes)
    for count, moebius in list(enumerate(running_products(parameters, -1j * POINTS), 1))[1:]:
        np.testing.assert_allclose(
            edges(moebius, -1j * POINTS, "fermion", lens=True),
            Batch(parameters.first(count)).edges(POINTS, "fermion"),
            rtol=1e-9,
        )


@given(st.lists(st.sampled_from([0, 1e-4, 0.3, 0.7, 2e4, 3e4, 1e6]), min_size=1, max_size=20))
def test_poles_may_repeat(energies):
    """As the states of a matrix do."""
    weights = 1 + np.square([energies])
    exact = weights @ (POINTS / (np.square(energies)[:, None] - POINTS**2)).imag / np.pi
    parameters = pole_parameters(np.array([energies], dtype=float), weights, NODES)
    np.testing.assert_allclose(Batch(parameters).edges(POINTS, "fermion"), [exact] * 2, rtol=1e-9)
