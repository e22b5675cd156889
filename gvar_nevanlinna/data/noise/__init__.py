"""The errors of the data: their covariance, their budget, and the GVars that carry them."""
