"""Resampling, the Wertevorrat on every sample, and the way back to GVars."""
