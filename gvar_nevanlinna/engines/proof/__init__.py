"""Proven extremes of a functional over all spectra that fit the data."""
