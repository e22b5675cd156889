"""Any integral of the spectrum as a GVar: the calibrated twin of `certified`."""
