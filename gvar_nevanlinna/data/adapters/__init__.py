"""Data and settings from the objects of other packages, none of which is imported."""
