"""Fits that are linear in the dependence on the smearing width."""
