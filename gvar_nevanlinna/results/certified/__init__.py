"""Proven bounds: the extremes of a smeared density over all positive spectra that fit the data."""
