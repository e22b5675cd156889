"""Smeared densities: the Wertevorrat on every bootstrap sample."""
