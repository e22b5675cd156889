"""The Nevanlinna-Pick interpolation of every bootstrap sample."""
