"""Least squares over positive spectra, on float arrays.

A spectrum is a set of non-negative weights on a grid of energies, one grid for each tower. The
weights include the damping factor exp(-E tmin), so that columns stay finite as E grows.
"""
