"""Monte Carlo samples: from rows to a mean with its covariance."""
