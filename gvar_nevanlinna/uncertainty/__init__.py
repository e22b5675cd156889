"""The one driver: kernels applied to the Gaussian spectrum, and the way back to GVars."""
