"""Positivity alone: one Gaussian that holds all spectra which fit the data."""
